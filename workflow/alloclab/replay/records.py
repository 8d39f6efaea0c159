"""Records shared by the compiled driver and Python, as byte offsets."""

from allocators.core.layout import ROWS, offsets

EVENT_SIZE, EVENT_SLOT, EVENT_OP, EVENT_ALIGN, EVENT_BYTES = 0, 8, 12, 13, 16

# How a timed pass calls: straight to a kernel or library, straight to a malloc, or with the fall-backs.
DIRECT, DIRECT_MALLOC, WITH_FALLBACKS = range(3)
FAILED_CALL, SKIPPED_CALL = 1 << 31, (1 << 32) - 1  # a flag on a latency, and the latency of no call

# An accounting pass: what it is given, then what it finds.
CALLS, HANDLES, HANDLE_COUNT, PROGRESS, STEP_BUDGET, STOP_AT_FAILURE, PLACEMENTS, SAMPLE = offsets(8)
SHADOW, SHADOW_SHIFT, FIRST_FAILURE, EVENT, LIVE, BLOCKS, PEAK, PEAK_EVENT, HIGHEST, FAILURES = offsets(10, SAMPLE + 8)
STEPS_BY_OP = FAILURES + 8  # calls, steps and most steps in one call; for alloc, free and realloc
CALL_COUNT, STEP_SUM, STEP_MAX, OP_BYTES = offsets(4)
PASS_BYTES = STEPS_BY_OP + 3 * OP_BYTES

# A sample of the heap: the header of a walk's output, then the driver's own figures.
SAMPLE_EVENT, SAMPLE_LIVE, SAMPLE_BLOCKS, SAMPLE_HIGHEST, SAMPLE_REQUEST, SAMPLE_BYTES = offsets(6, ROWS)

# Why a pass stopped. Those from OUTSIDE on are the allocator's faults.
FINISHED, OVER_BUDGET, FAILED, OUTSIDE, MISALIGNED, OVERLAPPING, CLOBBERED = range(7)

# A saturated run. QUEUE is a binary heap of (due time, slot); LOG is where the next event is written.
QUEUE, QUEUE_LENGTH, SLOTS_USED, NOW, LOG, SIZES, LIFETIMES, PATTERN_LENGTH, REQUESTS = offsets(9, PASS_BYTES)
SERVED, SPLIT, UNSERVED, LIVE_SUM, BLOCK_SUM, SIZE_SUM, SATURATED_BYTES = offsets(7, REQUESTS + 8)
