"""Dropping the variables, parameters and results that nothing needs once counters and dead branches are gone."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from allocators.export.folding import effects_of, negation
from allocators.export.tidying import tidy
from allocators.export.tree import RESULT, Expression, Function, Statement, reachable, with_comment


def prune(entries: Collection[Function], with_results: Collection[Function]) -> None:
    """`entries` keep all their parameters, and `with_results` their results."""
    functions = reachable(entries)
    pruner = _Pruner(entries, {(function, RESULT) for function in with_results})
    # Start from nothing needed, so that a variable which only feeds itself, as a count of steps does, goes too.
    count = None
    while count != len(pruner.needed):
        count = len(pruner.needed)
        bodies = [pruner.block(function, tidy(function.body)) for function in functions]
    for function, body in zip(functions, bodies, strict=True):
        function.has_result &= (function, RESULT) in pruner.needed
        function.body = body[:-1] if body and body[-1].kind == "return" and not function.has_result else body
    for function in functions:
        function.parameters = [name for name in function.parameters if pruner.is_passed(function, name)]


class _Pruner:
    def __init__(self, entries: Collection[Function], needed: set[tuple[Function, str]]) -> None:
        self.entries, self.needed = entries, needed

    def is_passed(self, function: Function, parameter: str) -> bool:
        return function in self.entries or (function, parameter) in self.needed

    def block(self, function: Function, block: Sequence[Statement]) -> list[Statement]:
        return [kept for each in block for kept in with_comment(self._statement(function, each), each.comment)]

    def _statement(self, function: Function, statement: Statement) -> list[Statement]:
        kind, expressions = statement.kind, statement.expressions
        if kind == "if" and expressions[0].value is not None:
            return self.block(function, statement.blocks[not expressions[0].value])
        blocks = tuple(self.block(function, block) for block in statement.blocks)
        if kind == "assign" and (function, statement.name) not in self.needed:
            return self.block(function, effects_of(expressions[0]))
        if kind == "return" and expressions and (function, RESULT) not in self.needed:
            return [*self.block(function, effects_of(expressions[0])), Statement("return")]
        if (kind == "if" and not any(blocks)) or (kind == "do" and not expressions[0].writes()):
            return self.block(function, effects_of(expressions[0]))
        if kind in ("while", "for") and not any(blocks) and not any(map(Expression.writes, expressions)):
            return []
        if kind == "if" and not blocks[0]:
            expressions, blocks = (negation(expressions[0]),), blocks[::-1]
        kept = tuple(self._expression(function, expression, used=kind != "do") for expression in expressions)
        return [replace(statement, expressions=kept, blocks=blocks, comment="")]

    def _expression(self, function: Function, expression: Expression, used: bool = True) -> Expression:
        if expression.op == "variable":
            self.needed.add((function, expression.name))
        elif expression.op == "call":
            callee = expression.function
            if used:
                self.needed.add((callee, RESULT))
            pairs = zip(callee.parameters, expression.operands, strict=True)
            expression = replace(
                expression, operands=tuple(each for name, each in pairs if self.is_passed(callee, name))
            )
        elif expression.op == "let" and (function, expression.name) not in self.needed:
            expression = replace(expression, name="")
        return expression.with_operands(lambda operand: self._expression(function, operand))
