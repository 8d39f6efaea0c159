"""Users' names as file names, SQL literals and printable text."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection

PLAIN = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,79}")
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


def file_stems(names: Collection[str]) -> dict[str, str]:
    """Stems that need no escaping in a URL, and stay distinct on a file system that ignores case."""
    spellings = Counter(name.lower() for name in names)

    def stem(name: str) -> str:
        if PLAIN.fullmatch(name) and (name == name.lower() or spellings[name.lower()] == 1):
            return name
        readable = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:40] or "name"
        return f"{readable}~{hashlib.sha256(name.encode()).hexdigest()[:12]}"  # no plain name has a tilde

    return {name: stem(name) for name in names}


def sql_literal(text: str) -> str:
    """Control characters are spelled out, since they would not survive being copied from a page."""
    quoted = "'" + text.replace("'", "''") + "'"
    spelled = UNPRINTABLE.sub(lambda found: f"' || chr({ord(found[0])}) || '", quoted)
    return quoted if spelled == quoted else f"({spelled})"


def printable(text: str) -> str:
    """One line that is safe in a terminal and in XML."""
    return UNPRINTABLE.sub(" ", text)
