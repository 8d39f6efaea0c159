"""Folding away what fixed settings leave of our own routines. A user's keep their names and places."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from allocators.core.words import NO_LIMIT, at
from allocators.export import folding
from allocators.export.folding import HINTS, OPERATIONS, RIGHT_IDENTITIES, number
from allocators.export.source import Definition
from allocators.export.statements import Translation
from allocators.export.tree import COMPARISONS, Expression, Function, Statement, reachable, statements_in


def simplify(entries: Collection[Function], translation: Translation) -> None:
    """What this leaves unused is for `prune` to drop."""
    functions = reachable(entries)
    calls = [part for function in functions for part in function.parts() if part.op == "call"]
    uses = Counter([*entries, *(call.function for call in calls)])
    for function in functions:
        if function.built_in and not function.recursive:
            fixed = {} if function in entries else _fixed_arguments(function, calls)
            function.body = _rewritten(function.body, _Folder(translation, fixed).fold)
            _absorb_callee(function, uses)


def _rewritten(block: Sequence[Statement], change: Callable[[Expression], Expression]) -> list[Statement]:
    return [
        replace(
            statement,
            expressions=tuple(map(change, statement.expressions)),
            blocks=tuple(_rewritten(inner, change) for inner in statement.blocks),
        )
        for statement in block
    ]


def _fixed_arguments(function: Function, calls: Sequence[Expression]) -> dict[str, Expression]:
    """The parameters that decide a branch, and for which every call gives the same known value."""
    tests = (each.expressions[0] for each in statements_in(function.body) if each.kind == "if")
    tested = {part.operands[0].name for test in tests for part in test.parts() if part.op in ("==", "!=")}
    assigned, fixed = {name for name, _ in function.assignments()}, {}
    columns = zip(*(call.operands for call in calls if call.function is function), strict=True)
    for name, (first, *others) in zip(function.parameters, columns, strict=False):
        is_known = first.value is not None and first.value >= 0 and not first.variables()
        if is_known and name in tested - assigned and all(other.value == first.value for other in others):
            fixed[name] = first
    return fixed


def _only_expression(function: Function) -> Expression | None:
    """Of one of our routines that does nothing but give it, or evaluate it."""
    match function.body:
        case [Statement("return" | "do", [expression])] if function.built_in and not function.recursive:
            return expression
    return None


def _absorb_callee(function: Function, uses: Mapping[Function, int]) -> None:
    """A routine that only hands its parameters to one that nothing else calls becomes that one."""
    call = _only_expression(function)
    if call is None or call.op != "call" or uses[callee := call.function] != 1:
        return
    same = [(each.op, each.name) for each in call.operands] == [("variable", name) for name in callee.parameters]
    if (
        same
        and not callee.recursive
        and callee.built_in
        and callee.inlining in ("always", function.inlining)
        and callee.has_result == function.has_result
    ):
        function.body, function.scratch = callee.body, callee.scratch


class _Folder:
    def __init__(self, translation: Translation, values: Mapping[str, Expression]) -> None:
        self.translation, self.values = translation, values

    def fold(self, expression: Expression) -> Expression:
        if expression.op == "variable":
            return self.values.get(expression.name, expression)
        expression = expression.with_operands(self.fold)
        op, operands = expression.op, expression.operands
        if op == "call":
            return self._call(expression)
        if op in ("&&", "||"):
            return folding.junction(op, operands[0], lambda: operands[1])
        if op == "?:":
            return folding.choice(operands[0], lambda: operands[1], lambda: operands[2])
        if op == "!":
            return folding.negation(operands[0])
        if expression.name in HINTS and operands[0].value is not None:
            return operands[0]
        if op == ">=" and operands[0].op == "variable" and operands[1].value == at(NO_LIMIT, self.translation.word):
            return number(False)
        if op in COMPARISONS:
            return folding.unsigned_comparison(op, *operands)
        if op in OPERATIONS:
            return folding.operation(op, *(_unless_idle(op, operand) for operand in operands))
        return expression

    def _call(self, call: Expression) -> Expression:
        callee, result = call.function, _only_expression(call.function)
        if result is None or any(operand.writes() for operand in call.operands):
            return call
        if result.value is not None:
            named = self.translation.constant(Definition(None, callee.name, 0, callee.description), result.value)
            return Expression("constant", target=named, value=result.value, boolean=result.boolean)
        names = [part.name for part in result.parts() if part.op == "variable"]
        passes_on = result.op in ("variable", "call", "primitive") and len(set(names)) == len(names)
        is_bare = all(operand.op in ("variable", "number") for operand in result.operands)
        if passes_on and is_bare and callee.inlining == "always":
            return _Folder(self.translation, dict(zip(callee.parameters, call.operands, strict=True))).fold(result)
        return call


def _unless_idle(op: str, operand: Expression) -> Expression:
    """A setting that adds 0 or multiplies by 1 loses its name, and so goes. A field's offset of 0 stays."""
    is_setting = operand.op == "constant" and operand.constant.file is None
    return number(RIGHT_IDENTITIES[op]) if is_setting and operand.value == RIGHT_IDENTITIES.get(op) else operand
