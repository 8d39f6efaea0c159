"""The files in version1/ and version2/ were written by the releases with those format versions."""

import gzip
import json
import shutil
from pathlib import Path

import duckdb
import pytest

from alloclab import api
from alloclab.commands import measuring
from alloclab.errors import InputError
from alloclab.reports import terminal_summary
from alloclab.results.database import Contents, rebuild
from pipeline.projects import Project
from support import alloclab_json

SECOND = Path(__file__).with_name("version2")
COLUMNS = """
    SELECT table_name, list((column_name, data_type) ORDER BY column_index)
    FROM duckdb_columns() WHERE NOT internal GROUP BY ALL"""
PLACEMENT_FIGURES = """
    SELECT trace, allocator, status, events, failed_allocs, arena_bytes, peak_live_bytes, utilization, holes, steps,
        min_arena_bytes
    FROM runs ORDER BY ALL"""
HEAPS = [
    "SELECT trace, allocator, safe_heap_bytes, heap_with_failed_bytes, settings, control_bytes FROM runs ORDER BY ALL",
    "SELECT program, allocator, status, settings, arena_bytes, heap_bytes FROM program_heaps ORDER BY ALL",
    *(f"FROM {table} ORDER BY ALL" for table in ("failure_curve", "heap_map", "refusal_maps", "counters")),
]


@pytest.fixture(params=["version1", "version2"])
def project(tmp_path, request):
    project, stored = Project(tmp_path, ""), SECOND.with_name(request.param)
    shutil.copy(stored / "config.yaml", tmp_path)
    shutil.copy(next(stored.glob("d*.parquet")), tmp_path / "traces")
    (tmp_path / "results.duckdb").write_bytes(gzip.decompress((stored / "results.duckdb.gz").read_bytes()))
    return project


def test_a_released_project_runs_to_the_same_figures_and_keeps_all_it_had(project):
    columns, figures, sizes = map(project.query, (COLUMNS, PLACEMENT_FIGURES, "FROM my_sizes ORDER BY ALL"))
    is_second = project.query("SELECT format_version FROM format") == [(2,)]
    heaps = [project.query(sql) for sql in HEAPS if is_second]
    project.run("results.duckdb")
    assert [project.query(sql) for sql in HEAPS if is_second] == heaps
    now = dict(project.query(COLUMNS))
    assert {table: now[table][: len(released)] for table, released in columns} == dict(columns)
    assert project.query(PLACEMENT_FIGURES) == figures
    assert (project.query("FROM my_sizes ORDER BY ALL"), project.query("FROM notes")) == (sizes, [("mine",)])


def test_a_table_whose_name_we_took_later_is_not_replaced(project):
    with duckdb.connect(project.folder / "results.duckdb") as database:
        database.execute("CREATE TABLE program_runs AS SELECT 7 AS size; COMMENT ON TABLE program_runs IS 'mine'")
        database.execute("COMMENT ON COLUMN program_runs.size IS 'mine'")
    with pytest.raises(InputError, match="your table program_runs"):
        rebuild(project.folder / "results.duckdb", Contents())


def test_a_released_database_gives_advice_as_it_stands(project):
    with duckdb.connect(project.folder / "results.duckdb", read_only=True) as database:
        assert "Winners" in terminal_summary(database, Path("reports"))


@pytest.mark.parametrize(("command", "more"), [("size", []), ("tune", ["--budget", 3])])
def test_the_released_json_keys_have_the_same_values(command, more):
    released = json.loads((SECOND / f"{command}.json").read_text())
    now = alloclab_json(command, SECOND / "device.parquet", "-a", "tlsf", "--target", "word=4,align=8", *more)
    assert released.keys() <= now.keys()
    same = [key for key in released if not {"ns", "repeats", "host", "cpu", "margin"} & set(key.split("_"))]
    assert {key: now[key] for key in same} == {key: released[key] for key in same}


def test_a_released_trace_keeps_its_resets():
    assert api.size(SECOND / "two_runs.parquet", "slab", target="word=4,align=8").safe_heap_bytes == 9896


def test_the_released_functions_still_give_rows_by_table(capsys):
    tables = measuring.size(measuring.Options(SECOND / "device.parquet", "tlsf", [], None, None, "word=4,align=8"))
    heap = json.loads((SECOND / "size.json").read_text())["safe_heap_bytes"]
    assert (tables["runs"][0]["safe_heap_bytes"], tables["sizing"][0]["stop_cause"]) == (heap, None)
    assert measuring.show(tables, as_json=True) == 0
    assert json.loads(capsys.readouterr().out)["safe_heap_bytes"] == heap
