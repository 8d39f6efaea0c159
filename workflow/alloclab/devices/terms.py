"""A heap size in the terms of the allocator's own user: what to set, and the least value that serves the traces."""

from allocators.core.algorithm import Algorithm
from allocators.models.originals import FIRST_FITS, LWIP_WIDE_ABOVE, Model
from alloclab.records.details import TriedArena
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.replay.run import Run
from alloclab.replay.sizing import Replayer

SCAN_WORK, DESCENT_WORK = 60_000_000, 3_000_000  # in steps and events
# Just above these, a larger heap has wider headers or more control data.
CLIFFS = (LWIP_WIDE_ABOVE + 4, *(2**power + 24 for power in range(10, 28)))


def _setting(algorithm: Algorithm, has_regions: bool) -> str | None:
    if isinstance(algorithm, Model):
        is_sum = has_regions and algorithm.name != "freertos_heap5"
        return "the sum of the regions' sizes" if is_sum else algorithm.original.setting
    is_heap4 = algorithm.name == "freertos_heap4" and not algorithm.foreign
    return "configTOTAL_HEAP_SIZE" if is_heap4 and not has_regions else None


def in_own_terms(run: Run, sized: Measurement) -> Metrics:
    """People type any number, so for a model every size above the safe one is tried too, as far as is affordable."""
    setting, safe = _setting(run.algorithm, bool(run.regions)), sized.run.safe_arena_bytes
    if not setting or not safe or run.counted.fixed_bytes:
        return Metrics()
    replayer = Replayer(run.twin or run.counted, run.trace, run.steps)
    works = {row.arena_bytes: bool(row.succeeded) for row in sized.all(TriedArena)}
    cost, step = max(replayer.probe(safe, False).work, 1), run.counted.align
    if isinstance(run.algorithm, Model):
        step, grain, top = 4, run.algorithm.original.block[1], min(2 * safe, run.counted.max_arena)
        work = SCAN_WORK // (8 if run.algorithm.name in FIRST_FITS else 1)
        above = {*range(safe, top, grain)[: work // cost], *(size for size in CLIFFS if safe < size < top)}
        works |= {size: bool(replayer.probe(size, False).succeeded) for size in sorted(above, reverse=True)}
    last_bad = max((size for size, served in works.items() if not served), default=0)
    least = safe = min((size for size in works if size > last_bad), default=0)
    if not safe:
        return Metrics()
    for size in range(safe - step, last_bad, -step)[: (SCAN_WORK if step == 4 else DESCENT_WORK) // cost]:
        if not replayer.probe(size, False).succeeded:
            break
        least = size
    ruler = run.counted.open(safe)
    value = least + ruler.control_bytes_for(least) * bool(run.regions)
    moved = Metrics(
        safe_arena_bytes=safe, safe_control_bytes=ruler.control_bytes, safe_heap_bytes=safe + ruler.control_bytes
    )
    return Metrics(setting=setting, setting_value=value) | (moved if isinstance(run.algorithm, Model) else Metrics())
