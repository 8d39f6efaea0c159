import gzip
import json
import shlex
import shutil
import sys

import pyarrow.parquet as pq
import pytest

import alloclab as package
from allocators.core.names import BASELINES, KERNELS, MODELS
from alloclab.cli import main
from alloclab.replay.events import Trace
from alloclab.replay.sizing import Replayer
from alloclab.results.schema import columns_of
from alloclab.traces.prepare import prepare
from support import FAULTS, ROOT, alloclab, alloclab_json, build, write_csv

INPUTS = ROOT / "tests" / "traces" / "inputs"
BUDDY_EXAMPLE = [("alloc", key, size) for key, size in enumerate((256, 128, 64, 128, 1024))]


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs a command in this process; gives its exit status or error message, and its two streams."""
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "t.csv", BUDDY_EXAMPLE)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["alloclab", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_list(cli):
    listed = {entry["name"]: entry for entry in json.loads(cli("list", "--json")[1])}
    assert list(listed) == [*KERNELS, *BASELINES, *MODELS]
    assert all(entry["summary"] and all(p["description"] for p in entry["parameters"]) for entry in listed.values())
    assert {p["name"]: p["default"] for p in listed["buddy"]["parameters"]} == {
        "header": 0,
        "min_block": 16,
        "arena_align": None,
        "side_table": "bytes",
    }
    assert "sl_bits=5" in cli("list")[1]


def test_replay_prints_the_columns_of_runs_and_writes_placements(cli):
    status, out, err = cli(
        "replay", "t.csv", "--allocator", "buddy", "--arena", "1KiB", "--json", "--placements", "p.parquet"
    )
    run = json.loads(out)
    beside = "doubts growth_cause growth_bytes_per_hour leaked_sizes device_allocator device_allocators"
    beside += " addresses_matched addresses_total first_mismatch_event setting_to_ship advice"
    assert (status, list(run)) == (0, [*columns_of("runs"), *beside.split()])
    assert (run["trace"], run["allocator"], run["failed_allocs"], run["utilization"]) == ("t", "buddy", 1, 1)
    assert pq.read_table("p.parquet").to_pydict() == {"event": [0, 1, 2, 3, 4], "offset": [0, 256, 384, 512, None]}
    assert "event 4 asked for 1,024 bytes with 448 free" in err


def test_size_takes_settings_and_names_from_the_config(cli, tmp_path):
    (tmp_path / "config.yaml").write_text("allocators: {mine: {algorithm: first_fit, header: [8, 32], align: 8}}")
    run = json.loads(cli("size", "t.csv", "--allocator", "mine[header=32]", "--set", "header=24", "--json")[1])
    assert run["min_arena_bytes"] == run["arena_bytes"] == 1600 + 5 * 24
    assert run["heap_efficiency"] == run["peak_live_bytes"] / (run["min_arena_bytes"] + run["control_bytes"])
    assert "no worst-case guarantee" in cli("size", "t.csv", "--allocator", "tlsf")[1]


def test_the_advised_heap_is_the_safe_one_with_its_control_bytes(cli, tmp_path):
    sizing = ("size", FAULTS / "unsafe.csv", "--allocator", "tlsf")
    _, out, err = cli(*sizing, "--json")
    run = json.loads(out)
    assert run["safe_heap_bytes"] == run["safe_arena_bytes"] + run["safe_control_bytes"]
    assert run["safe_arena_bytes"] > run["min_arena_bytes"]
    assert f"a heap of {run['safe_heap_bytes']:,} bytes" in err

    prepare(FAULTS / "unsafe.csv", tmp_path / "prepared.parquet")
    scan = Replayer(build("tlsf"), Trace(tmp_path / "prepared.parquet"), 10**9)
    failing = [arena for arena in range(run["min_arena_bytes"], 36_000, 8) if not scan.probe(arena, False).succeeded]
    assert max(failing) < run["safe_arena_bytes"] <= max(failing) * 1.0025 + 8


def test_size_gives_the_command_that_exports_what_it_measured(cli, tmp_path):
    write_csv(tmp_path / "t.csv", [("alloc", key, 24 + key, 64) for key in range(40)])
    options = ("mckusick_karels", "--target", "word=4,align=8")
    command = cli("size", "t.csv", "--allocator", *options)[1].partition("as C: alloclab ")[2]
    cli(*shlex.split(command.splitlines()[0]))
    printed = (tmp_path / "heap.c").read_text()
    cli("export", *options, "--trace", "t.csv", "-o", "heap.c")
    assert printed == (tmp_path / "heap.c").read_text()
    cli("export", *options, "-o", "heap.c")
    assert printed != (tmp_path / "heap.c").read_text()


def test_size_says_the_answer_first_and_the_table_when_asked(cli):
    sizing = ("size", "t.csv", "-a", "tlsf", "--target", "word=4,align=8")
    heap, lines = json.loads(cli(*sizing, "--json")[1])["safe_heap_bytes"], cli(*sizing)[1].splitlines()
    assert f"{heap:,} bytes" in lines[0] and len(lines) < 9 and " ns" not in "".join(lines)
    assert "ns per event" in cli(*sizing, "--table")[1]


def test_flags_for_continuous_integration(cli, tmp_path):
    sizing = ("size", "t.csv", "-a", "buddy")
    heap = json.loads(cli(*sizing, "--json")[1])["safe_heap_bytes"]
    assert [cli(*sizing, "--strict", "--max-heap", limit)[0] for limit in (heap, heap - 1)] == [0, 3]
    refusing = ("replay", "t.csv", "-a", "buddy", "--arena", "1KiB")
    assert [cli(*refusing)[0], cli(*refusing, "--strict")[0]] == [0, 3]
    write_csv(tmp_path / "gaps.csv", [("alloc", 1, 8), *(("free", key) for key in range(1, 9))])
    both = ("size", "t.csv", "gaps.csv", "-a", "buddy")
    assert [cli(*both)[0], cli(*both, "--strict")[0]] == [0, 3]
    assert json.loads(cli(*both, "--json")[1])["doubts"][0].startswith("In gaps: 7 frees")


def test_the_version_is_that_of_the_package(cli):
    assert cli("--version")[:2] == (0, f"alloclab {package.__version__}\n")


def test_a_trace_that_no_arena_serves(cli):
    status, out, _ = cli("size", FAULTS / "over_4GiB.csv", "--allocator", "freertos_heap4")
    assert (status, "No arena serves it: its peak is 5,368,709,120 bytes" in out) == (3, True)


def test_an_arena_that_we_chose_is_called_ours(cli, tmp_path):
    write_csv(tmp_path / "huge.csv", [("alloc", 1, 2**39)])
    assert "no arena was given" in cli("replay", "huge.csv", "--allocator", "compacting_first_fit")[0]


def test_a_target_sets_the_layout_and_a_setting_wins(cli):
    def sized(*more):
        run = json.loads(
            cli("size", "t.csv", "--allocator", "first_fit", "--json", "--target", "word=4,align=4", *more)[1]
        )
        return run["min_arena_bytes"], run["word_bytes"], json.loads(run["settings"])["header"]

    assert sized() == (1624, 4, 4)  # five headers, and arenas come in steps of 8
    assert sized("--set", "header=16") == (1680, 4, 16)


def test_size_gives_the_heap_that_would_have_served_a_failed_request(cli, tmp_path):
    (tmp_path / "log.csv").write_text("op,address,size\nmalloc,0x1000,500\nmalloc,0x0,9000\nmalloc,0x0,0xffffffff\n")
    _, out, err = cli("size", "log.csv", "--allocator", "first_fit", "--json")
    run = json.loads(out)
    assert run["heap_with_failed_bytes"] - run["safe_heap_bytes"] == 9024
    assert f"To serve it too, first_fit needs {run['heap_with_failed_bytes']:,} bytes" in " ".join(err.split())


def test_a_projects_trace_is_read_with_its_settings(cli, tmp_path):
    (tmp_path / "traces").mkdir()
    shutil.copy(tmp_path / "t.csv", tmp_path / "traces")
    (tmp_path / "config.yaml").write_text("traces: {t: {block_header: 8, target: rv32}}")
    _, out, err = cli("replay", "traces/t.csv", "--allocator", "tlsf", "--json")
    assert (json.loads(out)["peak_live_bytes"], "add --target rv32" in err) == (1600 - 5 * 8, True)
    out = cli("replay", "traces/t.csv", "--allocator", "tlsf", "--json", "--read", "block_header=16")[1]
    assert json.loads(out)["peak_live_bytes"] == 1600 - 5 * 16


def test_a_run_past_its_budget_still_prints_its_object(cli):
    status, out, _ = cli("replay", "t.csv", "--allocator", "first_fit", "--step-budget", 3, "--json")
    assert (status, json.loads(out)["status"], json.loads(out)["ns_per_event"]) == (3, "over_budget", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("replay t.csv --allocator tslf", "did you mean 'tlsf'"),
        ("replay t.csv --allocator gone.so", "gone.so: no such file"),
        ("replay gone.csv --allocator tlsf", "gone.csv"),
        ("replay t.csv --allocator tlsf --set sl_bits", "write KEY=VALUE"),
        ("replay t.csv --allocator tlsf --set sl_bits=x", "sl_bits: should be a valid integer"),
        ("replay t.csv --allocator tlsf --arena lots", "--arena: 'lots' is not a size"),
        ("replay t.csv --allocator first_fit --arena 64TiB", "can back only"),
        ("replay t.csv --allocator tlsf --placements t.csv", "would overwrite the trace"),
        ("replay t.csv --allocator glibc --placements p.parquet", "has no arena"),
        ("size t.csv --allocator glibc", "has no arena to size"),
        ("size t.csv --allocator tlsf --target avr", "--target: unknown target 'avr'"),
        ("check tlsf --target word=3", "--target: a target's word is 4 or 8"),
        ("size t.csv --allocator tlsf --read block_header", "write FIELD=VALUE"),
        ("convert t.csv -o t.parquet --read blok_header=8", "did you mean 'block_header'"),
        ("init t.csv", "is a file"),
    ],
)
def test_bad_input_is_one_message(cli, arguments, message):
    error, out, _ = cli(*arguments.split())
    assert message in error
    assert (out, error.count("\n")) == ("", 0)


def test_convert_and_replay_take_the_same_files(cli, tmp_path):
    (tmp_path / "log.gz").write_bytes(gzip.compress((INPUTS / "demo.mtrace").read_bytes()))
    assert "failed_call" in cli("convert", "log.gz", "-o", "demo.parquet")[2]
    for file in ("log.gz", "demo.parquet"):
        run = json.loads(cli("replay", file, "--allocator", "tlsf", "--json")[1])
        assert (run["events"], run["peak_live_bytes"]) == (9, 5158)


@pytest.mark.parametrize("name", BASELINES)
def test_baselines_replay_where_they_are_installed(cli, name):
    if not {entry["name"]: entry["available"] for entry in json.loads(cli("list", "--json")[1])}[name]:
        pytest.skip(f"{name} is not installed")
    run = json.loads(cli("replay", INPUTS / "demo.csv", "--allocator", name, "--json")[1])
    assert (run["status"], run["failed_allocs"], run["peak_live_bytes"], run["utilization"]) == ("ok", 0, 5158, None)


def test_record_passes_streams_and_status_through(tmp_path):
    done = alloclab("record", "-o", tmp_path / "sort.parquet", "--", "sort", "-c", input="b\na\n")
    assert (done.returncode, done.stdout, "disorder" in done.stderr) == (1, "", True)
    assert alloclab_json("replay", tmp_path / "sort.parquet", "--allocator", "tlsf")["events"] > 0


def test_init_keeps_what_is_there(cli, tmp_path):
    (tmp_path / "config.yaml").write_text("# mine")
    assert "kept config.yaml" in cli("init", ".")[2]
    assert (tmp_path / "config.yaml").read_text() == "# mine"
    assert (tmp_path / "Snakefile").read_text() == (ROOT / "Snakefile").read_text()
