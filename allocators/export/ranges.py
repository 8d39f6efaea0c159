"""Bounds on the values of a kernel's variables, which tell where an unsigned word is enough to hold them."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from allocators.export.folding import INT64_MAX, INT64_MIN, OPERATIONS
from allocators.export.tree import BIT_SCANS, RESULT, Expression, Function, statements_in

GROWTHS_FOLLOWED = 6  # a variable that grows more often than this is taken to count without limit
NARROW_LOADS = {"load8": 8, "load16": 16, "load32": 32}


class Range(NamedTuple):
    low: int
    high: int

    def within(self, other: "Range") -> bool:
        return other.low <= self.low and self.high <= other.high

    def join(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high))


ANY = Range(INT64_MIN, INT64_MAX)


class Ranges:
    """One range for each variable, over all of its function and all calls.

    In the `exact` functions values are integers of 64 bits, as in the compiled kernel; in the others they are words.
    """

    def __init__(
        self,
        functions: Sequence[Function],
        exact: Collection[Function],
        arguments: Mapping[tuple[Function, str], Range],
        word: int,
    ) -> None:
        self.exact = exact
        self.unsigned = Range(0, min(2 ** (8 * word) - 1, INT64_MAX))  # what C's unsigned operators get right
        self.any_word = ANY if word == 8 else self.unsigned
        self._variables = dict(arguments)
        self._growths: Counter[tuple[Function, str]] = Counter()
        total = None
        while total != self._growths.total():
            total = self._growths.total()
            for function in reversed(functions):
                self._follow(function)

    def _follow(self, function: Function) -> None:
        loops = [statement for statement in statements_in(function.body) if statement.kind == "for"]
        counted = {id(loop.expressions[2]): loop for loop in loops}
        for name, value in function.assignments():
            if loop := counted.get(id(value)):  # a count ends within one step of its bound
                start, test, following = loop.expressions
                bound = test.operands[1] if test.operands else start
                value = Expression(following.op, (bound, following.operands[1]))
            self._include(function, name, self.of(function, value))
        for call in function.parts():
            if call.op == "call":
                for name, argument in zip(call.function.parameters, call.operands, strict=True):
                    self._include(call.function, name, self.of(function, argument))

    def _include(self, function: Function, name: str, values: Range) -> None:
        key = function, name
        if key in self._variables:
            old = self._variables[key]
            if values.within(old):
                return
            values = values.join(old)
            if self._growths[key] > GROWTHS_FOLLOWED:
                values = self.unsigned if values.within(self.unsigned) else ANY
        self._variables[key] = values
        self._growths[key] += 1

    def of(self, function: Function, expression: Expression) -> Range:
        values = self._bounds(function, expression)
        if function not in self.exact:
            return values if values.within(self.unsigned) else self.any_word
        return values if values.within(ANY) else ANY

    def _bounds(self, function: Function, expression: Expression) -> Range:
        op, name = expression.op, expression.name
        if expression.value is not None:
            return Range(expression.value, expression.value)
        if expression.boolean:
            return Range(0, 1)
        if op in ("variable", "call"):
            key = (function, name) if op == "variable" else (expression.function, RESULT)
            return self._variables.get(key, Range(0, 0))
        if op == "element":
            table = expression.constant.value
            assert isinstance(table, tuple)
            entries = Range(min(table, default=0), max(table, default=0))
            return entries if entries.within(self.unsigned) else self.any_word
        if op in ("table", "scratch", "text"):
            return self.unsigned
        operands = [self.of(function, operand) for operand in expression.operands]
        if op == "primitive":
            return self._primitive(name, operands)
        if op in ("?:", "let"):
            return operands[1].join(operands[-1])
        return _operation(op, operands[0], operands[-1])

    def _primitive(self, name: str, operands: list[Range]) -> Range:
        first, last = operands[0], operands[-1]
        if name in NARROW_LOADS:
            return Range(0, 2 ** NARROW_LOADS[name] - 1)
        if name in BIT_SCANS:
            return Range(0, first.high.bit_length() - (name != "ceil_log2") if first.low >= 0 < first.high else 63)
        if name in ("larger", "smaller"):
            pick = max if name == "larger" else min
            return Range(pick(first.low, last.low), pick(first.high, last.high))
        if name == "round_up":
            return Range(0, first.high + last.high) if first.low >= 0 < last.low else ANY
        return self.any_word


def _operation(op: str, left: Range, right: Range) -> Range:
    if op in ("neg", "~"):
        return Range(OPERATIONS[op](left.high), OPERATIONS[op](left.low))
    if op == "&" and max(left.low, right.low) >= 0:
        return Range(0, min(side.high for side in (left, right) if side.low >= 0))
    if op in ("&", "|", "^"):
        limit = 1 << max(bound.bit_length() for bound in (*left, *right))
        return Range(0 if min(left.low, right.low) >= 0 else -limit, limit - 1)
    if op == "%":
        return Range(min(right.low + 1, 0), max(right.high - 1, 0))
    if (op == "/" and right.low <= 0) or (op == ">>" and right.low < 0):
        largest = max(-left.low, left.high)
        return Range(0 if left.low >= 0 and (op == ">>" or right.low == 0) else -largest, largest)
    if op == "<<" and not right.within(Range(0, 63)):
        return ANY
    corners = [OPERATIONS[op](first, second) for first in left for second in right]
    return Range(min(corners), max(corners))
