"""A trace's own addresses, and the picture of the device's heap that they give with no model at all."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from alloclab.records.devices import Device, DeviceHeap
from alloclab.replay.events import EVENT, Chunk, Trace, evenly_spaced
from alloclab.replay.heap_maps import MAP_COLUMNS, MAP_ROWS
from alloclab.traces.prepared import FREE
from alloclab.traces.side import side_column

Numbers = NDArray[np.int64]
FAR_APART = 2**16  # bytes that no block ever touches, between two memories
REGION_GAP = 256  # between regions that a model can confirm: more than any header
LEAST_HOLE = 32
SORTED_BLOCKS = 2**24  # in all the columns of a map


def has_addresses(trace: Trace) -> bool:
    return "address" in trace.summary.side_columns


def addressed(trace: Trace) -> Iterator[tuple[Chunk, Numbers]]:
    """Chunks of events, and their blocks' addresses. One that is not known is negative."""
    chunks, waiting = iter(trace.events.chunks), np.zeros(0, EVENT)
    for addresses in side_column(trace.path, "address"):
        while len(waiting) < len(addresses):
            waiting = np.concatenate([waiting, next(chunks)])
        yield waiting[: len(addresses)], addresses
        waiting = waiting[len(addresses) :]


def stretches(starts: Numbers, ends: Numbers, apart: int) -> tuple[Numbers, Numbers]:
    """The starts and ends of the ranges that these cover, bridging gaps of less than `apart`."""
    order = np.argsort(starts)
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    is_first = np.append(True, starts[1:] - reach[:-1] >= apart)[: len(starts)]
    return starts[is_first], reach[np.roll(is_first, -1)]


def memories(trace: Trace, apart: int = FAR_APART) -> tuple[Numbers, Numbers]:
    """The ranges, far apart, in which its blocks lie."""
    lows = highs = np.zeros(0, np.int64)
    for events, addresses in addressed(trace):
        placed = (events["op"] != FREE) & (addresses > 0)
        starts, sizes = addresses[placed], np.maximum(events["size"][placed], 1)
        lows, highs = stretches(np.append(lows, starts), np.append(highs, starts + sizes), apart)
    return lows, highs


def _picture(starts: Numbers, sizes: Numbers, lows: Numbers, highs: Numbers) -> DeviceHeap:
    """Payloads that overlap, as after a missed free, count once in the map."""
    live_bytes = int(sizes.sum())
    starts, ends = stretches(starts, starts + sizes, 1)
    region = np.searchsorted(lows, starts, side="right") - 1
    gaps = (starts[1:] - ends[:-1])[region[1:] == region[:-1]]
    holes, lengths, before = gaps[gaps >= LEAST_HOLE], ends - starts, np.append(0, np.cumsum(highs - lows))
    offsets, bucket_bytes = starts - lows[region] + before[region], -(-int(before[-1]) // MAP_ROWS)
    corners = np.append(0, np.column_stack([offsets, offsets + lengths]))
    below = np.append(0, np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)]))
    held = np.diff(np.interp(np.arange(MAP_ROWS + 1) * bucket_bytes, corners, below)).round()
    return DeviceHeap(
        bucket_bytes=bucket_bytes,
        occupancy=np.ceil(held * 100 / bucket_bytes).astype(int).tolist(),
        live_bytes=live_bytes,
        span_bytes=int(lengths.sum() + gaps.sum()),
        holes=len(holes),
        hole_bytes=int(holes.sum()),
        largest_hole_bytes=int(holes.max(initial=0)),
    )


def device_heap(trace: Trace, device: Device) -> list[DeviceHeap]:
    """Nothing for a trace without addresses."""
    apart = REGION_GAP if device.device_allocator and device.device_regions else FAR_APART
    summary, (lows, highs) = trace.summary, memories(trace, apart)
    if not len(lows):
        return []
    columns = min(max(SORTED_BLOCKS // summary.slots, 8), MAP_COLUMNS)
    due = sorted(evenly_spaced(summary.events, columns))
    starts, sizes = np.zeros((2, summary.slots), np.int64)
    rows, position = list[DeviceHeap](), 0
    for events, addresses in addressed(trace):
        cuts = [event + 1 - position for event in due if position <= event < position + len(events)]
        for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
            slots, latest = np.unique(events["slot"][start:stop][::-1], return_index=True)
            last = (stop or len(events)) - 1 - latest
            starts[slots] = np.where(events["op"][last] == FREE, 0, addresses[last])
            sizes[slots] = events["size"][last]
            if stop:
                live = starts > 0
                rows.append(DeviceHeap(event=position + stop - 1) | _picture(starts[live], sizes[live], lows, highs))
        position += len(events)
    return rows
