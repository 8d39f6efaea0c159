"""The records that measuring gives, and the Parquet files that hold them on their way to results.duckdb."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from allocators.core.files import atomic_output
from alloclab.errors import InputError
from alloclab.records import details, devices, explained, runs, traces, tuning
from alloclab.records.declaring import Record, Row
from alloclab.records.runs import Metrics, Sizing

if TYPE_CHECKING:  # imported where they are used, since a replay's child process has no use for them
    import polars as pl
    import pyarrow as pa

Kind = TypeVar("Kind", bound=Record)
Tables = dict[str, list[Row]]
_DECLARED = (each for module in (traces, runs, details, explained, tuning, devices) for each in vars(module).values())
KINDS: dict[str, type[Record]] = {
    each.table: each for each in _DECLARED if isinstance(each, type) and hasattr(each, "table")
}


class Measurement:
    """Records of any kinds. Those of a kind that `is_single` are merged, and later figures win."""

    def __init__(self, *records: Record) -> None:
        self._records: dict[type[Record], list[Record]] = {}
        for record in records:
            known = self._records.setdefault(type(record), [])
            known.append(known.pop() | record if known and record.is_single else record)

    def __iter__(self) -> Iterator[Record]:
        return (record for records in self._records.values() for record in records)

    def __or__(self, later: "Measurement | Record") -> Self:
        return type(self)(*self, *(later if isinstance(later, Measurement) else [later]))

    def all(self, kind: type[Kind]) -> list[Kind]:
        return list(self._records.get(kind, ()))  # type: ignore[arg-type]

    def one(self, kind: type[Kind]) -> Kind:
        """With nothing known, if it was not measured."""
        return next(iter(self.all(kind)), None) or kind()

    @property
    def run(self) -> Metrics:
        return self.one(Metrics)

    @property
    def sizing(self) -> Sizing:
        return self.one(Sizing)

    def tables(self, whole: bool = False) -> Tables:
        """As they are stored or, if `whole`, with every column."""
        row = Record.as_dict if whole else Record.stored
        return {kind.table: list(map(row, records)) for kind, records in self._records.items()}

    def frame(self, table: str) -> "pl.DataFrame":
        import polars as pl

        if table not in KINDS:
            raise InputError(f"there is no table {table!r}; choose one of {', '.join(self.tables())}")
        kind, types = KINDS[table], {"DOUBLE": pl.Float64, "VARCHAR": pl.String, "BOOLEAN": pl.Boolean}
        schema = {
            name: None if "[]" in each.sql else types.get(each.sql, pl.Int64) for name, each in kind.columns.items()
        }
        return pl.DataFrame([record.stored() for record in self.all(kind)], schema=schema)

    @classmethod
    def of(cls, tables: Mapping[str, Sequence[Row]]) -> Self:
        return cls(*(KINDS[table].of(row) for table, rows in tables.items() for row in rows))

    @classmethod
    def read(cls, *paths: Path) -> Self:
        """Only the kinds that are single."""
        single = [table for table, kind in KINDS.items() if kind.is_single]
        parts = (cls.of({name: rows.to_pylist() for name, rows in read_tables(path, single).items()}) for path in paths)
        return cls(*(record for part in parts for record in part))


def write_tables(path: Path, tables: Tables) -> None:
    """One row, with each table as a list of structs, so that a result is whole or absent."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    columns = {name: pa.array([rows]) for name, rows in tables.items() if any(rows)}
    with atomic_output(path) as partial, partial.open("wb") as file:
        pq.write_table(pa.table(columns), file, write_statistics=False)


def read_tables(path: Path, names: list[str] | None = None) -> dict[str, "pa.Table"]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        stored = pq.ParquetFile(file).read(names, use_threads=False)
    return {name: pa.Table.from_struct_array(stored[name].chunk(0).flatten()) for name in stored.column_names}
