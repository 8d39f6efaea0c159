"""The log of a printf in a malloc wrapper or an RTOS hook. It has no grammar, so this reads it as a person would.

A word such as malloc or freed names a call. The numbers after it are told apart by their places among the arguments,
else by their labels, else by their looks. Where that leaves two readings, the line is ambiguous.
"""

from dataclasses import replace
from typing import Any, ClassVar

from alloclab.traces.readers.console.dialect import Dialect
from alloclab.traces.readers.console.names import FAILURE, Verb, verb_of
from alloclab.traces.readers.console.operands import ARROW, Item, Token, items_of, tokens_of
from alloclab.traces.readers.console.shapes import LETTERED, LONG, PREFIXED, ZERO, Line
from alloclab.traces.readers.console.steps import Kind, Operand, Step, Steps
from alloclab.traces.readers.logs import ESP_DUMP
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

WHOLE = (Kind.ALLOC, Kind.FREE, Kind.REALLOC, Kind.AMBIGUOUS)
UNREAD, AMBIGUOUS = Step(Kind.UNREAD), Step(Kind.AMBIGUOUS)
LEAD_TOKENS = 10  # how far before its name a call's numbers may stand
MOST_TOKENS = 80  # and how far after it
LABELLED = r"""(?:^|[^A-Za-z_])(?i:KEY)"?[=:] ?("[^"]*"|'[^']*'|[^ \t,;|()}\]]+)"""
FEW, NAMED = 16, 2**62  # values of Step.heap: up to FEW, a heap's number plus 1; from NAMED, its name


class Printf(Dialect):
    name = "printf"
    hint = r"(?im)alloc|free|memalign|releas|delet|new|[rns]dup|^\s*(=|-+>|=>)"
    labels: ClassVar = {
        "site": (
            LABELLED.replace("KEY", "caller|call_?site|site"),
            r"[ ,;(\[](?i:caller|called (?:from|by)|lr|ra|pc)[=: ]+(0x[0-9a-fA-F]+|[0-9][0-9a-fA-F]{3,})",
            r"([A-Za-z0-9_./\\-]+\.(?:c|cc|cpp|cxx|h|hpp|rs|ino):[0-9]+)",
        ),
        "task": (LABELLED.replace("KEY", "task|task_?name|thread|tid"),),
    }
    address_base = size_base = None
    shows_first_calls = True

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._heap_names: dict[str, int] = {}

    def calls(self, line: Line) -> list[Step]:
        if ESP_DUMP.search(line.text) or "freed by 0x" in line.text:  # a list of blocks, not of calls
            return []
        tokens = tokens_of(line)
        verbs = {at: verb for at in range(len(tokens)) if (verb := _verb_at(tokens, at))}
        if not verbs:  # the result of a call whose line was broken by other output
            lone = len(tokens) == 2 and ARROW.fullmatch(tokens[0].text) and tokens[1].form & (LONG | ZERO)
            return [Step(Kind.RESULT, result=tokens[1].value or 0, optional=1)] if lone else []

        steps = _Sentence(line.text, tokens, verbs).steps()
        if (heap := self._heap_of(tokens)) is None:
            return steps
        return [replace(step, heap=heap, serial=1) for step in steps]

    def _heap_of(self, tokens: list[Token]) -> Operand | None:
        """The value in heap=psram or heap=1."""
        for key, sign, value in zip(tokens, tokens[1:], tokens[2:], strict=False):
            if sign.text == "=" and key.text.lower() in ("heap", "heap_id", "arena"):
                if value.value is not None:
                    return value.value
                if value.text.isalpha():
                    return self._heap_names.setdefault(value.text, NAMED + len(self._heap_names))
        return None

    def refine(self, steps: Steps, chunk: Chunk) -> Steps:
        """After heap=, a small number or an address names a heap, and any other counts its free bytes."""
        heap, labelled = steps["heap"], steps["serial"] != 0
        heap[labelled & (heap >= FEW) & (heap < 2**24)] = FEW
        heap[labelled & (heap <= FEW)] = (heap[labelled & (heap <= FEW)] + 1) % (FEW + 1)
        steps["serial"][:] = 0
        return steps

    def heap_name(self, heap: int) -> str:
        return list(self._heap_names)[heap - NAMED] if heap >= NAMED else str(heap - 1) if heap <= FEW else f"{heap:#x}"


class _Sentence:
    """A line's calls, from left to right. Each name has the tokens up to the next name."""

    def __init__(self, text: str, tokens: list[Token], verbs: dict[int, Verb]) -> None:
        self._text, self._tokens = text, tokens
        self._verbs, self._bounds = list(verbs.values()), [*verbs, len(tokens)]
        self._used = 0  # the tokens before this one belong to earlier calls

    def steps(self) -> list[Step]:
        steps: list[Step] = []
        which = 0
        while which < len(self._verbs):
            step, names = self._longest(which)
            # After a whole call, half a one is a counter or a remark, unless it has brackets.
            is_remark = self._verbs[which].plain or (steps and self._sign_after(which) != "(")
            is_counter = bool(steps) and _is_key(self._tokens, self._bounds[which])
            if step and not is_counter and (step.kind in WHOLE or not is_remark):
                steps.append(step)
                self._used = self._bounds[which + names]
            which += names
        return steps

    def _longest(self, which: int) -> tuple[Step | None, int]:
        """The step that a name begins, and the number of names that it takes up."""
        step = self._read(which, 1)
        if not step or step.kind in WHOLE or which + 1 == len(self._verbs):
            return step, 1
        if self._sign_after(which) in (":", "]") and _is_whole(self._read(which + 1, 1)):  # a log's tag
            return None, 1
        # In "malloc(100): allocated at 0x20001008", the second name goes on with the first one's call.
        for later in range(which + 1, min(which + 3, len(self._verbs))):
            verb = self._verbs[later]
            if (verb.is_function or verb.op == "free") and not _is_key(self._tokens, self._bounds[later]):
                break
            if _is_whole(longer := self._read(which, later + 1 - which)):
                return longer, later + 1 - which
        return step, 1

    def _read(self, which: int, names: int) -> Step | None:
        at, tokens = self._bounds[which], self._tokens
        start, end = max(self._used, at - LEAD_TOKENS), min(self._bounds[which + names], at + MOST_TOKENS)
        failed = bool(FAILURE.search(self._text, tokens[start].start, tokens[end - 1].end))
        step = _call(self._verbs[which], tokens[start:at], tokens[at + 1 : end], failed)
        is_entry = self._sign_after(which).lower() in ("enter", "entered", "entry")  # the whole call follows
        return replace(step, optional=1) if step and is_entry and step.kind not in WHOLE else step

    def _sign_after(self, which: int) -> str:
        at = self._bounds[which] + 1
        return self._tokens[at].text if at < len(self._tokens) else ""


def _is_whole(step: Step | None) -> bool:
    return step is not None and step.kind in WHOLE


def _verb_at(tokens: list[Token], at: int) -> Verb | None:
    token = tokens[at]
    if not token.is_word or "." in token.text or not (verb := verb_of(token.text)):
        return None
    before = tokens[at - 1].text.lower() if at else ""
    if before in ("total", "largest", "min", "max", "double", "invalid", "bad", "already", "not", "never"):
        return None
    if at > 1 and tokens[at - 1].text == "," and tokens[at - 1].end < token.start - 1:  # quoted, among arguments
        return None
    following = tokens[at + 1].text.lower() if at + 1 < len(tokens) else ""
    inside_realloc = any("realloc" in other.text.lower() for other in tokens[max(at - 20, 0) : at])
    return None if verb.plain and (inside_realloc or following == "=") else verb


def _is_key(tokens: list[Token], at: int) -> bool:
    """As in the counter free=2000."""
    return at + 2 < len(tokens) and tokens[at + 1].text in "=:" and not tokens[at + 2].form & (LONG | PREFIXED)


def _call(verb: Verb, lead: list[Token], rest: list[Token], failed: bool) -> Step | None:
    """What the tokens around a call's name say; None if they are no call."""
    if [token.text for token in rest[:2]] == ["[", "]"]:
        rest = rest[2:]
    if verb.op == "strdup":
        return _copy(verb, rest, failed)
    items = items_of(rest, verb.op)
    if rest and rest[0].text == "(":
        depths = [0]
        for token in rest:
            depths.append(depths[-1] + (token.text == "(") - (token.text == ")"))
        if 0 not in depths[1:]:
            return UNREAD if verb.is_function and (items or len(rest) == 1) else None
        close = depths.index(0, 1) - 1
        inside, tail = [item for item in items if item.at < close], [item for item in items if item.at > close]
        if inside and (verb.is_function or verb.plain) and not any(item.labelled for item in inside):
            return _with_arguments(verb, inside, tail + _leading(lead, verb, tail), rest[:close], failed)
    step = _in_words(verb, items, failed)
    if (not step or step.kind not in WHOLE) and (leading := _leading(lead, verb, [])):
        step = _in_words(verb, leading + items, failed)
    unexplained = [item for item in items if item.after_strange_word or verb.op != "free"]
    if not step and any(item.form & PREFIXED and item.form & LONG for item in unexplained):
        return UNREAD
    return step


def _copy(verb: Verb, rest: list[Token], failed: bool) -> Step | None:
    """The argument of strdup is the text to copy, so the size must follow, as in strdup(0x7ffd10) (40) = 0x55d018."""
    signs = [token.text for token in rest]
    if signs[:1] == ["("] and ")" in signs:
        rest = rest[signs.index(")") + 1 :]
    step = _in_words(replace(verb, op="alloc"), items_of(rest, "alloc"), failed)
    return step if not step or step.kind == Kind.ALLOC else UNREAD


def _leading(lead: list[Token], verb: Verb, tail: list[Item]) -> list[Item]:
    """The numbers before the name that belong to the call, as in "0x20001008 = malloc(100)" or "100 bytes freed"."""
    if _pointers(tail):
        return []
    for at in reversed(range(len(lead))):  # leave out the line's time stamp, tag or prompt
        sign, before = lead[at].text, lead[at - 1] if at else lead[at]
        is_label = before.text.lower() in ("ptr", "addr", "address", "size", "len")
        if sign == "]" or (sign in (":", "->", ">", "$") and at + 1 < len(lead) and not is_label):
            lead = lead[at + 1 :]
            break
    items = items_of(lead, verb.op)
    if items and items[-1].role is None and items[-1].form & (PREFIXED | LETTERED | LONG):
        between = [token.text for token in lead[items[-1].at + 1 :]]
        assigned = between in (["="], ["<-"], ["<--"])
        if assigned or (not verb.is_function and between in ([], [":"], ["was"], ["is"], ["-"])):
            items[-1].role = "result"
    return [replace(item, at=-1) for item in items if item.role not in (None, "other")]


def _pointers(items: list[Item]) -> list[Item]:
    """The numbers that could be a block's address. One that looks like it goes before one that need not be."""
    marked = [item for item in items if item.role in ("address", "result", "old")]
    unmarked = [item for item in items if item.role is None]
    # After an address with 0x, a long number without it is a size or a time.
    prefixed = [item.at for item in marked + unmarked if item.is_long and item.form & PREFIXED]
    unmarked = [item for item in unmarked if item.form != LONG or item.at <= min(prefixed, default=item.at)]
    return (
        [item for item in items if item.is_long and item in marked + unmarked]
        + [item for item in marked if not item.is_long and (item.form & (PREFIXED | ZERO) or item.role == "address")]
    ) or [item for item in marked if item.role == "result" and not item.is_plain_decimal]


def _the_one(items: list[Item]) -> list[Item]:
    """One item if that is clear, and otherwise none or several."""
    for preferred in ("result", "address"):
        if chosen := [item for item in items if item.role == preferred]:
            return chosen[:1]
    return items


def _with_arguments(verb: Verb, arguments: list[Item], tail: list[Item], tokens: list[Token], failed: bool) -> Step:
    """A call written as in C."""
    arguments = [item for item in arguments if item.role != "result"]  # malloc(100=0x64)
    fields = list(verb.arguments)
    if verb.op == "alloc" and len(arguments) == 2 and any(token.text in ("*", "x") for token in tokens):
        fields = ["count", "size"]
    results = _the_one(_pointers(tail)) or [item for item in tail[:1] if item.role == "result"]
    extra = len(arguments) - len(fields)
    if extra < 0:
        if verb.op != "calloc" or extra < -1:
            return UNREAD
        fields.remove("count")
    elif extra and not verb.extras_follow:
        first, last = arguments[0], arguments[-1]
        if verb.op == "memalign" and first.is_long and not verb.leading:  # posix_memalign, which returns a status
            fields.insert(0, "context")
            results = [item for item in _pointers(tail) if not item.form & ZERO][:1]
        elif verb.leading or (first.is_long and results and fields[0] != "address"):
            fields.insert(0, verb.leading or "context")
        elif verb.op == "free" and not last.is_long:
            fields.append("size")
        elif verb.op != "free" and not results and extra == 1 and (last.is_long or first.is_long):
            # As in traceMALLOC(address, size). For a realloc, the result could be either pointer.
            if verb.op == "realloc" and arguments[1].is_long:
                return _in_words(verb, arguments, failed) or AMBIGUOUS
            results = [arguments.pop(-1 if last.is_long else 0)]
        elif not (results and last.is_long and extra == 1):  # the caller's address
            return AMBIGUOUS

    operands: dict[str, Any] = {field: item.value for field, item in zip(fields, arguments, strict=False)}
    operands.pop("context", None)
    if verb.op == "free":
        return Step(Kind.FREE, **operands)
    if len(results) > 1:
        return AMBIGUOUS
    if results or failed:
        result = results[0].value if results and (results[0].is_long or not failed) else 0
        return Step(Kind.REALLOC if verb.op == "realloc" else Kind.ALLOC, result=result, **operands)
    return Step(Kind.REALLOC_ASKED if verb.op == "realloc" else Kind.ALLOC_ASKED, **operands)


def _in_words(verb: Verb, items: list[Item], failed: bool) -> Step | None:
    """A call written with labels, in prose, or as bare numbers."""
    items = [item for item in items if item.role != "other"]
    pointers = _pointers(items)
    if not pointers and not failed and (len(items) > 1 or verb.is_function):  # a small chip's 0x2a4, or a bare 0
        pointers = [item for item in items if item.role is None and item.form & (PREFIXED | ZERO)]
        if len(items) == 1 and not (verb.op == "free" and items[0].form & PREFIXED):
            pointers = []
    numbers = [item for item in items if item not in pointers]
    after_arrow = numbers and numbers[0].role == "result" and not numbers[0].labelled
    if after_arrow and pointers and verb.op != "realloc" and all(item.role != "size" for item in numbers):
        numbers[0] = replace(numbers[0], role="size")  # as in 0x20001008 -> 100
    if verb.op == "free":
        return _free(pointers, numbers)
    if verb.plain and any(item.after_strange_word for item in pointers + numbers[:1]):
        return None

    operands = _sizes(verb, numbers, pointers)
    if operands is None:
        return AMBIGUOUS if pointers else None
    if not operands:
        if len(pointers) > 1 and verb.op != "realloc":  # one of them is the size
            return AMBIGUOUS
        return Step(Kind.RESULT, result=pointers[-1].value) if pointers else None
    is_stated = any(item.labelled or item.at == 0 for item in numbers)
    if verb.op == "realloc" and pointers:
        return _realloc(pointers, operands, failed)
    pointers = _the_one([item for item in pointers if item.is_long or not failed])
    if len(pointers) > 1:
        return AMBIGUOUS
    if pointers or (failed and is_stated):
        return Step(Kind.ALLOC, result=pointers[0].value if pointers else 0, **operands)
    return Step(Kind.ALLOC_ASKED, optional=not (verb.is_function and is_stated), **operands)


def _free(pointers: list[Item], numbers: list[Item]) -> Step | None:
    if not (pointers := _the_one(pointers)):
        return None
    if pointers[0].after_strange_word:  # "free stack 0x..."
        return UNREAD if pointers[0].form & PREFIXED else None
    sizes = [item for item in numbers if item.role == "size" or (item.role is None and len(numbers) == 1)]
    return AMBIGUOUS if len(pointers) > 1 else Step(Kind.FREE, pointers[0].value, size=sizes[0].value if sizes else 0)


def _sizes(verb: Verb, numbers: list[Item], pointers: list[Item]) -> dict[str, Any] | None:
    """The size, with any count and alignment: empty if there is none, and None if there are two readings."""
    roles = {item.role: item.value for item in reversed(numbers)}
    operands = {field: roles[field] for field in ("size", "count", "align") if field in roles}
    if "new size" in roles or (verb.op == "realloc" and "result" in roles):
        operands["size"] = roles["new size" if "new size" in roles else "result"]
    missing = [field for field in verb.arguments if field not in operands and field != "address"]
    bare = [item for item in numbers if item.role is None]
    if "size" in operands:  # as in "calloc 3 x 100 bytes"
        ahead = [item.value for item in bare if item.at < max(number.at for number in numbers if number.role)]
        return operands | dict(zip(missing, ahead, strict=False))
    if not bare:
        return {}
    if len(bare) < len(missing):  # a calloc may give only its total, and an aligned request only its size
        missing = ["size"]
    if len(bare) == len(missing):
        return operands | {field: item.value for field, item in zip(missing, bare, strict=True)}
    if missing == ["size"] and verb.op == "realloc" and len(pointers) == 2:
        if len(bare) > 2 and all(item.form & (LONG | ZERO) and item.at > pointers[1].at for item in bare[1:3]):  # times
            return {"size": bare[0].value}
        if len(bare) == 2:
            return {"old_size": bare[0].value, "size": bare[1].value}
    # Counters come after the call.
    ahead = [item.value for item in bare if pointers and item.at < pointers[-1].at]
    if verb.op == "realloc" or len(ahead) not in (0, len(missing)):
        return None
    return operands | {field: item.value for field, item in zip(missing, bare, strict=False)}


def _realloc(pointers: list[Item], operands: dict[str, Any], failed: bool) -> Step:
    if len(pointers) == 1:
        return Step(Kind.REALLOC if failed else Kind.REALLOC_ASKED, pointers[0].value, **operands)
    order = {"old": 0, "result": 2}
    old, new, *others = sorted(pointers, key=lambda item: (order.get(item.role or "", 1), item.at))
    unordered = old.role != "old" and new.role != "result"
    return AMBIGUOUS if others else Step(Kind.REALLOC, old.value, new.value, unordered=unordered, **operands)
