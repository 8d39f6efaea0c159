"""The sites and tasks that a log's lines name. Names may hold digits, which a line's shape leaves out."""

import re

import numpy as np
import polars as pl

from alloclab.traces.interning import stack_from_text
from alloclab.traces.side import Stack
from alloclab.traces.source import Source
from alloclab.traces.tables.labels import interned


def extracted(lines: pl.Series, patterns: list[str]) -> pl.Series:
    """The group in the last match of the first pattern that fits each line."""

    def groups(pattern: str) -> pl.Series:
        # Finding a match is far quicker than finding its group, and few matches differ.
        matches = lines.str.extract_all(pattern).list.last()
        distinct = matches.unique().drop_nulls()
        return matches.replace(distinct, distinct.str.extract(pattern))

    return pl.select(pl.coalesce(map(groups, patterns))).to_series()


def indices_of(label: str, texts: pl.Series, source: Source) -> np.ndarray:
    """`label` is site or task."""
    if label == "task":
        return interned(texts, source.tasks, lambda name: name.strip().strip("\"'"))
    return interned(texts, source.sites, _stack)


def _stack(text: str) -> Stack:
    """Frames may follow each other on lines of their own, or as addresses joined by colons."""
    text = re.sub(r" \(discriminator \d+\)|\?\?:[0?]", "", text)  # addr2line's
    frames = re.split(r"\n|(?<=[0-9a-f]):(?=0x)", text.strip("\"'"))
    return tuple(frame for part in frames for frame in stack_from_text(part, is_caller=True, base=16))
