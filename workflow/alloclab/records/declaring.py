"""How a record declares its table and its columns."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, dataclass_transform, get_args, get_origin

from alloclab import units

Row = dict[str, Any]
SQL_TYPES = {int: "BIGINT", float: "DOUBLE", str: "VARCHAR", bool: "BOOLEAN", dict: "VARCHAR", list: "VARCHAR[]"}
FORMATS: dict[type, Callable[[Any], str]] = {int: units.count, float: units.tenths}


@dataclass(frozen=True)
class Column:
    """One with a heading is shown to people. One with no comment has that of the first column of its name."""

    comment: str = ""
    heading: str = ""
    show: Callable[[Any], str] = units.text
    sql: str = ""
    key: str = ""
    words: bool = False  # it is set to the left
    rank: str | None = None  # the column that holds its rank


def column(comment: str = "", heading: str = "", show: Callable[[Any], str] = units.text, sql: str = "") -> Any:
    """The SQL type and the format follow from the annotation, unless they are given. A dict is stored as JSON."""
    return Column(comment, heading, show, sql)


@dataclass_transform(kw_only_default=True)
class Record:
    """A row, whose figures are None until they are known. A subclass's docstring is its table's comment."""

    table: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]  # text columns that come first, and are filled in when it is stored
    is_single: ClassVar[bool] = False  # a measurement has one, which its parts fill in together
    columns: ClassVar[dict[str, Column]] = {}

    def __init_subclass__(cls, table: str = "", keys: tuple[str, ...] = ("trace", "allocator")) -> None:
        cls.columns = dict(cls.columns)
        for name, annotation in inspect.get_annotations(cls).items():
            kind = next(iter(get_args(annotation))) if type(None) in get_args(annotation) else annotation
            kind, given = get_origin(kind) or kind, getattr(cls, name)
            is_text = kind in (str, bool, dict)
            show = FORMATS.get(kind, given.show) if given.show is units.text else given.show
            cls.columns[name] = replace(given, key=name, sql=given.sql or SQL_TYPES[kind], show=show, words=is_text)
            setattr(cls, name, None)
        if table:
            cls.table, cls.keys = table, keys

    def __init__(self, **figures: Any) -> None:
        if not figures.keys() <= self.columns.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(figures.keys() - self.columns.keys())}")
        vars(self).update({name: value for name, value in figures.items() if value is not None})

    @classmethod
    def of(cls, row: "Mapping[str, Any] | Record") -> Self:
        """From whichever of its columns the row has."""
        given = vars(row) if isinstance(row, Record) else row
        return cls(**{name: value for name, value in given.items() if name in cls.columns})

    @classmethod
    def named(cls, prefix: str, **figures: Any) -> Self:
        """For the columns that each kind of call has, such as alloc_steps_max."""
        return cls(**{f"{prefix}_{name}": value for name, value in figures.items()})

    def __or__(self, later: "Record") -> Self:
        return type(self)(**vars(self) | vars(later))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.stored().items())})"

    def as_dict(self) -> Row:
        """Every column, in order."""
        return {name: getattr(self, name) for name in self.columns}

    def stored(self) -> Row:
        """The columns that are known, as the database takes them."""
        known = ((name, value) for name, value in vars(self).items() if name in self.columns and value is not None)
        return {name: json.dumps(value) if isinstance(value, dict) else value for name, value in known}
