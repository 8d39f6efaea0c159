"""The settings of class pages that tuning tries: a grid to start from, and single steps from a good point."""

import itertools

from allocators.core.facts import Demand, Settings
from allocators.mechanisms.class_page_params import MOST_CLASSES
from allocators.mechanisms.objects import USUAL_PAGE

LARGEST_CLASSES = (128, 64, 256, 32, 512)
BUSY_SHARE = 0.002  # of all requests: a size that is asked for this often is quicker in a class
SINGLE_CLASS_STEPS = 3
AXES = dict.fromkeys(("keep_page", "fill_holes", "pages_high"), (False, True))
CACHED_AXES = {"fill_holes": (False, True), "cache": (32, 512)}


def grid(demand: Demand, usual: Settings) -> list[Settings]:
    page = min(usual["page_size"], USUAL_PAGE // 2) if usual.get("cache") else usual["page_size"]  # these have no cache
    points: list[Settings] = [{"classes": [], "looks": 1}, {"classes": [], "looks": 8, "sl_bits": 2}]
    for size, largest, tight in itertools.product((page, page // 2, page * 2, page // 4), LARGEST_CLASSES, (0, 1)):
        manner = {"page_size": size, "fill_holes": bool(tight), "keep_page": not tight}
        if 2 * largest <= size:
            points += [{**manner, "classes": classes} for classes in _class_sets(demand, largest, size)]
    return points


def neighbours(demand: Demand, now: Settings) -> list[Settings]:
    page_size = now["page_size"]
    high_from = [0, *(size for power in range(8, 21, 2) if (size := 2**power) <= max(demand.requested))]
    manners = CACHED_AXES if now.get("cache") else AXES
    axes = {**manners, "sl_bits": range(5), "looks": (1, 2, 8), "page_size": (page_size // 2, page_size * 2)}
    axes |= {"high_from": high_from, "classes": _class_changes(demand, now["classes"], page_size)}
    return [{key: value} for key, values in axes.items() for value in values]


def _class_sets(demand: Demand, largest: int, page_size: int) -> list[list[int]]:
    """The sizes that fill a page at the peak: with those that are asked for often, and without."""
    filling = {size for size, count in demand.live.items() if size <= largest and size * count >= page_size}
    often = BUSY_SHARE * demand.requested.total()
    busy = {size for size, count in demand.requested.items() if size <= largest and count >= often}
    return [sorted(filling | busy)[:MOST_CLASSES], sorted(filling)[:MOST_CLASSES]]


def _class_changes(demand: Demand, classes: list[int], page_size: int) -> list[list[int]]:
    requested, live = demand.requested, demand.live
    absent = sorted(size for size in requested if size not in classes and 2 * size <= page_size)
    singles = [
        *sorted(classes, key=lambda size: (size * live[size], requested[size]))[:SINGLE_CLASS_STEPS],
        *classes[-1:],
        *sorted(absent, key=lambda size: -requested[size])[:SINGLE_CLASS_STEPS],
        *sorted(absent, key=lambda size: -live[size])[:SINGLE_CLASS_STEPS],
    ]
    largest = max(classes, default=LARGEST_CLASSES[0])
    redrawn = [sizes for top in (largest * 3 // 4, largest * 3 // 2) for sizes in _class_sets(demand, top, page_size)]
    return [*(sorted({*classes} ^ {size}) for size in singles), *redrawn]
