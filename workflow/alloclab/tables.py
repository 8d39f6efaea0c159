"""Results on their way to results.duckdb: rows by table, and the Parquet files that hold them meanwhile."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from allocators.core.files import atomic_output

if TYPE_CHECKING:  # imported where it is used, since a replay's child process has no use for it
    import pyarrow as pa

Row = dict[str, Any]
Tables = dict[str, list[Row]]

SINGLE_ROW_TABLES = ("runs", "saturated")


def merge(*parts: Tables) -> Tables:
    """The tables of several measurements of one run."""
    merged: Tables = {}
    for part in parts:
        for name, rows in part.items():
            if name in SINGLE_ROW_TABLES and name in merged:
                merged[name] = [merged[name][0] | rows[0]]
            else:
                merged[name] = merged.get(name, []) + rows
    return merged


def write_tables(path: Path, tables: Tables) -> None:
    """One row, with each table as a list of structs, so that a result is whole or absent."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    columns = {name: pa.array([rows]) for name, rows in tables.items() if any(rows)}
    with atomic_output(path) as partial, partial.open("wb") as file:
        pq.write_table(pa.table(columns), file, write_statistics=False)


def read_arrow(path: Path) -> dict[str, "pa.Table"]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        stored = pq.ParquetFile(file).read(use_threads=False)
    return {name: pa.Table.from_struct_array(stored[name].chunk(0).flatten()) for name in stored.column_names}


def read_rows(path: Path) -> Tables:
    """Only the tables that have one row."""
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        stored = pq.ParquetFile(file)
        names = [name for name in SINGLE_ROW_TABLES if name in stored.schema_arrow.names]
        tables: Tables = stored.read(names, use_threads=False).to_pylist()[0]
    return tables


def read_tables(path: Path) -> Tables:
    return {name: table.to_pylist() for name, table in read_arrow(path).items()}
