"""Which allocator a log is from: the ones that give every address in it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from allocators.core import catalogue
from allocators.core.instance import Build
from allocators.core.kernel import Requests
from allocators.core.regions import MOST_REGIONS, regions_text
from allocators.core.target import parse_target
from allocators.models.originals import LARGEST_ARENA, ORIGINALS
from alloclab.devices.addresses import has_addresses, memories
from alloclab.devices.history import History
from alloclab.devices.matching import match
from alloclab.records.devices import Device
from alloclab.replay.events import Trace

HEAP_4, HEAP_5, ESP_IDF = "freertos_heap4", "freertos_heap5", "esp_idf_multi_heap"
NARROW = [
    *((HEAP_4, f"word=4,align={align}") for align in (8, 4, 16)),
    ("tlsf", "word=4,align=4"),
    *((name, f"word=4,align={original.align}") for name, original in ORIGINALS.items()),
]
WIDE = [(HEAP_4, "word=8,align=8")]  # FreeRTOS on a 64-bit chip, or in its simulator
LEAST_ADDRESSES = 4  # fewer would fit by chance
ROOMY_ARENAS = 4  # heap_2 can spread this far beyond a trace's roomy arena


class _Trial(NamedTuple):
    target: str
    parted: int | None  # the first event that it places otherwise
    regions: list[int]  # if there are several: the least size of each but the last


def _build(name: str, target: str) -> Build:
    algorithm = catalogue.find(name)
    return algorithm.build_for_replay(algorithm.validate({}), Requests(), parse_target(target))


def _orders(name: str, history: History) -> Iterator[Sequence[int]]:
    """In which its regions may be tried. heap_5 takes them by address, and ESP-IDF by a list of its own."""
    starts = history.region_starts()
    if name in (HEAP_5, ESP_IDF) and 1 < len(starts) <= MOST_REGIONS:
        yield range(len(starts))
        if name == ESP_IDF:
            first_uses = np.unique(np.searchsorted(starts, history.blocks[0], side="right"), return_index=True)[1]
            yield np.argsort(first_uses).tolist()


def _trials(name: str, target: str, history: History, most_bytes: int) -> Iterator[_Trial]:
    """As one heap, and then as one in each region."""
    build = _build(name, target)
    for parts in [[history], *(list(history.by_region(order)) for order in _orders(name, history))]:
        matches = [match(build, part, most_bytes, least=part is not parts[-1]) for part in parts]
        ends = [int(part.events[calls]) for part, (calls, _) in zip(parts, matches, strict=True) if calls < len(part)]
        yield _Trial(target, min(ends, default=None), [each.arena_bytes for each in matches[:-1]])


def _far_apart(trace: Trace) -> str | None:
    """The regions that a microcontroller's addresses suggest, with no model to say more."""
    lows, highs = memories(trace)
    spans = np.maximum((highs - lows + 7) & -8, 32).tolist()
    return regions_text((*spans[:-1], None)) if 1 < len(spans) <= MOST_REGIONS and highs[-1] <= 2**32 else None


def recognise(trace: Trace) -> Device:
    """Nothing is known of a trace with few addresses or none."""
    history = History.of(trace) if has_addresses(trace) else None
    if history is None or (total := len(history.blocks[0])) < LEAST_ADDRESSES:
        return Device()
    # A trace that names its command was recorded on a host, so no model need be compiled for it.
    is_narrow = history.addresses.max() < 2**32 and trace.summary.command is None
    fits, partings = dict[str, _Trial](), dict[str, int]()
    most_bytes = min(ROOMY_ARENAS * trace.roomy_arena, LARGEST_ARENA)
    for name, target in NARROW * bool(is_narrow) + WIDE:
        for trial in () if name in fits else _trials(name, target, history, most_bytes):
            if trial.parted is None:
                fits[name] = trial
                break
            partings[name] = max(partings.get(name, 0), trial.parted)
    partings = {name: event for name, event in partings.items() if name not in fits}
    rows = {name: int(np.searchsorted(history.events, event)) for name, event in partings.items()}
    device = Device(
        addresses_total=total,
        addresses_matched=total if fits else len(history[: max(rows.values())].blocks[0]),
        mismatches={
            name: [partings[name], int(history.calls["size"][row]), int(history.addresses[row])]
            for name, row in rows.items()
            if is_narrow  # on a host, another allocator is never a claim about the log
        },
    )
    if HEAP_4 in fits:
        fits.pop(HEAP_5, None)  # in one region, they are the same
    if not fits:
        return device | Device(device_regions=_far_apart(trace) if is_narrow else None)
    first = next(iter(fits.values()))
    regions = regions_text((*(max(size, 32) for size in first.regions), None)) if first.regions else None
    return device | Device.fitting(list(fits), first.target) | Device(device_regions=regions)
