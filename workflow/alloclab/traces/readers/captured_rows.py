"""A table that firmware printed to a console: its rows stand behind time stamps, and among other output."""

import re

import numpy as np
import polars as pl

from alloclab.traces.readers.expressions import lines_of
from alloclab.traces.readers.logs import BANNER
from alloclab.traces.source import Source, quoted
from alloclab.traces.tables.cells import mask
from alloclab.traces.tables.names import CALLS, role_of
from alloclab.traces.text import Chunk

ADDRESS = r"\b0[xX][0-9a-fA-F]{4}"


class CapturedRows:
    def __init__(self, names: list[str], separator: str, source: Source) -> None:
        self._source = source
        mark = re.escape(separator)
        before_op = f"(?:[^{mark}\\s]* *{mark} *)" * next(at for at, n in enumerate(names) if role_of(n) == "op")
        after_op = f"({mark}.*|$)" if before_op else f"{mark}.*"
        words = "|".join("_?".join(name) for ops in CALLS.values() for name in ops.split() if len(name) > 1)
        self._row = f'(?i){before_op}(?:(?-u:\\b)(?:{words}|[afrmd])|"(?:{words})"|[-+])(?:\\(\\))? *{after_op}'
        self._header = f" *{mark} *".join(f'"?{re.escape(name)}"?' for name in names) + "$"
        self._suspect = f"(?i)(alloc|free)\\w*[,;|\t].*{ADDRESS}|{mark}{ADDRESS}\\w*{mark}"
        # Left as they are: comments, and rows of a call that is not known, which are refused as in any table.
        self._table_line = f"^\\s*(#|//|$)|^{before_op}\\w+ *{mark}(.*{mark})? *{ADDRESS}"

    def is_row(self, line: bytes) -> bool:
        return bool(pl.Series([line.decode()]).str.contains(self._row).item())

    def tidy(self, chunk: Chunk, good: np.ndarray) -> tuple[Chunk, np.ndarray]:
        """The same lines with nothing but rows and headers on them, and the places of boot banners.

        The `good` lines, counted from 0, are known to be rows.
        """
        lines = lines_of(chunk)
        kept = lines.str.extract(self._row, 0).scatter(good, lines.gather(good))
        rows = np.flatnonzero(mask(kept.is_null()))
        rest = lines.gather(rows)
        others = rest.str.extract(self._header, 0).fill_null(rest.set(~rest.str.contains(self._table_line), None))
        chatter = mask(others.is_null())
        rest, places = rest.filter(chatter), rows[chatter] + chunk.first_line
        suspect = mask(rest.str.contains(self._suspect))
        banner = mask(rest.str.contains(BANNER.pattern))
        for kind, which, message in (
            ("skipped_line", ~suspect & ~banner, "a line that is not a row of the table, such as {}; skipped"),
            ("unread_call", suspect, "lines look like calls and were not understood, such as {}; skipped"),
        ):
            if which.any():
                self._source.note_all(kind, places[which], message.format(quoted(rest[int(which.argmax())])))
        text = kept.scatter(rows, others).fill_null("").str.join("\n").item()
        return Chunk(text.encode() + b"\n", chunk.first_line, chunk.unterminated), places[banner]
