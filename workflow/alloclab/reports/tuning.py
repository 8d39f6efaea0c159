"""What `snakemake tune` found for a program or a trace, with its outcome in words."""

from dataclasses import dataclass

from alloclab.reports import units
from alloclab.reports.results import Results, Row, grouped


@dataclass(frozen=True)
class Tuning:
    winner: Row  # of `tuned_heaps`
    rivals: list[Row]
    holdouts: list[Row]
    variations: list[Row]

    @property
    def outcome(self) -> str:
        """The winner beside the best stock allocator, or why there is no winner."""
        row = self.winner
        if row["status"] != "ok":
            return units.sentence(f"Tuning gave no answer: {row['stop_cause'] or row['status'].replace('_', ' ')}")
        floor = f", {units.times(row['heap_bytes'] / row['floor_bytes'])} the floor" if row["floor_bytes"] else ""
        words = f"Tuned, {row['algorithm']} needs {units.exact_size(row['heap_bytes'])}{floor}."
        if (stock := row["stock_heap_bytes"]) is not None:
            saved = f"{units.percent(1 - row['heap_bytes'] / stock)} less" if row["heap_bytes"] < stock else "no less"
            words += (
                f" That is {saved} than the best stock allocator, {row['stock_algorithm']}, with {units.size(stock)}."
            )
        if row["margin_bytes"]:
            words += f" With a margin, give it {units.exact_size(row['heap_bytes'] + row['margin_bytes'])}."
        return words

    @property
    def spread(self) -> str | None:
        """How the winner's heap varies over slightly changed copies of a trace."""
        if not self.variations:
            return None
        heaps = [row["needed_heap_bytes"] for row in self.variations if row["needed_heap_bytes"] is not None]
        copies = f"{len(self.variations)} copies of {self.variations[0]['trace']} with small changes to order and sizes"
        if not heaps:
            return f"No heap served any of {copies}."
        unserved = f" No heap served {len(self.variations) - len(heaps)} of them." * (len(heaps) < len(self.variations))
        return f"On {copies}, the winner needed from {min(heaps):,} to {max(heaps):,} bytes.{unserved}"


def tunings(results: Results) -> dict[tuple[str, str], Tuning]:
    """By kind, which is program or trace, and name."""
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
            row, rivals[name], holdouts[name], variations[name]
        )
        for name, row in ((row["program"], row) for row in winners)
    }
