"""The tree that a kernel is read into. It has C's shapes, and Python's meaning until widening.py has been over it."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
LOADS = ("load", "load8", "load16", "load32")
STORES = ("store", "store8", "store16", "store32", "add")
PROCEDURES = (*STORES, "move_bytes", "tally")
BIT_SCANS = ("floor_log2", "ceil_log2", "lowest_bit")
RESULT = "return"  # stands for a function's result among the names of its variables


@dataclass(eq=False)
class Constant:
    """A named number or table. `file` is None for a setting."""

    name: str
    value: int | tuple[int, ...]
    file: Path | None = None
    line: int = 0
    comment: str = ""
    hexadecimal: bool = False


@dataclass(frozen=True)
class Expression:
    """`op` is one of C's binary operators, or:

    number, text      a literal; a text is in `name`
    constant, table   the value, or the address, of `target`
    element           table `target` at the index operands[0]
    variable, scratch the value, or the address, of the local `name`
    call, primitive   of `target`, or of the function `name` in templates/machine.c
    neg, ~, !, ?:     as in C
    cast              to the type `name`
    let               assign operands[0] to `name`, then give operands[1]; this fixes an order that C leaves open
    """

    op: str
    operands: tuple["Expression", ...] = ()
    name: str = ""
    target: "Constant | Function | None" = None
    value: int | None = None  # if it is known, in which case the expression has no effect
    boolean: bool = False  # it is 0 or 1
    wide: bool = False  # it has 64 bits where words have 32

    @property
    def function(self) -> "Function":
        assert isinstance(self.target, Function)
        return self.target

    @property
    def constant(self) -> Constant:
        assert isinstance(self.target, Constant)
        return self.target

    def parts(self) -> Iterator["Expression"]:
        """Itself and all that is in it."""
        yield self
        for operand in self.operands:
            yield from operand.parts()

    def with_operands(self, change: Callable[["Expression"], "Expression"]) -> "Expression":
        operands = tuple(map(change, self.operands))
        return self if all(map(operator.is_, operands, self.operands)) else replace(self, operands=operands)

    def variables(self) -> set[str]:
        return {part.name for part in self.parts() if part.op == "variable"}

    def reads(self) -> bool:
        """Whether it may read memory."""
        return any(part.function.reads if part.op == "call" else part._is_one_of(LOADS) for part in self.parts())

    def writes(self) -> bool:
        return any(part.function.writes if part.op == "call" else part._is_one_of(PROCEDURES) for part in self.parts())

    def _is_one_of(self, primitives: Sequence[str]) -> bool:
        return self.op == "primitive" and self.name.removesuffix("_unaligned") in primitives


@dataclass(frozen=True)
class Statement:
    """An `if` has two blocks and a loop one. A `for` has its variable's first value, the test, and the next value."""

    kind: Literal["assign", "do", "if", "while", "for", "return", "break", "continue"]
    expressions: tuple[Expression, ...] = ()
    blocks: tuple[Sequence["Statement"], ...] = ()
    name: str = ""  # the variable that is assigned
    comment: str = ""


@dataclass(eq=False)
class Function:
    name: str
    file: Path
    parameters: list[str]
    description: str
    built_in: bool  # one of ours, written to be right in unsigned words
    inlining: Literal["always", "never", "free"]
    body: Sequence[Statement] = ()
    scratch: dict[str, int] = field(default_factory=dict)  # words of stack, by name
    wide: set[str] = field(default_factory=set)  # the variables, and perhaps RESULT, that need 64 bits
    recursive: bool = False
    # What callers need to know. Until its body has been read, as in a recursive call, they assume the worst.
    reads: bool = True
    writes: bool = True
    has_result: bool = True
    boolean: bool = False
    value: int | None = None

    def parts(self) -> Iterator[Expression]:
        return parts_in(self.body)

    def callees(self) -> list["Function"]:
        return [part.function for part in self.parts() if part.op == "call"]

    def assignments(self) -> Iterator[tuple[str, Expression]]:
        """Each value that is given to a variable, or to RESULT."""
        for statement in statements_in(self.body):
            if statement.kind in ("assign", "for"):
                yield from ((statement.name, value) for value in statement.expressions[::2])
            elif statement.kind == "return":
                yield from ((RESULT, value) for value in statement.expressions)
        yield from ((part.name, part.operands[0]) for part in self.parts() if part.op == "let" and part.name)


def statements_in(block: Iterable[Statement]) -> Iterator[Statement]:
    for statement in block:
        yield statement
        for inner in statement.blocks:
            yield from statements_in(inner)


def parts_in(block: Iterable[Statement]) -> Iterator[Expression]:
    for statement in statements_in(block):
        for expression in statement.expressions:
            yield from expression.parts()


def reachable(roots: Iterable[Function]) -> list[Function]:
    """The roots and all that they call, callees first."""
    seen: set[Function] = set()
    ordered = []

    def visit(function: Function) -> None:
        if function not in seen:
            seen.add(function)
            for callee in function.callees():
                visit(callee)
            ordered.append(function)

    for root in roots:
        visit(root)
    return ordered


def with_comment(block: list[Statement], comment: str) -> list[Statement]:
    """A comment goes with the first statement, and is lost if there is none."""
    if not block or not comment:
        return block
    return [replace(block[0], comment=f"{comment}\n{block[0].comment}".strip()), *block[1:]]


def ends(block: Sequence[Statement]) -> bool:
    """Whether control never runs off the end of a block."""
    if not block:
        return False
    last = block[-1]
    if last.kind == "while":
        return last.expressions[0].value == 1 and not _breaks(last.blocks[0])
    return all(map(ends, last.blocks)) if last.kind == "if" else last.kind in ("return", "break", "continue")


def _breaks(block: Sequence[Statement]) -> bool:
    return any(each.kind == "break" or (each.kind == "if" and any(map(_breaks, each.blocks))) for each in block)
