from alloclab.measuring import Wanted, measure
from alloclab.records.details import Blocker, RefusalMap, SmallestHeapMap
from support import run_of

# Blocks of 256, 64, 256, 64 and 384 fill 1024 bytes. With both 256s freed, only the first 64 parts them.
ROWS = [("alloc", key, size - 16) for key, size in enumerate((256, 64, 256, 64, 384))]
ROWS += [("free", 0), ("free", 2), ("alloc", 5, 500)]


def test_the_block_that_parts_two_holes_is_named(make_trace):
    tables = measure(run_of(make_trace(ROWS), "first_fit", 1024), Wanted(sizing=False, pictures=True))
    (moment,) = tables.all(RefusalMap)
    assert (moment.event, moment.size_bytes, moment.live_bytes, moment.in_own_arena) == (7, 500, 464, True)
    assert sum(moment.occupancy) * moment.bucket_bytes == 100 * 464
    assert tables.all(Blocker) == [Blocker(offset_bytes=256 + 16, size_bytes=48, event=1)]


def test_a_gap_that_the_allocator_cannot_use_is_not_offered(make_trace):
    # Freeing the block at 256 would leave 512 bytes from 256 on, but the two halves are no buddies.
    rows = [("alloc", key, 256) for key in range(4)] + [("free", 2), ("alloc", 4, 512)]
    tables = measure(run_of(make_trace(rows), "buddy", 1024), Wanted(sizing=False, pictures=True))
    assert tables.all(Blocker) == [Blocker(offset_bytes=768, size_bytes=256, event=3)]


def test_a_run_with_no_failure_shows_why_its_heap_cannot_be_smaller(make_trace):
    tables = measure(run_of(make_trace(ROWS), "first_fit"), Wanted(sizing=True, pictures=True))
    (moment,), smallest = tables.all(RefusalMap), tables.run.min_arena_bytes
    assert (smallest, moment.arena_bytes, moment.event, moment.in_own_arena) == (1552, 1544, 7, False)
    assert {row.bucket_bytes for row in tables.all(SmallestHeapMap)} == {-(-1552 // 48)}
    assert [row.event for row in tables.all(SmallestHeapMap)] == list(range(8))
