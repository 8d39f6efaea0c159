"""What `snakemake tune` found for a program or a trace, with its outcome in words."""

import json
from dataclasses import dataclass

from alloclab.advice import remarks
from alloclab.records.tuning import TunedHeap, Variation
from alloclab.reports.advice import facts_of
from alloclab.reports.results import Results, Row, grouped


@dataclass(frozen=True)
class Tuning:
    winner: Row  # of `tuned_heaps`
    rivals: list[Row]
    holdouts: list[Row]
    variations: list[Row]
    traces: list[Row]

    @property
    def outcome(self) -> str:
        """The winner beside the best stock allocator, or why there is no winner."""
        tuned = TunedHeap.of(self.winner | {"quickest_settings": json.loads(self.winner["quickest_settings"] or "{}")})
        return remarks.joined(remarks.about_tuning(tuned, facts_of(self.traces), len(self.traces)))

    @property
    def spread(self) -> str:
        """How the winner's heap varies over slightly changed copies of a trace."""
        return remarks.joined(remarks.about_copies([Variation.of(row) for row in self.variations]))


def tunings(results: Results) -> dict[tuple[str, str], Tuning]:
    """By kind, which is program or trace, and name."""
    named = grouped(results.traces, "trace")
    winners = results.select("FROM tuned_heaps")
    rivals, holdouts, variations = (
        grouped(results.select(sql), "program")
        for sql in (
            """SELECT tuned_rivals.*, tuned_rivals.heap_bytes / nullif(floor_bytes, 0) AS times_floor
            FROM tuned_rivals JOIN tuned_heaps USING (program)
            ORDER BY tuned_rivals.heap_bytes, tuned_rivals.algorithm""",
            "FROM tuned_holdouts ORDER BY trace",
            "FROM tuned_variations ORDER BY seed",
        )
    )
    return {
        ("program" if name in results.programs else "trace", name): Tuning(
            row, rivals[name], holdouts[name], variations[name], results.programs.get(name) or named[name]
        )
        for name, row in ((row["program"], row) for row in winners)
    }
