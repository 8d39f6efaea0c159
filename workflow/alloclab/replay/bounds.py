"""What theory says of a heap without a replay: the least that could serve, and one that serves any order of calls.

Robson's bound: if live blocks never total more than M bytes, and their sizes span k + 1 powers of two, then
(k + 1)·M bytes are enough. Each size can strand at most M bytes that only smaller blocks can use.
"""

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.kernel import Params, Requests
from allocators.core.native import load_library
from allocators.core.target import Target
from alloclab.replay.events import Trace
from alloclab.traces.prepared import Summary


def guaranteed_arena(header: int, min_block: int, summary: Summary) -> int:
    """For a trace's peak, and its smallest and largest request."""

    def block(size: int) -> int:
        return 1 << (max(size + header, min_block) - 1).bit_length()

    smallest, largest = max(summary.min_size, 1), max(summary.max_size, 1)
    # A request for 0 bytes is served as 1, which the peak does not count.
    peak = summary.peak_live_bytes + summary.peak_live_blocks * (summary.min_size == 0)
    blocks = [1 << log2 for log2 in range(block(smallest).bit_length() - 1, block(largest).bit_length())]
    # The most wasteful request for each size of block is the first that the size below cannot hold.
    wasteful = [smallest, *(size - header + 1 for size in blocks[:-1])]
    held = max(-(-peak * size // request) for size, request in zip(blocks, wasteful, strict=True))
    if not summary.reallocs:
        return len(blocks) * held + 2 * blocks[-1]
    # A block that moves is held twice. One that shrinks in place defeats Robson's argument: each live block can then
    # be left alone in a stretch of the largest size.
    moving = len(blocks) * (held + blocks[-1])
    return max(moving, held + summary.peak_live_blocks * blocks[-1]) + 2 * blocks[-1]


def guaranteed_heap(algorithm: Algorithm, params: Params, target: Target | None, summary: Summary) -> int | None:
    """Control bytes included. None for other allocators, for over-aligned requests, and beyond the largest arena."""
    if algorithm.facts.smallest_power is None:
        return None
    assert isinstance(algorithm, NumbaKernel)
    requests = Requests(max_align=summary.max_align)
    layout = algorithm.constants(params, requests, target)
    min_block = algorithm.facts.smallest_power(layout)
    if not min_block or summary.max_align > layout["align"] or summary.max_size > layout["max_request"]:
        return None
    arena = guaranteed_arena(layout["header"], min_block, summary) + layout["align"]  # aligning skips a few bytes
    if arena > layout["max_arena"]:
        return None
    build = algorithm.build_for_replay(params, requests, target)
    return arena + load_library(build.file).call("control_bytes", arena) + build.extra_bytes


def least_arena(algorithm: Algorithm, params: Params, requests: Requests, target: Target | None, program: Trace) -> int:
    """An arena below which it must fail: the blocks that are live at a trace's peak, laid end to end."""
    if algorithm.facts.least_blocks is None:
        return 0
    assert isinstance(algorithm, NumbaKernel)
    layout, peaks = algorithm.constants(params, requests, target), (trace.sizes_at_peak for trace in program.parts)
    return max(int(algorithm.facts.least_blocks(layout, sizes) @ counts) for sizes, counts in peaks)
