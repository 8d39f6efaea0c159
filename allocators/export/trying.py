"""Running translated routines in Python, for facts about a kernel that its public calls need."""

import random
from collections.abc import Mapping, Sequence
from contextlib import suppress

from allocators.export.folding import OPERATIONS, PURE_PRIMITIVES
from allocators.export.tree import LOADS, Expression, Function, Statement

ARENA, HEAP, ELSEWHERE = 2**30, 2**28, 2**29  # addresses; tables and scratch space are elsewhere
LARGEST_TRIED = 2**31
MOST_STATEMENTS = 100_000  # a user's routine may take long, or never end
TRIAL_ARENA, TRIAL_CALLS = 2**17, 60


class _GaveUp(Exception):
    pass


FAILURES = (_GaveUp, ArithmeticError, LookupError, ValueError, RecursionError)


def smallest_arena(entries: Mapping[str, Function], word: int, max_arena: int) -> int:
    """The least in which a new heap serves one byte; a word if that cannot be found."""
    machine = _Machine(word)

    def serves(words: int) -> bool:
        machine.memory.clear()
        machine.call(entries["create"], HEAP, ARENA, words * word)
        return machine.call(entries["alloc"], HEAP, 1) != 0

    with suppress(*FAILURES):
        low, high = 0, 1
        while not serves(high):
            low, high = high, 2 * high
            if high * word > min(max_arena, LARGEST_TRIED):
                return word
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if serves(middle) else (middle, high)
        return high * word
    return word


def memory_for(control_bytes: Function, word: int, arena: int) -> int:
    """An arena with its control block; alone if that cannot be found."""
    with suppress(*FAILURES):
        return arena + _Machine(word).call(control_bytes, arena)
    return arena


def alignment_relied_on(entries: Mapping[str, Function], word: int, least: int) -> int | None:
    """The alignment, from `least` up, at which an arena places as it did when measured; None if it is its own size.

    The driver's arenas are aligned to their size, and a user's kernel may count on that without saying so.
    """

    def offsets(skew: int) -> list[int] | None:
        machine, draw, arena = _Machine(word), random.Random(0), ARENA + skew
        live: list[int] = []
        placed = []
        with suppress(*FAILURES):
            machine.call(entries["create"], HEAP, arena, TRIAL_ARENA)
            for _ in range(TRIAL_CALLS):
                if payload := machine.call(entries["alloc"], HEAP, int(2 ** draw.uniform(0, 14))):
                    live.append(payload)
                    placed.append(payload - arena)
                while live and draw.random() < 0.4:
                    machine.call(entries["free"], HEAP, live.pop(draw.randrange(len(live))))
            return placed
        return None

    measured = offsets(0)
    if measured is None or offsets(least) == measured:
        return least
    enough = TRIAL_ARENA
    while offsets(enough // 2) == measured:
        enough //= 2
    return enough if enough < TRIAL_ARENA // 4 else None


def serves_0_as_1(alloc: Function, word: int) -> bool:
    """Whether its size goes only to functions of the size alone, each of which gives the same for 0 and for 1."""
    size = alloc.parameters[1]
    uses = [part for part in alloc.parts() if (part.op, part.name) == ("variable", size)]
    calls = [part for part in alloc.parts() if part.op == "call" and part.operands == tuple(uses[:1])]
    if len(calls) != len(uses) or any(call.reads() or call.writes() for call in calls):
        return False
    with suppress(*FAILURES):
        return all(_Machine(word).call(call.function, 0) == _Machine(word).call(call.function, 1) for call in calls)
    return False


class _Machine:
    """Zeroed memory, and an interpreter of the tree."""

    def __init__(self, word: int) -> None:
        self.word, self.statements, self.spare = word, 0, ELSEWHERE
        self.memory: dict[int, int] = {}

    def call(self, function: Function, *arguments: int) -> int:
        variables = dict(zip(function.parameters, arguments, strict=True))
        variables |= {name: self._place([0] * words) for name, words in function.scratch.items()}
        self._run(function.body, variables)
        return variables.get("return", 0)

    def _run(self, block: Sequence[Statement], variables: dict[str, int]) -> str | None:
        """Gives the kind of the jump that ended the block, if one did."""
        for statement in block:
            kind, expressions, jump = statement.kind, statement.expressions, None
            self.statements += 1
            if self.statements > MOST_STATEMENTS:
                raise _GaveUp
            if kind == "if":
                jump = self._run(statement.blocks[not self._value(expressions[0], variables)], variables)
            elif kind in ("while", "for"):
                jump = self._loop(statement, variables)
            else:
                for expression in expressions:
                    variables[statement.name or kind] = self._value(expression, variables)
                jump = None if kind in ("assign", "do") else kind
            if jump:
                return jump
        return None

    def _loop(self, loop: Statement, variables: dict[str, int]) -> str | None:
        first, test, following = loop.expressions if loop.kind == "for" else loop.expressions * 3
        if loop.name:
            variables[loop.name] = self._value(first, variables)
        while self._value(test, variables):
            jump = self._run([*loop.blocks[0], Statement("continue")], variables)
            if jump != "continue":
                return None if jump == "break" else jump
            if loop.name:
                variables[loop.name] = self._value(following, variables)
        return None

    def _value(self, expression: Expression, variables: dict[str, int]) -> int:
        op, name = expression.op, expression.name
        if expression.value is not None:
            return expression.value
        operands = (self._value(operand, variables) for operand in expression.operands)
        match op:
            case "variable" | "scratch":
                return variables.get(name, 0)
            case "table" | "element":
                table = expression.constant.value
                assert isinstance(table, tuple)
                return table[next(operands)] if op == "element" else self._place(table)
            case "call":
                return self.call(expression.function, *operands)
            case "primitive":
                return self._primitive(name, *operands)
            case "let":
                variables[name] = next(operands)
                return next(operands)
            case "?:":
                return self._value(expression.operands[1 if next(operands) else 2], variables)
            case "&&" | "||" | "!":
                return int(all(operands) if op == "&&" else any(operands) == (op == "||"))
        values = list(operands)
        if op == "<<" and values[1] > 63:
            raise _GaveUp
        return (int(OPERATIONS[op](*values)) + 2**63) % 2**64 - 2**63

    def _primitive(self, name: str, first: int, *others: int) -> int:
        if name in PURE_PRIMITIVES:
            return PURE_PRIMITIVES[name](first, *others)
        if name in ("RARELY", "USUALLY", "wrapped"):
            return first % 256**self.word
        if name == "move_bytes":
            raise _GaveUp
        size = int(name.removeprefix("load").removeprefix("store").removeprefix("add") or 8 * self.word) // 8
        held = int.from_bytes([self.memory.get(first + at, 0) for at in range(size)], "little", signed=size == 8)
        if name not in LOADS:
            self._store(first, others[0] + held * (name == "add"), size)
        return held

    def _store(self, address: int, value: int, size: int) -> None:
        self.memory.update(enumerate((value % 256**size).to_bytes(size, "little"), address))

    def _place(self, words: Sequence[int]) -> int:
        start, self.spare = self.spare, self.spare + len(words) * self.word
        for index, value in enumerate(words):
            self._store(start + index * self.word, value, self.word)
        return start
