"""What kernel code is written with: routines, raw memory, bit scans, settings and counters.

Every value is an integer, addresses included. numba compiles a routine once; `compiler.py` then turns the word size
and the settings into constants, as `#define` would in C, and leaves counters out of the build that is timed.
Importing this does not import numba.

A routine also becomes C, in which its values are unsigned words. docs/own-allocator.md has the rules for both.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir

from allocators.core.placeholders import I64, is_narrow, placeholder
from allocators.core.words import WORD as WORD  # kernels take these from here
from allocators.core.words import WORD_BITS as WORD_BITS
from allocators.core.words import WORD_SHIFT as WORD_SHIFT
from allocators.core.words import by_word as by_word
from allocators.core.words import offsets as offsets

NULL = 0

Function = TypeVar("Function", bound=Callable[..., Any])
Routine = Callable[..., int]
Procedure = Callable[..., None]

I32 = ir.IntType(32)
POINTER = ir.PointerType()


class Operation:
    """Something that a routine can call. It has no meaning in plain Python."""

    def __call__(self, *arguments: int) -> Any:
        raise TypeError("this can be called only from a routine")

    @property
    def _numba_type_(self) -> Any:
        from allocators.core import jit

        if isinstance(self, Compiled):
            return jit.routine_type(self)
        return (
            jit.primitive_type(self.arity, self.emit, self.returns) if isinstance(self, Primitive) else jit.text_type()
        )


class Compiled(Operation):
    """A Python function of integers, to be compiled when it is first needed."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.inline = function, inline


class Primitive(Operation):
    """An operation on `arity` integers, written as LLVM instructions by `emit(builder, *values)`.

    It returns an int, a bool or None, or has a numba type.
    """

    def __init__(self, arity: int, emit: Callable[..., Any], returns: Any = int) -> None:
        self.arity, self.emit, self.returns = arity, emit, returns


def routine(function: Function) -> Function:
    """Compile a function of integers, which LLVM inlines where it sees fit."""
    return cast(Function, Compiled(function, inline=False))


def inline(function: Function) -> Function:
    """A routine that is always inlined: for helpers on the hot path."""
    return cast(Function, Compiled(function, inline=True))


def primitive(arity: int, emit: Callable[..., Any], returns: Any = int) -> Any:
    return Primitive(arity, emit, returns)


def external(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    """Call an LLVM intrinsic or a C library function."""
    signature = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, signature, name), values)


def _load(bits: int, builder: Any, address: Any) -> Any:
    return builder.zext(builder.load(builder.inttoptr(address, POINTER), typ=ir.IntType(bits), align=1), I64)


def _store(bits: int, builder: Any, address: Any, value: Any) -> None:
    builder.store(builder.trunc(value, ir.IntType(bits)), builder.inttoptr(address, POINTER), align=1)


def _add(bits: int, builder: Any, address: Any, amount: Any) -> None:
    _store(bits, builder, address, builder.add(_load(bits, builder, address), amount))


def _on_a_word(access: Callable[..., Any], builder: Any, *values: Any) -> Any:
    """Call a function that makes the access at either width. The compiler drops one branch and inlines the other."""
    name = f"word.{access.__name__}"
    function = builder.module.globals.get(name)
    if function is None:
        function = ir.Function(builder.module, ir.FunctionType(I64, [I64] * len(values)), name)
        function.linkage = "linkonce_odr"
        function.attributes.add("alwaysinline")
        body = ir.IRBuilder(function.append_basic_block())
        with body.if_then(is_narrow(body)):
            body.ret(access(32, body, *function.args) or I64(0))
        body.ret(access(64, body, *function.args) or I64(0))
    return builder.call(function, values)


load: Routine = primitive(1, functools.partial(_on_a_word, _load))  # the word at an address
store: Procedure = primitive(2, functools.partial(_on_a_word, _store), None)  # store(address, word)
add: Procedure = primitive(2, functools.partial(_on_a_word, _add), None)  # add(address, amount) to the word there
load64, load32, load16, load8 = (primitive(1, functools.partial(_load, bits)) for bits in (64, 32, 16, 8))
store64, store32, store16, store8 = (primitive(2, functools.partial(_store, bits), None) for bits in (64, 32, 16, 8))
add64: Procedure = primitive(2, functools.partial(_add, 64), None)


def _wrap(builder: Any, value: Any) -> Any:
    return builder.select(is_narrow(builder), builder.and_(value, I64(2**32 - 1)), value)


def _move(builder: Any, target: Any, source: Any, size: Any) -> None:
    pointers = (builder.inttoptr(address, POINTER) for address in (target, source))
    external(builder, "llvm.memmove.p0.p0.i64", ir.VoidType(), *pointers, size, ir.IntType(1)(0))


def _floor_log2(builder: Any, value: Any) -> Any:
    return builder.xor(I64(63), external(builder, "llvm.ctlz.i64", I64, value, ir.IntType(1)(1)))


def _rarely(builder: Any, condition: Any) -> Any:
    is_true = builder.icmp_signed("!=", condition, I64(0))
    return external(builder, "llvm.expect.i1", is_true.type, is_true, is_true.type(0))


wrapped: Routine = primitive(1, _wrap)  # a sum that may have overflowed, cut to a word as C would
move_bytes: Procedure = primitive(3, _move, None)  # move_bytes(target, source, size); they may overlap
floor_log2: Routine = primitive(1, _floor_log2)  # of a positive number
lowest_bit: Routine = primitive(1, lambda b, value: external(b, "llvm.cttz.i64", I64, value, ir.IntType(1)(1)))
ceil_log2: Routine = primitive(1, lambda b, value: _floor_log2(b, b.sub(b.shl(value, I64(1)), I64(1))))
round_up: Routine = primitive(2, lambda b, value, power: b.and_(b.add(value, b.sub(power, I64(1))), b.neg(power)))
larger: Routine = primitive(2, lambda b, x, y: external(b, "llvm.smax.i64", I64, x, y))
smaller: Routine = primitive(2, lambda b, x, y: external(b, "llvm.smin.i64", I64, x, y))
rarely: Callable[[Any], bool] = primitive(1, _rarely, bool)  # the condition, marked as the slow path


# Called first in a slow path: its routine is never inlined, so that the fast path around it stays small.
stay_out_of_line: Procedure = primitive(0, lambda builder: builder.function.attributes.add("noinline"), None)

# text("...") is the address of a constant C string.
text: Callable[[str], int] = Operation()  # type: ignore[assignment]


def _call(builder: Any, function: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(I64, [I64] * len(arguments))
    return builder.call(builder.inttoptr(function, signature.as_pointer()), arguments)


call1, call2, call3 = (primitive(1 + count, _call) for count in (1, 2, 3))  # call2(C function pointer, a, b)


class Setting(Primitive):
    def __init__(self, name: str, default: int | None) -> None:
        kind = "setting" if default is None else "option"
        super().__init__(0, lambda builder: placeholder(builder, f"{kind}.{name}", default or 0))
        self.name, self.default, self.origin = name, default, ("setting", name)


def setting(name: str, default: int | None = None) -> Callable[[], int]:
    """A function that gives the named entry of `Params.constants()`: an integer, or the address of a list's words.

    With a default, the entry may be absent.
    """
    return Setting(name, default)


class Counter(Primitive):
    def __init__(self, name: str) -> None:
        super().__init__(2, self._count, None)
        self.name, self.origin = name, ("counter", name)

    def _count(self, builder: Any, heap: Any, amount: Any) -> None:
        with builder.if_then(builder.icmp_signed("!=", placeholder(builder, "setting.counting"), I64(0))):
            _add(64, builder, builder.sub(heap, placeholder(builder, f"counter.{self.name}")), amount)


def counter(name: str) -> Callable[[int, int], None]:
    """A function `(heap, amount)` that adds to the named counter, below the control block. Timed builds drop it."""
    return Counter(name)


steps = counter("steps")
splits = counter("splits")
merges = counter("merges")


class StackWords(Primitive):
    def __init__(self, count: int) -> None:
        super().__init__(0, self._reserve)
        self.count, self.origin = count, ("stack_words", count)

    def _reserve(self, builder: Any) -> Any:
        with builder.goto_entry_block():
            space = builder.alloca(I64, size=int(self.count))
        return builder.ptrtoint(space, I64)


def stack_words(count: int) -> Callable[[], int]:
    """A function that gives the address of `count` words of scratch space in its caller's stack frame.

    That address may not fit a 4-byte word, so keep it in a variable and never store it.
    """
    return StackWords(count)


def __getattr__(name: str) -> Any:
    if name != "int64":
        raise AttributeError(name)
    from numba import int64

    return int64
