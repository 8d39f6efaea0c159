"""C as text: comments and strings that nothing can break out of, numbers, and lines that fit."""

import re
import textwrap
import unicodedata

WIDTH = 120
INDENT = "    "
PLAIN_SIGNS = str.maketrans({"·": "*", "×": "*", "−": "-", "–": "-", "—": "-", "≤": "<=", "≥": ">=", "’": "'"})
BREAKS = (" || ", " && ", " ? ", " : ", ", ", " | ", " + ", " - ")  # where a long line is cut, best first


def harmless(text: str) -> str:
    """Printable ASCII that can neither end a comment, open one, form a trigraph nor join the next line."""
    letters = unicodedata.normalize("NFKD", text.translate(PLAIN_SIGNS).expandtabs(4))
    plain = re.sub(r"[^ -~\n]", "?", "".join(letter for letter in letters if not unicodedata.combining(letter)))
    return re.sub(
        r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?\?)(?=[=/'()!<>-])", " ", re.sub(r"\\(?= *$)", r"\\.", plain, flags=re.M)
    )


def comment(text: str, indent: str = "") -> list[str]:
    """Paragraphs are filled to the width, but for those with indented lines, which are pictures or tables."""
    lines: list[str] = []
    for paragraph in filter(str.strip, harmless(text).split("\n\n")):
        is_picture = re.search(r"^ ", paragraph, re.M)
        filled = textwrap.wrap(paragraph, WIDTH - len(indent) - 6, break_long_words=False, break_on_hyphens=False)
        lines += ["", *(paragraph.strip("\n").splitlines() if is_picture else filled)]
    if len(lines) <= 2:
        return [f"{indent}/* {line} */" for line in lines[1:]]
    return [f"{indent}/*", *(f"{indent} * {line}".rstrip() for line in lines[1:]), f"{indent} */"]


def commented(lines: list[str], text: str, indent: str = "", above: bool = False) -> list[str]:
    """The comment goes beside the first line if there is room, and else above it."""
    beside = f"{lines[0]} /* {harmless(text)} */"
    if text and not above and "\n" not in beside and len(beside) <= WIDTH:
        return [beside, *lines[1:]]
    return [*comment(text, indent), *lines]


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
