"""One heap in each of several regions."""

from contextlib import ExitStack

import pytest

from allocators import Heap
from allocators.core.conformance import Trial, random_calls, run_trial
from allocators.core.regions import parse_regions
from devices.histories import build_of, random_history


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
