import subprocess
import sys

import duckdb
import pytest

from alloclab.errors import InputError
from alloclab.results.database import Contents, rebuild
from alloclab.results.schema import FORMAT_VERSION, definitions

REBUILD = """
import os, resource, signal, sys
from pathlib import Path
from alloclab.results import database
contents = database.Contents()
contents.add("traces", [{"trace": os.urandom(40).hex()} for _ in range(50_000)])
%s
database.rebuild(Path(sys.argv[1]), contents)
"""


def rebuild_with(path, *traces):
    contents = Contents()
    contents.add("traces", [{"trace": name} for name in traces])
    rebuild(path, contents)


def query(path, sql):
    with duckdb.connect(path, read_only=True) as database:
        return database.execute(sql).fetchall()


def connect_elsewhere(path, read_only, sql="SELECT 1"):
    """DuckDB's locks are between processes. This one runs another query for each line that it is sent."""
    script = (
        f"import duckdb, sys\ndatabase = duckdb.connect({str(path)!r}, read_only={read_only})\n"
        "for line in sys.stdin: print(database.execute(line).fetchall(), flush=True)"
    )
    user = subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    ask(user, sql)
    return user


def ask(user, sql):
    print(sql, file=user.stdin, flush=True)
    return user.stdout.readline().strip()


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "it's here" / "results.duckdb"
    rebuild_with(path, "old")
    return path


def test_every_table_view_and_column_has_a_comment(path):
    for catalogue in ("duckdb_tables()", "duckdb_views()", "duckdb_columns()"):
        comments = query(path, f"SELECT comment FROM {catalogue} WHERE NOT internal")
        assert comments
        assert all(comment for (comment,) in comments)
    for item in definitions().values():
        if item.kind == "TABLE":
            assert [row[0] for row in query(path, f"DESCRIBE {item.name}")] == list(item.columns)


def test_the_file_has_a_version_and_the_storage_format_of_duckdb_1(path):
    rebuild_with(path, "new")
    assert query(path, "SELECT format_version FROM format") == [(FORMAT_VERSION,)]
    assert int.from_bytes(path.read_bytes()[12:20], "little") == 64


def test_what_the_user_made_survives(path):
    with duckdb.connect(path) as database:
        database.execute("""
            CREATE TABLE notes (id INTEGER PRIMARY KEY, note VARCHAR); INSERT INTO notes VALUES (1, 'keep');
            CREATE VIEW mine AS SELECT trace, note FROM traces, notes;
            CREATE SCHEMA archive; CREATE TABLE archive.traces AS FROM traces; CREATE MACRO twice(x) AS 2 * x""")
    rebuild_with(path, "new")
    assert query(path, "SELECT *, twice(2), (SELECT trace FROM archive.traces) FROM mine") == [
        ("new", "keep", 4, "old")
    ]


def test_a_reader_does_not_block_a_rebuild(path):
    with connect_elsewhere(path, read_only=True) as reader:
        rebuild_with(path, "new")
        assert ask(reader, "SELECT trace FROM traces") == "[('old',)]"
    assert query(path, "SELECT trace FROM traces") == [("new",)]


@pytest.mark.parametrize("sql", ["SELECT 1", "CREATE TABLE notes AS SELECT 1"])
def test_a_writer_is_named_and_loses_nothing(path, sql):
    with connect_elsewhere(path, read_only=False, sql=sql) as writer:
        with pytest.raises(InputError, match="open for writing"):
            rebuild_with(path, "new")
        ask(writer, "CREATE TABLE later AS SELECT 7")
    rebuild_with(path, "new")
    assert query(path, "FROM later") == [(7,)]


def test_changes_that_a_killed_writer_left_in_its_log_survive(path):
    with connect_elsewhere(path, read_only=False, sql="CREATE TABLE notes AS SELECT 7") as writer:
        writer.kill()
    assert path.with_suffix(".duckdb.wal").exists()
    rebuild_with(path, "new")
    assert query(path, "SELECT * FROM notes, (SELECT trace FROM traces)") == [(7, "new")]


@pytest.mark.parametrize(
    "mishap",
    [
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))",
        "resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(sys.argv[1]) + 4096,) * 2)",
        "database.create_schema = lambda _: os.kill(os.getpid(), signal.SIGKILL)",
        "Path.replace = lambda *_: os.kill(os.getpid(), signal.SIGKILL)",
    ],
    ids=["disk full in the copy", "disk full in the inserts", "killed while building", "killed before the rename"],
)
def test_a_rebuild_that_does_not_finish_leaves_the_old_file(path, mishap):
    before = path.read_bytes()
    assert subprocess.run([sys.executable, "-c", REBUILD % mishap, path], capture_output=True).returncode != 0
    assert path.read_bytes() == before
    assert [file.name for file in path.parent.glob("[!.]*")] == ["results.duckdb"]


def test_a_newer_or_foreign_file_is_not_overwritten(path):
    with duckdb.connect(path) as database:
        database.execute("UPDATE format SET format_version = 99")
    with pytest.raises(InputError, match="newer alloclab"):
        rebuild_with(path, "new")
    path.write_text("my notes")
    with pytest.raises(InputError, match="left as it was"):
        rebuild_with(path, "new")
    assert path.read_text() == "my notes"


@pytest.mark.parametrize(
    ("sql", "kept"),
    [
        ("CREATE OR REPLACE TABLE counters AS SELECT 7", "FROM counters"),
        (
            "DROP TABLE counters; CREATE TABLE Counters AS SELECT 7; COMMENT ON TABLE Counters IS 'mine'",
            "FROM counters",
        ),
        ("DROP VIEW phi_winners; CREATE TABLE phi_winners AS SELECT 7", "FROM phi_winners"),
        ("ALTER TABLE traces ADD COLUMN rating INTEGER DEFAULT 7", "SELECT rating FROM traces"),
        ("CREATE OR REPLACE MACRO t_star() AS 7", "SELECT t_star()"),
    ],
)
def test_what_the_user_made_under_one_of_our_names_is_kept(path, sql, kept):
    with duckdb.connect(path) as database:
        database.execute(sql)
    with pytest.raises(InputError, match=r"left as it was: your \w+ \w+ has the name"):
        rebuild_with(path, "new")
    assert query(path, kept) == [(7,)]


def test_a_database_that_we_never_built_keeps_its_tables(tmp_path):
    with duckdb.connect(tmp_path / "results.duckdb") as database:
        database.execute("CREATE TABLE runs AS SELECT 7")
    with pytest.raises(InputError, match="your table runs"):
        rebuild_with(tmp_path / "results.duckdb", "new")
