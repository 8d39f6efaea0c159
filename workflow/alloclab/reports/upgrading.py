"""Reading a results.duckdb of an earlier layout, which lacks the columns and views that the reports use."""

import duckdb

from alloclab.results.schema import FORMAT_VERSION, create_schema, definitions

OWN_TABLES = "SELECT table_name FROM duckdb_tables() WHERE (database_name, schema_name) = (current_database(), 'main')"


def in_current_layout(database: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """The database itself or, if it is older, a copy in memory in which the newer columns are NULL."""
    if not database.execute("FROM format WHERE format_version < ?", [FORMAT_VERSION]).fetchall():
        return database
    copy = duckdb.connect()
    create_schema(copy)
    for (table,) in database.execute(OWN_TABLES).fetchall():
        if table in definitions() and definitions()[table].kind == "TABLE":
            old = database.table(table)
            if set(old.columns) <= set(definitions()[table].columns):  # else it is the user's, with a name of ours
                copy.register("old_rows", old.to_arrow_table())
                copy.execute(f"INSERT INTO {table} BY NAME FROM old_rows")
    return copy
