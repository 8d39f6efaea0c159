"""Writing the tree as C."""

import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence

from allocators.export.layout import INDENT, WIDTH, comment, commented, fitted, literal, string
from allocators.export.naming import local_names
from allocators.export.tree import (
    COMPARISONS,
    RESULT,
    Constant,
    Expression,
    Function,
    Statement,
    parts_in,
    statements_in,
)

Names = Mapping[Function | Constant, str]

SUMS, PRODUCTS, SHIFTS = ("+", "-"), ("*", "/", "%"), ("<<", ">>")
ARITHMETIC = (*SUMS, *PRODUCTS, *SHIFTS, "&", "|", "^")
BINARY = (*ARITHMETIC, *COMPARISONS, "&&", "||")
QUALIFIERS = {"always": "static INLINED", "never": "static NOT_INLINED", "free": "static"}


def constant_text(constant: Constant, name: str, word: int, only_indexed: bool) -> str:
    """A table that is only ever indexed gets the narrowest type that holds it."""

    def number(value: int) -> str:
        sign = "-(word_t)" * (value < 0)
        return sign + literal(abs(value) % 2 ** (8 * word), constant.hexadecimal)

    if isinstance(constant.value, int):
        return f"static const word_t {name} = {number(constant.value)};"
    values = constant.value or (0,)
    narrow = [bits for bits in (8, 16) if only_indexed and all(0 <= value < 2**bits for value in values)]
    start = f"static const {f'uint{narrow[0]}_t' if narrow else 'word_t'} {name}[{len(values)}] = {{"
    entries = ", ".join(map(number, values))
    if len(start + entries) + 2 <= WIDTH:
        return f"{start}{entries}}};"
    return "\n".join([start, *textwrap.wrap(entries, WIDTH, initial_indent=INDENT, subsequent_indent=INDENT), "};"])


class FunctionPrinter:
    def __init__(self, function: Function, names: Names, taken: Collection[str]) -> None:
        self.function, self.names = function, names
        self.locals = local_names([*function.parameters, *function.scratch, *_mentions(function.body)], taken)

    def signature(self) -> str:
        function = self.function
        qualifier = QUALIFIERS["free" if function.recursive and function.inlining == "always" else function.inlining]
        parameters = ", ".join(map(self._declaration, function.parameters)) or "void"
        result = "unsigned" if _masks_a_count(function) else self._type(RESULT) if function.has_result else "void"
        return f"{qualifier} {result} {self.names[function]}({parameters})"

    def text(self) -> str:
        function = self.function
        used = {part.name for part in function.parts() if part.op in ("variable", "scratch")}
        opening = [f"word_t {self.locals[name]}[{words}];" for name, words in function.scratch.items() if name in used]
        opening += [f"(void){self.locals[name]};" for name in function.parameters if name not in used]
        body = [*(INDENT + line for line in opening), *self._block(function.body, set(function.parameters), INDENT)]
        return "\n".join([*comment(function.description), *fitted(f"{self.signature()} {{"), *body, "}"])

    def _type(self, name: str) -> str:
        return "uint64_t" if name in self.function.wide else "word_t"

    def _declaration(self, name: str) -> str:
        return f"{self._type(name)} {self.locals[name]}"

    def _block(self, block: Sequence[Statement], outer: set[str], indent: str) -> Iterator[str]:
        """Each variable is declared as late and as far in as it can be."""
        declared = set(outer)
        for index, statement in enumerate(block):
            later, declares = _mentions(block[index + 1 :]), False
            for name in _mentions([statement]):
                if name in declared:
                    continue
                if _sets_afresh(statement, name) and (statement.kind == "assign" or name not in later):
                    declares = True
                elif name in later or not _stays_inside(statement, name):
                    declared.add(name)
                    yield f"{indent}{self._declaration(name)} = 0;"
            inner = declared | ({statement.name} if declares else set())
            lines = list(self._statement(statement, declares, inner, indent))
            yield from commented(lines, statement.comment, indent, above=statement.comment.endswith("."))
            if statement.kind == "assign":
                declared = inner

    def _statement(self, statement: Statement, declares: bool, declared: set[str], indent: str) -> Iterator[str]:
        kind, expressions = statement.kind, statement.expressions
        if kind == "assign":
            yield from fitted(f"{indent}{self._assignment(statement.name, expressions[0], declares)};")
        elif _masks_a_count(self.function):
            yield from fitted(f"{indent}return (unsigned)({self._expression(expressions[0])});")
        elif not statement.blocks:
            words = [kind] * (kind != "do") + [self._expression(expression) for expression in expressions]
            yield from fitted(f"{indent}{' '.join(words)};")
        elif kind == "for":
            start, test, following = expressions
            first, step = self._assignment(statement.name, start, declares), self._assignment(statement.name, following)
            yield from fitted(f"{indent}for ({first}; {self._expression(test)}; {step}) {{")
        else:
            test = expressions[0]
            yield from fitted(
                indent + ("for (;;) {" if test.value and kind == "while" else f"{kind} ({self._expression(test)}) {{")
            )
        if not statement.blocks:
            return
        yield from self._block(statement.blocks[0], declared, indent + INDENT)
        otherwise = list(self._block(statement.blocks[1], declared, indent + INDENT)) if kind == "if" else []
        if otherwise and len(statement.blocks[1]) == 1 and otherwise[0].lstrip().startswith("if ("):
            yield f"{indent}}} else {otherwise[0].lstrip()}"
            yield from (line.removeprefix(INDENT) for line in otherwise[1:])
            return
        if otherwise:
            yield from [f"{indent}}} else {{", *otherwise]
        yield f"{indent}}}"

    def _assignment(self, name: str, value: Expression, declares: bool = False) -> str:
        if declares:
            return f"{self._declaration(name)} = {self._expression(value)}"
        if value.op in ARITHMETIC and (value.operands[0].op, value.operands[0].name) == ("variable", name):
            if value.op in SUMS and (value.operands[1].op, value.operands[1].value) == ("number", 1):
                return self.locals[name] + 2 * value.op
            return f"{self.locals[name]} {value.op}= {self._expression(value.operands[1])}"
        return f"{self.locals[name]} = {self._expression(value)}"

    def _expression(self, expression: Expression) -> str:
        op, name, operands = expression.op, expression.name, expression.operands
        match op:
            case "number":
                assert expression.value is not None
                digits, negative = literal(abs(expression.value), name == "hex"), expression.value < 0
                kind = "(uint64_t)" if expression.wide else "(word_t)" * (negative or digits.endswith("u"))
                return "-" * negative + kind + digits
            case "variable":
                return self.locals[name]
            case "constant":
                return self.names[expression.constant]
            case "table" | "scratch" | "text":
                place = (
                    string(name)
                    if op == "text"
                    else self.locals[name]
                    if op == "scratch"
                    else self.names[expression.constant]
                )
                return f"(word_t){place}"
            case "element":
                return f"{self.names[expression.constant]}[{self._expression(operands[0])}]"
            case "primitive" if name == "wrapped":
                return self._expression(operands[0])
            case "call" | "primitive":
                callee = self.names[expression.function] if op == "call" else name
                return f"{callee}({', '.join(map(self._expression, operands))})"
            case "cast":
                if operands[0].op == "number" and name.startswith("int") and abs(operands[0].value or 0) < 2**31:
                    return str(operands[0].value)
                return f"({name}){self._operand(operands[0])}"
            case "neg" | "~" | "!":
                return op.replace("neg", "-") + self._operand(operands[0], as_word=op != "!", parent=op)
            case "let":
                first = self._assignment(name, operands[0]) if name else f"(void){self._operand(operands[0])}"
                return f"({first}, {self._expression(operands[1])})"
            case "?:":
                test, *arms = operands
                return "{} ? {} : {}".format(
                    self._operand(test, parent="&&"), *(self._operand(arm, parent=op) for arm in arms)
                )
        left, right = operands
        # An int, as a literal or a truth is, must not do arithmetic: it is signed, and may be narrower than a word.
        widens = (op in SHIFTS or _is_int(right)) and op in ARITHMETIC
        if op in COMPARISONS and (
            left.op == "!" or (_is_int(left) and left.op != "number" and right.value is not None)
        ):
            widens = True
        first = self._operand(left, as_word=widens, parent=op, is_left=True)
        return f"{first} {op} {self._operand(right, as_word=op in COMPARISONS and right.op != 'number', parent=op)}"

    def _operand(self, operand: Expression, as_word: bool = False, parent: str = "", is_left: bool = False) -> str:
        if (operand.op, operand.name) == ("primitive", "wrapped"):  # C's words wrap by themselves
            return self._operand(operand.operands[0], as_word, parent, is_left)
        if as_word and _is_int(operand):
            return f"(word_t){self._operand(operand)}"
        text = self._expression(operand)
        needed = (
            text.startswith("-")
            if parent == "neg" and operand.op not in BINARY
            else _needs_brackets(operand.op, parent, is_left)
        )
        return f"({text})" if needed or operand.op == "?:" else text


def _needs_brackets(op: str, parent: str, is_left: bool) -> bool:
    """Only the precedences that every reader of C knows go without."""
    if op not in BINARY:
        return False
    if parent in ("&&", "||"):
        return op not in COMPARISONS and op != parent
    if parent in (*COMPARISONS, "?:"):
        return op not in (*SUMS, *PRODUCTS)
    if parent in SUMS:
        return not (op in PRODUCTS or (op in SUMS and is_left))
    return not (op == parent and is_left and op not in SHIFTS)


def _masks_a_count(function: Function) -> bool:
    """Whether all it does is cut a value to the count of a 64-bit shift. gcc drops that mask only from an unsigned."""
    match function.body:
        case [Statement("return", [Expression("&", [_, Expression(value=63)])])]:
            return not function.wide
    return False


def _is_int(expression: Expression) -> bool:
    """Whether its C type is int or unsigned, or is promoted to int."""
    if expression.op == "call":
        return _masks_a_count(expression.function)
    if expression.op == "number":
        return not expression.wide and 0 <= (expression.value or 0) < 2**31
    if (expression.op, expression.name) == ("primitive", "wrapped"):
        return _is_int(expression.operands[0])
    if expression.op in ("?:", "let"):
        return all(map(_is_int, expression.operands[1:]))
    return expression.op in (*COMPARISONS, "&&", "||", "!", "element") or (
        expression.op == "primitive" and expression.boolean
    )


def _mentions(block: Sequence[Statement]) -> list[str]:
    assigned = [statement.name for statement in statements_in(block) if statement.name]
    used = [part.name for part in parts_in(block) if part.op in ("variable", "let") and part.name]
    return list(dict.fromkeys(assigned + used))


def _sets_afresh(statement: Statement, name: str) -> bool:
    return statement.name == name and name not in statement.expressions[0].variables()


def _stays_inside(statement: Statement, name: str) -> bool:
    """Whether each of a statement's blocks can have the variable to itself: no value comes in, or round a loop."""
    if name in _mentions([Statement("do", statement.expressions)]):
        return False
    for block in statement.blocks:
        users = [inner for inner in block if name in _mentions([inner])]
        if users and not _sets_afresh(users[0], name) and not (len(users) == 1 and _stays_inside(users[0], name)):
            return False
    return True
