"""Users' names as file names."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection

PLAIN = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,79}")


def file_stems(names: Collection[str]) -> dict[str, str]:
    """Stems that need no escaping in a URL, and stay distinct on a file system that ignores case."""
    spellings = Counter(name.lower() for name in names)

    def stem(name: str) -> str:
        if PLAIN.fullmatch(name) and (name == name.lower() or spellings[name.lower()] == 1):
            return name
        readable = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:40] or "name"
        return f"{readable}~{hashlib.sha256(name.encode()).hexdigest()[:12]}"  # no plain name has a tilde

    return {name: stem(name) for name in names}
