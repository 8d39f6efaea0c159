"""A trace as a polars DataFrame, and back.

A Parquet trace keeps its resets, failed requests, doubts and stacks in metadata. A DataFrame has none, so here they are
rows and columns: without them, it would be sized as another history than its file.
"""

import json
from pathlib import Path

import polars as pl

from alloclab.traces.events import MARK_NAMES
from alloclab.traces.prepared import MARKS_KEY, Mark, Summary
from alloclab.traces.side import SITES_KEY

DOUBTS, STACKS = "doubts", "stacks"


def frame_of(native: Path, summary: Summary) -> pl.DataFrame:
    """The frees that only stand for a reset are left out, since its row brings them back."""
    metadata = pl.read_parquet_metadata(native)
    stored = json.loads(metadata.get(MARKS_KEY, "[]"))
    calls = pl.read_parquet(native).with_row_index("row").cast({"row": pl.Float64})
    if marks := [Mark(*mark) for mark in stored]:
        made = [row for reset in summary.resets for row in range(*reset)]
        rows = pl.DataFrame(
            [(mark.rows_before - 0.5, mark.kind, mark.id, mark.size or None, mark.align or None) for mark in marks],
            {"row": pl.Float64, "op": pl.String, "id": pl.Int64, "size": pl.Int64, "align": pl.Int64},
            orient="row",
        ).with_columns(id=pl.when(pl.col("op") == "failed_realloc").then("id"))
        calls = calls.filter(~pl.col("row").cast(pl.Int64).is_in(made))
        calls = pl.concat([calls, rows], how="diagonal_relaxed").sort("row", maintain_order=True)
    doubts = pl.lit("\n".join(summary.doubts) or None, pl.Categorical).alias(DOUBTS)
    calls = calls.drop("row").with_columns(doubts, pl.lit(metadata.get(SITES_KEY), pl.Categorical).alias(STACKS))
    return calls.select(name for name in calls.columns if name == "size" or calls[name].null_count() < len(calls))


def write_frame(frame: pl.DataFrame, path: Path) -> list[str]:
    """As a file that any table's reader takes. Gives its doubts."""
    doubts, stacks = (
        frame[name].drop_nulls().unique(maintain_order=True).to_list() if name in frame.columns else []
        for name in (DOUBTS, STACKS)
    )
    # Sites are numbered within one trace, so those of several cannot be told apart.
    frame, marks = frame.drop(DOUBTS, STACKS, *["site"] * (len(stacks) > 1), strict=False), []
    if "op" in frame.columns and (is_mark := frame["op"].cast(pl.String).is_in(list(MARK_NAMES.values()))).any():
        for earlier, (row, mark) in enumerate(zip(is_mark.arg_true(), frame.filter(is_mark).to_dicts(), strict=True)):
            marks.append(Mark(row - earlier, mark["op"], *(mark.get(name) or 0 for name in ("id", "size", "align"))))
        frame = frame.filter(~is_mark.fill_null(False))
    frame.write_parquet(
        path, metadata={MARKS_KEY: json.dumps(marks)} | ({SITES_KEY: stacks[0]} if len(stacks) == 1 else {})
    )
    return [line for text in doubts for line in str(text).splitlines()]
