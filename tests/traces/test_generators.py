import ctypes
import platform
import statistics
from itertools import accumulate, pairwise

import pytest
from pydantic import ValidationError

from allocators.core.params import explain
from alloclab.traces.generators.glibc_rand import GlibcRand
from alloclab.traces.generators.spec import Generator


def sizes_of(trace):
    return [size for op, size in trace.history if op == "alloc"]


def blocks_of(trace):
    """(allocs before it was allocated, allocs before it was freed) for each block, in the order of the frees."""
    allocs, born, blocks = 0, {}, []
    for op, slot, _, _ in trace.rows:
        if op == "alloc":
            born[slot], allocs = allocs, allocs + 1
        elif op == "free":
            blocks.append((born[slot], allocs))
    return blocks


def test_the_fill_experiment(load):
    assert sizes_of(load({"shape": "fill", "allocs": 5})) == [81, 75, 16, 95, 35]
    assert sizes_of(load({"shape": "fill", "allocs": 3, "skip": 2})) == [16, 95, 35]
    assert blocks_of(load({"shape": "fill"})) == [(block, 100_000) for block in range(100_000)]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="compares with glibc")
@pytest.mark.parametrize("seed", [0, 1234567, 2**31 - 1, 2**31 + 5, 2**32 - 1])
def test_rand_is_that_of_glibc(seed):
    libc, rand = ctypes.CDLL(None), GlibcRand(seed)
    libc.srand(ctypes.c_uint(seed))
    assert [*rand.draw(7), *rand.draw(2000)] == [libc.rand() for _ in range(2007)]


@pytest.mark.parametrize("shape", Generator.KEYS)
def test_every_shape_is_consistent_seeded_and_round_trips(load, shape):
    settings = {"shape": shape} | ({"phases": [{"allocs": 1000}] * 3} if shape == "phases" else {"allocs": 3000})
    summary = load(settings).summary
    assert (summary.allocs, summary.frees, summary.problems) == (3000, 3000, [])
    spec = Generator.model_validate(settings)
    assert Generator.model_validate(spec.model_dump(mode="json")) == spec
    assert load(spec.model_dump(mode="json")).summary == summary
    assert load(settings | {"seed": 2}).summary.digest != summary.digest


@pytest.mark.parametrize(
    ("sizes", "mean", "median"),
    [
        ({"distribution": "constant", "size": "1KiB"}, 1024, 1024),
        ({"distribution": "uniform", "min": 64, "max": 4096}, 2080, 2080),
        ({"distribution": "exponential", "mean": 512}, 512, 355),
        ({"distribution": "lognormal", "median": 64, "sigma": 0.5}, 72.5, 64),
        ({"distribution": "power_law", "min": 100, "max": 10_000, "exponent": 2}, 465, 198),
        ({"distribution": "power_law", "min": 100, "max": 10_000, "exponent": 1}, 2150, 1000),
        ({"distribution": "weighted", "values": [16, 100], "weights": [3, 1]}, 37, 16),
    ],
)
def test_sizes_have_the_mean_and_median_of_their_formula(load, sizes, mean, median):
    drawn = sizes_of(load({"allocs": 20_000, "sizes": sizes}))
    assert (statistics.fmean(drawn), statistics.median(drawn)) == pytest.approx((mean, median), rel=0.04)


@pytest.mark.parametrize("distribution", ["exponential", "uniform", "lifo", "fifo"])
def test_lifetimes_count_allocs(load, distribution):
    lifetimes = {"distribution": distribution} | ({"max": 99} if distribution == "uniform" else {"mean": 50})
    trace = load({"allocs": 70_000, "lifetimes": lifetimes})
    blocks = blocks_of(trace)
    assert statistics.fmean(end - start for start, end in blocks) == pytest.approx(50, rel=0.02)
    assert (blocks == sorted(blocks)) == (distribution == "fifo")
    stack, is_stack = [], True
    for op, slot, _, _ in trace.rows:
        if op == "alloc":
            stack.append(slot)
        else:
            is_stack &= stack.pop() == slot
    assert is_stack == (distribution == "lifo")


def test_ramps_and_peaks(load):
    def live(shape, **more):
        trace = load({"shape": shape, "allocs": 8000, "lifetimes": {"mean": 5}, **more})
        return list(accumulate(1 if op == "alloc" else -1 for op, _ in trace.history))

    assert max(live("steady")) < 30
    assert max(live("ramp", survivors=0.25)) == pytest.approx(2000, rel=0.05)
    peaks = live("peaks", peaks=4, survivors=1)
    assert (peaks.count(2000), peaks.count(0)) == (4, 4)


def test_phases_leave_survivors_behind(load):
    phases = [{"allocs": 4000, "sizes": {"distribution": "constant", "size": size}} for size in (16, 99)]
    trace = load({"shape": "phases", "phases": phases, "survivors": 0.1})
    assert sizes_of(trace) == [16] * 4000 + [99] * 4000
    assert sum(start < 4000 < end for start, end in blocks_of(trace)) == pytest.approx(400, rel=0.15)


def test_growing_blocks(load):
    sizes = {"distribution": "constant", "size": 10}
    trace = load({"shape": "growing", "allocs": 500, "reallocs": 3, "sizes": sizes, "lifetimes": {"mean": 3}})
    assert [size for _, slot, size, _ in trace.rows if slot == 0][:10] == [10, 20, 40, 80, 80] * 2
    assert trace.summary.reallocs == 1500


@pytest.mark.parametrize("header", [0, 32])
def test_fragmenting_defeats_first_fit(load, header):
    trace = load({"shape": "fragmenting", "allocs": 1000})
    placed, top, peak = {}, 0, 0
    for op, slot, size, _ in trace.rows:
        if op == "free":
            del placed[slot]
            continue
        edges = [(0, 0), *sorted(placed.values()), (2**60, 0)]
        start = next(end for (_, end), (following, _) in pairwise(edges) if following - end >= size + header)
        placed[slot] = start, start + size + header
        top, peak = max(top, placed[slot][1]), max(peak, sum(end - start for start, end in placed.values()))
    assert top > 2 * peak


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alocs": 5}, "did you mean 'allocs'"),
        ({"shape": "stedy"}, "did you mean 'steady'"),
        ({"skip": 5}, "'skip' does not apply to shape 'steady'"),
        ({"sizes": {"distribution": "exponential", "mean": 5, "sigma": 1}}, "sizes: 'sigma' does not apply"),
        ({"sizes": {"distribution": "lognormal"}}, "needs 'median'"),
        ({"sizes": {"min": 9, "max": 8}}, "min 9 is above max 8"),
        ({"sizes": {"distribution": "weighted", "values": [1, 2], "weights": [1]}}, "one weight for each"),
        ({"shape": "fill", "skip": 1, "sizes": {"distribution": "constant", "size": 1}}, "'skip' discards"),
        ({"allocs": True}, "allocs: should be a number"),
        ({"allocs": 0}, "allocs: should be greater than or equal to 1"),
    ],
)
def test_settings_that_make_no_sense(settings, message):
    with pytest.raises(ValidationError) as caught:
        Generator.model_validate(settings)
    assert message in explain(caught.value)
