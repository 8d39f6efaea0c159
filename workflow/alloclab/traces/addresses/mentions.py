"""A skipped line that holds a live block's address may be a call in words that the reader does not know."""

import re

import numpy as np

from alloclab.traces.readers.console.shapes import LONG, Shapes
from alloclab.traces.source import PATTERN_ADVICE, Source, quoted

MOST_KEPT, MOST_IN_A_CHUNK = 2**16, 2**10
REPORTS = re.compile(r"(?i)leak|alloc|creat")
RESIZES = re.compile(r"(?i)resiz|\bgr[oe]w|shr[aiu]nk|expand|extend")


def keep_mentions(shapes: Shapes, skipped: np.ndarray, handed_out: np.ndarray, source: Source) -> None:
    """Programs print their pointers too, so a line must speak of resizing, or its block must never be freed."""
    is_skipped, first_line = np.zeros(len(shapes.of_line), bool), shapes.chunk.first_line
    is_skipped[skipped - first_line] = True
    at = np.flatnonzero(np.repeat(is_skipped, np.diff(shapes.firsts)))
    at = at[shapes.numbers["form"][at] & LONG != 0][-MOST_IN_A_CHUNK:]
    rows, numbers = np.searchsorted(shapes.firsts, at, side="right") - 1, shapes.numbers[at]
    for base in ("hexadecimal", "decimal") if len(at) else ():
        is_block = np.isin(numbers[base], handed_out)
        for row, address, known in zip(rows.tolist(), numbers[base].tolist(), is_block.tolist(), strict=True):
            place, text = row + first_line, shapes.text(row)[:200].encode("latin-1").decode(errors="replace")
            if known and RESIZES.search(text) and base == "hexadecimal":
                _note(place, text, "seem to resize blocks", source)
            elif (known or len(source.mentions) < MOST_KEPT) and not REPORTS.search(text):
                source.mentions[address] = place, text
    for address in list(source.mentions)[:-MOST_KEPT]:
        del source.mentions[address]


def report_mentions(live: np.ndarray, source: Source) -> None:
    """`live` has the blocks at the end whose addresses were mentioned."""
    for address, born in zip(live["key"].tolist(), live["place"].tolist(), strict=True):
        if source.mentions[address][0] > born:
            _note(*source.mentions[address], "name live blocks that are never freed", source)


def _note(place: int, text: str, finding: str, source: Source) -> None:
    message = f"skipped lines {finding}, such as {quoted(text.strip())}, so calls may be missing"
    source.note("skipped_address", place, f"{message}. To read them, {PATTERN_ADVICE}")
