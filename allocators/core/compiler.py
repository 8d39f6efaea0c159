"""From routines to an object file with C entry points: `link` needs numba, and `build` needs only LLVM."""

import ctypes
import gc
import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import llvmlite.binding as llvm

from allocators.core.cpu import target_machine
from allocators.core.errors import AllocatorError

if TYPE_CHECKING:  # pydantic is slow to import, and a replay's child process has no other use for it
    from allocators.core.kernel import Constants

# An option is a setting with a default, which is the value that its placeholder has.
PLACEHOLDER = re.compile(r"^@(setting|option|counter)\.(\w+) = weak .*? i64 (-?\d+).*$", re.MULTILINE)
FIRST_COUNTERS = ["steps", "splits"]  # the driver reads these two
COUNTER_BYTES = 8
SIZE_ARGUMENTS = {"alloc": "%a1", "realloc": "%a2", "aligned_alloc": "%a2"}
PRUNING_PASSES = ("ipsccp", "simplify_cfg", "global_dead_code_eliminate")
FOLDING_PASSES = (
    *(*PRUNING_PASSES, "always_inliner", "sroa"),
    *(*PRUNING_PASSES, "argument_promotion", "sroa", "instruction_combine", "simplify_cfg"),
)
# numba wraps a function so that it returns a status and writes its result through a pointer.
ENTRY = """
@option.refuse_above = weak global i64 9223372036854775807
declare i32 @"{inner}"(ptr, ptr{types})
declare void @llvm.trap()
define i64 @"entry.{name}"({parameters}) "no-trapping-math"="true" align 64 {{
  %result = alloca i64
  %exception = alloca ptr
  %limit = load i64, ptr @option.refuse_above
  %too_large = icmp sgt i64 {size}, %limit
  br i1 %too_large, label %refused, label %accepted
refused:
  ret i64 {refusal}
accepted:
  store i64 0, ptr %result
  %status = call i32 @"{inner}"(ptr %result, ptr %exception{arguments}) alwaysinline
  switch i32 %status, label %raised [i32 0, label %returned  i32 -2, label %returned]
returned:
  %value = load i64, ptr %result
  ret i64 {returned}
raised:
  call void @llvm.trap()
  unreachable
}}
"""


class _Entry(NamedTuple):
    library: Any  # numba's, with the routine's LLVM IR
    wrapper: str
    place: str  # for messages


def link(routines: Mapping[str, Any]) -> str:
    """One module of LLVM IR in which each routine is a C function of integers, `entry.NAME`."""
    with _without_collection():
        entries = [_entry(name, function) for name, function in routines.items()]
    module = _module_of(entries)
    if _needs_python(module):
        for entry in entries:
            if _needs_python(_optimised(_module_of([entry]))):
                raise AllocatorError(
                    f"{entry.place} needs Python at run time; a kernel cannot print, or use objects or large arrays"
                )
    return str(module)


@contextmanager
def _without_collection() -> Iterator[None]:
    """numba makes many objects that live on, and the garbage collector would walk them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _entry(name: str, function: Any) -> _Entry:
    from numba import types
    from numba.core.errors import NumbaError

    from allocators.core import jit

    function = jit.dispatcher(function)
    source = function.py_func
    signature = (types.int64,) * len(inspect.signature(source).parameters)
    place = f"{source.__code__.co_filename}, line {source.__code__.co_firstlineno}"
    try:
        with jit.lowering_by_word():
            function.compile(signature)
    except NumbaError as error:
        lines = [line for line in re.sub(r"\x1b\[\d*m", "", str(error)).splitlines() if line.strip()]
        cause = next((line for line in lines if not line.startswith("Failed in")), lines[0])
        where = next((f" ({line.strip(' :')})" for line in lines if line.startswith("File ")), "")
        raise AllocatorError(f"{place}: numba cannot compile {name}: {cause}{where}") from None
    compiled = function.overloads[signature]
    returns = types.unliteral(compiled.signature.return_type)
    if returns not in (types.int64, types.uint64, types.none):
        raise AllocatorError(f"{place}: {name} must return an integer on every path, or on none, not {returns}")
    parameters = [f"i64 %a{index}" for index in range(len(signature))]
    wrapper = ENTRY.format(
        name=name,
        inner=compiled.fndesc.mangled_name,
        types=", i64" * len(signature),
        parameters=", ".join(parameters),
        arguments="".join(f", {parameter}" for parameter in parameters),
        size=SIZE_ARGUMENTS.get(name, "0"),
        refusal="undef" if returns == types.none else "0",  # with nothing to return, a last call can be a jump
        returned="undef" if returns == types.none else "%value",
    )
    return _Entry(compiled.library, wrapper, f"{place}: {name}")


def _module_of(entries: list[_Entry]) -> Any:
    """Linked, and rid of what numba adds but no setting could need."""
    from allocators.core import jit

    module = jit.joined([entry.library for entry in entries])
    for entry in entries:
        wrapper = llvm.parse_assembly(entry.wrapper)
        wrapper.triple, wrapper.data_layout = module.triple, module.data_layout
        module.link_in(wrapper)
    for function in module.functions:
        if not function.is_declaration and not function.name.startswith("entry."):
            function.linkage = "internal"
    for variable in module.global_variables:
        if not variable.is_declaration and not variable.name.startswith(("setting.", "option.", "counter.", "llvm.")):
            variable.linkage = "internal"
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_dead_code_elimination_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, _pass_builder())
    return module


def _needs_python(module: Any) -> bool:
    """An object file is loaded by other processes, in which only the C library is there to call."""
    c_library = ctypes.CDLL("libm.so.6")
    needed = [function.name for function in module.functions if function.is_declaration]
    return any(not name.startswith("llvm.") and not hasattr(c_library, name) for name in needed) or any(
        variable.name.startswith("numba.dynamic.globals") for variable in module.global_variables
    )


def _pass_builder() -> Any:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    return llvm.create_pass_builder(target_machine(), tuning)


def _optimised(module: Any) -> Any:
    passes = _pass_builder()
    passes.getModulePassManager().run(module, passes)
    return module


def _folded(module: Any) -> Any:
    """Settings folded and routines inlined, in a third of the time. Our counted kernels run only 4% slower for it."""
    passes = llvm.create_new_module_pass_manager()
    for name in FOLDING_PASSES:
        getattr(passes, f"add_{name}_pass")()
    passes.run(module, _pass_builder())
    return module


def counter_names(code: str) -> list[str]:
    """Counters in the order of their words, going down from the control block."""
    used = {name for kind, name, _ in PLACEHOLDER.findall(code) if kind == "counter"}
    return FIRST_COUNTERS + sorted(used - set(FIRST_COUNTERS))


def settings_read(code: str) -> set[str]:
    """The names of the constants on which linked IR depends."""
    return {name for kind, name, _ in PLACEHOLDER.findall(code) if kind != "counter"} | {"word"}


def build(code: str, constants: "Constants", entries: set[str] | None = None, quickly: bool = False) -> bytes:
    """Fill in the settings of linked IR, optimise it for this CPU and emit an object file with these entries."""
    counters, word = counter_names(code), "i32" if constants.get("word") == 4 else "i64"

    def define(match: re.Match[str]) -> str:
        kind, name, default = match.groups()
        if kind == "setting" and name not in constants:
            raise AllocatorError(f"the kernel reads the setting {name!r}, which its parameters do not give")
        value = COUNTER_BYTES * (1 + counters.index(name)) if kind == "counter" else constants.get(name, int(default))
        if isinstance(value, int):
            return f"@{kind}.{name} = internal constant i64 {int(value)}"
        words = ", ".join(f"{word} {int(number)}" for number in value)
        return (
            f"@table.{name} = internal constant [{len(value)} x {word}] [{words}]\n"
            f"@{kind}.{name} = internal constant i64 ptrtoint (ptr @table.{name} to i64)"
        )

    module = llvm.parse_assembly(PLACEHOLDER.sub(define, code))
    for function in module.functions:
        if entries is not None and function.name.startswith("entry.") and function.name[6:] not in entries:
            function.linkage = "internal"
    return bytes(target_machine().emit_object(_folded(module) if quickly else _optimised(module)))
