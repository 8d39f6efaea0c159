"""The files in version1/ were written by the release with format version 1."""

import gzip
import shutil
from pathlib import Path

import duckdb
import pytest

from alloclab.errors import InputError
from alloclab.results.database import Contents, rebuild
from pipeline.projects import Project

STORED = Path(__file__).with_name("version1")
COLUMNS = """
    SELECT table_name, list((column_name, data_type) ORDER BY column_index)
    FROM duckdb_columns() WHERE NOT internal GROUP BY ALL"""
PLACEMENT_FIGURES = """
    SELECT trace, allocator, status, events, failed_allocs, arena_bytes, peak_live_bytes, utilization, holes, steps,
        min_arena_bytes
    FROM runs ORDER BY ALL"""


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path, "")
    shutil.copy(STORED / "config.yaml", tmp_path)
    shutil.copy(STORED / "demo.parquet", tmp_path / "traces")
    (tmp_path / "results.duckdb").write_bytes(gzip.decompress((STORED / "results.duckdb.gz").read_bytes()))
    return project


def test_a_released_project_runs_to_the_same_figures_and_keeps_all_it_had(project):
    columns, figures, sizes = map(project.query, (COLUMNS, PLACEMENT_FIGURES, "FROM my_sizes ORDER BY ALL"))
    project.run("results.duckdb")
    now = dict(project.query(COLUMNS))
    assert {table: now[table][: len(released)] for table, released in columns} == dict(columns)
    assert project.query(PLACEMENT_FIGURES) == figures
    assert (project.query("FROM my_sizes ORDER BY ALL"), project.query("FROM notes")) == (sizes, [("mine",)])


def test_a_table_whose_name_we_took_later_is_not_replaced(project):
    with duckdb.connect(project.folder / "results.duckdb") as database:
        database.execute("CREATE TABLE program_heaps AS SELECT 7 AS size; COMMENT ON TABLE program_heaps IS 'mine'")
        database.execute("COMMENT ON COLUMN program_heaps.size IS 'mine'")
    with pytest.raises(InputError, match="your table program_heaps"):
        rebuild(project.folder / "results.duckdb", Contents())
