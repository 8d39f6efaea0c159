"""Reading a kernel's routines, statement by statement, with its settings folded in and its counters left out."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from types import FunctionType
from typing import Any

from allocators.core import machine, walk
from allocators.core.words import at
from allocators.export.expressions import ExpressionReader, has_value
from allocators.export.folding import effects_of, lift, number, operation, variable
from allocators.export.interface import NotExportable
from allocators.export.source import Definition, assigned_in, read_source
from allocators.export.tree import Constant, Expression, Function, Statement, ends, statements_in, with_comment

MOST_ORDERS_TRIED = 4  # a longer tuple assignment is not searched for an order that needs no temporaries


class Translation:
    """The functions and constants of one kernel under one set of settings, each read when it is first used."""

    def __init__(self, settings: Mapping[str, int | Sequence[int]], descriptions: Mapping[str, str], word: int) -> None:
        self.settings, self.descriptions, self.word = settings, descriptions, word
        self.constants: dict[object, Constant] = {}
        self._functions: dict[object, Function] = {}
        self._unfinished: list[Function] = []

    def constant(self, definition: Definition, value: int) -> Constant:
        file, name, line, comment, hexadecimal = definition
        if name == "NULL":
            name, comment = "NIL", "NULL, as a word"
        named = Constant(name.upper(), value, file, line, comment, hexadecimal)
        return self.constants.setdefault((file, name, value), named)

    def setting(self, name: str, default: int | None = None, definition: Definition | None = None) -> Expression:
        given = self.settings.get(name, default)
        assert given is not None
        value = int(at(given, self.word)) if isinstance(given, int) else tuple(map(int, given))
        named = Constant((definition.name if definition else name).upper(), value)
        named = self.constants.setdefault((named.name, value), named)
        named.comment = named.comment or (definition.comment if definition else "") or self.descriptions.get(name, "")
        return (
            Expression("constant", target=named, value=value)
            if isinstance(value, int)
            else Expression("table", target=named)
        )

    def function(self, routine: Callable[..., Any]) -> Function:
        python: Any = getattr(routine, "py_func", routine)
        if function := self._functions.get(python):
            if function in self._unfinished:
                for caller in self._unfinished[self._unfinished.index(function) :]:
                    caller.recursive = True
            return function
        if not isinstance(python, FunctionType):
            raise NotExportable(f"{python!r} cannot be written as C: a routine must be a def in a file")
        code = python.__code__
        try:
            file = read_source(code.co_filename)
            node = file.function_at(code.co_firstlineno, code.co_name)
        except OSError:
            node = None
        if node is None or node.args.vararg or node.args.kwarg or node.args.kwonlyargs:
            raise NotExportable(
                f"{code.co_filename}, line {code.co_firstlineno}: `{code.co_name}` cannot be written as C: "
                "a routine must be a def in a file, with plain parameters"
            )
        function = self._functions[python] = Function(
            name=node.name,
            file=file.path,
            parameters=list(code.co_varnames[: code.co_argcount]),
            description=ast.get_docstring(node) or "",
            built_in=file.built_in,
            inlining="always" if getattr(routine, "inline", False) else "free",
        )
        self._unfinished.append(function)
        try:
            RoutineReader(ExpressionReader(self, python, file, function), node).read()
        except NotExportable:
            del self._functions[python]  # the export goes on without a routine that is optional
            raise
        finally:
            self._unfinished.pop()
        return function


class RoutineReader:
    def __init__(self, expressions: ExpressionReader, node: ast.FunctionDef) -> None:
        self.expressions, self.node, self.function = expressions, node, expressions.function
        self._never: set[ast.stmt] = set()  # each `if` whose body is dead, and so is its comment

    def read(self) -> None:
        function = self.function
        function.body = body = self._block(self.node.body)
        returns = [statement for statement in statements_in(body) if statement.kind == "return"]
        results = [result for statement in returns for result in statement.expressions]
        if results and (len(results) < len(returns) or not ends(body)):
            self.expressions.refuse(self._header(), "it must return an integer on every path, or on none")
        everything = [expression for statement in statements_in(body) for expression in statement.expressions]
        function.reads = any(expression.reads() for expression in everything)
        function.writes = any(expression.writes() for expression in everything)
        function.has_result = bool(results)
        function.boolean = bool(results) and all(result.boolean for result in results)
        if len({result.value for result in results}) == 1 and not function.writes:
            function.value = results[0].value

    def _header(self) -> ast.stmt:
        return ast.FunctionDef(**{**vars(self.node), "decorator_list": []})

    def _block(self, nodes: Sequence[ast.stmt]) -> list[Statement]:
        block: list[Statement] = []
        for node in nodes:
            statements = self._statement(node)
            block += with_comment(statements, "" if node in self._never else self.expressions.file.comment_on(node))
            if ends(block):
                break
        return block

    def _statement(self, node: ast.stmt) -> list[Statement]:
        read = self.expressions
        match node:
            case ast.Pass() | ast.Expr(value=ast.Constant()) | ast.AnnAssign(value=None):
                return []
            case ast.Break() | ast.Continue():
                return [Statement("break" if isinstance(node, ast.Break) else "continue")]
            case ast.Expr(value=value):
                return self._effects(value)
            case ast.Return(value=None | ast.Constant(value=None)):
                return [Statement("return")]
            case ast.Return(value=ast.expr() as value):
                before, result = lift(read.value_or_none(value))
                if has_value(result):
                    return [*before, Statement("return", (result,))]
                return [*before, *effects_of(result), Statement("return")]
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=value):
                return self._assign_together(node, [self._name(target) for target in targets], value)
            case ast.Assign(targets=targets, value=value):
                *others, last = map(self._name, targets)
                block = self._assign(last, read.value(value))
                return block + [statement for name in others for statement in self._assign(name, variable(last))]
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                return self._assign(self._name(target), read.value(value))
            case ast.AugAssign(target=target, op=op, value=value):
                return self._assign(
                    self._name(target), read.value(ast.copy_location(ast.BinOp(target, op, value), node))
                )
            case ast.If():
                return self._if(node)
            case ast.While(orelse=[]):
                return self._while(node)
            case ast.For(iter=ast.Call(func=callee, args=[_, *_] as bounds, keywords=[]), orelse=[]) if (
                read.lookup(callee) is range and len(bounds) <= 3
            ):
                return self._for(node, bounds)
        read.refuse(node)

    def _name(self, target: ast.expr) -> str:
        if not isinstance(target, ast.Name):
            self.expressions.refuse(target, "only variables can be assigned")
        return target.id

    def _effects(self, node: ast.expr) -> list[Statement]:
        read = self.expressions
        if isinstance(node, ast.Call):
            callee = read.lookup(node.func)
            if callee is machine.stay_out_of_line:
                self.function.inlining = "never"
                return []
            if isinstance(callee, machine.Counter) or callee in (walk.note, walk.tally_overhead):
                return [statement for argument in node.args for statement in effects_of(read.value(argument))]
        before, rest = lift(read.value_or_none(node))
        return before + effects_of(rest)

    def _assign(self, name: str, value: Expression) -> list[Statement]:
        before, value = lift(value)
        self.expressions.known[name] = replace(variable(name), value=value.value, boolean=value.boolean)
        if value.op == "variable" and value.name == name:
            return before
        return [*before, Statement("assign", (value,), name=name)]

    def _assign_together(self, node: ast.stmt, names: list[str], source: ast.expr) -> list[Statement]:
        """A tuple assignment, in which every value is taken before any variable changes."""
        read = self.expressions
        block: list[Statement] = []
        match source:
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return self._branch(
                    test,
                    lambda: self._assign_together(node, names, body),
                    lambda: self._assign_together(node, names, orelse),
                )
            case ast.Tuple(elts=elements) if len(elements) == len(names):
                values = [read.value(element) for element in elements]
            case ast.Call(func=callee, args=[_, _] as pair) if read.lookup(callee) is divmod and len(names) == 2:
                operands = [read.value(operand) for operand in pair]
                if any(operand.reads() or operand.writes() for operand in operands):
                    operands = [
                        self._hold(*named, block) for named in zip(("dividend", "divisor"), operands, strict=True)
                    ]
                values = [read.arithmetic(source, op, *operands) for op in "/%"]
            case _:
                read.refuse(node, "only a tuple that is written out, or divmod, can be unpacked")
        pairs = list(zip(names, values, strict=True))
        in_any_order = len(set(names)) == len(names) <= MOST_ORDERS_TRIED and not any(map(Expression.writes, values))
        safe = next(filter(_can_go_in_turn, permutations(pairs) if in_any_order else [pairs]), None)
        for name, value in safe or [(name, self._hold(f"new_{name}", value, block)) for name, value in pairs]:
            block += self._assign(name, value)
        return block

    def _hold(self, wanted: str, value: Expression, block: list[Statement]) -> Expression:
        """Adds to `block` the assignment of `value` to a new variable."""
        name = self.expressions.temporary(wanted)
        block += self._assign(name, value)
        return self.expressions.known[name]

    def _if(self, node: ast.If) -> list[Statement]:
        def body() -> list[Statement]:
            self._never.remove(node)
            return self._block(node.body)

        self._never.add(node)
        return self._branch(node.test, body, lambda: self._block(node.orelse))

    def _branch(self, test: ast.expr, *arms: Callable[[], list[Statement]]) -> list[Statement]:
        read = self.expressions
        before, condition = lift(read.condition(test))
        if condition.value is not None:
            return before + arms[not condition.value]()
        at_start, blocks, outcomes = read.known, [], []
        for arm in arms:
            read.known = dict(at_start)
            blocks.append(arm())
            if not ends(blocks[-1]):
                outcomes.append(read.known)
        first, last = (outcomes[0], outcomes[-1]) if outcomes else ({}, {})
        read.known = {name: known for name, known in first.items() if last.get(name) == known}
        return [*before, Statement("if", (condition,), tuple(blocks))]

    def _forget(self, loop: ast.stmt) -> None:
        changed = assigned_in(loop)
        self.expressions.known = {name: known for name, known in self.expressions.known.items() if name not in changed}

    def _loop_body(self, loop: ast.While | ast.For) -> list[Statement]:
        self._forget(loop)
        body = self._block(loop.body)
        self._forget(loop)
        return body

    def _while(self, node: ast.While) -> list[Statement]:
        read = self.expressions
        temporaries = set(read.temporaries)
        if read.condition(node.test).value == 0:
            return []
        read.temporaries = temporaries
        self._forget(node)
        condition = read.condition(node.test)
        return [Statement("while", (number(True) if condition.value else condition,), (self._loop_body(node),))]

    def _for(self, node: ast.For, bounds: list[ast.expr]) -> list[Statement]:
        read, name = self.expressions, self._name(node.target)
        values = [read.value(bound) for bound in bounds]
        start, stop, step = [*([number(0)] if len(values) == 1 else []), *values, number(1)][:3]
        if not step.value:
            read.refuse(node, "the step of a range must be a constant, and not 0")
        if start.value is not None and stop.value is not None and not range(start.value, stop.value, step.value):
            return []
        block: list[Statement] = []
        changed = assigned_in(node)
        if start.writes() or stop.writes() or step.variables():
            start, step = self._hold("start", start, block), number(step.value)
        if stop.variables() & changed or (stop.value is None and stop.op != "variable"):
            stop = self._hold("stop", stop, block)
        # In Python the body cannot disturb the count, and the variable keeps its last value after the loop.
        is_plain = name not in assigned_in(*node.body) and not _read_outside_its_loops(self.node, name)
        counter = variable(name if is_plain else read.temporary(f"next_{name}"))
        body = [] if is_plain else [Statement("assign", (counter,), name=name)]
        assert step.value is not None
        if step.value > 0:
            test, following = operation("<", counter, stop), operation("+", counter, step)
        else:
            test, following = operation(">", counter, stop), operation("-", counter, number(-step.value))
        return [*block, Statement("for", (start, test, following), (body + self._loop_body(node),), counter.name)]


def _can_go_in_turn(pairs: Sequence[tuple[str, Expression]]) -> bool:
    return not any(name in later.variables() for at, (name, _) in enumerate(pairs) for _, later in pairs[at + 1 :])


def _read_outside_its_loops(node: ast.AST, name: str) -> bool:
    if isinstance(node, ast.For) and assigned_in(node.target) == {name}:
        return _read_outside_its_loops(node.iter, name)
    if isinstance(node, ast.AugAssign) and assigned_in(node.target) == {name}:
        return True
    if isinstance(node, ast.Name):
        return node.id == name and isinstance(node.ctx, ast.Load)
    return any(_read_outside_its_loops(child, name) for child in ast.iter_child_nodes(node))
