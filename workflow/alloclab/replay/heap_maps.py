"""Pictures of where the payloads lie, as a replay goes on."""

from collections.abc import Callable, Iterable

import numpy as np

from allocators.core.instance import Instance
from alloclab.records.details import HeapMap
from alloclab.replay.events import Trace, evenly_spaced
from alloclab.replay.passes import Pass

MAP_COLUMNS, MAP_ROWS = 64, 48  # events by addresses


def occupancy(replay: Pass, extent: int, ranges: int) -> HeapMap:
    """The percent that holds payload in each of `ranges` equal parts of the arena's first `extent` bytes."""
    bucket_bytes = max(-(-extent // ranges), 1)
    percent = np.ceil(replay.payload_map(ranges, bucket_bytes) * 100 / bucket_bytes).astype(int)
    return HeapMap(bucket_bytes=bucket_bytes, occupancy=percent.tolist())


def mapped_pass(
    kind: type[HeapMap],
    instance: Instance,
    trace: Trace,
    step_budget: int,
    peak_event: int,
    extent: int,
    at_peak: Callable[[], None] = lambda: None,
    also_at: Iterable[int] = (),
) -> tuple[Pass, list[HeapMap]]:
    """A whole pass, with samples at `peak_event` and `also_at`, and its rows of a heap map."""
    replay, rows = Pass(instance, trace.events, step_budget, sorted({peak_event, *also_at})), []
    columns = evenly_spaced(trace.summary.events, MAP_COLUMNS)
    for event in sorted(columns | {peak_event}):
        if not replay.reach(event + 1):
            break
        if event in columns:
            rows.append(kind(event=event) | occupancy(replay, extent, MAP_ROWS))
        if event == peak_event:
            at_peak()
    replay.finish()
    return replay, rows
