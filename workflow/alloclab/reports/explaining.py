"""A trace page's section on who holds the memory."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from alloclab.explaining.listings import Listing, listings
from alloclab.explaining.wording import notes
from alloclab.records.explained import Explained, PeakStack, Site, Task, folded
from alloclab.reports.folder import Folder
from alloclab.reports.results import Results, grouped

ROWS = 8
NARROWEST = 0.004  # of the peak
DEEPEST = 200


class Box(NamedTuple):
    """A function in the flame graph. `left` and `width` are shares of the peak."""

    name: str
    held_bytes: int
    depth: int
    left: float
    width: float
    is_site: bool  # most of its bytes are from its own calls


@dataclass(frozen=True)
class Section:
    explained: Explained
    notes: list[str]
    listings: list[Listing]
    boxes: list[Box]
    folded_file: str


def _boxes(stacks: Sequence[tuple[list[str], int]], depth: int, before: int, peak: int) -> Iterator[Box]:
    """Callers above their callees, and the largest to the left."""
    totals, callees = Counter[str](), defaultdict(list)
    for names, held in stacks:
        totals[names[depth]] += held
        if len(names) > depth + 1:
            callees[names[depth]].append((names, held))
    for name, held in totals.most_common():
        if held >= NARROWEST * peak:
            is_site = 2 * sum(passed_on for _, passed_on in callees[name]) < held
            yield Box(name, held, depth, before / peak, held / peak, is_site)
            yield from _boxes(callees[name], depth + 1, before, peak) if depth < DEEPEST else ()
        before += held


def sections(results: Results, folder: Folder, stems: dict[str, str]) -> dict[str, Section]:
    """By trace. Adds the files of folded stacks to the reports."""
    sites, tasks, stacks = (
        grouped(results.select(f"FROM {kind.table} ORDER BY rowid"), "trace") for kind in (Site, Task, PeakStack)
    )
    found = {}
    for row in results.select(f"FROM {Explained.table}"):
        trace, explained = row["trace"], Explained.of(row)
        at_peak = [PeakStack.of(stack) for stack in stacks[trace]] if explained.grouped_by == "site" else []
        boxes = _boxes([(one.stack.split(";"), one.bytes_at_peak) for one in at_peak], 0, 0, row["peak_live_bytes"])
        own, file = [*map(Site.of, sites[trace])], f"stacks/{stems[trace]}.folded"
        tables = listings(own, [*map(Task.of, tasks[trace])], (), ROWS)
        found[trace] = Section(explained, [*notes(explained, own)], [*tables], [*boxes], file)
        if at_peak:
            folder.add(file, folded(at_peak))
    return found
