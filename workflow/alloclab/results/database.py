"""Rebuilding results.duckdb without ever leaving it less than whole.

The old file is copied, our tables are replaced in the copy, and the copy is renamed over it. So whatever the user
made there survives, and a reader goes on with the old file.
"""

import fcntl
import functools
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb
import pyarrow as pa

from allocators.core.files import atomic_output
from alloclab import __version__
from alloclab.errors import InputError
from alloclab.records.declaring import Row
from alloclab.results.ownership import refuse_to_replace
from alloclab.results.schema import FORMAT_VERSION, create_schema, sql_literal

OLDEST_READER = "v1.0.0"


@functools.cache
def _text(value: str | None) -> pa.Scalar:
    """Each conversion makes pyarrow search the import path for optional packages."""
    return pa.scalar(value, pa.string())


class Contents:
    """The rows of every table, gathered before the file is touched."""

    def __init__(self) -> None:
        self.parts: dict[str, list[pa.Table]] = defaultdict(list)

    def add(self, table: str, rows: list[Row] | pa.Table, **shared: str | None) -> None:
        """`shared` are text columns with one value for all these rows."""
        if len(rows):
            part = rows if isinstance(rows, pa.Table) else pa.Table.from_struct_array(pa.array(rows))
            for name, value in shared.items():
                part = part.append_column(name, pa.repeat(_text(value), len(part)))
            self.parts[table].append(part)


def held_for_writing(path: Path) -> InputError:
    return InputError(
        f"{path} is open for writing in another program. Close it there, or open it read-only, and run again; "
        "the finished replays are kept."
    )


@contextmanager
def _attached(path: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    with duckdb.connect() as database:
        version = "" if path.exists() else f" (STORAGE_VERSION '{OLDEST_READER}')"
        database.execute(f"ATTACH {sql_literal(str(path))} AS results{version}; USE results")
        yield database
        database.execute("CHECKPOINT results")  # closing would swallow a full disk


def _copy_locked(path: Path, copy: Path, locks: ExitStack) -> None:
    """Take the shared lock that a DuckDB reader takes, so that nobody writes what the rename would discard."""
    if Path(f"{path}.wal").exists():  # a writer is there, or left changes that belong in the file
        try:
            duckdb.connect(path).close()
        except duckdb.IOException:
            raise held_for_writing(path) from None
    old = locks.enter_context(path.open("rb"))
    try:
        fcntl.lockf(old, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        raise held_for_writing(path) from None
    with copy.open("wb") as new:
        shutil.copyfileobj(old, new)


def _insert(database: duckdb.DuckDBPyConnection, contents: Contents) -> None:
    for table, parts in contents.parts.items():
        database.register("new_rows", pa.concat_tables(parts, promote_options="permissive"))
        database.execute(f"INSERT INTO {table} BY NAME FROM new_rows")


def _recommended(database: duckdb.DuckDBPyConnection) -> Contents:
    """Nothing for a new file, or one of the first format."""
    held = Contents()
    with suppress(duckdb.CatalogException, duckdb.BinderException):
        chosen = database.sql(
            "SELECT kind, subject, league, measured_on, recommended AS allocator FROM ranking_choices "
            "WHERE recommended IS NOT NULL ORDER BY ALL"
        )
        held.add("held_recommendations", chosen.to_arrow_table())
    return held


def rebuild(
    path: Path, contents: Contents, derive: Callable[[duckdb.DuckDBPyConnection], Contents] | None = None
) -> None:
    """`derive` gives more rows, from what the views say of `contents`."""
    version = {"format_version": FORMAT_VERSION, "alloclab_version": __version__}
    with ExitStack() as locks, atomic_output(path) as partial:
        if path.exists() and path.stat().st_size:
            _copy_locked(path, partial, locks)
        try:
            with _attached(partial) as database:
                refuse_to_replace(database, path)
                held = _recommended(database)
                database.begin()
                create_schema(database)
                contents.add("format", [version])
                _insert(database, contents)
                _insert(database, held)
                held = _recommended(database)
                database.execute("DELETE FROM held_recommendations")
                _insert(database, held)
                if derive:
                    _insert(database, derive(database))
                database.commit()
        except duckdb.Error as error:
            cause = str(error).splitlines()[0].replace(str(partial.absolute()), str(path))
            raise InputError(f"{path} was left as it was, because it could not be rebuilt: {cause}") from None
        finally:
            Path(f"{partial}.wal").unlink(missing_ok=True)


def open_read_only(path: Path) -> duckdb.DuckDBPyConnection:
    try:
        return duckdb.connect(path, read_only=True)
    except duckdb.IOException as error:
        raise (held_for_writing(path) if "lock" in str(error) else InputError(f"{path}: {error}")) from None
