"""Routines as numba sees them. Each becomes one LLVM function, which `compiler.py` links and optimises.

Left to itself, numba would optimise every routine together with all that it calls, and make machine code of it.
None of that is used, so it is skipped here.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import llvmlite.binding as llvm
from numba import types
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.cpu import CPUContext
from numba.core.dispatcher import Dispatcher
from numba.core.ir_utils import build_definitions
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.untyped_passes import IRProcessing
from numba.extending import intrinsic

from allocators.core.placeholders import I64, is_narrow
from allocators.core.words import ByWord

RETURN_TYPES = {int: types.int64, bool: types.boolean, None: types.void}
BARE = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Our own routines use only integers, so they skip the passes for arrays, closures, exceptions and dead branches.
OUR_PACKAGES = ("allocators.", "alloclab.")
PASSES_FOR_INTEGERS = {
    *("TranslateByteCode", "FixupArgs", "IRProcessing", "ReconstructSSA", "NopythonTypeInference"),
    *("PreLowerStripPhis", "IRLegalization", "AnnotateTypes", "NativeLowering", "NoPythonBackend"),
}

# numba returns a result through a pointer into the caller's frame. A fast path would set that frame up only for the
# sake of its slow path, so a routine that stays out of line is reached through one that returns in a register.
IN_REGISTER = """
define internal i64 @"{name}.direct"({arguments}) noinline {{
  %result = alloca i64
  %exception = alloca ptr
  store i64 0, ptr %result
  %status = call i32 @"{name}.body"(ptr %result, ptr %exception, {arguments}) alwaysinline
  %value = load i64, ptr %result
  ret i64 %value
}}
define i32 @"{name}"(ptr %result, ptr %exception, {arguments}) alwaysinline {{
  %value = call i64 @"{name}.direct"({arguments})
  store i64 %value, ptr %result
  ret i32 0
}}
"""


class _ByWordContext(CPUContext):
    def get_constant_generic(self, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(value, ByWord) and isinstance(kind, types.Integer):
            return builder.select(is_narrow(builder), I64(value.at(4)), I64(value.at(8)))
        return super().get_constant_generic(builder, kind, value)


@contextmanager
def lowering_by_word() -> Iterator[None]:
    """Within this, a ByWord is lowered as both its values. numba's lock keeps all other compiling out meanwhile."""
    context = CPUDispatcher.targetdescr.target_context
    with global_compiler_lock:
        usual, context.__class__ = type(context), _ByWordContext
        try:
            yield
        finally:
            context.__class__ = usual


@register_pass(mutates_CFG=False, analysis_only=False)
class _HideWordSize(FunctionPass):
    """Reads each ByWord as `+value`, or numba would decide `if WORD == 4` for itself."""

    _name = "hide_word_size"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assign in list(block.find_insts(ir.Assign)):
                if isinstance(assign.value, ir.Global | ir.FreeVar) and isinstance(assign.value.value, ByWord):
                    hidden = block.scope.redefine("$by_word", assign.loc)
                    block.body.insert(block.body.index(assign), ir.Assign(assign.value, hidden, assign.loc))
                    assign.value = ir.Expr.unary(ir.UNARY_BUITINS_TO_OPERATORS["+"], hidden, assign.loc)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


class _Unoptimised(JITCodeLibrary):
    """The LLVM IR of one routine, and the libraries of those that it calls."""

    _final_module: Any

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def return_in_register(self, name: str, arity: int) -> None:
        """For a routine of integers that raises nothing."""
        function = self._final_module.get_function(name)
        if b"noinline" in b" ".join(function.attributes):
            function.name = f"{name}.body"
            arguments = ", ".join(f"i64 %a{index}" for index in range(arity))
            wrapped = f"{self._final_module}{IN_REGISTER.format(name=name, arguments=arguments)}"
            self._final_module = llvm.parse_assembly(wrapped)

    def _get_module_for_linking(self) -> Any:
        """For a function of the user's that numba compiles in its usual way, and that calls this one."""
        return joined([self])


def _libraries(library: Any, seen: set[int]) -> Iterator[Any]:
    if id(library) not in seen and library is not rtsys.library:
        seen.add(id(library))
        yield library
        for called in library._linking_libraries if isinstance(library, _Unoptimised) else ():
            yield from _libraries(called, seen)


def joined(libraries: list[Any]) -> Any:
    """One LLVM module with these compiled routines and all that they call."""
    seen: set[int] = set()
    parts = [part for library in libraries for part in _libraries(library, seen)]
    module = llvm.parse_assembly("")
    module.triple, module.data_layout = parts[0]._final_module.triple, parts[0]._final_module.data_layout
    for part in parts:
        copy = part._final_module.clone()
        for function in copy.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "weak_odr"
        module.link_in(copy)
    return module


class _Remembering:
    """A typing context that resolves each operation on integers once. numba tries dozens of templates every time."""

    signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(argument, types.Integer | types.Boolean) for argument in arguments):
            return self._context.resolve_function_type(function, arguments, keywords)
        key = function, tuple(map(types.unliteral, arguments))
        if self.signatures.get(key) is None:
            self.signatures[key] = self._context.resolve_function_type(*key, keywords)
        return self.signatures[key]


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = _Unoptimised(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = True
        passes = DefaultPassBuilder.define_nopython_pipeline(state)
        if state.func_id.modname.startswith(OUR_PACKAGES):
            state.typingctx = _Remembering(state.typingctx)
            passes.passes = [entry for entry in passes.passes if entry[0].__name__ in PASSES_FOR_INTEGERS]
        else:
            passes.add_pass_after(_HideWordSize, IRProcessing)
        passes.finalize()
        return [passes]


class _Dispatcher(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        # numba would compile a copy for every constant argument.
        return super().compile(tuple(types.unliteral(argument) for argument in signature))

    def add_overload(self, result: Any) -> None:
        """There is no machine code to call from Python, so the descriptor stands for the entry point."""
        signature = result.signature
        if (
            result.fndesc.modname.startswith(OUR_PACKAGES)
            and set(signature.args) == {types.int64}
            and signature.return_type in (types.int64, types.none)
        ):
            result.library.return_in_register(result.fndesc.mangled_name, len(signature.args))
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=result.fndesc)


@functools.cache
def dispatcher(function: Callable[..., Any]) -> Any:
    """numba's handle on a routine, a plain function, or a function that numba already has."""
    if isinstance(function, Dispatcher):
        return function
    source, inline = getattr(function, "py_func", function), getattr(function, "inline", False)
    options = {"nopython": True, "forceinline": inline, **BARE}
    return _Dispatcher(source, targetoptions=options, pipeline_class=_Pipeline)


def routine_type(routine: Callable[..., Any]) -> Any:
    return types.Dispatcher(dispatcher(routine))


def _type_of(handle: Any) -> Any:
    context = CPUDispatcher.targetdescr.typing_context
    context.refresh()
    return context.resolve_value_type(handle)


@functools.cache
def primitive_type(arity: int, emit: Callable[..., Any], returns: Any) -> Any:
    signature = RETURN_TYPES.get(returns, returns)(*[types.int64] * arity)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.void else result

    by_arity: list[Callable[..., Any]] = [
        lambda _: (signature, lower),
        lambda _, a: (signature, lower),
        lambda _, a, b: (signature, lower),
        lambda _, a, b, c: (signature, lower),
        lambda _, a, b, c, d: (signature, lower),
    ]
    return _type_of(intrinsic(by_arity[arity]))


def _typing_of_text(_: Any, message: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.insert_const_string(builder.module, message.literal_value), I64)

    return (types.int64(message), lower) if isinstance(message, types.StringLiteral) else None


@functools.cache
def text_type() -> Any:
    return _type_of(intrinsic(prefer_literal=True)(_typing_of_text))
