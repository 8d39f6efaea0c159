"""The settings with which one file is read: `traces: {NAME: {...}}` in config.yaml, or `--read FIELD=VALUE`."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from allocators.core.params import Bytes, Strict, parse_size, unknown

# For each kind of pattern: the groups that it must have, then those that it may have.
GROUPS = {
    "alloc_pattern": (("size",), ("address", "count", "align", "heap", "time", "site", "task")),
    "free_pattern": (("address",), ("size", "heap", "time", "site", "task")),
    "realloc_pattern": (("address", "size"), ("new_address", "count", "heap", "time", "site", "task")),
    "result_pattern": (("address",), ()),
    "reset_pattern": ((), ()),
}
LIST_FIELDS = (*GROUPS, "addresses")
Pattern = Annotated[str, Field(min_length=1, max_length=1000)]


def groups_of(pattern: str) -> list[str]:
    return re.findall(r"\(\?P?<(\w+)>", re.sub(r"\\.", "_", pattern))


def parse_range(text: str) -> tuple[int, int]:
    """The first address and the end of START-END or START+LENGTH."""
    if not (match := re.fullmatch(r"\s*(\w+)\s*(-|\.\.|\+)\s*(\w+)\s*", text)):
        raise ValueError(f"{text!r} is not a range; write 0x20000000-0x20010000 or 0x20000000+64KiB")
    start, end = parse_size(match[1]), parse_size(match[3])
    end += start if match[2] == "+" else 0
    if not start < end < 2**64:
        raise ValueError(f"the range {text!r} must end after it starts, and within 64 bits")
    return start, end


class Reading(Strict):
    """How to read one file. With no field set, all is worked out from its content."""

    # Regular expressions with named groups, for a log in a format of the user's own.
    alloc_pattern: tuple[Pattern, ...] = ()
    free_pattern: tuple[Pattern, ...] = ()
    realloc_pattern: tuple[Pattern, ...] = ()
    result_pattern: tuple[Pattern, ...] = ()  # a later line that gives the address
    reset_pattern: tuple[Pattern, ...] = ()  # may also be given alone, for a log that is read without patterns

    block_header: Annotated[Bytes, Field(le=2**16)] | None = None  # sizes include a header of this many bytes

    tick_rate: float | None = Field(default=None, ge=1e-3, le=1e12)  # a second, for time stamps that have no unit

    # Which of several heaps to take.
    addresses: tuple[str, ...] = ()
    heap: str | None = None
    device: str | None = None
    process: int | None = Field(default=None, ge=0, lt=2**63)

    # For numbers that a log prints without 0x.
    size_base: int | None = None
    address_base: int | None = None

    @field_validator(*LIST_FIELDS, mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else () if value is None else (str(value),)

    @field_validator("heap", "device", mode="before")
    @classmethod
    def _number_as_name(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator(*GROUPS)
    @classmethod
    def _check_groups(cls, patterns: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        needed, optional = GROUPS[str(info.field_name)]
        for groups in map(groups_of, patterns):
            if strays := [group for group in groups if group not in needed + optional]:
                raise ValueError(unknown("group", strays[0], needed + optional))
            if missing := [group for group in needed if group not in groups]:
                raise ValueError(f"the pattern needs a group named {missing[0]}, as in (?P<{missing[0]}>\\w+)")
        return patterns

    @field_validator("addresses")
    @classmethod
    def _check_ranges(cls, ranges: tuple[str, ...]) -> tuple[str, ...]:
        for text in ranges:
            parse_range(text)
        return ranges

    @field_validator("size_base", "address_base")
    @classmethod
    def _check_base(cls, base: int | None) -> int | None:
        if base not in (None, 10, 16):
            raise ValueError(f"should be 10 or 16, not {base}")
        return base

    @model_validator(mode="after")
    def _check_something_allocates(self) -> Self:
        if (self.free_pattern or self.result_pattern) and not self.has_patterns:
            raise ValueError("patterns replace the built-in readers, so alloc_pattern or realloc_pattern is needed too")
        return self

    @property
    def has_patterns(self) -> bool:
        return bool(self.alloc_pattern or self.realloc_pattern)

    @property
    def ranges(self) -> list[tuple[int, int]]:
        return [parse_range(text) for text in self.addresses]
