"""Rewriting what folding leaves behind as a person would have written it. The meaning does not change."""

from collections.abc import Sequence
from dataclasses import replace

from allocators.export.tree import Statement, ends, statements_in, with_comment


def tidy(block: Sequence[Statement]) -> list[Statement]:
    tidied: list[Statement] = []
    for statement in block:
        statement = _as_branch(replace(statement, blocks=tuple(map(tidy, statement.blocks))))
        while tidied and (joined := _joined(tidied[-1], statement)):
            statement = joined
            tidied.pop()
        tidied.append(statement)
        if ends(tidied):
            break
    return tidied


def _as_branch(statement: Statement) -> Statement:
    """A loop that never comes round is an if."""
    if statement.kind != "while" or statement.expressions[0].value or not ends(statement.blocks[0]):
        return statement
    if any(inner.kind in ("break", "continue") for inner in statements_in(statement.blocks[0])):
        return statement
    return replace(statement, kind="if", blocks=(statement.blocks[0], []))


def _joined(first: Statement, second: Statement) -> Statement | None:
    """One statement that does the work of two, if there is one."""
    if first.kind == "assign" and second.kind == "return":
        value = first.expressions[0]
        if [(result.op, result.name) for result in second.expressions] == [("variable", first.name)]:
            return with_comment([replace(second, expressions=(value,))], first.comment)[0]
        if not value.writes() and not any(first.name in result.variables() for result in second.expressions):
            return second
    if first.kind == second.kind == "if" and first.expressions == second.expressions and not second.comment:
        test, assigned = first.expressions[0], {statement.name for statement in statements_in([first])}
        is_steady = all(part.op not in ("let", "call", "primitive") for part in test.parts())
        if is_steady and not assigned & test.variables() and not any(map(ends, first.blocks)):
            return replace(first, blocks=tuple([*a, *b] for a, b in zip(first.blocks, second.blocks, strict=True)))
    return None
