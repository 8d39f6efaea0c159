"""One heap in each of several regions."""

from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pytest

from allocators import Heap
from allocators.core.conformance import Trial, random_calls, run_trial
from allocators.core.regions import parse_regions
from alloclab import api
from devices.histories import build_of, offsets, random_history
from exporting import SANITIZED, STRICT, run
from support import ROOT, write_csv

ROWS, TARGET = [("alloc", 1, 3000), ("alloc", 2, 500)], "word=4,align=8"


@pytest.mark.parametrize("name", ["tlsf", "buddy", "compacting_first_fit", "esp_idf_multi_heap"])
def test_regions_conform(name):
    built = build_of(name, "3000,auto,2052")
    assert run_trial(built, Trial(9000, random_calls(1, 300, 900)))


def test_each_request_goes_to_the_first_heap_that_serves_it():
    built = build_of("tlsf", "2048,3000,auto")
    arenas = [*built.arenas[:2], 4000]
    with ExitStack() as heaps:
        whole = heaps.enter_context(Heap(built, sum(arenas)))
        parts = [heaps.enter_context(Heap(built.inner, arena)) for arena in arenas]
        assert [part.size + part.instance.control_bytes for part in parts[:2]] == [2048, 3000]
        starts, live, served = [0, -(-arenas[0] // 8) * 8], {}, set()
        starts.append(starts[1] + -(-arenas[1] // 8) * 8)
        for op, name, size in random_history(1, 1500, reallocs=0):
            if op == "free" and name in live:
                block, number, twin = live.pop(name)
                whole.free(block)
                parts[number].free(twin)
            elif op == "alloc":
                twins = ((number, twin) for number, part in enumerate(parts) if (twin := part.alloc(size)))
                (number, twin), block = next(twins, (None, None)), whole.alloc(size)
                assert (block and block.offset) == (twin and starts[number] + twin.offset)
                live |= {name: (block, number, twin)} if block else {}
                served.add(number)
        assert whole.counters()["steps"] == sum(part.counters()["steps"] for part in parts)
    assert served >= {0, 1, 2}


@pytest.mark.parametrize(
    ("text", "cause"), [("auto,auto", "only one"), ("4,096,auto", "write 4096"), ("4096,much", "much"), ("", "size")]
)
def test_bad_regions(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_regions(text)


def test_sizing_finds_the_region_that_is_auto(tmp_path):
    """The large block fits only the second region, which must then be as large as a heap for that block alone."""
    both, large = (write_csv(tmp_path / f"{count}.csv", ROWS[:count]) for count in (2, 1))
    alone = api.size(large, "tlsf", target=TARGET).safe_heap_bytes
    for regions in ("2KiB,auto", [2048, "auto"]):
        assert api.size(both, "tlsf", target=TARGET, regions=regions).safe_heap_bytes == pytest.approx(
            2048 + alone, abs=16
        )
    assert api.size(both, "tlsf", target=TARGET, regions=[2048, alone]).safe_heap_bytes == 2048 + alone
    too_small = api.size(both, "tlsf", target=TARGET, regions=[2048, alone - 64])
    assert too_small.heap_to_ship is None and "make one of them auto" in too_small.advice[0].text
    needless = api.size(both, "tlsf", target=TARGET, regions="8MiB,auto")
    assert needless.safe_heap_bytes == 2**23 and "8,388,608 + 0" in needless.advice[1].text


def test_c_of_your_own_gets_a_heap_in_each(tmp_path):
    trace = write_csv(tmp_path / "t.csv", ROWS)
    answer = api.replay(trace, ROOT / "docs" / "examples" / "bump.c", regions="2048,4096", placements=tmp_path / "p")
    first, second = pl.read_parquet(tmp_path / "p")["offset"]
    assert (answer.status, answer.failed_allocs) == ("ok", 0) and second < 2048 < first


@pytest.mark.parametrize("name", ["tlsf", "freertos_heap4"])
def test_exported_regions_place_as_measured(tmp_path, name):
    api.export(name, tmp_path / "heap.c", target="host", regions="2048,auto,3072")
    calls, built = random_history(4, 1200, reallocs=0.2), build_of(name, "2048,auto,3072", "host")
    starts = [0, first := -(-built.arenas[0] // 16) * 16, first + 4096]
    sizes = 2048, 4096 + built.inner.open(4096).control_bytes, 3072
    program = tmp_path / "regions"
    run(
        "gcc",
        *STRICT,
        *SANITIZED,
        f"-I{tmp_path}",
        Path(__file__).with_name("regions.c"),
        tmp_path / "heap.c",
        "-o",
        program,
    )
    lines = run(program, *sizes, input="".join(f"{op[0]} {block} {size}\n" for op, block, size in calls)).splitlines()
    found = [None if line == "-" else starts[int(line[0])] + int(line[2:]) for line in lines]
    assert found == offsets(built, built.least_arena + 4096, calls)
    assert {line[0] for line in lines} == set("012-")


def test_what_cannot_be_exported_says_why():
    with pytest.raises(api.AllocatorError, match="one region only"):
        api.export("tlsf", target="cortex-m4", regions="4096,auto", flavour="freertos")
    with pytest.raises(api.AllocatorError, match="moves blocks"):
        api.export("compacting_first_fit", regions="4096,auto")
    with pytest.raises(api.AllocatorError, match="ship the original"):
        api.export("umm_malloc")
