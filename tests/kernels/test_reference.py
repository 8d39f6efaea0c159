"""With no setting but the target, kernels place as the C allocators that users have."""

import csv
from pathlib import Path

import pytest

from allocators import Heap
from kernels.building import build_for

FOLDER = Path(__file__).with_name("reference")
# The target of each column, and the smallest pool in which the original served placements.csv.
ORIGINALS = {
    "tlsf_32": ("word=4,align=4", 176_904),
    "tlsf_64": ("word=8,align=8", 181_768),
    "half_fit_32": ("word=4,align=16", 236_960),
    "half_fit_64": ("word=8,align=32", 245_824),
    "freertos_heap4_32": ("word=4,align=8", 184_528),
    "freertos_heap4_64": ("word=8,align=8", 187_184),
}
COLUMNS = [("placements.csv", column) for column in ORIGINALS]
COLUMNS += [("placements-realloc.csv", "tlsf_32"), ("placements-realloc.csv", "tlsf_64")]


def rows_of(file):
    with (FOLDER / file).open() as lines:
        return list(csv.DictReader(lines))


def offsets(column, rows, arena):
    """Of each request from the first, up to one that fails."""
    found, live = [], {}
    with Heap(build_for(column[:-3], ORIGINALS[column][0]), arena) as heap:
        for row in rows:
            if row["op"] == "free":
                heap.free(live.pop(row["id"]))
                continue
            size = int(row["size"])
            live[row["id"]] = block = heap.alloc(size) if row["op"] == "alloc" else heap.realloc(live[row["id"]], size)
            if block is None:
                break
            found.append(block.offset)
    return [offset - found[0] for offset in found]


@pytest.mark.parametrize(("file", "column"), COLUMNS)
def test_address_for_address(file, column):
    rows = rows_of(file)
    assert offsets(column, rows, 2**20) == [int(row[column]) for row in rows if row["op"] != "free"]


@pytest.mark.parametrize("column", ORIGINALS)
def test_smallest_arena_is_within_one_percent_of_the_pool(column):
    rows, pool = rows_of("placements.csv"), ORIGINALS[column][1]
    requests = sum(row["op"] != "free" for row in rows)
    served = [len(offsets(column, rows, int(pool * share))) == requests for share in (0.97, 0.98, 0.99, 1, 1.01)]
    assert not any(served[:3]) and any(served[3:])


@pytest.mark.parametrize(("size", "pool"), [(2**20, 1_048_592), (2_097_088, 2_097_168)])
def test_tlsf_needs_the_same_pool_for_one_large_request(size, pool):
    just_too_small, enough = (Heap("tlsf", arena, target="word=8,align=8") for arena in (pool - 8, pool))
    assert just_too_small.alloc(size) is None and enough.alloc(size)
