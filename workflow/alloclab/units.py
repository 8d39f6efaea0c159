"""Numbers as people read them. None is always a dash, never 0."""

import json
import math

UNKNOWN = "–"
BYTE_UNITS = ("B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
LONG_TIMES = ((31_557_600, "years"), (86_400, "days"), (3600, "hours"), (60, "minutes"))


def byte_unit(amount: float) -> tuple[int, str]:
    power = min(max(int(amount).bit_length() - 1, 0) // 10, len(BYTE_UNITS) - 1)
    return 1024**power, BYTE_UNITS[power]


def size(amount: float | None) -> str:
    """Rounded up, so that a heap of the size shown is never too small."""
    if amount is None:
        return UNKNOWN
    whole = math.ceil(amount)
    unit, name = byte_unit(whole)
    if whole % unit == 0:
        return f"{whole // unit:,} {name}"
    decimals = 2 if whole < 100 * unit else 1
    return f"{-(-whole * 10**decimals // unit) / 10**decimals:,.{decimals}f} {name}"


def exact_size(amount: int) -> str:
    return f"{amount:,} bytes" + (f" ({size(amount)})" if amount >= 1024 else "")


def count(amount: float | None) -> str:
    return UNKNOWN if amount is None else f"{round(amount):,}"


def plural(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def number(amount: float | None) -> str:
    """Three significant digits, or all the digits before the point."""
    if amount is None:
        return UNKNOWN
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"


def rounded(estimate: float) -> str:
    """To two significant digits."""
    return number(float(f"{estimate:.2g}"))


def tenths(amount: float | None) -> str:
    return UNKNOWN if amount is None else f"{amount:,.1f}"


def duration(ns: float | None) -> str:
    if ns is None:
        return UNKNOWN
    if long := next((pair for pair in LONG_TIMES if ns >= 2e9 * pair[0]), None):
        return f"{rounded(ns / 1e9 / long[0])} {long[1]}"
    unit, name = next((pair for pair in ((1e9, "s"), (1e6, "ms"), (1e3, "µs")) if ns >= pair[0]), (1, "ns"))
    return f"{number(ns / unit)} {name}"


def percent(share: float | None) -> str:
    if share is None:
        return UNKNOWN
    return "<0.1%" if 0 < share < 0.0005 else ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def times(ratio: float | None) -> str:
    return UNKNOWN if ratio is None else f"{ratio:,.2f}×"


def setting(value: object) -> str:
    """As config.yaml and `--set` take it."""
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def sentence(words: str) -> str:
    """With a full stop, and a capital unless it starts with a name such as heap_4 or pvPortMalloc."""
    first = words.split(" ", 1)[0]
    words = words[0].upper() + words[1:] if first.isalpha() and first.islower() else words
    return words if not words or words.endswith(".") else f"{words}."


def text(words: str | None) -> str:
    return UNKNOWN if words is None else words
