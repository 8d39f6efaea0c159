from alloclab import analysis
from support import run_of

# Blocks of 256, 64, 256, 64 and 384 fill 1024 bytes. With both 256s freed, only the first 64 parts them.
ROWS = [("alloc", key, size - 16) for key, size in enumerate((256, 64, 256, 64, 384))]
ROWS += [("free", 0), ("free", 2), ("alloc", 5, 500)]


def test_the_block_that_parts_two_holes_is_named(make_trace):
    tables = analysis.analyse(run_of(make_trace(ROWS), "first_fit", 1024), sizing=False)
    (moment,) = tables["refusal_maps"]
    assert (moment["event"], moment["size_bytes"], moment["live_bytes"], moment["in_own_arena"]) == (7, 500, 464, True)
    assert sum(moment["occupancy"]) * moment["bucket_bytes"] == 100 * 464
    assert tables["refusal_blockers"] == [{"offset_bytes": 256 + 16, "size_bytes": 48, "event": 1}]


def test_a_gap_that_the_allocator_cannot_use_is_not_offered(make_trace):
    # Freeing the block at 256 would leave 512 bytes from 256 on, but the two halves are no buddies.
    rows = [("alloc", key, 256) for key in range(4)] + [("free", 2), ("alloc", 4, 512)]
    tables = analysis.analyse(run_of(make_trace(rows), "buddy", 1024), sizing=False)
    assert tables["refusal_blockers"] == [{"offset_bytes": 768, "size_bytes": 256, "event": 3}]


def test_a_run_with_no_failure_shows_why_its_heap_cannot_be_smaller(make_trace):
    tables = analysis.analyse(run_of(make_trace(ROWS), "first_fit"), sizing=True)
    (moment,), smallest = tables["refusal_maps"], tables["runs"][0]["min_arena_bytes"]
    assert (smallest, moment["arena_bytes"], moment["event"], moment["in_own_arena"]) == (1552, 1544, 7, False)
    assert {row["bucket_bytes"] for row in tables["smallest_heap_map"]} == {-(-1552 // 48)}
    assert [row["event"] for row in tables["smallest_heap_map"]] == list(range(8))
