"""Puts an explanation together, for the command, the API and the workflow alike. Nothing here prints."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from alloclab.answers import Question
from alloclab.errors import InputError
from alloclab.explaining import wording
from alloclab.explaining.holdings import Grouped, Holdings, changes, group_alike
from alloclab.explaining.leaks import mark_leaks
from alloclab.explaining.replays import Sizer, find_pins, replay_without_sites
from alloclab.records.declaring import Record, Row
from alloclab.records.explained import Change, Explained, PeakStack, Site, Task, folded
from alloclab.records.measurement import Measurement
from alloclab.replay.events import Trace
from alloclab.replay.run import Run


class Subject(NamedTuple):
    trace: Trace
    elf: Path | None = None


class Explanation(Explained):
    """The columns of explained_traces, and the other tables as DataFrames."""

    def __init__(self, measured: Measurement) -> None:
        self.measured = measured
        vars(self).update(vars(measured.one(Explained)))

    @property
    def sites(self) -> pl.DataFrame:
        return self.measured.frame(Site.table)

    @property
    def tasks(self) -> pl.DataFrame:
        return self.measured.frame(Task.table)

    @property
    def changes(self) -> pl.DataFrame:
        """Against the older trace, if one was given."""
        return pl.DataFrame([one.as_dict() for one in self.measured.all(Change)], infer_schema_length=None)

    @property
    def folded(self) -> str:
        """The stacks at the peak, for flame-graph tools."""
        return folded(self.measured.all(PeakStack))

    def as_json(self) -> Row:
        kinds: dict[str, type[Record]] = {"sites": Site, "tasks": Task, "changes": Change}
        return self.as_dict() | {key: [one.as_dict() for one in self.measured.all(kinds[key])] for key in kinds}


def _replayed(grouped: Grouped, sizer: Sizer, doubts: list[str]) -> Explained:
    if sizer.run.algorithm.family == "system":
        raise InputError(f"{sizer.name} has no arena to size; it takes memory from the system")
    sized = sizer.size(grouped.trace, pictured=True)
    if (heap := sized.run.safe_heap_bytes) is None:
        cause = sized.run.stop_cause or sized.sizing.stop_cause or "no heap that was tried serves it"
        doubts.append(f"no savings are given, since {sizer.name} has no safe heap for this trace: {cause}")
        return Explained()
    pins = find_pins(grouped, sized)
    replay_without_sites(grouped, sizer, heap)
    return pins | Explained(allocator=sizer.name, safe_heap_bytes=heap)


def explain(
    subject: Subject, wrappers: Sequence[str] = (), sizer: Sizer | None = None, older: Subject | None = None
) -> Explanation:
    """With no `sizer`, nothing is replayed."""
    subjects, summary = [subject, older] if older else [subject], subject.trace.summary
    by_size = not all("site" in one.trace.summary.side_columns for one in subjects)
    holdings, *old = (Holdings(one.trace, one.elf, by_size) for one in subjects)
    (grouped, *earlier), detected = group_alike([holdings, *old], wrappers)
    doubts, tasks = [*summary.doubts, *holdings.doubts], holdings.tasks()
    doubts += [f"in the older trace: {doubt}" for one in old for doubt in (*one.trace.summary.doubts, *one.doubts)]
    if by_size and any("site" in one.trace.summary.side_columns for one in subjects):
        doubts.append("only one of the two traces has call sites, so both are grouped by size")
    explained = Explained(grouped_by="size" if by_size else "site", peak_live_bytes=summary.peak_live_bytes)
    explained.growth = mark_leaks(grouped, holdings.ledger.left)
    if sizer:
        explained |= _replayed(grouped, sizer, doubts)
    changed = changes(grouped.sites, earlier[0].sites) if earlier else []
    findings = [wording.comparison(changed)] if changed else []
    findings += wording.findings(explained, grouped.sites, tasks)
    explained |= Explained(findings=findings, doubts=doubts, wrappers=detected)
    return Explanation(Measurement(explained, *grouped.sites, *tasks, *grouped.stacks, *changed))


def answer(
    question: Question, elf: Path | None, wrappers: Sequence[str], replays: bool, older: Subject | None
) -> Explanation:
    """For the command and the API."""
    trace, *others = question.traces.values()
    if others:
        raise InputError("explain takes one trace at a time")
    name = question.algorithm.name if Path(question.name).is_file() else question.name
    run = Run(
        trace, question.algorithm, question.params, None, question.limits, question.target, regions=question.regions
    )
    return explain(Subject(trace, elf), wrappers, Sizer(name, run, question.toolchain) if replays else None, older)
