"""From numba routines to an object file with C entry points."""

import ctypes
import inspect
import re
from collections.abc import Mapping
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

from allocators.core.errors import AllocatorError
from allocators.core.kernel import Constants
from allocators.core.machine import WORD, routine
from allocators.core.native import target_machine

PLACEHOLDER = re.compile(r"^@(setting|counter)\.(\w+) = weak .*$", re.MULTILINE)
FIRST_COUNTERS = ["steps", "splits"]  # the driver reads these two
# numba wraps a function so that it returns a status and writes its result through a pointer.
ENTRY = """
declare i32 @"{inner}"(ptr, ptr{types})
declare void @llvm.trap()
define i64 @"entry.{name}"({parameters}) "no-trapping-math"="true" align 64 {{
  %result = alloca i64
  %exception = alloca ptr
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


def link(routines: Mapping[str, Any]) -> str:
    """One module of LLVM IR in which each routine is a C function of integers, `entry.NAME`."""
    module = None
    for name, function in routines.items():
        for part in _with_entry(name, function):
            if module is None:
                module = part
            else:
                part.triple, part.data_layout = module.triple, module.data_layout
                module.link_in(part)
    assert module is not None
    for function in module.functions:
        if not function.is_declaration and not function.name.startswith("entry."):
            function.linkage = "internal"
    for variable in module.global_variables:
        if not variable.is_declaration and not variable.name.startswith(("setting.", "counter.", "llvm.")):
            variable.linkage = "internal"
    return str(module)


def _with_entry(name: str, function: Any) -> tuple[Any, Any]:
    if not isinstance(function, Dispatcher):
        function = routine(function)
    source = function.py_func
    signature = (types.int64,) * len(inspect.signature(source).parameters)
    place = f"{source.__code__.co_filename}, line {source.__code__.co_firstlineno}"
    try:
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
    body = llvm.parse_assembly(compiled.library.get_llvm_str())
    _refuse_python_runtime(body, f"{place}: {name}")
    body.get_function(compiled.fndesc.mangled_name).linkage = "weak_odr"  # another entry may call it too
    parameters = [f"i64 %a{index}" for index in range(len(signature))]
    entry = ENTRY.format(
        name=name,
        inner=compiled.fndesc.mangled_name,
        types=", i64" * len(signature),
        parameters=", ".join(parameters),
        arguments="".join(f", {parameter}" for parameter in parameters),
        returned="undef" if returns == types.none else "%value",
    )
    return body, llvm.parse_assembly(entry)


def _refuse_python_runtime(module: Any, what: str) -> None:
    """An object file is loaded by other processes, in which only the C library is there to call."""
    c_library = ctypes.CDLL("libm.so.6")
    needed = [function.name for function in module.functions if function.is_declaration]
    if any(not name.startswith("llvm.") and not hasattr(c_library, name) for name in needed) or any(
        variable.name.startswith("numba.dynamic.globals") for variable in module.global_variables
    ):
        raise AllocatorError(f"{what} needs Python at run time; a kernel cannot print, or use objects or large arrays")


def counter_names(code: str) -> list[str]:
    """Counters in the order of their words, going down from the control block."""
    used = {name for kind, name in PLACEHOLDER.findall(code) if kind == "counter"}
    return FIRST_COUNTERS + sorted(used - set(FIRST_COUNTERS))


def build(code: str, constants: Constants, entries: set[str] | None = None) -> bytes:
    """Fill in the settings of linked IR, optimise it for this CPU and emit an object file with these entries."""
    counters = counter_names(code)

    def define(match: re.Match[str]) -> str:
        kind, name = match.groups()
        if kind == "setting" and name not in constants:
            raise AllocatorError(f"the kernel reads the setting {name!r}, which its parameters do not give")
        value = WORD * (1 + counters.index(name)) if kind == "counter" else constants[name]
        if isinstance(value, int):
            return f"@{kind}.{name} = internal constant i64 {int(value)}"
        words = ", ".join(f"i64 {int(word)}" for word in value)
        return (
            f"@table.{name} = internal constant [{len(value)} x i64] [{words}]\n"
            f"@{kind}.{name} = internal constant i64 ptrtoint (ptr @table.{name} to i64)"
        )

    module = llvm.parse_assembly(PLACEHOLDER.sub(define, code))
    for function in module.functions:
        if entries is not None and function.name.startswith("entry.") and function.name[6:] not in entries:
            function.linkage = "internal"
    machine = target_machine()
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))
