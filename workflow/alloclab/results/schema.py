"""The tables, macros and views of results.duckdb, read from the .sql files beside this one.

Comments there become COMMENTs: above a statement for the object, and `column: text` for a view's columns; at the end
of its line for a table's column. A column with no comment has that of the first column of its name.
"""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from alloclab.text import UNPRINTABLE

if TYPE_CHECKING:
    import duckdb

FORMAT_VERSION = 2
CREATED_LAST = {"tables": -1, "macros": 1, "ranking": 2, "advice": 3, "views": 4}
STATEMENT = re.compile(r"((?:^--.*\n)+)(CREATE (TABLE|VIEW|MACRO) (\w+)(?s:.*?);)$", re.MULTILINE)
TABLE_COLUMN = re.compile(r"^    (\w+) [A-Z\[\]]+,?(?: -- (.*))?$", re.MULTILINE)


@dataclass(frozen=True)
class Definition:
    kind: str
    name: str
    sql: str
    comment: str
    columns: dict[str, str]  # comments by name; for a table, every column is here


@functools.cache
def definitions() -> dict[str, Definition]:
    """In an order in which they can be created."""
    found = {}
    # Tables first, then the macros and views that use them.
    for file in sorted(Path(__file__).parent.glob("*.sql"), key=lambda file: (CREATED_LAST.get(file.stem, 0), file)):
        for comments, sql, kind, name in STATEMENT.findall(file.read_text()):
            comment, *described = (line.removeprefix("-- ") for line in comments.splitlines())
            columns = dict(
                TABLE_COLUMN.findall(sql) if kind == "TABLE" else (line.split(": ", 1) for line in described)
            )
            found[name] = Definition(kind, name, sql, comment, columns)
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
    glossary: dict[str, str] = {}
    for item in definitions().values():
        glossary = {name: comment for name, comment in item.columns.items() if comment} | glossary
        database.execute(item.sql.replace("CREATE", "CREATE OR REPLACE", 1))
        kind = "MACRO TABLE" if " AS TABLE" in item.sql else item.kind
        statements = [f"COMMENT ON {kind} {item.name} IS {sql_literal(item.comment)}"]
        for column in database.table(item.name).columns if item.kind != "MACRO" else ():
            comment = item.columns.get(column) or glossary[column]
            statements.append(f'COMMENT ON COLUMN {item.name}."{column}" IS {sql_literal(comment)}')
        database.execute(";".join(statements))
