"""Validated settings, with messages that name the nearest valid spelling."""

import difflib
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

UNITS = {"": 1, "b": 1, "k": 2**10, "kib": 2**10, "m": 2**20, "mib": 2**20, "g": 2**30, "gib": 2**30, "tib": 2**40}


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among `valid`."""
    choices = list(valid)
    if not choices:
        return f"unknown {what} {name!r}; there are none to choose from"
    nearest = difflib.get_close_matches(str(name).lower(), [choice.lower() for choice in choices], n=1, cutoff=0)[0]
    return f"unknown {what} {name!r}; did you mean {next(each for each in choices if each.lower() == nearest)!r}?"


def parse_size(value: object) -> int:
    """Bytes from 4194304, "4194304", "0x400000" or "4MiB"."""
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    text = str(value).strip().lower().replace("_", "")
    if re.fullmatch(r"0x[0-9a-f]+", text):
        return int(text, 16)
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([a-z]*)", text)
    if match and match[2] in ("kb", "mb", "gb"):
        unit = match[2][0].upper()
        raise ValueError(f"{value!r} could be decimal or binary; write {match[1]}{unit}iB or a number of bytes")
    if not match or match[2] not in UNITS or (size := Decimal(match[1]) * UNITS[match[2]]) % 1:
        raise ValueError(f"{value!r} is not a size; write whole bytes, such as 4194304, or 4MiB")
    return int(size)


def require_power_of_two(value: int) -> int:
    if value < 1 or value & (value - 1):
        raise ValueError(f"{value} is not a power of two")
    return value


Bytes = Annotated[int, BeforeValidator(parse_size), Field(ge=0, le=2**47)]
PowerOfTwo = Annotated[Bytes, AfterValidator(require_power_of_two)]


class Strict(BaseModel):
    """A model that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key, value in data.items():
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, cls.model_fields))
                kind = cls.model_fields[key].annotation
                if isinstance(value, bool) and {int, float} & {kind, *get_args(kind)}:  # pydantic would take it as 1
                    raise ValueError(f"{key}: should be a number, not {value}")
        return data


def explain(error: ValidationError) -> str:
    """One line for the first thing wrong: the dotted key, then the cause."""
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"])
    if first["type"] == "value_error":
        cause = str(first["ctx"]["error"])
    elif first["type"] == "literal_error":
        cause = unknown("value", first["input"], re.findall(r"'([^']*)'", first["ctx"]["expected"]))
    elif first["type"] == "missing":
        cause = "a value is required"
    elif first["type"] == "model_type":
        cause = f"expected keys with values, not {first['input']!r}"
    else:
        cause = f"{first['msg'].replace('Input should', 'should')}, not {first['input']!r}"
    return f"{place}: {cause}" if place else cause
