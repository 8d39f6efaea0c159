import os
import random

import pytest

from allocators.core.errors import AllocatorError
from alloclab.advice.remarks import about_threads
from alloclab.replay import events, free_running, threads
from alloclab.replay.events import prepared
from alloclab.replay.limits import Limits
from alloclab.replay.turns import complete
from alloclab.traces.reading import Reading
from support import run_of

BLOCKS, SIZE = 1000, 2000
SHARE = BLOCKS * SIZE


@pytest.fixture
def threaded(tmp_path):
    def make(rows, column="thread"):
        (tmp_path / "t.csv").write_text("\n".join([f"op,id,size,{column}", *(",".join(map(str, r)) for r in rows), ""]))
        return prepared(tmp_path / "t.csv", tmp_path / f"{len(list(tmp_path.iterdir()))}.parquet", Reading())

    return make


def turns(workers, stay):
    """Each builds and drops its share. One that stays has a block that pins its heap until all are done."""
    rows = [("alloc", "main", 8, 1)]
    for thread in range(2, 2 + workers):
        rows += [("alloc", key, SIZE, thread) for key in range(1, BLOCKS + 1)] + [("alloc", f"k{thread}", SIZE, thread)]
        rows += [("free", key, "", thread) for key in range(1, BLOCKS + 1)]
    return rows + [("free", f"k{thread}", "", thread) for thread in range(2, 2 + workers) if stay]


@pytest.mark.parametrize(
    ("stay", "column", "environment", "arenas"),
    [
        (True, "thread", None, 4),
        (False, "thread", None, 1),  # glibc gives an ended thread's arena to the next
        (True, "thread", {"MALLOC_ARENA_MAX": 2}, 2),
        (True, "task", None, 1),
    ],
)
def test_glibc_holds_a_share_for_each_arena(threaded, stay, column, environment, arenas):
    trace = threaded(turns(4, stay), column)
    row = run_of(trace, "glibc", environment=environment).account().run
    assert trace.summary.threads == 5
    assert row.peak_resident_bytes == pytest.approx(arenas * SHARE, rel=0.2)
    assert row.program_threads == (5 if column == "thread" else None)


def test_past_the_limit_threads_share_and_that_is_said(threaded, monkeypatch):
    monkeypatch.setattr(threads, "LANES", 3)
    row = run_of(threaded(turns(4, stay=True)), "glibc").account().run
    assert (row.sharing_threads, row.peak_resident_bytes) == (2, pytest.approx(2 * SHARE, rel=0.2))
    assert [each.code for each in about_threads(row)] == ["sharing_threads"]


def tangled(count):
    """Threads come and go, and resize and free each other's blocks."""
    draw, live, rows = random.Random(1), [], []
    for key in range(1, count):
        thread, op = (
            key // 100 + draw.randrange(4),
            draw.choice(["alloc", "alloc", "free", "realloc"] if live else ["alloc"]),
        )
        live += [key] * (op == "alloc")
        block = key if op == "alloc" else draw.choice(live)
        live = [each for each in live if op != "free" or each != block]
        rows.append((op, block, "" if op == "free" else draw.randrange(3000), thread))
    return rows


def test_each_thread_has_a_lane_to_itself_from_its_first_call_to_its_last(threaded, monkeypatch):
    monkeypatch.setattr(events, "CHUNK_EVENTS", 97)
    monkeypatch.setattr("alloclab.traces.side.CHUNK_EVENTS", 61)
    ids, holder = [row[3] for row in tangled(1500)], {}
    lanes = threads.Lanes(threaded(tangled(1500)))
    marks = [mark for chunk in lanes.chunks() for mark in chunk["_"].tolist()]
    for event, (thread, mark) in enumerate(zip(ids, marks, strict=True)):
        assert holder.setdefault(mark % threads.LANES, thread) == thread
        assert (mark >= threads.ENDS_THREAD) == (thread != ids[0] and thread not in ids[event + 1 :])
        if mark >= threads.ENDS_THREAD:
            del holder[mark % threads.LANES]
    assert lanes.count <= 6 < len(set(ids))


@pytest.mark.parametrize("name", ["glibc", "mmap"])
def test_free_running_threads_wait_for_each_others_blocks(threaded, monkeypatch, name):
    """A free that came too early, or twice, would crash either."""
    monkeypatch.setattr(free_running, "WINDOW_EVENTS", 150)
    run = run_of(threaded(tangled(400)), name, limits=Limits(time_budget=120, repeats=2))
    row = run.facts() | complete(run.timing()).run
    assert (row.no_threaded_time_cause, row.threaded_cores) == (None, len(os.sched_getaffinity(0)))
    assert row.threaded_ns_per_event > 0
    assert [each.code for each in about_threads(row)] == ["threaded_time"]


def test_an_arena_allocators_time_is_said_to_be_without_a_lock(threaded):
    run = run_of(threaded(tangled(200)), "tlsf", limits=Limits(repeats=2))
    row = run.facts() | complete(run.timing()).run
    assert (row.threaded_ns_per_event, [each.code for each in about_threads(row)]) == (None, ["no_lock"])


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        (
            {"MALLOC_ARENAS_MAX": 2},
            "environment: unknown variable 'MALLOC_ARENAS_MAX'; did you mean 'MALLOC_ARENA_MAX'",
        ),
        ({"LD_PRELOAD": "x.so"}, "unknown variable 'LD_PRELOAD'"),
        ({"MALLOC_ARENA_MAX": [1, 2]}, "MALLOC_ARENA_MAX: should be text or a number"),
    ],
)
def test_a_variable_that_the_library_would_ignore_is_refused(environment, message):
    with pytest.raises(AllocatorError, match=message):
        run_of(None, "glibc", environment=environment)


def test_a_malloc_conf_stays_text_and_jemallocs_complaint_is_an_error(make_trace):
    run = run_of(make_trace([("alloc", 1, 8)]), "jemalloc", environment={"MALLOC_CONF": "narenas:$(echo 2)"})
    with pytest.raises(AllocatorError, match=r"environment: Invalid conf value: narenas:\$\(echo 2\)|not installed"):
        run.account()


def test_keeping_memory_gives_way_to_a_setting_of_when_to_trim(make_trace):
    trace, settings = make_trace([("alloc", 1, 8)]), ({"MALLOC_ARENA_MAX": 1}, {"MALLOC_TRIM_THRESHOLD_": 0})
    assert [run_of(trace, "glibc", environment=each).timed.keep_memory for each in settings] == [True, False]
