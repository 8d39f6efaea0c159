"""Telling our tables, views and macros in results.duckdb from the user's."""

from pathlib import Path

import duckdb

from alloclab.errors import InputError
from alloclab.results.schema import FORMAT_VERSION, definitions

# The names that each earlier format added. A later name in such a file is the user's.
EARLIER_NAMES = {
    1: """format traces trace_sizes trace_lifetimes trace_common_sizes trace_live allocators runs timeline heap_map
        latency counters first_failures sizing failure_curve saturated problems machines claims claim_cases
        study_measurements beyond_tie phi t_star standings recommendations phi_inputs phi_curves phi_crossovers
        phi_winners study_phi study_guard phi_at""",
    2: """smallest_heap_map refusal_maps refusal_blockers instruction_latency program_traces program_heaps exported_c
        tuned_heaps tuned_rivals tuned_holdouts tuned_variations mean_of_all keeps_limit clear_lead size_excess
        ranking_eligibility ranking_runs ranking_candidates ranking_order ranking_choices program_recommendations""",
}
# Ours have a comment, and so has each of their columns. Replacing one, or adding a column to it, undoes that.
OBJECTS = """
WITH objects AS (
    SELECT database_name, schema_name, 'table' AS kind, table_name AS name, comment FROM duckdb_tables()
    UNION ALL SELECT database_name, schema_name, 'view', view_name, comment FROM duckdb_views() WHERE NOT internal
    UNION ALL SELECT database_name, schema_name, 'macro', function_name, comment
    FROM duckdb_functions() WHERE NOT internal
)
SELECT kind, name, coalesce(comment, '') <> '' AND (kind = 'macro' OR name NOT IN (
    SELECT table_name FROM duckdb_columns()
    WHERE database_name = current_database() AND schema_name = 'main' AND coalesce(comment, '') = ''
))
FROM objects WHERE database_name = current_database() AND schema_name = 'main' ORDER BY name
"""


def _version(database: duckdb.DuckDBPyConnection) -> int:
    """0 for a file that we never built."""
    columns = database.execute("SELECT schema_name, table_name, column_name FROM duckdb_columns()").fetchall()
    if ("main", "format", "format_version") not in columns:
        return 0
    return int(database.execute("SELECT coalesce(max(format_version), 0) FROM format").fetchall()[0][0])


def refuse_to_replace(database: duckdb.DuckDBPyConnection, path: Path) -> None:
    """Raise if a rebuild would destroy something that is not ours to replace."""
    version = _version(database)
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a newer alloclab; upgrade, or move it away")
    earlier = " ".join(names for added_in, names in EARLIER_NAMES.items() if added_in <= version).split()
    ours = definitions() if version == FORMAT_VERSION else earlier
    for kind, name, commented in database.execute(OBJECTS).fetchall():
        wanted = definitions().get(name.lower())
        clashes = wanted is not None and (wanted.kind == "MACRO") == (kind == "macro")
        if clashes and not (commented and name in ours):
            raise InputError(
                f"{path} was left as it was: your {kind} {name} has the name of one of alloclab's, "
                "which would replace it. Rename or drop it, and run again; the finished replays are kept."
            )
