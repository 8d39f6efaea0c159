"""One trace's ledger, put down to named sites."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

from alloclab.explaining.blocks import LIFETIMES, Ledger
from alloclab.explaining.sites import Owner, Wrappers, frame_name, size_class, size_key
from alloclab.records.explained import Change, PeakStack, Site, Task
from alloclab.replay.events import Trace
from alloclab.traces.side import UNKNOWN, modules_of, stacks_of, tasks_of
from alloclab.traces.symbols import name_frames

_NOTABLE_SHARE = 0.01  # of the peak, the end or the calls: such a size is not merged into a range
_COMPARED = ("bytes_at_peak", "leaked_bytes", "calls")


class Holdings:
    def __init__(self, trace: Trace, elf: Path | None, by_size: bool) -> None:
        self.trace, self.by_size, self.ledger = trace, by_size, Ledger(trace, by_size)
        stacks = [] if by_size else stacks_of(trace.path)
        names, self.doubts = name_frames(set().union(*stacks), modules_of(trace.path), None if by_size else elf)
        self.stacks = [tuple(inner for frame in stack for inner in names[frame]) for stack in stacks]

    def notable_sizes(self) -> set[int]:
        is_notable = pl.any_horizontal(pl.col(name) > _NOTABLE_SHARE * pl.col(name).sum() for name in _COMPARED)
        return set(self.ledger.origins.filter(is_notable)["origin"] // len(LIFETIMES)) if self.by_size else set()

    def tasks(self) -> list[Task]:
        names = dict(enumerate(tasks_of(self.trace.path)))
        rows = _ranked(self.ledger.tasks).iter_rows(named=True) if names else ()
        return [Task.of(row | {"task": names.get(row["task"])}) for row in rows]


def _ranked(figures: pl.DataFrame) -> pl.DataFrame:
    share = pl.col("bytes_at_peak") / pl.col("bytes_at_peak").sum()
    return figures.with_columns(share_of_peak=share.fill_nan(None)).sort(
        _COMPARED, descending=True, maintain_order=True
    )


class Grouped:
    """`sites` are ranked, and `site_of` gives a block's place among them."""

    def __init__(self, holdings: Holdings, wrappers: Wrappers, exact_sizes: set[int]) -> None:
        self.trace, self.by_size = holdings.trace, holdings.by_size
        origins = holdings.ledger.origins.with_columns(key=size_key(exact_sizes) if self.by_size else "origin")
        owners, numbers, at_peak = dict[Owner, int](), dict[int, int](), Counter[str]()
        for key, held in origins.group_by("key", maintain_order=True).agg(pl.sum("bytes_at_peak")).iter_rows():
            stack = () if self.by_size else wrappers.unwrapped(holdings.stacks[key] if key > UNKNOWN else ())
            owner = Owner.of(stack[0]) if stack else size_class(key, exact_sizes)
            numbers[key] = owners.setdefault(owner, len(owners))
            if held:
                names = [frame_name(frame) for frame in reversed(stack)] or [owner.site]
                at_peak[";".join(name.replace(";", ",") for name in names)] += held
        numbered, listed = origins.with_columns(number=pl.col("key").replace_strict(numbers)), list(owners)
        ranked = _ranked(numbered.drop("origin", "key").group_by("number", maintain_order=True).sum())
        self.sites = [Site.of(row | listed[row["number"]]._asdict()) for row in ranked.iter_rows(named=True)]
        self.stacks = [PeakStack(stack=stack, bytes_at_peak=held) for stack, held in sorted(at_peak.items())]
        places = ranked["number"].arg_sort().gather(numbered["number"])
        self.site_of = pl.col("origin").replace_strict(origins["origin"], places)


def group_alike(traces: Sequence[Holdings], patterns: Sequence[str]) -> tuple[list[Grouped], list[str]]:
    """By one rule for all, so that they can be compared. Also gives the wrappers that were detected."""
    wrappers = Wrappers(patterns, (stack for holdings in traces for stack in holdings.stacks))
    exact_sizes = set[int]().union(*(holdings.notable_sizes() for holdings in traces))
    return [Grouped(holdings, wrappers, exact_sizes) for holdings in traces], sorted(wrappers.detected)


def changes(new: Iterable[Site], old: Iterable[Site]) -> list[Change]:
    """By function, those that grew most first."""
    totals: dict[Owner, Counter[str]] = {}
    for sign, sites in ((1, new), (-1, old)):
        for site in sites:
            total = totals.setdefault(Owner.across_builds(site), Counter())
            for name in _COMPARED:
                total.update({name: getattr(site, name) * (sign > 0), f"{name}_change": sign * getattr(site, name)})
    found = [Change.of({**owner._asdict(), **total}) for owner, total in totals.items()]
    return sorted(found, key=lambda one: (-one.bytes_at_peak_change, -one.leaked_bytes_change, -one.calls_change))
