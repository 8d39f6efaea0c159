"""Several traces of one program, as one trace in which each starts a new heap."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from alloclab.replay.events import Chunk, Events, Trace
from alloclab.traces.prepared import Reset, Summary

SUMMED = ("events", "allocs", "frees", "reallocs", "aligned_reallocs", "total_bytes", "failed_requests")
GREATEST = ("slots", "peak_live_blocks", "max_size", "max_align", "largest_failed_bytes", "leaked_blocks")


@dataclass(frozen=True)
class _Chain:
    parts: Sequence[Trace]

    def __iter__(self) -> Iterator[Chunk]:
        return (chunk for part in self.parts for chunk in part.decoded.chunks)


def _summary_of(summaries: list[Summary]) -> Summary:
    """What it does not replace, such as the profile, is that of the trace with the highest peak."""
    firsts = [0, *itertools.accumulate(summary.events for summary in summaries[:-1])]
    top = max(range(len(summaries)), key=lambda number: summaries[number].peak_live_bytes)
    resets = {first: Reset(first, first) for first in firsts[1:]}
    for first, summary in zip(firsts, summaries, strict=True):
        resets |= {first + start: Reset(first + ended, first + start) for ended, start in summary.resets}
    figures: dict[str, Any] = {name: sum(getattr(each, name) for each in summaries) for name in SUMMED}
    figures |= {name: max(getattr(each, name) for each in summaries) for name in GREATEST}
    return replace(
        summaries[top],
        **figures,
        digest=" ".join(summary.digest for summary in summaries),
        peak_event=firsts[top] + summaries[top].peak_event,
        duration_ns=sum(each.duration_ns or 0 for each in summaries)
        if all(each.duration_ns for each in summaries)
        else None,
        min_size=min(summary.min_size for summary in summaries),
        failed_assumption=max((each.failed_assumption or "" for each in summaries), default="") or None,
        floor_bytes={align: max(each.floor_bytes[align] for each in summaries) for align in summaries[0].floor_bytes},
        resets=sorted(resets.values()),
    )


class _Program(Trace):
    def __init__(self, parts: Sequence[Trace]) -> None:
        super().__init__(parts[0].path, _summary_of([part.summary for part in parts]))
        self._parts = parts

    def __reduce__(self) -> tuple[Any, ...]:
        return _Program, (self._parts,)

    @property
    def parts(self) -> Sequence[Trace]:
        return self._parts

    @cached_property
    def events(self) -> Events:
        whole = self.summary
        return Events(
            _Chain(self.parts), whole.events, whole.slots, whole.max_align, whole.aligned_reallocs, whole.resets
        )

    @property
    def decoded(self) -> Events:
        return self.events

    @cached_property
    def with_failed(self) -> Trace | None:
        return program_of([part.with_failed or part for part in self.parts]) if self.summary.failed_requests else None

    @property
    def roomy_arena(self) -> int:
        return max(part.roomy_arena for part in self.parts)


def program_of(traces: Sequence[Trace]) -> Trace:
    """Its events are numbered through the traces, in their order."""
    parts = list(dict.fromkeys(part for trace in traces for part in trace.parts))
    return parts[0] if len(parts) == 1 else _Program(parts)
