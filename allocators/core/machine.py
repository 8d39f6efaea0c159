"""What kernel code is written with: routines, raw memory, bit scans, settings and counters.

Every value is an int64, addresses included. A routine is compiled by numba once; `compiler.py` then turns
settings into constants, as `#define` would in C, and leaves counters out of the build that is timed.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once, get_or_insert_function
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from allocators.core.layout import WORD as WORD  # kernels take these two from here
from allocators.core.layout import offsets as offsets

NULL = 0

Function = TypeVar("Function", bound=Callable[..., Any])
Routine = Callable[..., int]
Procedure = Callable[..., None]

I64 = ir.IntType(64)
POINTER = ir.PointerType()
int64 = types.int64


class _Routine(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        # numba would compile a copy for every constant argument.
        return super().compile(tuple(types.unliteral(argument) for argument in signature))


def _jit(function: Function, **options: bool) -> Function:
    bare = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, _Routine(function, targetoptions={**bare, "no_cfunc_wrapper": True, **options}))


def routine(function: Function) -> Function:
    """Compile a function of integers, which LLVM inlines where it sees fit."""
    return _jit(function, forceinline=False)


def inline(function: Function) -> Function:
    """A routine that is always inlined: for helpers on the hot path."""
    return _jit(function, forceinline=True)


def primitive(arity: int, emit: Callable[..., Any], returns: Any = int64) -> Any:
    """An operation on `arity` integers, written as LLVM instructions by `emit(builder, *values)`."""
    typed = returns(*[int64] * arity), lambda context, builder, signature, values: emit(builder, *values)
    by_arity: list[Callable[..., Any]] = [
        lambda _: typed,
        lambda _, a: typed,
        lambda _, a, b: typed,
        lambda _, a, b, c: typed,
        lambda _, a, b, c, d: typed,
    ]
    return intrinsic(by_arity[arity])


def external(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    """Call an LLVM intrinsic or a C library function."""
    signature = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(get_or_insert_function(builder.module, signature, name), values)


def _loader(bits: int) -> Routine:
    def emit(builder: Any, address: Any) -> Any:
        return builder.zext(builder.load(builder.inttoptr(address, POINTER), typ=ir.IntType(bits), align=1), I64)

    return primitive(1, emit)


def _storer(bits: int) -> Procedure:
    def emit(builder: Any, address: Any, value: Any) -> None:
        builder.store(builder.trunc(value, ir.IntType(bits)), builder.inttoptr(address, POINTER), align=1)

    return primitive(2, emit, types.void)


load, load32, load16, load8 = map(_loader, (64, 32, 16, 8))
store, store32, store16, store8 = map(_storer, (64, 32, 16, 8))


def _add(builder: Any, address: Any, amount: Any) -> None:
    field = builder.inttoptr(address, POINTER)
    builder.store(builder.add(builder.load(field, typ=I64), amount), field)


def _move(builder: Any, target: Any, source: Any, size: Any) -> None:
    pointers = (builder.inttoptr(address, POINTER) for address in (target, source))
    external(builder, "llvm.memmove.p0.p0.i64", ir.VoidType(), *pointers, size, ir.IntType(1)(0))


def _floor_log2(builder: Any, value: Any) -> Any:
    return builder.xor(I64(63), external(builder, "llvm.ctlz.i64", I64, value, ir.IntType(1)(1)))


def _rarely(builder: Any, condition: Any) -> Any:
    return builder.trunc(external(builder, "llvm.expect.i64", I64, condition, I64(0)), ir.IntType(1))


add: Procedure = primitive(2, _add, types.void)  # add(address, amount) to the word there
move_bytes: Procedure = primitive(3, _move, types.void)  # move_bytes(target, source, size); they may overlap
floor_log2: Routine = primitive(1, _floor_log2)  # of a positive number
lowest_bit: Routine = primitive(1, lambda b, value: external(b, "llvm.cttz.i64", I64, value, ir.IntType(1)(1)))
ceil_log2: Routine = primitive(1, lambda b, value: _floor_log2(b, b.sub(b.shl(value, I64(1)), I64(1))))
round_up: Routine = primitive(2, lambda b, value, power: b.and_(b.add(value, b.sub(power, I64(1))), b.neg(power)))
larger: Routine = primitive(2, lambda b, x, y: external(b, "llvm.smax.i64", I64, x, y))
smaller: Routine = primitive(2, lambda b, x, y: external(b, "llvm.smin.i64", I64, x, y))
rarely: Callable[[Any], bool] = primitive(1, _rarely, types.boolean)  # the condition, marked as the slow path


# Called first in a slow path: its routine is never inlined, so that the fast path around it stays small.
stay_out_of_line: Procedure = primitive(0, lambda builder: builder.function.attributes.add("noinline"), types.void)


def _call(builder: Any, function: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(I64, [I64] * len(arguments))
    return builder.call(builder.inttoptr(function, signature.as_pointer()), arguments)


call1, call2, call3 = (primitive(1 + count, _call) for count in (1, 2, 3))  # call2(C function pointer, a, b)


def _placeholder(builder: Any, name: str) -> Any:
    """Read a global that the compiler fills in. Being weak, its 0 is not folded away before then."""
    variable = builder.module.globals.get(name)
    if variable is None:
        variable = ir.GlobalVariable(builder.module, I64, name)
        variable.linkage, variable.initializer = "weak", I64(0)
    return builder.load(variable)


def setting(name: str) -> Callable[[], int]:
    """A function that gives the named entry of `Params.constants()`: an integer, or the address of a list's words."""
    return primitive(0, lambda builder: _placeholder(builder, f"setting.{name}"))


def counter(name: str) -> Callable[[int, int], None]:
    """A function `(heap, amount)` that adds to the named counter, below the control block. Timed builds drop it."""

    def emit(builder: Any, heap: Any, amount: Any) -> None:
        with builder.if_then(builder.icmp_signed("!=", _placeholder(builder, "setting.counting"), I64(0))):
            _add(builder, builder.sub(heap, _placeholder(builder, f"counter.{name}")), amount)

    return primitive(2, emit, types.void)


steps = counter("steps")
splits = counter("splits")
merges = counter("merges")


def _text(_: Any, message: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.insert_const_string(builder.module, message.literal_value), I64)

    return (int64(message), emit) if isinstance(message, types.StringLiteral) else None


text: Callable[[str], int] = intrinsic(prefer_literal=True)(_text)  # the address of a constant C string


def stack_words(count: int) -> Callable[[], int]:
    """A function that gives the address of `count` words of scratch space in its caller's stack frame."""
    return primitive(0, lambda builder: builder.ptrtoint(alloca_once(builder, I64, size=count), I64))
