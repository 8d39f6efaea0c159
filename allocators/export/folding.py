"""Building expressions so that known values are noticed. A named constant keeps its name, and only branches vanish."""

import operator
from collections.abc import Callable
from dataclasses import replace

from allocators.export.tree import COMPARISONS, Expression, Statement

INT64_MIN, INT64_MAX = -(2**63), 2**63 - 1
OPERATIONS: dict[str, Callable[..., int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.floordiv,
    "%": operator.mod,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "neg": operator.neg,
    "~": operator.invert,
}
PURE_PRIMITIVES: dict[str, Callable[..., int]] = {
    "floor_log2": lambda value: value.bit_length() - 1,
    "ceil_log2": lambda value: (value - 1).bit_length(),
    "lowest_bit": lambda value: (value & -value).bit_length() - 1,
    "round_up": lambda value, power: (value + power - 1) & -power,
    "larger": max,
    "smaller": min,
}
OPPOSITES = dict(zip(COMPARISONS, ("!=", "==", ">=", ">", "<=", "<"), strict=True))
HINTS = {"RARELY": "USUALLY", "USUALLY": "RARELY"}  # each with its opposite
RIGHT_IDENTITIES = {"+": 0, "-": 0, "|": 0, "^": 0, "<<": 0, ">>": 0, "*": 1, "/": 1}


def number(value: int, hexadecimal: bool = False) -> Expression:
    return Expression("number", name="hex" * hexadecimal, value=int(value), boolean=isinstance(value, bool))


def variable(name: str) -> Expression:
    return Expression("variable", name=name)


def _is_number(expression: Expression, value: int | None) -> bool:
    return expression.op == "number" and expression.value == value


def _evaluate(function: Callable[..., int], operands: tuple[Expression, ...]) -> int | None:
    values = [operand.value for operand in operands]
    return None if None in values else int(function(*values))


def operation(op: str, *operands: Expression) -> Expression:
    left, right = operands[0], operands[-1]
    if op in RIGHT_IDENTITIES and _is_number(right, RIGHT_IDENTITIES[op]):
        return left
    if op in ("+", "|", "^", "*") and _is_number(left, RIGHT_IDENTITIES[op]):
        return right
    if op in COMPARISONS and left == right and not left.writes():
        return number(OPERATIONS[op](0, 0))
    value = _evaluate(OPERATIONS[op], operands)
    if op == "neg" and left.op == "number":
        return replace(left, value=value, boolean=False)
    return Expression(op, operands, value=value, boolean=op in COMPARISONS)


def unsigned_comparison(op: str, left: Expression, right: Expression) -> Expression:
    """Our own kernels compare no negative values, and C compilers warn of a test against a setting of 0."""
    if not left.writes() and not right.writes():
        for zero, ops in ((right, ("<", ">=")), (left, (">", "<="))):
            if zero.value == 0 and zero.op != "number" and op in ops:
                return number(op == ops[1])
    return operation(op, left, right)


def primitive(name: str, *operands: Expression) -> Expression:
    value = _evaluate(PURE_PRIMITIVES[name], operands) if name in PURE_PRIMITIVES else None
    return Expression("primitive", operands, name, value=value)


def truth(expression: Expression) -> Expression:
    return expression if expression.boolean else operation("!=", expression, number(0))


def negation(condition: Expression) -> Expression:
    if condition.value is not None:
        return number(not condition.value)
    if condition.op in OPPOSITES:
        return replace(condition, op=OPPOSITES[condition.op])
    if condition.op == "primitive" and condition.name in HINTS:
        return replace(condition.with_operands(negation), name=HINTS[condition.name])
    return condition.operands[0] if condition.op == "!" else Expression("!", (condition,), boolean=True)


def junction(op: str, left: Expression, later: Callable[[], Expression]) -> Expression:
    """`&&` or `||` of two conditions. The second is not read if the first decides."""
    deciding = op == "||"
    if left.value is not None:
        return number(deciding) if left.value == deciding else later()
    right = later()
    if right.value is not None and right.value != deciding:
        return left
    if right.value is not None and not left.writes():
        return number(deciding)
    return Expression(op, (left, right), boolean=True)


def choice(condition: Expression, if_true: Callable[[], Expression], if_false: Callable[[], Expression]) -> Expression:
    if condition.value is not None:
        return if_true() if condition.value else if_false()
    first, second = if_true(), if_false()
    if first == second and not condition.writes():
        return first
    return Expression("?:", (condition, first, second), boolean=first.boolean and second.boolean)


def let(name: str, value: Expression, body: Expression) -> Expression:
    return Expression("let", (value, body), name, boolean=body.boolean)


def lift(expression: Expression) -> tuple[list[Statement], Expression]:
    """The assignments that an expression starts with, as statements, and the rest of it."""
    if not expression.operands:
        return [], expression
    before, first = lift(expression.operands[0])
    if expression.op != "let":
        return before, replace(expression, operands=(first, *expression.operands[1:]))
    after, body = lift(expression.operands[1])
    return [*before, Statement("assign", (first,), name=expression.name), *after], body


def effects_of(expression: Expression) -> list[Statement]:
    """What is left of an expression whose value is not wanted."""
    if not expression.writes():
        return []
    op, operands = expression.op, expression.operands
    if op == "let":
        before, rest = lift(expression)
        return [*before, *effects_of(rest)]
    if op in ("&&", "||", "?:") and any(operand.writes() for operand in operands[1:]):
        condition = negation(operands[0]) if op == "||" else operands[0]
        otherwise = effects_of(operands[2]) if op == "?:" else []
        return [Statement("if", (condition,), (effects_of(operands[1]), otherwise))]
    if replace(expression, operands=()).writes():
        return [Statement("do", (expression,))]
    return [statement for operand in operands for statement in effects_of(operand)]
