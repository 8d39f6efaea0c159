import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from alloclab.api import read
from alloclab.frames import write_frame
from alloclab.traces import limits, normalise
from alloclab.traces.prepare import convert
from alloclab.traces.reading import Reading
from alloclab.traces.side import Frame, modules_of, sites_metadata

STACKS = [(Frame(0x1235, "/bin/app"), Frame(0x99, "/lib/libc.so.6")), (Frame(function="f", file="a.py", line=3),)]
MODULES = {"/bin/app": "c0ffee", "/lib/libc.so.6": None}


def native(path, sites, metadata):
    table = pa.table({"op": ["alloc"] * len(sites), "id": range(len(sites)), "size": [8] * len(sites), "site": sites})
    pq.write_table(table.replace_schema_metadata(metadata), path)
    return path


def test_side_columns_follow_their_events_through_mending_and_convert(
    load, beside, small_batches, tmp_path, monkeypatch
):
    """Each size is its own row's number, so it tells which time, site and task belong to it."""
    monkeypatch.setattr(normalise, "LOOKAHEAD", 20)
    rng = random.Random(3)
    rows = ["op,id,size,time_us,site,task"]
    for n in range(1, 450):
        labels = f"{n},file{n % 7}.c:{n % 11},task{n % 3}" if n > 300 else ",,"  # they begin batches later
        rows.append(f"{rng.choice(['alloc', 'free', 'realloc'])},{rng.randrange(40)},{n},{labels}")
    (tmp_path / "t.csv").write_text("\n".join(rows) + "\n")
    convert(tmp_path / "t.csv", tmp_path / "native")
    digests = set()
    for file in ("t.csv", "native"):
        trace = load(tmp_path / file)
        found = zip(trace.history, beside("time_ns"), beside("site"), beside("task"), strict=True)
        requests = {size: tuple(rest) for (op, size), *rest in found if op != "free"}
        assert requests == {
            n: (n * 1000, (Frame(file=f"file{n % 7}.c", line=n % 11),), f"task{n % 3}") if n > 300 else (None,) * 3
            for n in requests
        }
        digests.add(trace.summary.digest)
    assert len(digests) == 1


def test_side_columns_change_only_their_own_digest(load, beside, tmp_path):
    rows = [",,", "5,,", "6,,", ",5,", ",6,", ",,5", ",,6"]
    summaries = [load(f"op,id,size,time_ns,site,task\nalloc,1,8,{row}\n").summary for row in reversed(rows)]
    assert len({summary.digest for summary in summaries}) == 1
    assert len({summary.side_digest for summary in summaries}) == len(rows)
    assert [summary.side_columns for summary in summaries[::2]] == [["task"], ["site"], ["time_ns"], []]
    assert beside("site") == beside("task") == beside("time_ns") == []


@pytest.mark.parametrize(
    ("column", "cell", "frame"),
    [
        ("site", "0x08001235", Frame(0x08001235)),
        ("site", "080012a5", Frame(0x080012A5)),
        ("site", "7", Frame(function="site 7")),
        ("caller", "4661", Frame(4661)),
        ("Call Site", "worker (src/main.c:52)", Frame(function="worker", file="src/main.c", line=52)),
        ("site", r"C:\my app\main.c:52", Frame(file=r"C:\my app\main.c", line=52)),
        ("caller", "<b>json::parse</b>", Frame(function="<b>json::parse</b>")),
    ],
)
def test_a_site_in_a_table(load, beside, column, cell, frame):
    load(f"op,id,size,{column}\nalloc,1,8,{cell}\nalloc,2,8,0\n")
    assert beside("site") == [(frame,), None]


def test_threads_stand_in_for_tasks_and_times_never_go_back(load, beside):
    trace = load("op,id,size,time_ns,tid\nalloc,1,8,20,70\nalloc,2,8,15,9\nalloc,3,8,,\nfree,1,,30,70\n")
    assert beside("task") == ["thread 70", "thread 9", None, "thread 70"]
    assert (beside("time_ns"), trace.summary.duration_ns) == ([20, 20, None, 30], 10)
    load("op,id,size,thread\nalloc,1,8,net\nalloc,2,8,ui\n")
    assert beside("task") == ["net", "ui"]


def test_stacks_in_a_native_file(load, beside, refusal, tmp_path):
    metadata = sites_metadata(STACKS, MODULES)
    convert(native(tmp_path / "t", [1, None, 0, -1], metadata), tmp_path / "again")
    for file in ("t", "again"):
        load(tmp_path / file)
        assert beside("site") == [STACKS[1], None, STACKS[0], None]
        assert modules_of(tmp_path / "prepared.parquet") == MODULES
    assert "row 2: site 2 is not among the 2 in the metadata" in refusal(native(tmp_path / "t", [0, 2], metadata))
    damaged = {key: text.replace("4661", '"x"') for key, text in metadata.items()}
    assert "alloclab.sites is not a JSON table" in refusal(native(tmp_path / "t", [0], damaged))


def test_sites_beyond_the_limit_are_unknown(load, beside, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SITES", 1)
    assert "many_sites" in load("op,id,size,site\nalloc,1,8,f\nalloc,2,8,g\nalloc,3,8,f\n").problems
    assert beside("site") == [(Frame(function="f"),), None, (Frame(function="f"),)]


def test_addresses_follow_mended_events_through_convert_and_a_frame(load, beside, tmp_path):
    a, b, c = 0x20000100, 0x20000200, 0xFFFF800000000300
    calls = [f"malloc(8) = {a:#x}", f"malloc(9) = {b:#x}", f"realloc({a:#x}, 20) = {b:#x}", "malloc(7) = 0x0"]
    calls += [f"malloc(5) = {c:#x}", f"free({c:#x})", "again", f"malloc(8) = {a:#x}"]
    (tmp_path / "log").write_text("\n".join(calls) + "\n")
    load(tmp_path / "log", reset_pattern="again")
    expected = [a, b, b, b, c - 2**64, c - 2**64, b, a]  # with the frees before the realloc and at the reset
    assert beside("address") == expected
    convert(tmp_path / "log", tmp_path / "native", None, Reading(reset_pattern="again"))
    write_frame(read(tmp_path / "native"), tmp_path / "frame")
    for file in ("native", "frame"):
        assert "ignored_column" not in load(tmp_path / file).problems
        assert beside("address") == expected


@pytest.mark.parametrize(
    ("text", "addresses"),
    [
        ("op,ptr,size\nalloc,4096,8\nfree,4096,\n", [4096, 4096]),
        ("op,id,size\nalloc,4096,8\nfree,4096,\n", []),
        ("op,id,size\nalloc,0x1,8\nalloc,0x2,8\n", []),
        ("op,ptr,size\nalloc,first,8\n", []),
        ("1 1 malloc(8)=#1\n1 1 free(#1)\n", []),
    ],
)
def test_only_addresses_are_kept_as_addresses(load, beside, text, addresses):
    load(text)
    assert beside("address") == addresses
