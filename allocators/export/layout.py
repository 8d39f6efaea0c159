"""C as text: comments and strings that nothing can break out of, numbers, and lines that fit."""

import re
import textwrap
import unicodedata
from collections.abc import Callable
from typing import Any

WIDTH = 120
INDENT = "    "
PLAIN_SIGNS = str.maketrans({"·": "*", "×": "*", "−": "-", "–": "-", "—": "-", "≤": "<=", "≥": ">=", "’": "'"})
WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
BREAKS = (" || ", " && ", " ? ", " : ", ", ", " | ", " + ", " - ")  # where a long line is cut, best first


def harmless(text: str) -> str:
    """Printable ASCII that stays within its comment."""
    letters = unicodedata.normalize("NFKD", text.translate(PLAIN_SIGNS).expandtabs(4))
    return _contained(re.sub(r"[^ -~\n]", "?", "".join(each for each in letters if not unicodedata.combining(each))))


def notice(text: str) -> str:
    """The user's own lines as a comment, in their own letters. If they are a C comment already, it is not doubled."""
    if inside := re.fullmatch(r"\s*/\*+(((?!\*/).)*?)\*+/\s*", text, re.S):
        text = re.sub(r"^ ?\*? ?", "", inside[1], flags=re.M)
    lines = ("".join(each if each.isprintable() else " " for each in line) for line in text.expandtabs(4).splitlines())
    body = _contained("\n".join(lines)).strip("\n ")
    return body and "\n".join(["/*", *(f" * {line}".rstrip() for line in body.split("\n")), " */", ""])


def _contained(plain: str) -> str:
    """It can neither end a comment, open one, form a trigraph nor join the next line."""
    return re.sub(
        r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?\?)(?=[=/'()!<>-])", " ", re.sub(r"\\(?= *$)", r"\\.", plain, flags=re.M)
    )


def comment(text: str, indent: str = "") -> list[str]:
    """Paragraphs are filled to the width, but for those with indented lines, which are pictures or tables."""
    lines: list[str] = []
    for paragraph in filter(str.strip, harmless(text).split("\n\n")):
        is_picture = re.search(r"^ ", paragraph, re.M)
        # Three more letters keep room for the comment's end.
        filled = textwrap.wrap(paragraph.rstrip() + "end", WIDTH - len(indent) - 3, **WHOLE_WORDS)
        filled[-1] = filled[-1].removesuffix("end")
        lines += ["", *(paragraph.strip("\n").splitlines() if is_picture else filled)]
    marked = [f"{indent}{' *' if at else '/*'} {line}".rstrip() for at, line in enumerate(lines[1:])]
    return marked and [*marked[:-1], f"{marked[-1]} */"]


def commented(lines: list[str], text: str, indent: str = "", above: bool = False) -> list[str]:
    """The comment goes beside the first line if there is room, and else above it."""
    beside = f"{lines[0]} /* {harmless(text)} */"
    if text and not above and "\n" not in beside and len(beside) <= WIDTH:
        return [beside, *lines[1:]]
    return [*comment(text, indent), *lines]


def compacted(code: str) -> str:
    """Declarations in a row share a line, and so does a block of one statement with its opening, where that fits."""

    def fitting(template: str) -> Callable[[re.Match[str]], str]:
        return lambda found: line if len(line := found.expand(template)) <= WIDTH else found[0]

    for _ in range(2):
        code = re.sub(r"(?m)^( +word_t )(\w+ = .*);\n\1(\w+ = .*;)$", fitting(r"\1\2, \3"), code)
    code = re.sub(r"(?m)^( *)(\w.*\) \{)\n\1    (\w.*;)\n\1\}$", fitting(r"\1\2 \3 }"), code)
    both = r"(?m)^( +)(if .*\{)\n\1    (\w.*;)\n\1(\} else .*\{)\n\1    (\w.*;)\n\1\}$"
    code = re.sub(both, fitting(r"\1\2 \3 \4 \5 }"), code)
    return re.sub(r"(?m)^(static .*\})\n(?=\n(/\*.*\*/\n)?static .*\}$)", r"\1", code)


def string(text: str) -> str:
    def escaped(byte: int) -> str:
        return f"\\{chr(byte)}" if chr(byte) in '"\\?' else chr(byte) if 32 <= byte < 127 else f"\\{byte:03o}"

    return '"' + "".join(map(escaped, text.encode(errors="replace"))) + '"'


def literal(value: int, hexadecimal: bool = False) -> str:
    """Of a number that is not negative. It is an int if it fits one, and else unsigned."""
    is_mask = value >= 2**20 and (value & (value - 1) == 0 or value & (value + 1) == 0)
    return (f"0x{value:X}" if hexadecimal or is_mask else str(value)) + "u" * (value >= 2**31)


def fitted(line: str) -> list[str]:
    """One line of code, cut where it is least deep in brackets until it fits."""
    indent = re.match(" *", line)[0] + 2 * INDENT  # type: ignore[index]
    lines = []
    while len(line) > WIDTH:
        code = re.sub(r'"(?:\\.|[^"\\])*"', lambda found: "x" * len(found[0]), line)
        places = [
            (code.count("(", 0, at) - code.count(")", 0, at), rank, -at)
            for rank, sign in enumerate(BREAKS)
            for at in range(len(indent) + 8, WIDTH - 3)
            if code.startswith(sign, at)
        ]
        if not places:
            break
        cut = 1 - min(places)[2]
        lines.append(line[:cut].rstrip())
        line = indent + line[cut:].lstrip()
    return [*lines, line]
