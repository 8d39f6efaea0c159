"""The tuner's parts against real builds and hand counts, and the whole of it on small programs."""

import json
import random

import duckdb
import numpy as np
import pytest
from typer.testing import CliRunner

from allocators import Heap
from allocators.core.catalogue import find
from allocators.core.kernel import Requests
from allocators.core.target import parse_target
from alloclab.advice.remarks import about_tuning
from alloclab.cli import app
from alloclab.config import DeviceLimits, expand, parse_yaml, split_entry
from alloclab.errors import InputError
from alloclab.records.traces import TraceFacts
from alloclab.records.tuning import TunedHeap
from alloclab.replay.program import program_of
from alloclab.replay.sizing import size_heap
from alloclab.results.schema import columns_of, create_schema
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.tuning.adjustable import adjusted_build
from alloclab.tuning.candidates import Candidate
from alloclab.tuning.estimates import Estimate
from alloclab.tuning.results import Tuning, config_entry
from alloclab.tuning.search import quickest
from alloclab.tuning.sizes import count_sizes
from alloclab.tuning.tuner import PREFERENCES, tune
from alloclab.tuning.variation import varied
from support import write_csv

TARGET = parse_target("cortex-m4")
NAMES = ["hybrid", "tlsf", "best_fit"]


def program(seed, blocks=600, sizes=(8, 8, 8, 16, 24, 24, 40)):
    """Mostly tiny blocks, with some buffers, in a steady state."""
    draw, rows, live = random.Random(seed), [], []
    for block in range(10 * blocks):
        rows.append(("alloc", block, draw.randint(100, 400) if block % 50 == 0 else draw.choice(sizes)))
        live.append(block)
        if len(live) > blocks:
            rows.append(("free", live.pop(draw.randrange(len(live))), 0))
    return rows


def serves(rows, name, settings, heap_bytes):
    """Replayed by hand, in the arena that this heap leaves."""
    with Heap(name, heap_bytes, target=TARGET, **settings) as whole:
        arena = heap_bytes - whole.instance.control_bytes
    with Heap(name, arena, target=TARGET, **settings) as larger:
        arena = (heap_bytes - larger.instance.control_bytes) // 8 * 8
    with Heap(name, arena, target=TARGET, **settings) as heap:
        blocks = {}
        for op, block, size in rows:
            if op == "free":
                heap.free(blocks.pop(block))
            elif blocks.setdefault(block, heap.alloc(size)) is None:
                return False
    return True


def test_an_adjusted_build_places_as_one_compiled_with_those_settings():
    def offsets(build):
        with Heap(build, 20_000) as heap:
            return [heap.alloc(size).offset for _, _, size in program(1, 30) if size]

    hybrid, seen = find("hybrid"), []
    for settings in ({}, {"page_size": 128, "classes": [8, 24], "high_from": 200}):
        params = hybrid.validate(settings)
        adjusted = adjusted_build(hybrid, hybrid.constants(params, Requests(), TARGET))
        seen.append((adjusted.file, offsets(adjusted)))
        assert seen[-1][1] == offsets(hybrid.build(params, Requests(), False, TARGET))
    assert seen[0][0] == seen[1][0]
    assert seen[0][1] != seen[1][1]


def test_sizes_are_counted_in_all_and_at_the_peak(make_trace):
    rows = [("alloc", 1, 5), ("free", 1, 0), ("alloc", 2, 9), ("alloc", 3, 16), ("realloc", 2, 40), ("free", 2, 0)]
    sizes = count_sizes([make_trace(rows)], 8)
    assert (sizes.requested, sizes.live) == ({8: 1, 16: 2, 40: 1}, {16: 1, 40: 1})


def test_a_changed_copy_is_a_sound_trace_that_differs_a_little(make_trace):
    trace = make_trace(program(1, sizes=range(50, 90)))
    (original,), (copy,) = trace.events.chunks, varied(trace, 1).chunks
    assert np.array_equal(copy, varied(trace, 1).chunks[0])
    assert not np.array_equal(copy["op"], original["op"])
    live = set()
    for slot, op in copy[["slot", "op"]].tolist():
        assert (slot in live) == (op == FREE)
        live ^= {slot}
    before, after = (each[np.argsort(each["slot"], kind="stable")] for each in (original, copy))
    ratios = (after["size"] / np.maximum(before["size"], 1))[before["op"] == ALLOC]
    assert 0.05 < np.mean(ratios != 1) < 0.11
    assert 0.89 < ratios.min() < ratios.max() < 1.11


def test_one_heap_serves_every_trace_and_beats_the_stock_ones(make_trace):
    programs = {"small": program(1, 400), "wide": program(2, 500, sizes=(32, 32, 48, 56))}
    traces = {name: make_trace(rows) for name, rows in programs.items()}
    tuned = tune(traces, TARGET, allocators=NAMES, budget=40)
    winner, heap = tuned.winner.candidate, tuned.winner.heap_bytes
    assert winner.name == "hybrid"
    assert all(serves(rows, winner.name, winner.settings, heap) for rows in programs.values())
    assert not serves(programs["wide"], winner.name, winner.settings, tuned.facts.floor_bytes)
    stock = [find(name).build(find(name).validate({}), tuned.requests, False, TARGET) for name in NAMES]
    heaps = [size_heap(build, program_of(list(traces.values())), 10**9).run.safe_heap_bytes for build in stock]
    assert heap <= tuned.stock.heap_bytes == min(heaps)

    # Classes chosen for the small blocks do not suit the wide ones.
    without_wide = next(holdout for holdout in tuned.holdouts if holdout.trace == "wide")
    assert without_wide.others_heap_bytes < without_wide.tuned_heap_bytes < without_wide.needed_heap_bytes

    ((name, entry),) = parse_yaml(config_entry(tuned, winner, "my: app"))["allocators"].items()
    source, given = split_entry(name, entry)
    (settings,) = expand(name, find(source), given).values()
    layouts = [
        find(source).constants(find(source).validate(each), Requests(), TARGET) for each in (settings, winner.settings)
    ]
    assert (name, layouts[0]) == ("tuned_my_app", layouts[1])

    database, tables = duckdb.connect(), Tuning(tuned, "my: app").records().tables()
    create_schema(database)
    for table, rows in tables.items():
        assert set(rows[0]) < set(columns_of(table))
        for row in rows:
            database.execute(
                f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", [*row.values()]
            )
    assert database.sql("SELECT heap_bytes, settings->>'page_size' FROM tuned_heaps").fetchall() == [
        (heap, str(winner.settings["page_size"]))
    ]


def test_the_command_is_deterministic_and_exports_the_winner(tmp_path):
    arguments = ["tune", str(write_csv(tmp_path / "log.csv", program(3))), "--target", "cortex-m4", "-a", "hybrid"]
    arguments += ["--budget", "12"]
    first, again = (CliRunner().invoke(app, [*arguments, "--json"]) for _ in range(2))
    assert (first.exit_code, first.stdout) == (0, again.stdout)
    answer = json.loads(first.stdout)
    assert (answer["settings_tried"], len(answer["variations"]), answer["holdouts"]) == (13, 19, [])
    assert serves(program(3), answer["algorithm"], answer["settings"], answer["heap_bytes"])

    shown = CliRunner().invoke(app, [*arguments, "-o", str(tmp_path / "heap.c")]).stdout
    assert f"{answer['heap_bytes']:,} bytes" in shown
    assert f"memory[{answer['heap_bytes'] + answer['margin_bytes']}]" in shown
    assert f"page_size={answer['settings']['page_size']}" in (tmp_path / "heap.c").read_text()

    tight = CliRunner().invoke(app, [*arguments, "--max-heap", "4KiB", "-o", str(tmp_path / "none.c")])
    assert (tight.exit_code, "the limit is 4,096" in tight.stderr, (tmp_path / "none.c").exists()) == (3, True, False)


def test_a_limit_on_flash_rules_out_the_smallest_heap(make_trace):
    pytest.importorskip("unicorn")
    traces, names = {"log": make_trace(program(4, 300))}, ["hybrid", "freertos_heap4"]
    tuned = tune(traces, TARGET, DeviceLimits(flash=900), allocators=names, budget=0)
    assert (tuned.winner.candidate.name, tuned.status) == ("freertos_heap4", "ok")
    assert 0 < tuned.winner.run.code_bytes <= 900
    assert tuned.rivals[0].heap_bytes < tuned.winner.heap_bytes
    assert "flash" in tuned.rivals[0].broken_limit


def test_what_cannot_be_tuned_is_refused_before_the_search(make_trace):
    traces = {"log": make_trace(program(1, 5))}
    with pytest.raises(InputError, match="never move a block"):
        tune(traces, allocators=["compacting_best_fit"])
    with pytest.raises(InputError, match="only for the targets"):
        tune(traces, parse_target("host"), DeviceLimits(worst_call=100))


def test_tuning_obeys_the_step_budget(make_trace):
    tuned = tune({"log": make_trace(program(1, 50))}, TARGET, allocators=["tlsf"], budget=0, step_budget=10)
    assert (tuned.status, "within 10 steps" in tuned.cause) == ("not_found", True)


def test_a_cache_is_worth_some_more_steps_but_not_many():
    plain, cached = (Candidate("hybrid", (("cache", cache),)) for cache in (0, 512))
    choices = [quickest({plain: Estimate(1000, 100), cached: Estimate(1010, steps)}) for steps in (110, 130)]
    assert choices == [cached, plain]


def test_a_quicker_hybrid_with_a_cache_is_named_with_its_price():
    tuned = TunedHeap(algorithm="hybrid", status="ok", heap_bytes=1000, preference="heap")
    tuned |= TunedHeap(smallest_algorithm="hybrid", smallest_heap_bytes=1000)
    tuned |= TunedHeap(quickest_algorithm="hybrid", quickest_heap_bytes=1010, quickest_settings={"cache": 512})
    assert [each.code for each in about_tuning(tuned, TraceFacts())][-3:] == ["quicker", "caches", "prefer_speed"]


def test_preferring_speed_spends_at_most_two_percent_on_fewer_steps(make_trace):
    rows = program(5, 300)
    rows += [row for block in range(10**4, 12_000) for row in (("alloc", block, 64), ("free", block, 0))]
    traces = {"log": make_trace(rows)}
    small, quick = (Tuning(tune(traces, TARGET, allocators=["hybrid"], budget=60, prefer=each)) for each in PREFERENCES)

    def steps(settings):
        with Heap("hybrid", 2**16, target=TARGET, **settings) as heap:
            blocks = {}
            for op, block, size in rows:
                blocks[block] = heap.free(blocks[block]) if op == "free" else heap.alloc(size)
            return heap.counters()["steps"]

    assert small.heap_bytes == quick.smallest_heap_bytes < quick.heap_bytes <= 1.02 * small.heap_bytes
    assert (small.quickest_heap_bytes, small.quickest_settings) == (quick.heap_bytes, quick.settings)
    assert serves(rows, "hybrid", quick.settings, quick.heap_bytes)
    assert 1 > quick.quickest_steps_share == pytest.approx(steps(quick.settings) / steps(small.settings), rel=0.05)
    assert {"quicker", "prefer_speed"} & {each.code for each in quick.advice} == {"quicker"}
    assert {"quicker", "prefer_speed"} <= {each.code for each in small.advice}
    with pytest.raises(InputError, match="did you mean 'speed'"):
        tune(traces, prefer="sped")
