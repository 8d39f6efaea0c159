"""Finding, decoding, converting and refusing files."""

import gzip
import json
import random
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from alloclab.errors import InputError
from alloclab.traces import escapes, limits
from alloclab.traces.discover import files_of, trace_files, trace_name, trace_names
from alloclab.traces.prepare import convert, prepare
from alloclab.traces.prepared import read_summary
from alloclab.traces.text import read_text


def test_trace_names():
    names = {"demo.valgrind.log": "demo", "python3.11.csv.gz": "python3.11", "app": "app", "a.b.12.parquet": "a.b.12"}
    assert {name: trace_name(Path("traces", name)) for name in names} == names


def test_only_traces_are_found(tmp_path):
    for name in ["b.csv", "sub/a.rep", ".hidden/c.csv", ".d", "README", "notes.md", "~$b.csv", "b.csv~", "Thumbs.db"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "sub/loop").symlink_to(tmp_path)
    assert trace_files(tmp_path) == [tmp_path / "b.csv", tmp_path / "sub/a.rep"]


def test_names_that_would_clash_keep_more_of_themselves():
    names = {"app.O2.csv": "app.O2", "app.O3.csv.gz": "app.O3", "app.csv": "app", "demo.valgrind.log": "demo"}
    assert trace_names(map(Path, names)) == {Path(file): name for file, name in names.items()}


def test_a_folder_of_parts_is_one_trace(load, refusal, tmp_path):
    folder = tmp_path / "traces"
    (folder / "run").mkdir(parents=True)
    for name in ("readme_parser.csv", "README.txt", "run/_SUCCESS", "run/.part-2.parquet.crc"):
        (folder / name).touch()
    for number, op in ((2, "alloc"), (10, "free")):
        pq.write_table(pa.table({"op": [op], "id": [1], "size": [8]}), folder / f"run/part-{number}.parquet")
    assert trace_files(folder) == [folder / "readme_parser.csv", folder / "run"]
    assert [path.name for path in files_of(folder / "run")] == ["part-2.parquet", "part-10.parquet"]
    assert load(folder / "run").history == [("alloc", 8), ("free", 8)]
    pq.write_table(pa.table({"op": ["free"]}), folder / "run/part-11.parquet")
    assert "part-11.parquet has other columns" in refusal(folder / "run")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32-be", "cp1252"])
def test_small_text_in_any_encoding(tmp_path, encoding):
    (tmp_path / "c").write_bytes("# café €\r\na: 1\rb: 2".encode(encoding))
    assert read_text(tmp_path / "c") == "# café €\na: 1\nb: 2"


def test_converting_loses_nothing(load, samples, tmp_path):
    original = load(samples / "demo.valgrind.log").summary
    convert(samples / "demo.valgrind.log", tmp_path / "native")
    again = load(tmp_path / "native").summary
    assert (again.digest, again.problems, again.command) == (original.digest, original.problems, "./m")

    (tmp_path / "t").write_text("op,id,size,align,time_ns,thread\nalloc,a,8,64,5,3\nalloc,b,0,,,\nfree,a,,,9,4\n")
    convert(tmp_path / "t", tmp_path / "native")
    assert pq.ParquetFile(tmp_path / "native").read().to_pydict() == {
        "op": ["alloc", "alloc", "free"],
        "id": [0, 1, 0],
        "size": [8, 0, None],
        "align": [64, None, None],
        "time_ns": [5, None, 9],
        "thread": [3, None, 4],
    }
    assert load(gzip.compress((tmp_path / "native").read_bytes())).problems == {"live_at_end": (1, "row 2")}


def test_problems_from_a_recording_are_carried(load, tmp_path):
    problem = {"kind": "failed_call", "count": 3, "first_place": "call 9", "message": "skipped"}
    table = pa.table({"op": ["alloc", "free"], "id": [1, 1], "size": [8, None]})
    pq.write_table(table.replace_schema_metadata({"alloclab.problems": json.dumps([problem])}), tmp_path / "t")
    assert load(tmp_path / "t").problems == {"failed_call": (3, "call 9")}


def test_the_input_is_never_overwritten(samples, tmp_path):
    (tmp_path / "t").write_bytes(content := (samples / "demo.csv").read_bytes())
    (tmp_path / "link").symlink_to(tmp_path / "t")
    with pytest.raises(InputError, match="overwrite the input"):
        convert(tmp_path / "link", tmp_path / "t")
    assert (tmp_path / "t").read_bytes() == content


def test_a_refusal_keeps_the_previous_output(samples, refusal, tmp_path):
    reported = []
    summary = prepare(samples / "demo.csv", tmp_path / "prepared.parquet", reported.append)
    refusal("op,id,size\nalloc,1,-1\n")
    assert (read_summary(tmp_path / "prepared.parquet"), reported) == (summary, [9])


def test_damaged_files_are_refused(samples, refusal, tmp_path):
    rng = random.Random(1)
    text = ("op,id,size\n" + "".join(f"alloc,{n},{rng.randrange(999)}\n" for n in range(2000))).encode()
    (tmp_path / "t").write_bytes(text)
    convert(tmp_path / "t", tmp_path / "native")
    native = (tmp_path / "native").read_bytes()
    for whole in (gzip.compress(text), pa.compress(text, "zstd", asbytes=True), native):
        assert "damaged or cut short" in refusal(whole[:-3])
    for whole in (gzip.compress(text), native):
        assert "damaged or cut short" in refusal(whole[:1000] + bytes([whole[1000] ^ 1]) + whole[1001:])
    assert "No such file" in refusal(tmp_path / "absent")
    assert "not a regular file" in refusal(tmp_path)


def test_limits_on_text(refusal, monkeypatch):
    opening = b"op,id,size\nalloc,1,8\n"
    assert "line 3: the line is longer than the limit of 1 MiB" in refusal(opening + b"x" * (2**20 + 1) + b"\n")
    monkeypatch.setattr(limits, "MAX_BYTES_WITHOUT_EVENT", 2**21)
    assert "holds no allocation call" in refusal(gzip.compress(opening + b"# padding\n" * 2**20))
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 2**10)
    assert "beyond the limit of 1 KiB" in refusal(gzip.compress(opening * 100))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_the_length_of_a_trace(tmp_path):
    pair = pa.table({"op": ["alloc", "free"] * 500_000, "id": [7] * 10**6, "size": [8, None] * 500_000})
    for name, millions in {"short": 2, "long": 16}.items():
        pq.write_table(pa.concat_tables([pair] * millions), tmp_path / name, row_group_size=10**8)
    code = (
        "import pathlib, re; from alloclab.traces.prepare import prepare\n"
        "for name in 'short', 'long':\n"
        "    summary = prepare(pathlib.Path(name), pathlib.Path('out'))\n"
        "    print(summary.events, re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    printed = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True).stdout
    _, short_kib, events, long_kib = map(int, printed.split())
    assert events == 16 * 10**6
    assert long_kib - short_kib < 100 * 1024  # holding the extra events would take twice that


def test_once_compiled_a_table_is_read_without_numba(load, samples, tmp_path):
    load(samples / "demo.csv")
    code = (
        "import sys, pathlib; from alloclab.traces.prepare import prepare\n"
        "print(prepare(*map(pathlib.Path, sys.argv[1:])).events, 'numba' in sys.modules)"
    )
    command = [sys.executable, "-c", code, samples / "demo.csv", tmp_path / "out"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "9 False\n"


def test_a_loop_runs_where_the_cache_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ALLOCLAB_CACHE", str(tmp_path / "file/cache"))
    monkeypatch.setattr(escapes._copy_without_escapes, "_addresses", {})
    assert escapes.without_escapes(b"a\x1b[0;32mb\x1b[") == b"ab\x1b["


def test_what_every_job_imports_is_light():
    def heavy(*modules):
        code = (
            f"import sys, {', '.join(modules)}; print(*{{'numba', 'polars', 'pandas', 'pydantic'}} & set(sys.modules))"
        )
        return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()

    assert heavy("alloclab.traces.prepared", "alloclab.traces.discover", "alloclab.traces.text") == []
    assert heavy("alloclab.traces.generators.spec") == ["pydantic"]
