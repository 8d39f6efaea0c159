"""Records shared by compiled code and Python. Importing this does not import numba."""

# A walk's output: totals, then up to CAPACITY rows of three words.
FREE_BYTES, HOLES, LARGEST_FREE, OVERHEAD_BYTES, ROW_COUNT, CAPACITY, ROWS = range(0, 56, 8)
ROW_BYTES = 24
FREE, USED, OVERHEAD = range(3)

# The calls of one heap. Those that the allocator lacks are 0.
HEAP, ALLOC_CALL, FREE_CALL, REALLOC_CALL, ALIGNED_CALL, ADOPT_CALL, SURVEY_CALL = range(0, 56, 8)
ALIGN, NATIVE_ALIGN, ARENA, ARENA_BYTES, STEPS_AT, SPLITS_AT, CALLS_BYTES = range(56, 112, 8)
CALL_OFFSETS = {
    "alloc": ALLOC_CALL,
    "free": FREE_CALL,
    "realloc": REALLOC_CALL,
    "aligned_alloc": ALIGNED_CALL,
    "adopt": ADOPT_CALL,
}

# A handle to a block: the pointer to free, then `size << 8 | log2(alignment to round the pointer up to)`.
POINTER, REQUEST, HANDLE_BYTES = range(0, 24, 8)
