"""Splits a printf line into words and numbers, and tells from its label what each number is."""

import re
from dataclasses import dataclass

from alloclab.traces.readers.console import names
from alloclab.traces.readers.console.shapes import LETTERED, LONG, PADDED, PREFIXED, ZERO, Line, Number
from alloclab.traces.readers.console.steps import Operand

WORD = re.compile(r"b(?=')|[A-Za-z_][\w']*(?:\.(?:c|cc|cpp|h|hpp|rs|ino)\b)?|0[xX]\w*|-+>|=+>|<-+|[^\s\"'`]", re.ASCII)
ARROW = re.compile(r"-+>|=+>|=|@|\xe2")  # the last begins → in UTF-8
NULL_WORDS = ("null", "nil", "nullptr")
NEGATIVE = -1  # as a size, the largest there is


@dataclass(frozen=True)
class Token:
    text: str
    start: int
    end: int
    value: Operand | None = None  # None for a word or a sign
    form: int = 0

    @property
    def is_word(self) -> bool:
        return self.value is None and (self.text[0].isalpha() or self.text[0] == "_") and self.text.isascii()


def tokens_of(line: Line) -> list[Token]:
    tokens: list[Token] = []
    at = 0
    for number in [*line.numbers, Number(0, len(line.text), len(line.text), 0)]:
        for word in WORD.finditer(line.text, at, number.start):
            if word[0].lower() in NULL_WORDS:
                tokens.append(Token(word[0], *word.span(), 0, ZERO | LONG))
            elif word[0].lower() != "0x":  # as in 0x(nil)
                tokens.append(Token(word[0], *word.span()))
        if (at := number.end) > number.start:
            tokens.append(Token("0", number.start, at, number, number.form))
    return tokens


@dataclass
class Item:
    """A number of a call. Its role is address, result, old, size, count, align or other; None if nothing says."""

    value: Operand
    form: int
    role: str | None
    at: int  # its token
    labelled: bool = False  # by a word, rather than by an arrow
    after_strange_word: bool = False

    @property
    def is_long(self) -> bool:
        return bool(self.form & LONG) or self.form == PREFIXED | ZERO

    @property
    def is_plain_decimal(self) -> bool:
        return not self.form & (LONG | PREFIXED | LETTERED | ZERO | PADDED)


def items_of(tokens: list[Token], op: str) -> list[Item]:
    """The numbers among these tokens, which follow a call's name. Times and places in the source are left out."""
    items, start = [], 0
    for at, token in enumerate(tokens):
        if token.value is None:
            continue
        before, after = tokens[start:at], tokens[at + 1 : at + 3]
        start = at + 1
        if _is_part_of_something(tokens, at):
            continue
        item = _labelled(Item(token.value, token.form, None, at), before, op)
        if item.is_plain_decimal and _has_minus(tokens, at):
            item.value = NEGATIVE
        unit, following = [*(word.text.lower() for word in after), "", ""][:2]
        is_key = following in ("=", ":") and (item.labelled or unit not in names.BYTE_UNITS)
        if not is_key and not (item.is_long and (item.form & (PREFIXED | LETTERED | ZERO) or following == "0")):
            if unit in names.OTHER_UNITS or (unit in names.BYTE_UNITS and _is_counter(tokens[at + 2 : at + 4])):
                item.role = "other"
            elif unit in names.BYTE_UNITS and item.role not in ("other", "old", "align"):
                item.role, item.labelled = "new size" if item.role in ("result", "new size") else "size", True
            start += unit in names.BYTE_UNITS
        items.append(item)
    return items


def _has_minus(tokens: list[Token], at: int) -> bool:
    """As in malloc(-1), but not in the-1st or 100-200."""
    if at < 2 or tokens[at - 1].text != "-" or tokens[at - 1].end != tokens[at].start:
        return False
    return tokens[at - 2].text in "(=:," or tokens[at - 2].end < tokens[at - 1].start


def _is_counter(after_unit: list[Token]) -> bool:
    """As in "500 bytes left", but not "100 bytes total=500"."""
    word, following = [*after_unit, None, None][:2]
    is_key = following is not None and (following.text in ("=", ":") or following.value is not None)
    return word is not None and word.text.lower() in names.OTHER_UNITS and not is_key


def _is_part_of_something(tokens: list[Token], at: int) -> bool:
    """Such as 12:30, 1.5, main.c:12, #7 or 1,024 bytes."""

    def joined(first: int) -> bool:
        if first < 0 or first + 2 >= len(tokens):
            return False
        left, sign, right = tokens[first : first + 3]
        if left.end != sign.start or sign.end != right.start or right.value is None:
            return False
        if left.value is None:
            is_function = first > 0 and tokens[first - 1].text == "at" and not right.form  # at ssl_init:212
            return sign.text == ":" and ("." in left.text or is_function)
        unit = tokens[first + 3].text.lower() if first + 3 < len(tokens) else ""
        label = [token.text.lower() for token in tokens[max(first - 2, 0) : first] if token.is_word][-1:]
        signs = ".:/," if unit in names.BYTE_UNITS or label == ["size"] else ".:/"
        return sign.text in signs and not (left.form | right.form) & (PREFIXED | LONG)

    return joined(at) or joined(at - 2) or (at > 0 and tokens[at - 1].text == "#")


def _labelled(item: Item, before: list[Token], op: str) -> Item:
    """`before` has the tokens since the last number."""
    cut = max((at for at, token in enumerate(before) if token.text in ",;|"), default=-1)
    if cut == len(before) - 1 and cut > 0 and before[cut - 1].is_word:
        cut = -1 if before[cut - 1].text.lower() in names.ADDRESS_LABELS | names.SIZE_LABELS else cut
    before = before[cut + 1 :]
    words = [token.text for token in before if token.is_word]
    signs = [token.text for token in before[max((at + 1 for at, t in enumerate(before) if t.is_word), default=0) :]]
    known = names.ADDRESS_LABELS | names.SIZE_LABELS | names.RESULT_LABELS | names.FILLERS | names.OTHER_LABELS
    item.after_strange_word = any(not known.issuperset(names.parts_of(word)) for word in words)

    last = set(names.parts_of(words[-1])) if words else set()
    both = last | (set(names.parts_of(words[-2])) if len(words) > 1 and not _is_value(before, words[-2]) else set())
    is_key = bool(words) and signs[:1] in (["="], [":"])
    if any(">" in sign for sign in signs):
        item.role = "result"
    elif words and not _is_value(before, words[-1]):
        item.role = _role(last, both, item, op) or ("other" if is_key and not last <= names.FILLERS else None)
        item.labelled = item.role is not None
    if item.role is None and any(map(ARROW.fullmatch, signs)):
        item.role = "address" if "@" in signs else "result"
    return item


def _is_value(before: list[Token], word: str) -> bool:
    """As net is in "task=net"."""
    at = max(at for at, token in enumerate(before) if token.text == word)
    return at > 1 and before[at - 1].text == "=" and before[at - 2].is_word


def _role(last: set[str], both: set[str], item: Item, op: str) -> str | None:
    """`last` has the parts of the word before the number, and `both` those of the word before that too."""
    if last & {"at", "returns", "returned"} and not both & {"called", "caller"}:
        return "address" if "at" in last else "result"
    if last & names.COUNT_LABELS and not last & names.SIZE_LABELS:
        return "count" if op == "calloc" else "size" if last == {"n"} else "other"
    if last & names.ALIGN_LABELS:
        return "align" if not last & names.SIZE_LABELS and last != {"aligned"} else "other"
    if both & names.OTHER_LABELS - {"called"} or ("called" in both and "from" in last) or "heap" in both - {*last}:
        return "other"
    if both & names.OLD_LABELS or (op == "realloc" and "from" in both):
        return "old"
    if last & names.SIZE_LABELS:
        return "new size" if both & {"new", "newsize", "nsize", "to"} else "size"
    if last & names.RESULT_LABELS or (last & names.ADDRESS_LABELS and both & names.RESULT_LABELS):
        return "result"
    if last & names.ADDRESS_LABELS:
        is_noun = not last & {"ptr", "pointer", "p", "addr", "address"}  # "allocated memory 100" gives a size
        return None if is_noun and item.is_plain_decimal else "address"
    return "other" if "heap" in last or ("from" in last and op != "free") else None
