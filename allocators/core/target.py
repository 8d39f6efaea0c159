"""A target: the word size and payload alignment that allocators are laid out for, and perhaps a processor."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from allocators.core.params import unknown

WORDS = (4, 8)
LARGEST_ALIGN = 4096
PROCESSORS = ("cortex-m0", "cortex-m4", "rv32")
# Word and alignment, which is that of max_align_t in each ABI.
NAMED = {"host": (8, 16), "cortex-m0": (4, 8), "cortex-m4": (4, 8), "rv32": (4, 16)}
KEYS = ("name", "word", "align")


@dataclass(frozen=True)
class Target:
    """`name` is None for a layout alone. `word` and `align` are in bytes."""

    name: str | None
    word: int
    align: int

    @property
    def label(self) -> str:
        """The shortest text from which `parse_target` gives this target."""
        if self.name is None:
            return f"word={self.word},align={self.align}"
        return self.name if self.align == NAMED[self.name][1] else f"{self.name},align={self.align}"

    @property
    def processor(self) -> str | None:
        """The microcontroller core that can be emulated, if the target names one."""
        return self.name if self.name in PROCESSORS else None

    def __str__(self) -> str:
        return self.label


HOST = Target("host", *NAMED["host"])


def parse_target(value: str | Mapping[str, object] | Target) -> Target:
    """From "cortex-m4", "word=4,align=4", "cortex-m4,align=4", or a mapping with the keys name, word and align.

    A layout that gives no alignment gets two words, as most C libraries give.
    """
    if isinstance(value, Target):
        return value
    fields = _split(value) if isinstance(value, str) else value
    if not isinstance(fields, Mapping) or not fields:
        raise ValueError(f"{value!r} is not a target; write one of {', '.join(NAMED)}, or word=4,align=8")
    for key in fields:
        if key not in KEYS:
            raise ValueError(unknown("target key", key, KEYS))
    name, word, align = fields.get("name"), _number(fields, "word"), _number(fields, "align")
    if name is not None:
        if not isinstance(name, str) or name not in NAMED:
            raise ValueError(f"{unknown('target', name, NAMED)} A layout alone is written word=4,align=8")
        if word not in (None, NAMED[name][0]):
            raise ValueError(f"{name} has a word of {NAMED[name][0]} bytes, not {word}; only its align can be changed")
        word, align = NAMED[name][0], NAMED[name][1] if align is None else align
    if word is None:
        raise ValueError("a target needs a name or a word, as in cortex-m4,align=4 or word=4,align=4")
    if word not in WORDS:
        raise ValueError(f"a target's word is 4 or 8 bytes, not {word}")
    align = 2 * word if align is None else align
    if not word <= align <= LARGEST_ALIGN or align & (align - 1):
        raise ValueError(f"a target's align is a power of two from its word, {word}, to {LARGEST_ALIGN}, not {align}")
    return Target(name, word, align)


def _split(text: str) -> dict[str, object]:
    fields: dict[str, object] = {}
    for part in filter(None, map(str.strip, text.split(","))):
        key, _, value = part.partition("=") if "=" in part else ("name", "", part)
        if key.strip() in fields:
            raise ValueError(f"the target {text!r} gives its {key.strip()} twice")
        fields[key.strip()] = value.strip()
    return fields


def _number(fields: Mapping[str, object], key: str) -> int | None:
    value = fields.get(key)
    if value is not None and not re.fullmatch(r"[0-9]{1,20}", str(value)):
        raise ValueError(f"a target's {key} is a whole number of bytes, not {value!r}")
    return None if value is None else int(str(value))
