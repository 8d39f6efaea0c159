"""The recorder, against programs whose calls are known from their source."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from allocators.core.cc import compile_shared
from alloclab.errors import InputError
from alloclab.traces.prepare import prepare
from alloclab.traces.record import record

PROGRAMS = Path(__file__).parent / "programs"
RECORDER = [
    sys.executable,
    "-c",
    "import sys, pathlib; from alloclab.traces.record import record;"
    "sys.exit(record(sys.argv[2:], pathlib.Path(sys.argv[1])).exit_status)",
]

pytestmark = pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="needs Linux and gcc")


def build(path, *flags):
    subprocess.run(["gcc", "-w", "-fno-builtin", "-pthread", *flags, PROGRAMS / "scenes.c", "-o", path], check=True)
    return str(path)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    return build(tmp_path_factory.mktemp("programs") / "scenes.v2")


@pytest.fixture(scope="module")
def static(tmp_path_factory):
    return build(tmp_path_factory.mktemp("programs") / "solid", "-static")


@pytest.fixture
def output(tmp_path):
    return tmp_path / "traces" / "app.parquet"


def rows(path, *columns):
    return list(zip(*pq.read_table(path, columns=list(columns)).to_pydict().values(), strict=True))


def problems(path):
    return {problem["kind"]: problem for problem in json.loads(pq.read_metadata(path).metadata[b"alloclab.problems"])}


def pairs(count):
    return [event for i in range(count) for event in (("alloc", i % 1000), ("free", None))]


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_every_call_is_recorded_with_the_address_the_program_got(scenes, output, capfd):
    recording = record([scenes, "every_call"], output)
    got = [int(line) for line in capfd.readouterr().out.split()]
    page = os.sysconf("SC_PAGESIZE")
    assert rows(output, "op", "id", "size", "new_id", "align") == [
        ("alloc", got[0], 11, None, None),
        ("alloc", got[1], 12, None, None),
        ("realloc", got[0], 5000, got[2], None),
        ("realloc", got[2], 14, got[3], None),
        ("free", got[3], None, None, None),
        ("alloc", got[4], 15, None, None),
        ("alloc", got[5], 16, None, 64),
        ("alloc", got[6], 256, None, 128),
        ("alloc", got[7], 18, None, 64),
        ("alloc", got[8], 19, None, page),
        ("alloc", got[9], page, None, page),
        ("alloc", got[10], 0, None, None),
        ("free", got[10], None, None, None),
    ]
    assert (recording.exit_status, recording.traces) == (0, [(output, 13)])
    assert [(p["kind"], p["count"], p["first_place"]) for p in problems(output).values()] == [
        ("failed_call", 5, "after row 2")
    ]
    assert shlex.split(pq.read_metadata(output).metadata[b"alloclab.command"].decode()) == [scenes, "every_call"]


@pytest.mark.parametrize("count", [2048, 2049, 131072, 135000])  # around the ends of the ring and of a segment
def test_long_runs_lose_and_repeat_nothing(scenes, output, count):
    recording = record([scenes, "pairs", str(count)], output)
    assert (recording.exit_status, recording.notes) == (0, [])
    assert rows(output, "op", "size") == pairs(count)


def test_events_converted_during_the_run_join_up_with_the_rest(scenes, output):
    record([scenes, "with_a_rest", "140000"], output)
    assert rows(output, "op", "size") == pairs(140000) * 2


def test_racing_threads_never_reuse_an_address_before_its_free_and_can_fork(scenes, output):
    recording = record([scenes, "threads", "10"], output)
    live, reallocs, latest = set(), dict.fromkeys(range(2, 6), 0), 0
    for op, address, new_address, thread, time_ns in rows(output, "op", "id", "new_id", "thread", "time_ns"):
        if op != "alloc":
            live.remove(address)
        if op != "free":
            assert (new_address or address) not in live
            live.add(new_address or address)
        if op == "realloc":
            reallocs[thread] += 1
        assert time_ns >= latest
        latest = time_ns
    assert list(reallocs.values()) == [20000] * 4
    assert [rows(path, "size", "thread") for path, _ in recording.traces[1:]] == [[(77, 1)]] * 10


def test_each_child_has_its_own_trace(scenes, output):
    recording = record([scenes, "family"], output)
    assert recording.exit_status == 0
    assert {path.name: rows(path, "op", "size") for path, _ in recording.traces} == {
        "app.parquet": [("alloc", 100), ("free", None)],
        "app-1-scenes_v2.parquet": [("alloc", 101), ("free", None)],
        **{f"app-{n}-scenes_v2.parquet": [("alloc", 100 + n)] for n in range(2, 6)},
    }
    assert ["inherited_heap" in problems(path) for path, _ in recording.traces] == [0, 1, 0, 0, 0, 1]
    assert not any("has no trace" in note for note in recording.notes)


def test_the_output_is_the_program_that_a_launcher_became(scenes, output):
    recording = record([scenes, "exec", "env", "-i", scenes, "alloc", "66"], output)
    assert rows(output, "size") == [(66,)]
    assert rows(output.with_name("app-1-scenes_v2.parquet"), "size") == [(55,)]
    assert "exec" in recording.notes[-1]


def test_a_child_that_outlives_the_command_is_marked(scenes, output, capfd):
    recording = record([scenes, "outlive"], output)
    os.kill(int(capfd.readouterr().out), signal.SIGKILL)
    child, _ = recording.traces[1]
    assert rows(child, "op", "size") == pairs(5000)
    assert "still_running" in problems(child)
    assert not problems(output)


def test_only_the_recorders_own_stale_children_are_deleted(scenes, output):
    record([scenes, "family"], output)
    output.with_name("app-1-scenes_v2.parquet").write_text("mine")
    output.with_name("app-2-scenes_v2.parquet").rename(output.with_name("app-2-kept.parquet"))
    record([scenes, "alloc", "1"], output.with_name("app-9-own.parquet"))
    recording = record([scenes, "exec", scenes, "alloc", "2"], output)
    foreign = ["app-1-scenes_v2.parquet", "app-2-kept.parquet", "app-9-own.parquet"]
    assert names(output.parent) == sorted([*foreign, "app-2-scenes_v2.parquet", "app.parquet"])
    assert output.with_name(foreign[0]).read_text() == "mine"
    assert all(any(f"{name} is not part" in note for note in recording.notes) for name in foreign)


@pytest.mark.parametrize("number", [signal.SIGSEGV, signal.SIGKILL])
def test_a_killed_program_keeps_every_call(scenes, output, number):
    assert record([scenes, "die", str(int(number))], output).exit_status == 128 + number
    assert rows(output, "op", "size") == pairs(5000)
    assert list(problems(output)) == ["killed"]


@pytest.mark.parametrize(("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)])
def test_an_interrupted_recording_is_saved(scenes, output, send, number):
    with subprocess.Popen(
        [*RECORDER, output, scenes, "wait"],
        stdout=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # background jobs inherit an ignored SIGINT
    ) as recorder:
        recorder.stdout.readline()
        send(recorder.pid, number)
    assert recorder.returncode == 128 + number
    assert rows(output, "op", "size") == pairs(5000)


def test_streams_and_exit_status_pass_through(output):
    script = 'read line; echo "out $line"; echo err >&2; exit 7'
    done = subprocess.run([*RECORDER, output, "sh", "-c", script], input="$in *\n", capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (7, "out $in *\n", "err\n")
    assert rows(output, "op")


def test_the_program_may_close_its_files_and_clear_its_environment(scenes, output):
    assert record([scenes, "close_files"], output).exit_status == 0
    assert rows(output, "op", "size") == pairs(5000) * 2


def assert_truncated(output, count):
    kept = rows(output, "op", "size")
    assert 0 < len(kept) < 2 * count
    assert kept == pairs(count)[: len(kept)]
    assert problems(output)["truncated"]["count"] == 2 * count - len(kept)


def test_a_file_size_limit_ends_the_trace_and_not_the_program(scenes, output):
    recording = record([scenes, "small_files", "20000"], output)
    assert recording.exit_status == 0
    assert "incomplete" in recording.notes[0]
    assert_truncated(output, 20000)


def on_small_disk(folder, size):
    """A command prefix under which `folder` is a private file system of that size."""
    folder.mkdir()
    prefix = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o "size=$0" none "$1" && shift && "$@"', size, folder]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a private file system")
    return prefix


def test_a_full_disk_ends_the_trace_and_not_the_program(scenes, output, tmp_path):
    prefix = [*on_small_disk(tmp_path / "disk", "2m"), "env", f"TMPDIR={tmp_path / 'disk'}"]
    subprocess.run([*prefix, *RECORDER, output, scenes, "pairs", "50000"], check=True)
    assert_truncated(output, 50000)
    assert "No space" in problems(output)["truncated"]["message"]


def test_a_full_output_disk_is_an_error_and_leaves_no_file(scenes, output):
    then_list = ["sh", "-c", '"$@"; ls -A "$0"', output.parent]
    command = [*on_small_disk(output.parent, "16k"), *then_list, *RECORDER, output, scenes, "with_a_rest", "140000"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == ""
    assert done.stderr.endswith("the recording could not be saved: No space left on device\n")


def test_the_users_preload_stays_and_its_own_operator_new_is_reported(scenes, output, monkeypatch, capfd):
    monkeypatch.setenv("LD_PRELOAD", str(compile_shared(PROGRAMS / "preloaded.c")))
    record([scenes, "alloc", "4242"], output)
    assert capfd.readouterr().out == "preloaded\n"
    assert rows(output, "size") == [(4242,)]
    assert list(problems(output)) == ["hidden_new"]


def test_paths_with_spaces_and_colons(scenes, tmp_path, monkeypatch):
    (odd := tmp_path / "my files: $LIB").mkdir()
    monkeypatch.setenv("ALLOCLAB_CACHE", str(odd / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(odd))
    record([scenes, "alloc", "9"], odd / "my app.parquet")
    assert rows(odd / "my app.parquet", "size") == [(9,)]
    assert names(odd) == ["cache", "my app.parquet"]


def test_a_static_binary_is_refused_even_behind_a_launcher(scenes, static, output):
    for launcher in ([], [scenes, "exec"]):
        with pytest.raises(InputError, match=r"solid: .*statically linked"):
            record([*launcher, static, "alloc", "1"], output)
    assert names(output.parent) == []


def test_a_32_bit_program_is_recorded_even_behind_a_64_bit_launcher(output, tmp_path, capfd, monkeypatch):
    try:
        small = build(tmp_path / "small", "-m32")
    except subprocess.CalledProcessError:
        pytest.skip("gcc cannot build 32-bit programs")
    for launcher in ([], ["env", "-i"]):
        record([*launcher, small, "pairs", "3000"], output)
        assert rows(output, "op", "size") == pairs(3000)
    assert "preloaded" not in capfd.readouterr().err

    (tmp_path / "cc").write_text('#!/bin/sh\ncase "$*" in *-m32*) exit 1;; esac\nexec gcc "$@"\n')
    monkeypatch.setenv("CC", f"sh {tmp_path / 'cc'}")
    with pytest.raises(InputError, match=r"small: it is a 32-bit program.*gcc-multilib"):
        record([small, "pairs", "1"], output)


def test_a_failed_request_is_kept_for_sizing(output, tmp_path):
    (tmp_path / "short.c").write_text(
        "#include <stdlib.h>\n#include <sys/resource.h>\n"
        "int main(void) { void *p = malloc(100); setrlimit(RLIMIT_AS, &(struct rlimit){1 << 28, 1 << 28});\n"
        "malloc(-1); realloc(p, 1 << 29); malloc(1 << 28); free(p); }"
    )
    subprocess.run(["gcc", "-w", "-fno-builtin", tmp_path / "short.c", "-o", tmp_path / "short"], check=True)
    record([str(tmp_path / "short")], output)
    assert rows(output, "op", "size") == [("alloc", 100), ("free", None)]
    served = prepare(output, tmp_path / "served", serve_failed=True)
    assert (served.failed_requests, served.peak_live_bytes) == (2, 2**29 + 2**28)


def test_a_static_child_is_named(static, output):
    recording = record(["sh", "-c", '"$0" alloc 1; exit 0', static], output)
    assert any(note.startswith(f"{static} has no trace") for note in recording.notes)


def test_a_static_launcher_leaves_no_earlier_trace_in_place(scenes, static, output):
    record([scenes, "alloc", "1"], output)
    recording = record([static, "exec", "sh", "-c", '"$0" alloc 2; exec "$1" idle', scenes, static], output)
    assert not output.exists()
    assert "was not written" in recording.notes[0]
    assert rows(recording.traces[-1][0], "size") == [(2,)]


def test_mistakes_get_one_clear_message(scenes, output, tmp_path, monkeypatch):
    for command, path, message in [
        ([], output, "no command"),
        (["no-such-command"], output, "no-such-command: command not found"),
        ([str(PROGRAMS / "scenes.c")], output, "cannot be run: Permission denied"),
        ([scenes, "idle"], output, "allocated nothing"),
        ([scenes, "idle"], tmp_path, "is a folder"),
        ([scenes, "idle"], tmp_path / "app.csv", "Parquet"),
        ([scenes, "idle"], Path(scenes) / "app.parquet", "cannot be written"),
    ]:
        with pytest.raises(InputError, match=message):
            record(command, path)
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="no C compiler"):
        record([scenes, "idle"], output)
