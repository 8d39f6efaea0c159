"""CSV and its kin: a header row, perhaps under a title, and cells between commas, semicolons, tabs, bars or blanks."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice

import numpy as np
import polars as pl

from alloclab.traces import limits
from alloclab.traces.events import RESET, Events
from alloclab.traces.readers.captured_rows import ADDRESS, CapturedRows
from alloclab.traces.readers.patterns import Lines
from alloclab.traces.readers.stamps import Stamps
from alloclab.traces.source import Source, quoted
from alloclab.traces.tables.calls import NOT_A_CALL, op_codes
from alloclab.traces.tables.cells import IncompleteRowError, mask
from alloclab.traces.tables.names import (
    ADDRESS_NAMES,
    NEEDED_ROLES,
    is_lifetime_table,
    missing_column,
    op_of,
    plain,
    role_of,
)
from alloclab.traces.tables.split import Cells, split_cells
from alloclab.traces.tables.table import open_table
from alloclab.traces.text import Chunk, from_line

SEPARATORS = ",;\t| "
TITLE_LINES = 200


@dataclass(frozen=True)
class Header:
    names: list[str]
    separator: str
    line: int
    prefixed: bool = False  # by a console's time stamp or tag, as the rows will be


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip().removeprefix("# ")
    return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])]


def _header(line: str, separator: str, number: int) -> Header:
    names = _cells(line, separator)
    behind_prefix = re.search(r"[\d:>\]].*?(?<=[\s:>\]])(\w+)$", names[0][-100:]) if len(names) > 2 else None
    if behind_prefix and separator != " " and not role_of(names[0]) and not is_lifetime_table(names):
        bare = [behind_prefix[1], *names[1:]]
        if "op" in map(role_of, bare) and (role_of(bare[0]) or re.match(r"\W*\d", names[0])):
            return Header(bare, separator, number, prefixed=True)
    return Header(names, separator, number)


def _is_sentence(row: Header) -> bool:
    return row.separator == " " and 2 * sum(role_of(name) is not None for name in row.names) < len(row.names)


@lru_cache(maxsize=1)
def find_header(head: str, complete: bool = True) -> Header | None:
    """The first row that names every column needed. If none need be `complete`, the row that comes closest."""
    lines = ((number, line) for number, line in enumerate(head.split("\n"), 1) if line.strip(SEPARATORS))
    rows = (_header(line, mark, number) for number, line in islice(lines, TITLE_LINES) for mark in SEPARATORS)
    if complete:
        # A sentence or a comment may hold all the right words, so a row with real separators goes first.
        headers = [row for row in rows if missing_column(row.names) is None and not _is_sentence(row)]
        return min(
            headers, key=lambda row: (row.separator == " ", bool(re.match(r"(#|//)\W*\w", row.names[0]))), default=None
        )
    closest = max(rows, key=lambda row: len(set(map(role_of, row.names)) - {None}), default=None)
    return closest if closest and len(closest.names) > 1 and any(map(role_of, closest.names)) else None


def recognises(head: str) -> bool:
    return find_header(head) is not None


def is_sure_of(head: str) -> bool:
    """Whether calls follow the header. A console's chatter may hold the right words too."""
    if not (header := find_header(head)) or any(re.search(ADDRESS, name) for name in header.names):
        return False
    ops = [at for at, name in enumerate(header.names) if role_of(name) == "op"]
    rows = as_in_c = 0
    for line in head.split("\n", header.line + 1000)[header.line : -1]:
        row = _cells(line, header.separator)
        is_row = any(op_of(row[at].rpartition(" ")[2]) is not None for at in ops if at < len(row) and len(row) > 1)
        rows, as_in_c = rows + is_row, as_in_c + (not is_row and bool(re.search(r"(alloc|free)\(\d", line)))
    return is_lifetime_table(header.names) or rows > (as_in_c if header.separator == " " else 0)


def lacks_one_column(head: str) -> tuple[str, int] | None:
    """If a row is all but the header of a trace: what is wrong with it, and its line."""
    header = find_header(head, complete=False)
    if not header or len(set(map(role_of, header.names)) & NEEDED_ROLES) < 2:
        return None
    if _is_sentence(header) or any(re.search(r"(?i)^\d+$|0x|[={]", name) for name in header.names):
        return None
    rows = [line for line in head.split("\n", header.line + 50)[header.line :][:50] if line.strip()]
    widths = [len(_cells(row, header.separator)) for row in rows if not re.search(r"\w\(\w|\w=", row)]
    if 2 * sum(width > 1 and abs(width - len(header.names)) < 2 for width in widths) < len(rows):
        return None  # a heading among a console's chatter
    return missing_column(header.names) or "separate the columns with commas", header.line


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    header = find_header(head)
    assert header is not None
    for number, line in enumerate(head.split("\n")[: header.line - 1], 1):
        cells = _cells(line, header.separator)
        calls = [cell for name, cell in zip(header.names, cells, strict=False) if role_of(name) == "op"]
        if not line.startswith("#") and any(op_of(call) is not None for call in calls) and any(map(str.isdigit, line)):
            raise source.error(f"{quoted(line)} is a call above the header row; move the header up", number)
    rows = "\n".join(head.split("\n", header.line + 1000)[header.line :][:1000])
    has_addresses = any(plain(name) in ADDRESS_NAMES.split() for name in header.names) or re.search(ADDRESS, rows)
    is_capturable = header.separator != " " and not is_lifetime_table(header.names)
    source.from_device = header.prefixed or (is_capturable and bool(has_addresses))
    return read_rows(header, from_line(chunks, header.line + 1), source)


def read_rows(header: Header, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    table = open_table(header.names, header.line, source, header.separator)
    wanted = table.columns.wanted(header.names, header.line)
    positions = [header.names.index(name) for name in wanted]
    after_size = next(at for at in positions if role_of(header.names[at]) == "size") + 1
    if header.separator == "," and after_size not in positions:
        positions.append(after_size)

    split = partial(
        split_cells, separator=header.separator, op_first=role_of(header.names[0]) == "op", positions=positions
    )
    op_columns = [at for at, name in enumerate(wanted) if role_of(name) == "op"]
    captured = CapturedRows(header.names, header.separator, source) if source.from_device else None
    stamps = Stamps(source)
    resets: list[int] = []
    open_row = Chunk(b"", 0)  # a row whose quoted cell goes on in the next chunk
    for chunk in chunks:
        if open_row.data:
            chunk = Chunk(open_row.data + chunk.data, open_row.first_line)
        stamped = chunk
        cells = split(b"" if header.prefixed else chunk.data)
        if captured and (good := _rows_among_other_output(cells, op_columns, chunk, header, captured)) is not None:
            chunk, banners = captured.tidy(chunk, good)
            cells = split(chunk.data)
            resets += banners.tolist()
        places = cells.rows["line"] + chunk.first_line
        _check_quotes(cells, places, source)
        if header.separator == ",":
            size, following = (cells.columns[positions.index(at)] for at in (after_size - 1, after_size))
            _check_split_sizes(size, following, cells.rows["cells"] > len(header.names), places, source)
        _check_width(cells, places, header, source)
        frame = pl.DataFrame(dict(zip(wanted, cells.columns, strict=False)))
        try:
            for events in table.add(frame, places):
                if header.prefixed and events.time_ns is None:
                    events.time_ns = stamps.times(Lines.at(stamped, events.place.clip(min=stamped.first_line)))
                yield events.with_marks(RESET, resets)
                resets.clear()
        except IncompleteRowError:
            if not chunk.unterminated:
                raise
            source.note("cut_line", chunk.first_line)
        rest = chunk.data[cells.consumed :]
        line = chunk.first_line + chunk.data.count(b"\n", 0, cells.consumed) if rest else 0
        open_row = Chunk(rest, line, chunk.unterminated)
        if len(rest) > limits.MAX_LINE_BYTES:
            break
    if open_row.data and open_row.unterminated:
        source.note("cut_line", open_row.first_line)
    elif open_row.data:
        raise source.error('a quotation mark (") is opened and never closed', open_row.first_line)
    yield from table.finish()


def _rows_among_other_output(
    cells: Cells, op_columns: list[int], chunk: Chunk, header: Header, captured: CapturedRows
) -> np.ndarray | None:
    """The lines that are sound rows, or None if there is nothing else. A console's rows never span lines."""
    if header.prefixed:
        return np.empty(0, np.int64)
    is_call = np.logical_or.reduce([op_codes(cells.columns[at]) != NOT_A_CALL for at in op_columns])
    unclosed = chunk.data[cells.consumed :].partition(b"\n")[0]
    if cells.rows["extra_lines"][is_call].any() or (captured.is_row(unclosed) if unclosed else is_call.all()):
        return None
    return cells.rows["line"][is_call]


def _check_quotes(cells: Cells, places: np.ndarray, source: Source) -> None:
    if cells.rows["stray_quote"].any():
        raise source.error('a quotation mark (") is opened and not closed', places[cells.rows["stray_quote"].argmax()])
    message = "a quoted cell spans several lines; they are read as one row"
    source.note_all("multiline_cell", places[cells.rows["extra_lines"] > 0], message)


def _check_width(cells: Cells, places: np.ndarray, header: Header, source: Source) -> None:
    width, filled = len(header.names), cells.rows["last_filled"] + 1
    if (filled > width).any():
        row = (filled > width).argmax()
        cause = f"{filled[row]} cells where {width} are expected ({', '.join(header.names[:8])})"
        raise source.error(f"{cause}; quote or remove any separator inside a cell", places[row])
    # Between blanks an empty cell leaves no trace, so only optional cells at the end of a row can be left out.
    ending = [role_of(name) for name in header.names[2:]]
    short = (filled > 0) & (filled < width)
    if header.separator == " " and ending not in (["size"], ["size", "align"], ["size", "new_id"]) and short.any():
        cause = "a cell is left out, and blanks do not show which; write - in empty cells, or separate with commas"
        raise source.error(cause, places[short.argmax()])


def _check_split_sizes(
    size: pl.Series, following: pl.Series, too_wide: np.ndarray, places: np.ndarray, source: Source
) -> None:
    """An unquoted 5,000 reads as a size of 5 and pushes 000 into the next column."""
    three_long = mask(following.str.len_bytes() == 3)
    if len(rows := np.flatnonzero(three_long)):
        size, following = size.gather(rows), following.gather(rows)
        split = mask(size.str.contains("^[1-9][0-9]{0,2}$") & following.str.contains("^[0-9]{3}$"))
        # Rows that all end in a separator, or a column of zero-padded codes, are innocent.
        too_wide, zero_first = too_wide[rows] & ~too_wide.all(), mask(following.str.starts_with("0"))
        split &= too_wide | (zero_first & ~three_long.all())
        if split.any():
            first = int(split.argmax())
            cause = f"the size {size[first]},{following[first]} is split by its comma; quote it or write plain digits"
            raise source.error(cause, places[rows[first]])
