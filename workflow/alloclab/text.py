"""Users' text, made safe to store and to show."""

import re
import textwrap

WIDTH = 100
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


def as_unicode(text: str) -> str:
    """A file's name with the bytes that are not UTF-8 spelled out, so that it can be stored."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def printable(text: str) -> str:
    """One line that is safe in a terminal and in XML."""
    return UNPRINTABLE.sub(" ", as_unicode(text))


def wrapped(text: str, indent: str = "  ") -> list[str]:
    """Lines for a terminal. Those after the first are indented."""
    return textwrap.wrap(text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
