"""Every heap size, bound and limit that we print, against the very C that we offer beside it."""

import random
import shlex

import polars as pl
import pytest
from typer.testing import CliRunner

from allocators.core.conformance import Call
from allocators.core.target import parse_target
from alloclab import api
from alloclab.cli import app
from alloclab.emulation.toolchain import Toolchain, unavailable
from exporting import ADDRESSES, PROGRAMS, run
from support import FAULTS

LAYOUT = "word=4,align=8"
emulated = pytest.mark.skipif(bool(unavailable(parse_target("cortex-m4"), Toolchain())), reason="needs the extra mcu")


def random_run(draw, aligned, resizing):
    """One life of a board, with its own mix of sizes. A call named `failed` was refused there."""
    sizes, live, calls = [int(2 ** draw.uniform(2, 9)) for _ in range(draw.randint(2, 9))], [], []
    for name in range(draw.randint(80, 240)):
        op = draw.choices(["alloc", "free", "realloc"], [5, 4, resizing])[0] if live else "alloc"
        if op == "alloc":
            live.append(name)
            calls.append(Call(op, name, draw.choice(sizes), draw.choice([32, 128]) if draw.random() < aligned else 1))
        elif op == "free":
            calls.append(Call(op, live.pop(draw.randrange(len(live)))))
        else:
            calls.append(Call(op, draw.choice(live), draw.choice(sizes) + 8))
    if draw.random() < 0.4:
        calls.insert(draw.randrange(len(calls)), Call("failed", 999, draw.randint(1000, 3000)))
    return calls


def random_program(seed, aligned):
    """Traces of runs. Only the first has reallocs, and only the last aligned requests."""
    draw = random.Random(seed)
    kinds = [(0, 2), (0, 0), (aligned, 0)]
    return [[random_run(draw, *kind) for _ in range(draw.randint(1, 3))] for kind in kinds]


def frame_of(runs):
    rows = [row for calls in runs for row in [("reset", 0, 0, 1), *calls]][1:]
    frame = pl.DataFrame(list(map(tuple, rows)), ["op", "id", "size", "align"], orient="row")
    return frame.with_columns(pl.col("op").replace("failed", "failed_alloc"), pl.col("size").replace(0, None))


class Board:
    """heap.c, built for 32 bits. Each run is a new process, and so a new heap."""

    def __init__(self, folder):
        self.program = folder / "replay"
        run(
            "gcc",
            "-m32",
            f"-I{folder}",
            PROGRAMS / "replay.c",
            folder / "heap.c",
            "-DALLOCATOR_NO_CHECK",
            "-o",
            self.program,
        )

    def serves(self, traces, heap_bytes, skew=0, with_failed=False):
        for calls in (calls for runs in traces for calls in runs):
            made = (call for call in calls if with_failed or call.op != "failed")
            script = "".join(
                f"{call.op.replace('failed', 'a')[0]} {call.name} {call.size} {call.align}\n" for call in made
            )
            if {"-1", "refused"} & set(run(self.program, ADDRESSES[4][0], skew, heap_bytes, input=script).split()):
                return False
        return True


def offered(answer, folder):
    """By the command that the answer prints."""
    (command,) = (each.text.partition(": ")[2] for each in answer.advice if each.code == "export")
    assert CliRunner().invoke(app, [*shlex.split(command)[1:-1], str(folder / "heap.c")]).exit_code == 0
    return Board(folder)


@pytest.mark.parametrize(
    ("seed", "allocator", "aligned"),
    [
        *((seed, name, 0.1) for seed, name in enumerate(["tlsf", "slab", "hybrid", "fixed_partition", "next_fit"])),
        *((seed, name, 0) for seed, name in enumerate(["power_of_two", "half_fit", "buddy", "mckusick_karels"], 5)),
        (9, "hybrid", 0.1),
    ],
)
def test_the_heaps_that_size_gives_serve_every_run(tmp_path, seed, allocator, aligned):
    traces = random_program(seed, aligned)
    answer = api.size(list(map(frame_of, traces)), allocator, target=LAYOUT, settings={"cache": 4} if seed == 9 else {})
    board, smallest = offered(answer, tmp_path), answer.min_arena_bytes + answer.min_arena_control_bytes
    for heap in filter(None, {smallest, answer.safe_heap_bytes, answer.heap_to_ship, answer.guaranteed_heap_bytes}):
        assert all(board.serves(traces, heap, skew) for skew in (0, 8, 104))
    assert not board.serves(traces, int(smallest * 0.99) - 8)
    assert (answer.guaranteed_heap_bytes is not None) == (allocator in ("half_fit", "buddy"))
    has_failed = any(call.op == "failed" for runs in traces for calls in runs for call in calls)
    assert (answer.heap_with_failed_bytes is not None) == (has_failed and allocator != "fixed_partition")  # too large
    assert not answer.heap_with_failed_bytes or board.serves(traces, answer.heap_with_failed_bytes, with_failed=True)


@emulated
@pytest.mark.parametrize("seed", [20, 21])
def test_a_tuned_heap_keeps_its_limits_as_a_c_file_of_the_users(tmp_path, seed):
    traces = random_program(seed, 0.1)
    frames, limits = list(map(frame_of, traces)), {"max_call": 400, "max_flash": 4500}
    tuned = api.tune(frames, target="cortex-m4", allocators=["tlsf", "hybrid"], budget=4, **limits)
    for name, text in zip(("heap.c", "heap.h"), tuned.c_files(), strict=True):
        (tmp_path / name).write_text(text)
    board, shipped = Board(tmp_path), tuned.heap_bytes + (tuned.margin_bytes or 0)
    assert f"memory[{shipped}]" in tuned.usage_lines()
    assert board.serves(traces, tuned.heap_bytes) and board.serves(traces, shipped)
    counted = api.replay(frames, tmp_path / "heap.c", target="cortex-m4", arena=shipped)
    worst = max(counted.alloc_max_instructions, counted.free_max_instructions)
    assert (counted.failed_allocs, worst, counted.code_bytes) == (0, tuned.worst_call_instructions, tuned.code_bytes)
    assert worst <= limits["max_call"] and counted.code_bytes <= limits["max_flash"]


@pytest.mark.parametrize(("log", "allocator", "heap"), [("two_runs", "slab", 9896), ("modes", "power_of_two", 8513)])
def test_a_reset_starts_a_new_heap(log, allocator, heap):
    """Each heap is what the most demanding run needs alone."""
    assert api.size(FAULTS / f"{log}.log", allocator, target=LAYOUT).safe_heap_bytes == heap


@emulated
def test_the_forecast_is_a_heap_of_that_very_c_with_those_counts(tmp_path):
    calls = api.read(FAULTS.with_name("captures") / "gateway_1.log.gz").select("op", "id", "size")
    answer = api.size(calls, "hybrid", target="cortex-m4")
    assert offered(answer, tmp_path).serves([[[Call(*row) for row in calls.fill_null(0).rows()]]], answer.heap_to_ship)
    counted = api.replay(calls, tmp_path / "heap.c", target="cortex-m4", arena=answer.forecast_heap_bytes)
    assert counted.instructions_per_event == answer.advised_instructions_per_event
    assert max(counted.alloc_max_instructions, counted.free_max_instructions) == answer.advised_worst_call


def test_a_tuned_heap_serves_the_run_after_a_reset(tmp_path):
    calls = api.read(FAULTS / "tune_runs.log").with_columns(run=(pl.col("op") == "reset").cum_sum())
    runs = calls.filter(pl.col("op") != "reset").fill_null(0).partition_by("run")
    traces = [[[Call(*row) for row in each.select("op", "id", "size").rows()] for each in runs]]
    tuned = api.tune(FAULTS / "tune_runs.log", target=LAYOUT, allocators=["hybrid", "slab"], budget=20)
    api.export(tuned.algorithm, tmp_path / "heap.c", target=LAYOUT, settings=tuned.settings)
    assert len(runs) == 2 and Board(tmp_path).serves(traces, tuned.heap_bytes)


def test_there_is_no_bound_where_a_remainder_may_stay_unsplit():
    answer = api.size(FAULTS / "min_split.csv", "half_fit", target=LAYOUT, settings={"min_split": 256})
    assert (answer.safe_heap_bytes, answer.guaranteed_heap_bytes) == (11_808, None)


def test_aligned_requests_tie_a_size_to_its_export(tmp_path):
    answer = api.size(FAULTS / "aligned.csv", "fixed_partition", target="word=4,align=4")
    assert answer.safe_heap_bytes and "aligned_export" in [each.code for each in answer.advice]
    bare = CliRunner().invoke(app, ["export", "tlsf", "--target", "word=4,align=4", "-o", str(tmp_path / "heap.c")])
    assert "alignment above 4, that size does not hold" in bare.stdout
    assert "For alignments above 4" in (tmp_path / "heap.h").read_text()


@emulated
def test_flash_covers_the_calls_of_every_trace():
    traces = [FAULTS / "resizing.csv", FAULTS / "aligning.csv"]
    alone = [api.size(trace, "first_fit", target="cortex-m4").code_bytes for trace in traces]
    tuned = api.tune(traces, target="cortex-m4", allocators=["first_fit"], budget=0, max_flash=max(alone))
    assert (tuned.status, tuned.code_bytes > max(alone)) == ("over_limits", True)
