"""Records shared by compiled code and Python. Importing this does not import numba."""

WORD = 8


def offsets(count: int, start: int = 0) -> range:
    """Byte offsets for the `count` word-sized fields of a record."""
    return range(start, start + count * WORD, WORD)


# A walk's output: totals, then up to CAPACITY rows of three words.
FREE_BYTES, HOLES, LARGEST_FREE, OVERHEAD_BYTES, ROW_COUNT, CAPACITY, ROWS = offsets(7)
ROW_BYTES = 24
FREE, USED, OVERHEAD = range(3)

# The calls of one heap. Those that the allocator lacks are 0.
HEAP, ALLOC_CALL, FREE_CALL, REALLOC_CALL, ALIGNED_CALL, ADOPT_CALL, SURVEY_CALL = offsets(7)
ALIGN, NATIVE_ALIGN, ARENA, ARENA_BYTES, STEPS_AT, SPLITS_AT, CALLS_BYTES = offsets(7, SURVEY_CALL + WORD)
CALL_OFFSETS = {
    "alloc": ALLOC_CALL,
    "free": FREE_CALL,
    "realloc": REALLOC_CALL,
    "aligned_alloc": ALIGNED_CALL,
    "adopt": ADOPT_CALL,
}

# A handle to a block: the pointer to free, then `size << 8 | log2(alignment to round the pointer up to)`.
POINTER, REQUEST, HANDLE_BYTES = offsets(3)
