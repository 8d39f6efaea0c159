"""Reading a routine's expressions. What has no exact counterpart in C is refused, with its line."""

import ast
import inspect
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any, NoReturn

from allocators.core import machine, walk
from allocators.core.words import at
from allocators.export import folding
from allocators.export.folding import INT64_MAX, INT64_MIN, choice, junction, let, number, operation, truth, variable
from allocators.export.interface import NotExportable
from allocators.export.source import Definition, SourceFile, outer_names, read_source
from allocators.export.tree import BIT_SCANS, LOADS, PROCEDURES, STORES, Expression, Function

if TYPE_CHECKING:
    from allocators.export.statements import Translation

OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.FloorDiv: "/",
    ast.Mod: "%",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
PRIMITIVE_ARITIES = (
    dict.fromkeys([*LOADS, *BIT_SCANS, "wrapped"], 1)
    | dict.fromkeys([*STORES, "round_up", "larger", "smaller"], 2)
    | {"move_bytes": 3}
)
PRIMITIVE_NAMES = {id(getattr(machine, name)): name for name in PRIMITIVE_ARITIES}


class ExpressionReader:
    """Reads the expressions of one routine. `known` holds the variables whose value or type is known at this point."""

    def __init__(self, translation: "Translation", python: FunctionType, file: SourceFile, function: Function) -> None:
        self.translation, self.file, self.function = translation, file, function
        self.outer, self.closure = outer_names(python), python.__code__.co_freevars
        self.locals = {*python.__code__.co_varnames, *python.__code__.co_cellvars}
        self.temporaries: set[str] = set()
        self.known: dict[str, Expression] = {}

    def refuse(self, node: ast.expr | ast.stmt, cause: str = "it is outside the subset in docs/export.md") -> NoReturn:
        code = ast.unparse(node).splitlines()[0]
        raise NotExportable(f"{self.file.path}, line {node.lineno}: `{code}` cannot be written as C: {cause}")

    def temporary(self, wanted: str) -> str:
        name, count = wanted, 1
        while name in self.locals or name in self.temporaries:
            count += 1
            name = f"{wanted}_{count}"
        self.temporaries.add(name)
        return name

    def value(self, node: ast.expr) -> Expression:
        expression = self.value_or_none(node)
        if not has_value(expression):
            self.refuse(node, "it gives no value")
        if expression.value is None or INT64_MIN <= expression.value <= INT64_MAX:
            return expression
        if not expression.variables():
            self.refuse(node, "it does not fit in a signed integer of 64 bits")
        return replace(expression, value=None)  # it wraps, as in the compiled kernel

    def value_or_none(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() as value):
                return number(value, self.file.is_hexadecimal(node))
            case ast.Constant(value=float()) | ast.BinOp(op=ast.Div()):
                self.refuse(node, "only integers can be exported")
            case ast.Name(id=name) if name in self.locals:
                return self.known.get(name, variable(name))
            case ast.Name() | ast.Attribute():
                return self._constant(node)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return folding.negation(self.condition(operand))
            case ast.UnaryOp(op=op, operand=operand):
                inner = self.value(operand)
                if isinstance(op, ast.Invert) and inner.boolean:
                    self.refuse(node, "Python and numba disagree on ~ of a truth value; write not")
                return (
                    inner if isinstance(op, ast.UAdd) else operation("neg" if isinstance(op, ast.USub) else "~", inner)
                )
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                base, exponent = self.value(left).value, self.value(right).value
                if base is None or exponent is None or not 0 <= exponent <= 64:
                    self.refuse(node, "a power must be of small constants; write a shift or a product")
                return number(base**exponent)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                return self.arithmetic(node, OPERATORS[type(op)], self.value(left), self.value(right))
            case ast.Compare(left=left, ops=ops, comparators=others) if all(type(op) in OPERATORS for op in ops):
                return self._chain(self.value(left), [OPERATORS[type(op)] for op in ops], others)
            case ast.BoolOp(op=op, values=values):
                return self._first_deciding(isinstance(op, ast.Or), values)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return choice(self.condition(test), partial(self.value, body), partial(self.value, orelse))
            case ast.Call():
                return self._call(node)
        self.refuse(node)

    def condition(self, node: ast.expr) -> Expression:
        if not isinstance(node, ast.BoolOp):
            return truth(self.value(node))
        op, condition = "||" if isinstance(node.op, ast.Or) else "&&", self.condition(node.values[0])
        for later in node.values[1:]:
            condition = junction(op, condition, partial(self.condition, later))
        return condition

    def arithmetic(self, node: ast.expr, op: str, left: Expression, right: Expression) -> Expression:
        if op in ("/", "%") and right.value == 0:
            self.refuse(node, "it divides by zero")
        if op in ("<<", ">>") and right.value is not None and (right.value < 0 or (op == "<<" and right.value > 63)):
            self.refuse(node, f"a value of 64 bits cannot be shifted by {right.value}")
        return self.in_order([left, right], partial(operation, op))

    def in_order(
        self, operands: Sequence[Expression], build: Callable[..., Expression], names: Sequence[str] = ()
    ) -> Expression:
        """`build(*operands)`, evaluated from left to right wherever that matters: C promises no order.

        With `names`, every operand that has an effect gets a variable, so that an unused one can be left out.
        """
        early: list[tuple[str, Expression]] = []
        rest = list(operands)
        for index, operand in enumerate(operands):
            later = operands[index + 1 :]
            seen = operand.writes() and (names or any(other.reads() or other.writes() for other in later))
            if seen or (operand.reads() and any(other.writes() for other in later)):
                early.append((self.temporary(names[index] if names else "earlier"), operand))
                rest[index] = variable(early[-1][0])
        return reduce(lambda body, binding: let(binding[0], binding[1], body), reversed(early), build(*rest))

    def once(self, operand: Expression, name: str, build: Callable[[Expression], Expression]) -> Expression:
        """For a `build` that uses its operand twice."""
        if not operand.reads() and not operand.writes():
            return build(operand)
        name = self.temporary(name)
        return let(name, operand, build(variable(name)))

    def lookup(self, node: ast.expr) -> object:
        """The object that a name from outside the routine, or a dotted name, stands for."""
        if isinstance(node, ast.Name) and node.id not in self.locals:
            if node.id not in self.outer:
                self.refuse(node, "it is not defined")
            return self.outer[node.id]
        if isinstance(node, ast.Attribute) and hasattr(owner := self.lookup(node.value), node.attr):
            return getattr(owner, node.attr)
        self.refuse(node)

    def _definition(self, node: ast.expr) -> Definition:
        if isinstance(node, ast.Name):
            return Definition(self.file.path, node.id) if node.id in self.closure else self.file.definition(node.id)
        assert isinstance(node, ast.Attribute)
        owner = self.lookup(node.value)
        if isinstance(owner, ModuleType) and (file := getattr(owner, "__file__", None) or "").endswith(".py"):
            return read_source(file).definition(node.attr)
        return Definition(self.file.path, node.attr)

    def _constant(self, node: ast.expr) -> Expression:
        value = self.lookup(node)
        if not isinstance(value, numbers.Integral):
            self.refuse(node, f"only integers can be exported, and this is a {type(value).__name__}")
        whole = int(at(value, self.translation.word)) if isinstance(value, int) else int(value)
        named = self.translation.constant(self._definition(node), whole)
        return Expression("constant", target=named, value=whole, boolean=isinstance(value, bool))

    def _chain(self, left: Expression, ops: list[str], others: Sequence[ast.expr]) -> Expression:
        right = self.value(others[0])
        if len(ops) == 1:
            return self.in_order([left, right], partial(self._comparison, ops[0]))

        def both(first: Expression, middle: Expression) -> Expression:
            rest = partial(self._chain, middle, ops[1:], others[1:])
            return junction("&&", self._comparison(ops[0], first, middle), rest)

        if not left.writes() and not right.writes():
            return both(left, right)  # a second reading of the middle comes before any effect of the last
        return self.once(left, "first", lambda first: self.once(right, "middle", partial(both, first)))

    def _comparison(self, op: str, left: Expression, right: Expression) -> Expression:
        return (folding.unsigned_comparison if self.function.built_in else operation)(op, left, right)

    def _first_deciding(self, is_or: bool, nodes: Sequence[ast.expr]) -> Expression:
        """`and` and `or` as values: the operand that decides, not its truth."""
        left = self.value(nodes[0])
        if len(nodes) == 1 or (left.value is not None and bool(left.value) == is_or):
            return left
        right = self._first_deciding(is_or, nodes[1:])
        if left.value is not None:
            return right
        if left.boolean and right.boolean:
            return junction("||" if is_or else "&&", left, lambda: right)
        if not is_or:
            return choice(truth(left), lambda: right, lambda: number(0))
        return self.once(left, "result", lambda first: choice(truth(first), lambda: first, lambda: right))

    def _call(self, node: ast.Call) -> Expression:
        callee, count = self.lookup(node.func), len(node.args)
        if callee is walk.tally and count == 3:  # the driver's has 64 bits, and no smallest block
            return self.in_order([self.value(argument) for argument in node.args], partial(self._primitive, "tally"))
        if hasattr(callee, "py_func"):  # a routine, or a function that numba's own decorator made
            return self._routine_call(node, callee)
        if node.keywords:
            self.refuse(node)
        if isinstance(callee, machine.Setting) and count == 0:
            if callee.name not in self.translation.settings and callee.default is None:
                self.refuse(node, f"the kernel's parameters do not give the setting {callee.name!r}")
            return self.translation.setting(callee.name, callee.default, self._definition(node.func))
        if isinstance(callee, machine.StackWords) and count == 0:
            name = self.temporary(self._definition(node.func).name)
            self.function.scratch[name] = at(callee.count, self.translation.word)
            return Expression("scratch", name=name)
        if callee is machine.text and count == 1 and isinstance(message := getattr(node.args[0], "value", 0), str):
            return Expression("text", name=message)
        if callee in (machine.rarely, bool) and count == 1:
            condition = self.condition(node.args[0])
            if callee is bool or condition.value is not None:
                return condition
            return Expression("primitive", (condition,), "RARELY", boolean=True)
        if callee is int and count == 1:
            return replace(self.value(node.args[0]), boolean=False)
        if callee is abs and count == 1:
            return self.once(self.value(node.args[0]), "value", _absolute)
        if callee in (min, max) and count >= 2:
            pick = partial(folding.primitive, "smaller" if callee is min else "larger")
            return reduce(lambda left, right: self.in_order([left, right], pick), map(self.value, node.args))
        if (name := PRIMITIVE_NAMES.get(id(callee), "")) and count == PRIMITIVE_ARITIES[name]:
            return self.in_order([self.value(argument) for argument in node.args], partial(self._primitive, name))
        if isinstance(callee, FunctionType):
            self.refuse(node, "the function that it calls is no @routine")
        self.refuse(node)

    def _primitive(self, name: str, *operands: Expression) -> Expression:
        word = self.translation.word
        match operands:
            case [Expression("+", [Expression("table") as table, Expression("*", [index, step])])] if (
                name == "load" and step.value == word
            ):
                return Expression("element", (index,), target=table.target)
            case [operand] if name == "wrapped" and word == 8:
                return operand
        return folding.primitive(name, *operands)

    def _routine_call(self, node: ast.Call, routine: Any) -> Expression:
        callee, signature = self.translation.function(routine), inspect.signature(routine.py_func)
        given = {name: self.value(argument) for name, argument in zip(callee.parameters, node.args, strict=False)}
        given |= {keyword.arg or "": self.value(keyword.value) for keyword in node.keywords}
        try:
            signature.bind(*node.args, **{keyword.arg or "": keyword for keyword in node.keywords})
        except TypeError as error:
            self.refuse(node, str(error))
        for name, parameter in signature.parameters.items():
            if name not in given:
                if not isinstance(parameter.default, int):
                    self.refuse(node, f"the default of {name} is not an integer")
                given[name] = number(at(parameter.default, self.translation.word))

        def call(*arguments: Expression) -> Expression:
            by_name = dict(zip(given, arguments, strict=True))
            operands = tuple(by_name[name] for name in callee.parameters)
            return Expression("call", operands, target=callee, value=callee.value, boolean=callee.boolean)

        return self.in_order(list(given.values()), call, list(given))


def _absolute(value: Expression) -> Expression:
    return choice(operation("<", value, number(0)), lambda: operation("neg", value), lambda: value)


def has_value(expression: Expression) -> bool:
    if expression.op == "let":
        return has_value(expression.operands[1])
    if expression.op == "call":
        return expression.function.has_result
    return not (expression.op == "primitive" and expression.name in PROCEDURES)
