import os
import re
import resource
import shutil

import duckdb
import pytest

from alloclab.results.schema import definitions
from pipeline.projects import ROWS, Project
from reports.browsing import check_folder
from support import ROOT

EXAMPLES = ROOT / "docs" / "examples"
FAULTY = ROOT / "tests" / "foreign" / "programs" / "faulty.c"
AWKWARD = "<b>след 'a' \"b\" $(touch x) {c}"
TIMINGS = re.compile(r"(^|_)ns($|_)|^repeats$")


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path / "my project", "allocators: {tlsf: , buddy: {header: 16}}\nsizing: false")
    project.add_trace("a.csv")
    return project


def test_only_what_changed_is_replayed(project):
    shutil.copy(EXAMPLES / "pool.py", project.folder / "allocators")
    assert "reports/index.html" in project.run()
    assert project.replays() == 6
    assert (project.folder / "reports" / "allocators" / "tlsf.html").exists()
    assert "Nothing to be done" in project.run()

    first = project.query("FROM runs ORDER BY ALL")
    project.add_trace("b.csv", ROWS[:2])
    project.run()
    assert project.replays() == 6
    assert project.query("FROM runs WHERE trace = 'a' ORDER BY ALL") == first

    (project.folder / "traces" / "b.csv").unlink()
    project.run()
    assert project.replays() == 0
    assert project.query("FROM runs ORDER BY ALL") == first
    assert not (project.folder / "reports" / "traces" / "b.html").exists()

    project.configure("allocators: {tlsf: , buddy: {header: 32}}\nsizing: false")
    kernel = project.folder / "allocators" / "pool.py"
    kernel.write_text(kernel.read_text().replace("if size > block_size()", "if size > 60"))
    project.run("results.duckdb")
    assert project.replays() == 4
    assert project.query("SELECT trace, failed_allocs FROM runs WHERE allocator = 'pool'") == [("a", 4)]

    # Another trace under the old name, with an older time; and a database that was deleted.
    os.utime(project.add_trace("a.csv", ROWS[:1]), (0, 0))
    (project.folder / "results.duckdb").unlink()
    project.run("results.duckdb")
    assert project.query("SELECT DISTINCT events FROM runs") == [(1,)]


def test_bad_inputs_do_not_stop_the_others(project):
    project.configure(f"allocators: {{tlsf: , glibc: , crashes: {{algorithm: '{FAULTY}', cflags: [-DFAULT=CRASH]}}}}")
    (project.folder / "allocators" / "junk.so").write_text("no library")
    project.add_trace(f"{AWKWARD}.csv", [*ROWS, ("free", 99)])
    project.add_trace("bad.csv", [("alloc", 1, 8), ("alloc", 2, -8)])
    before = {file: file.read_bytes() for file in (project.folder / "traces").iterdir()}
    for _ in range(2):
        shown = project.run(succeeds=False)
        assert re.search(r"traces/bad.csv.*line 3.*-8", shown)
        assert "junk.so: the library does not load" in shown
        assert "Traceback" not in shown
    assert project.replays() == 0
    assert set(project.query("SELECT trace, allocator, status FROM runs")) == {
        (trace, name, "crashed" if name == "crashes" else "ok")
        for trace in ("a", AWKWARD)
        for name in ("tlsf", "glibc", "crashes")
    }
    assert {("bad", "rejected"), (AWKWARD, "unknown_free")} <= set(project.query("SELECT trace, kind FROM problems"))
    assert "traces/bad.csv" in (project.folder / "reports" / "index.html").read_text()
    assert {file: file.read_bytes() for file in (project.folder / "traces").iterdir()} == before
    assert check_folder(project.folder / "reports", most_of_a_kind=2)


def test_studies_are_a_target(project):
    planned = project.run("studies", "--dry-run")
    assert re.findall(r"Studying (.*)", planned).count("policy claims on a") == 1
    assert "Studying reference results" in planned
    assert "Studying" not in project.run("--dry-run")


def test_a_misspelt_config_is_one_line(project):
    project.configure("allocators: [tslf]")
    shown = project.run(succeeds=False)
    assert "error: config.yaml: allocators.tslf: unknown allocator 'tslf'; did you mean 'tlsf'?" in shown
    assert "Traceback" not in shown


def test_nothing_is_lost_to_a_kill_a_full_disk_or_a_writer(project):
    project.run("results.duckdb")
    with duckdb.connect(project.folder / "results.duckdb") as database:
        database.execute("CREATE TABLE notes AS SELECT 'mine'")
    whole = "SELECT list(DISTINCT trace ORDER BY trace), (FROM notes) FROM runs"
    project.add_trace("b.csv", ROWS[:3])
    for stage in ("Preparing b", "Replaying, sizing and saturating b", "Timing b"):
        project.kill_at(stage)
        assert project.query(whole) == [(["a"], "mine")]

    with duckdb.connect(project.folder / "results.duckdb"):
        assert "results.duckdb is open for writing" in project.run(succeeds=False)
    project.run(succeeds=False, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)))
    assert project.replays() == 0
    project.kill_at("Building results.duckdb")
    assert project.query(whole) == [(["a"], "mine")]

    project.kill_at("Writing reports")
    project.run()
    assert project.replays() == 0
    assert project.query(whole) == [(["a", "b"], "mine")]
    assert (project.folder / "reports" / "traces" / "b.html").exists()


def test_two_runs_agree_and_timed_jobs_run_alone(project):
    config = "allocators: {tlsf: {sl_bits: [2, 5]}, slab: , compacting_first_fit: }\narenas: {full: 20000}\ngenerators:"
    project.configure(config + " {steady: {allocs: 2000, lifetimes: {mean: 100}}, full: {shape: fill, allocs: 500}}")

    def untimed():
        tables = {item.name: item.columns for item in definitions().values() if item.kind == "TABLE"}
        del tables["held_recommendations"]  # they follow from the times
        kept = {
            name: [f'"{column}"' for column in columns if not TIMINGS.search(column)]
            for name, columns in tables.items()
        }
        return {name: project.query(f"SELECT {', '.join(columns)} FROM {name}") for name, columns in kept.items()}

    running, overlaps = {}, []
    for started, rule, finished in re.findall(r"Job (\d+): (\w+)|Finished jobid: (\d+)", project.run("results.duckdb")):
        running |= {started: rule} if started else {}
        running.pop(finished, None)
        overlaps += [len(running)] if "Timing" in running.values() else []
    assert overlaps == [1, 1, 1]

    first = untimed()
    project.run("results.duckdb", "--forceall")
    assert project.replays() == 3 * 4 * 2
    assert untimed() == first


def test_what_was_replaced_deleted_or_cut_short_is_made_again(project):
    database, page = project.folder / "results.duckdb", project.folder / "reports" / "traces" / "a.html"
    # It hangs for as long as a file is there, as it might on a machine that is overloaded.
    busy, source = project.folder / "busy", (EXAMPLES / "bump.c").read_text()
    stalling = source.replace("bump->live++;", 'while (!access("busy", F_OK)) sleep(1);\n    bump->live++;')
    (project.folder / "allocators" / "stalls.c").write_text("#include <unistd.h>\n" + stalling)
    project.configure("allocators: [tlsf]\nsizing: false\ntime_budget: 2")
    busy.touch()
    project.run("results.duckdb")
    stalls = "SELECT status, stopped_by_clock FROM runs WHERE allocator = 'stalls'"
    assert project.query(stalls) == [("over_budget", True)]
    older = database.read_bytes()

    busy.unlink()
    project.run()
    assert (project.query(stalls), project.replays()) == ([("ok", None)], 2)

    database.write_bytes(older)  # in place, as cp does
    project.run()
    assert (project.query(stalls), project.replays()) == ([("ok", None)], 0)

    page.unlink()
    assert "Building results.duckdb" not in project.run()
    assert page.exists()
