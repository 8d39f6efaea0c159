"""The tables, macros and views of results.duckdb: those of the records, and those in the .sql files beside this one.

Comments there become COMMENTs: above a statement for the object, and `column: text` for a view's columns; at the end
of its line for a table's column. A column with no comment has that of the first column of its name.
"""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from alloclab.advice.wording import REASONS
from alloclab.records.declaring import Record
from alloclab.records.measurement import KINDS
from alloclab.text import UNPRINTABLE

if TYPE_CHECKING:
    import duckdb

FORMAT_VERSION = 3
FILES = ("tables", "studies", "macros", "ranking", "advice", "views")
STATEMENT = re.compile(r"((?:^--.*\n)+)(CREATE (TABLE|VIEW|MACRO) (\w+)(?s:.*?);)$", re.MULTILINE)
TABLE_COLUMN = re.compile(r"^    (\w+) [A-Z\[\]]+,?(?: -- (.*))?$", re.MULTILINE)


@dataclass(frozen=True)
class Definition:
    kind: str
    name: str
    sql: str
    comment: str
    columns: dict[str, str]  # comments by name; for a table, every column is here


def _table_of(kind: type[Record]) -> Definition:
    types = dict.fromkeys(kind.keys, "VARCHAR") | {name: column.sql for name, column in kind.columns.items()}
    comments = dict.fromkeys(kind.keys, "") | {name: column.comment for name, column in kind.columns.items()}
    sql = f"CREATE TABLE {kind.table} ({', '.join(map(' '.join, types.items()))});"
    return Definition("TABLE", kind.table, sql, kind.__doc__ or "", comments)


def _worded(sql: str) -> str:
    """$REASONS is the branches of a CASE, in which `said` holds each field. $NOT_COMPARABLE is that one reason."""
    branches = " ".join(f"WHEN '{code}' THEN {sql_literal(words)}" for code, words in REASONS.items())
    sql = sql.replace("$NOT_COMPARABLE", sql_literal(REASONS["not_comparable"]))
    return sql.replace("$REASONS", re.sub(r"\{(\w+)\}", r"' || said.\1 || '", branches))


@functools.cache
def definitions() -> dict[str, Definition]:
    """In an order in which they can be created."""
    found = {"traces": _table_of(KINDS["traces"])}
    for file in FILES:
        text = _worded(Path(__file__).with_name(f"{file}.sql").read_text())
        for comments, sql, kind, name in STATEMENT.findall(text):
            comment, *described = (line.removeprefix("-- ") for line in comments.splitlines())
            columns = TABLE_COLUMN.findall(sql) if kind == "TABLE" else (line.split(": ", 1) for line in described)
            found[name] = Definition(kind, name, sql, comment, dict(columns))
        found |= {table: _table_of(kind) for table, kind in KINDS.items() if file == "tables"}
    return found


def columns_of(table: str) -> list[str]:
    return list(definitions()[table].columns)


def sql_literal(text: str) -> str:
    """For statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def shown_literal(text: str) -> str:
    """`sql_literal` with control characters spelled out, since they would not survive being copied from a page."""
    quoted = sql_literal(text)
    spelled = UNPRINTABLE.sub(lambda found: f"' || chr({ord(found[0])}) || '", quoted)
    return quoted if spelled == quoted else f"({spelled})"


def create_schema(database: "duckdb.DuckDBPyConnection") -> None:
    """Replace our own objects with empty ones, and leave the user's alone."""
    glossary = {name: text for item in reversed(definitions().values()) for name, text in item.columns.items() if text}
    for item in definitions().values():
        database.execute(item.sql.replace("CREATE", "CREATE OR REPLACE", 1))
        kind = "MACRO TABLE" if " AS TABLE" in item.sql else item.kind
        statements = [f"COMMENT ON {kind} {item.name} IS {sql_literal(item.comment)}"]
        for column in database.table(item.name).columns if item.kind != "MACRO" else ():
            comment = item.columns.get(column) or glossary[column]
            statements.append(f'COMMENT ON COLUMN {item.name}."{column}" IS {sql_literal(comment)}')
        database.execute(";".join(statements))
