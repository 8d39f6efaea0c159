"""The originals' reference histories, and logs made from a replay's placements."""

import csv
import functools
import gzip
import random
from pathlib import Path

from allocators import Heap
from allocators.core.catalogue import find
from allocators.core.kernel import Requests
from allocators.core.regions import in_regions, parse_regions
from allocators.core.target import parse_target

REFERENCE = Path(__file__).with_name("reference")
HEAP_5_REGIONS = "4096,8192,auto"


@functools.cache
def reference(name):
    with gzip.open(REFERENCE / f"{name}.csv.gz", "rt") as lines:
        return list(csv.DictReader(lines))


def calls_of(rows):
    return [(row["op"], row["id"], int(row["size"] or 0)) for row in rows]


def build_of(name, regions=None, target="word=4,align=8"):
    algorithm = find(name)
    built = algorithm.build_for_replay(algorithm.validate({}), Requests(), parse_target(target))
    return in_regions(built, parse_regions(regions) if regions else ())


def offsets(build, arena, calls):
    """For each call: None for a free or a failure."""
    live, found = {}, []
    with Heap(build, arena) as heap:
        for op, name, size in calls:
            block = None
            if op == "free" and live[name]:
                heap.free(live[name])
            elif op != "free":
                block = heap.realloc(live[name], size) if live.get(name) else heap.alloc(size)
                live[name] = block or live.get(name)
            found.append(block and block.offset)
    return found


def with_gaps(offset):
    """Our regions lie end to end. In the reference, 4,096 bytes part each from the next."""
    return offset and offset + 4096 * ((offset >= 4096) + (offset >= 12288))


def log_of(calls, placed, start=0x2000_1230):
    """As a firmware's printf would give it."""
    live, lines = {}, []
    for (op, name, size), offset in zip(calls, placed, strict=True):
        address = 0 if offset is None else start + offset
        if op == "free":
            lines += [f"free({live[name]:#x})"] * bool(live[name])
        else:
            call = f"realloc({live[name]:#x}, {size})" if live.get(name) else f"malloc({size})"
            lines.append(f"{call} = {address:#x}")
            live[name] = address or live.get(name, 0)
    return "\n".join([*lines, ""])


def original_log(history, column, length=None):
    rows = reference(history)[:length]
    return log_of(calls_of(rows), [int(row[column]) if row[column] else None for row in rows])


def random_history(seed, count, reallocs=0.1):
    draw, live, calls = random.Random(seed), [], []
    for number in range(count):
        size, choice = draw.choice([draw.randint(1, 64)] * 4 + [draw.randint(65, 900)]), draw.random()
        if not live or choice > 0.5:
            live.append(number)
            calls.append(("alloc", number, size))
        elif choice < reallocs:
            calls.append(("realloc", draw.choice(live), size))
        else:
            calls.append(("free", live.pop(draw.randrange(len(live))), 0))
    return calls
