"""Keeping Python's meaning in C's unsigned words.

Our own routines are written to be right in words, and are left as they are. A user's may hold negative values, or
sums beyond 32 bits, so they and all that they call are made *exact*: where ranges.py cannot show that a value fits an
unsigned word and more than its low bits matter, it is computed in 64 bits, and compared, shifted and divided as signed.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from allocators.export.folding import OPERATIONS, number
from allocators.export.ranges import Range, Ranges
from allocators.export.tree import (
    BIT_SCANS,
    COMPARISONS,
    LOADS,
    RESULT,
    STORES,
    Expression,
    Function,
    Statement,
    reachable,
)

WRAPPING = ("+", "-", "*", "&", "|", "^", "neg", "~")  # the low bits of the result follow from those of the operands
ORDERINGS = ("<", "<=", ">", ">=")


def widen(entries: Collection[Function], arguments: Mapping[tuple[Function, str], Range], word: int) -> bool:
    """Rewrites the functions that must be exact, and says whether there were any."""
    functions = reachable(entries)
    sources = [function for function in functions if not function.built_in or _needs_more_than_words(function, word)]
    if not sources:
        return False
    exact = set(reachable(sources))
    ranges = Ranges(functions, exact, arguments, word)
    callees = {callee for function in functions if function not in exact for callee in function.callees()}
    if not all(_holds_words(ranges, function, RESULT, set()) for function in callees.intersection(sources)):
        exact = set(functions)  # such as a place of -1, which our routines hand back to the user's
        ranges = Ranges(functions, exact, arguments, word)
    count = None
    while count != (count := sum(len(function.wide) for function in functions)):
        bodies = {function: _Widener(ranges, function, word).block(function.body) for function in exact}
    for function in functions:
        function.body = bodies[function] if function in exact else _cut_results(function.body)
    return True


def _needs_more_than_words(function: Function, word: int) -> bool:
    """For one of our own routines: whether a setting is beyond the word, or it asks for the sign of a value."""
    words = Range(-(2 ** (8 * word - 1)), 2 ** (8 * word) - 1)
    for part in function.parts():
        if part.value is not None and not Range(part.value, part.value).within(words):
            return True
        values = [operand.value for operand in part.operands]
        if part.op in (*ORDERINGS, ">>", "/", "%") and any(value is not None and value < 0 for value in values):
            return True
        if (part.op in ("<", ">=") and values[1] == 0) or (part.op in (">", "<=") and values[0] == 0):
            return True
    return False


def _holds_words(ranges: Ranges, function: Function, name: str, assumed: set[tuple[Function, str]]) -> bool:
    """Whether a variable only gets words. A sum of words, or an address less a constant, is taken to be one."""

    def is_word(value: Expression) -> bool:
        if ranges.of(function, value).within(ranges.unsigned) or (value.op == "primitive" and value.name in LOADS):
            return True
        if value.op == "variable":
            return _holds_words(ranges, function, value.name, assumed)
        if value.op == "call":
            return _holds_words(ranges, value.function, RESULT, assumed)
        if value.op == "-":
            left, right = value.operands
            return is_word(left) and ranges.of(function, left).high >= 2**31 and (right.value or -1) > 0
        operands = value.operands if value.op == "+" else value.operands[1:]
        return value.op in ("+", "?:", "let") and all(map(is_word, operands))

    if (function, name) in assumed:
        return True
    assumed.add((function, name))
    return all(is_word(value) for assigned, value in function.assignments() if assigned == name)


def _cut_results(block: Sequence[Statement]) -> list[Statement]:
    """In a function that works in words, the wide results of its callees are cut to words."""

    def cut(expression: Expression) -> Expression:
        expression = expression.with_operands(cut)
        is_wide = expression.op == "call" and RESULT in expression.function.wide
        return _cast("word_t", expression) if is_wide else expression

    return [
        replace(
            each,
            expressions=tuple(e.with_operands(cut) if each.kind == "do" else cut(e) for e in each.expressions),
            blocks=tuple(map(_cut_results, each.blocks)),
        )
        for each in block
    ]


def _cast(kind: str, operand: Expression) -> Expression:
    return Expression("cast", (operand,), kind, boolean=operand.boolean, wide=kind.endswith("64_t"))


class _Widener:
    """Rewrites one function. It adds to the `wide` variables as it finds them needed, so it runs until they settle."""

    def __init__(self, ranges: Ranges, function: Function, word: int) -> None:
        self.ranges, self.function, self.bits = ranges, function, 8 * word

    def block(self, block: Sequence[Statement]) -> list[Statement]:
        return [
            replace(each, expressions=self._own(each), blocks=tuple(map(self.block, each.blocks))) for each in block
        ]

    def _own(self, statement: Statement) -> tuple[Expression, ...]:
        name = RESULT if statement.kind == "return" else statement.name
        if statement.kind == "do" and statement.expressions[0].op == "call":
            return (self._call(statement.expressions[0]),)
        return tuple(
            self._for_variable(self.function, name, each) if index % 2 == 0 else self.low(each)
            for index, each in enumerate(statement.expressions)
        )

    def _for_variable(self, owner: Function, name: str, value: Expression) -> Expression:
        return self.exact(value) if name in owner.wide else self.low(value)

    def _range(self, expression: Expression) -> Range:
        return self.ranges.of(self.function, expression)

    def _fit(self, *expressions: Expression) -> bool:
        return all(self._range(expression).within(self.ranges.unsigned) for expression in expressions)

    def _shifts_less_than(self, shift: Expression, bits: int) -> bool:
        return self._range(shift.operands[1]).within(Range(0, bits - 1))

    def exact(self, expression: Expression) -> Expression:
        """The whole value: in a word if it fits one, else in 64 bits."""
        return self.low(expression) if self._fit(expression) else self.wide(expression)

    def low(self, expression: Expression) -> Expression:
        """The value's low bits, as a word."""
        op, name = expression.op, expression.name
        if op == "number":
            assert expression.value is not None
            return expression if abs(expression.value) < 2**self.bits else number(expression.value % 2**self.bits)
        if op == "variable":
            result = replace(expression, wide=name in self.function.wide)
        elif op == "call":
            result = self._call(expression)
        elif op == "let":
            return self._let(expression, self.low(expression.operands[1]))
        elif op in COMPARISONS:
            return self._comparison(expression)
        elif self._is_plain(expression):
            # Nothing says that a user's addresses are aligned, and the compiled kernel does not need them to be.
            if op == "primitive" and name in LOADS + STORES and not name.endswith("8") and not self.function.built_in:
                expression = replace(expression, name=f"{name}_unaligned")
            return expression.with_operands(self.low)
        else:
            result = self._in_64_bits(expression)
        return _cast("word_t", result) if result.wide else result

    def _is_plain(self, expression: Expression) -> bool:
        """Whether C's own operation, on the low bits of the operands, gives the low bits of the result."""
        op, operands = expression.op, expression.operands
        if op in ("<<", ">>"):
            return self._shifts_less_than(expression, self.bits) and (op == "<<" or self._fit(operands[0]))
        if op in ("/", "%"):
            return self._fit(*operands) and self._range(operands[1]).low > 0
        if op == "primitive" and expression.name in (*BIT_SCANS, "larger", "smaller"):
            return self._fit(*operands) or (expression.name in BIT_SCANS and self.bits == 64)
        return True

    def wide(self, expression: Expression) -> Expression:
        """The whole value, in 64 bits."""
        op, operands = expression.op, expression.operands
        if self.bits == 64:
            return self.low(expression)
        if op == "variable" and expression.name in self.function.wide:
            return replace(expression, wide=True)
        if self._fit(expression):
            return _cast("uint64_t", self.low(expression))
        if expression.value is not None:
            return replace(number(expression.value), wide=True)
        if op == "variable":
            self.function.wide.add(expression.name)
            return replace(expression, wide=True)
        if op == "call":
            expression.function.wide.add(RESULT)
            return self._call(expression)
        if op == "let":
            return self._let(expression, self.wide(operands[1]))
        if op == "?:":
            return replace(expression, operands=(self.low(operands[0]), *map(self.wide, operands[1:])), wide=True)
        return self._in_64_bits(expression)

    def _in_64_bits(self, expression: Expression) -> Expression:
        op, (first, *rest), name = expression.op, expression.operands, expression.name
        is_wide = self.bits < 64
        if op in WRAPPING or (op == "<<" and self._shifts_less_than(expression, 64)):
            return replace(expression, operands=(self.wide(first), *map(self.exact, rest)), wide=is_wide)
        if op == ">>" and self._shifts_less_than(expression, 64) and self._range(first).low >= 0:
            return replace(expression, operands=(self.wide(first), *map(self.exact, rest)), wide=is_wide)
        operands = tuple(map(self.exact, expression.operands))
        if op in ("/", "%") and self._fit(*expression.operands):
            return Expression("primitive", operands, "quotient_of" if op == "/" else "remainder_of")
        if name in BIT_SCANS:
            return Expression("primitive", operands, f"{name}_64")
        helpers = {"<<": "shift_left", ">>": "shift_right", "/": "floor_divide", "%": "floor_modulo"}
        return Expression("primitive", operands, helpers.get(op, f"{name}_64"), wide=is_wide)

    def _call(self, call: Expression) -> Expression:
        pairs = zip(call.function.parameters, call.operands, strict=True)
        arguments = tuple(self._for_variable(call.function, name, argument) for name, argument in pairs)
        return replace(call, operands=arguments, wide=RESULT in call.function.wide)

    def _let(self, let: Expression, body: Expression) -> Expression:
        return replace(
            let, operands=(self._for_variable(self.function, let.name, let.operands[0]), body), wide=body.wide
        )

    def _comparison(self, comparison: Expression) -> Expression:
        op, operands = comparison.op, comparison.operands
        left, right = map(self._range, operands)
        outcomes = {OPERATIONS[op](first, second) for first in left for second in right}
        apart = left.high < right.low or right.high < left.low
        if len(outcomes) == 1 and (op in ORDERINGS or apart) and not comparison.writes():
            return number(outcomes.pop())  # C compilers warn of a test that can only go one way
        both = left.join(right)
        if both.within(self.ranges.unsigned) or (op not in ORDERINGS and both.high - both.low < 2**self.bits):
            return comparison.with_operands(self.low)
        if both.low >= 0 or op not in ORDERINGS:
            return comparison.with_operands(self.exact)
        if both.within(Range(-(2 ** (self.bits - 1)), 2 ** (self.bits - 1) - 1)):
            return comparison.with_operands(lambda operand: _cast("intptr_t", self.low(operand)))
        return comparison.with_operands(lambda operand: _cast("int64_t", self.exact(operand)))
