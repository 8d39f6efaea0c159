"""The verdict on leaks, on real captures and on histories whose truth is known."""

import random

import numpy as np
import polars as pl
import pytest

from alloclab import api
from alloclab.forecast import course
from alloclab.forecast.growth import growth_of, left_behind
from alloclab.replay.events import prepared
from alloclab.traces.reading import Reading
from support import ROOT

CAPTURES = ROOT / "tests" / "captures"


def work(draw, calls=20_000, keep=lambda share: 0, kept_size=24):
    """30 blocks from start-up, then requests that come and go. `keep` gives the odds that a call adds one for good."""
    rows, live = [("alloc", f"start{key}", draw.randint(8, 900)) for key in range(30)], []
    while len(rows) < calls:
        if draw.random() < keep(len(rows) / calls):
            rows.append(("alloc", f"kept{len(rows)}", kept_size))
        elif draw.random() < 60 / (60 + len(live)):
            live.append(len(rows))
            rows.append(("alloc", live[-1], draw.choice([16, 24, 24, 40, draw.randint(50, 300)])))
        else:
            rows.append(("free", live.pop(draw.randrange(len(live)))))
    return rows


@pytest.mark.parametrize(
    ("file", "verdict"),
    [
        *((CAPTURES / f"gateway_{run}.log.gz", "steady") for run in (1, 2, 3, 4)),
        (ROOT / "traces/lua.parquet", "steady"),
        *((ROOT / f"traces/{name}.parquet", "unknown") for name in ("compiler", "sqlite", "python")),
    ],
)
def test_real_programs(file, verdict, tmp_path):
    assert growth_of(prepared(file, tmp_path / "t.parquet", Reading())).growth == verdict


def test_a_real_leak_comes_first_and_no_heap_is_advised():
    answer = api.size(CAPTURES / "gateway_leak.log.gz", "freertos_heap4", target="word=4,align=8", max_heap=32768)
    assert (answer.growth, answer.leaked_sizes, answer.heap_to_ship, answer.forecast_heap_bytes) == (
        "growing",
        [24],
        None,
        None,
    )
    assert answer.growth_bytes_per_event == pytest.approx(24 * 45 / answer.events, rel=0.1)
    assert answer.leak_heap_bytes_per_event == pytest.approx(answer.growth_bytes_per_event * 32 / 24)  # with a header
    codes = [each.code for each in answer.advice]
    assert "heap" not in codes and codes.index("leak") < codes.index("runs_out") and not answer.is_clean


def test_a_heap_runs_out_about_when_it_is_said_to():
    rows = work(random.Random(1), 100_000, lambda _: 0.01)
    calls = pl.DataFrame(
        [(op, str(key), *(size or [None])) for op, key, *size in rows], ["op", "id", "size"], orient="row"
    )
    answer = api.size(calls.head(10_000), "first_fit", max_heap=45_000)
    (said,) = (each.text for each in answer.advice if each.code == "runs_out")
    (failure,) = api.replay(calls, "first_fit", arena=45_000 - answer.safe_control_bytes).frame("first_failures")[
        "event"
    ]
    assert int(said.split("about ")[1].split()[0].replace(",", "")) == pytest.approx(failure, rel=0.3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("every", "size"), [(1000, 24), (1000, 77), (40, 500)])
def test_an_injected_leak_is_found_with_its_rate(make_trace, seed, every, size):
    draw = random.Random(seed)
    rows = work(draw)
    for key in range(20_000 // every):
        rows.insert(draw.randrange(30, len(rows)), ("alloc", f"leak{key}", size))
    trace = make_trace(rows)
    found = growth_of(trace)
    assert (found.growth, found.leaked_sizes[0]) == ("growing", size)
    assert found.growth_bytes_per_event == pytest.approx(size / every, rel=0.25)
    assert np.mean([str(rows[event][1]).startswith("leak") for event in left_behind(trace)]) > 0.8


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("keep", "verdict"),
    [
        (lambda share: 0, "steady"),
        (lambda share: 0.05 * (share < 0.3), "steady"),
        (lambda share: 0.2 * np.exp(-share * 20), "steady"),
        (lambda share: 0.05 * (share < 0.7), "unknown"),
        (lambda share: 0.01 * (share > 0.7), "unknown"),
        (lambda share: 0.95, "unknown"),
    ],
    ids=["nothing", "a cache that fills early", "ever more slowly", "one that fills late", "a late leak", "all"],
)
def test_what_is_kept_for_good_is_not_always_a_leak(make_trace, seed, keep, verdict):
    assert growth_of(make_trace(work(random.Random(seed), keep=keep))).growth == verdict


def test_a_few_large_blocks_from_a_cache_are_no_part_of_a_leak(make_trace):
    rows = work(random.Random(2), keep=lambda _: 0.01, kept_size=10)
    for key, place in enumerate((900, 1100, 1500, 2200, 3000, 4400, 7000)):
        rows.insert(place, ("alloc", f"slab{key}", 4080))
    found = growth_of(make_trace(rows))
    assert (found.leaked_sizes, found.growth_bytes_per_event) == ([10], pytest.approx(0.1, rel=0.25))


def test_a_buffer_that_keeps_growing_gets_no_forecast(make_trace):
    rows = work(random.Random(1))
    for step in range(200, 0, -1):
        rows.insert(99 * step, ("realloc", "start0", 1000 + 20 * step))
    assert growth_of(make_trace(rows)).growth == "unknown"


def test_a_short_run_is_unknown_with_what_to_capture(make_trace):
    answer = api.size(pl.DataFrame({"op": ["alloc", "free"] * 200, "id": [1] * 400, "size": [8, None] * 200}), "tlsf")
    assert (answer.growth, answer.growth_bytes_per_event, answer.forecast_heap_bytes) == ("unknown", None, None)
    assert "Capture at least" in " ".join(each.text for each in answer.advice)


def test_resets_and_midnight_give_neither_a_leak_nor_a_negative_rate(tmp_path):
    def log(leaks):
        lines = []
        for run in range(2):
            lines.append("*** Booting Zephyr OS build v3.5.0 ***")
            addresses = {}
            for number, (op, key, *size) in enumerate(work(random.Random(run), 6000, lambda _: leaks)):
                second = (86_000 + 6000 * run + number) % 86_400  # a call a second
                stamp = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}.000 ->"
                address = addresses.setdefault(key, 0x20000000 + 1024 * number)
                lines.append(f"{stamp} malloc({size[0]}) = {address:#x}" if size else f"{stamp} {op}({address:#x})")
        (tmp_path / "board.log").write_text("\n".join(lines) + "\n")
        return api.size(tmp_path / "board.log", "tlsf")

    assert log(0).growth == "steady"
    assert log(0.02).growth_bytes_per_hour == pytest.approx(0.02 * 24 * 3600, rel=0.25)


def test_the_course_is_that_of_a_plain_model_however_the_events_are_cut(make_trace, monkeypatch):
    monkeypatch.setattr(course, "PIECE_EVENTS", 97)
    rows = work(random.Random(5), 3000)
    rows[1500:1500] = [("realloc", "start1", 5000), ("realloc", "start1", 7)]
    held, levels = {}, []
    for event, (op, key, *size) in enumerate(rows):
        born = held.pop(key, (event,))[0]
        held |= {} if op == "free" else {key: (born, size[0])}
        levels.append(sum(size for _, size in held.values()))
    (found,) = course.courses_of(make_trace(rows), 0)
    stretches = np.arange(found.work) * course.STRETCHES // found.work
    parts = [np.array(levels[: found.work])[stretches == each] for each in range(course.STRETCHES)]
    assert (found.floors.tolist(), found.peaks.tolist()) == ([*map(min, parts)], [*map(max, parts)])
    assert found.means == pytest.approx([part.mean() for part in parts])
    assert sorted(found.kept[["born", "size"]].tolist()) == sorted(held.values())
