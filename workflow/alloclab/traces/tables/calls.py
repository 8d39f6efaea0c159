"""A table with one row per call, from Parquet, CSV, JSON Lines or a .rep file."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from alloclab.traces.events import FAILED_ALLOC, LOWEST_ADDRESS, MAYBE_RESET, MISSING, Events, product, without_nulls
from alloclab.traces.interning import stack_from_text
from alloclab.traces.prepared import ALLOC, FREE, REALLOC
from alloclab.traces.side import SITES_KEY, UNKNOWN
from alloclab.traces.source import Source
from alloclab.traces.tables import names
from alloclab.traces.tables.cells import IncompleteRowError, as_text_or_integers, mask, to_array, with_hex_prefix
from alloclab.traces.tables.columns import Columns
from alloclab.traces.tables.heap_columns import HeapColumns
from alloclab.traces.tables.ids import Ids, read_ids
from alloclab.traces.tables.labels import interned
from alloclab.traces.tables.numbers import Numbers, TimeMarks

NOT_A_CALL = 255


class CallTable:
    def __init__(self, source: Source, separator: str | None = None) -> None:
        self.columns = Columns(source, set(names.COLUMNS) - {"lower", "upper"}, separator)
        self._source, self._heaps = source, HeapColumns(source)
        self._time_marks = TimeMarks(separator)
        self._zero_is_null: bool | None = None
        self._result_is_address: bool | None = None
        self._null_means_empty = False
        self._address_base: int | None = None
        self._site_base: int | None = None
        self._lowest_key = 2**64 - 1
        self._thread_numbers: dict[str, int] = {}

    def add(self, frame: pl.DataFrame, places: np.ndarray) -> Iterator[Events]:
        self.columns.frame, self.columns.places = frame, places
        op = self._ops()
        if not len(op):
            return
        self._notice_producer()
        key, new_key = self._keys(op)
        size = self._sizes(op)
        align = self.columns.numbers("align", op != FREE)
        calls = Events(op, key.keys, size.values, self.columns.places, new_key.keys, align.values if align else None)
        calls.time_ns, calls.site = self._times(), self._sites(op)
        calls.thread, calls.task = self._threads(), self._tasks()
        calls.address = self._logged_addresses()
        null, new_null = self._nulls(key, new_key)
        self.columns.require("size", size.missing & (op != FREE) & ~(null & (op == ALLOC)))
        self._source.keys_are_addresses |= self._are_addresses(key) and not (key.hashed & ~null).any()
        kept = self._heaps.keep(self.columns, places=calls.place)
        calls = without_nulls(calls[kept], null[kept], new_null[kept], self._source)
        yield calls.with_marks(MAYBE_RESET, self.columns.take_repeated_headers())

    def finish(self) -> Iterator[Events]:
        self._heaps.check()
        return iter(())

    def _notice_producer(self) -> None:
        spellings = self.columns.frame[self.columns.names("op")[0]].head(256).cast(pl.String).drop_nulls().unique()
        calls = set(map(names.plain, spellings))
        self._source.suspects_blocks |= "pvportmalloc" in calls
        if "tracemalloc" in calls:
            self._source.header_words = 2

    def _are_named_addresses(self) -> bool:
        return any(names.plain(name) in names.ADDRESS_NAMES.split() for name in self.columns.names("id"))

    def _are_addresses(self, key: Ids) -> bool:
        return self._are_named_addresses() or bool(key.hexadecimal.any())

    def _logged_addresses(self) -> np.ndarray | None:
        if (cells := self.columns.cells("logged_address")) is None:
            return None
        found = read_ids(cells, self.columns.places, self._source)
        return np.where(found.missing | found.hashed, MISSING, found.keys.view(np.int64))

    def _ops(self) -> np.ndarray:
        """Also drops the rows that are no calls."""
        cells = self.columns.cells("op", lambda rival: bool((op_codes(rival) != NOT_A_CALL).mean() >= 0.5))
        assert cells is not None  # the header was checked
        op = op_codes(cells)
        if (op == NOT_A_CALL).any():
            kept = self.columns.skip_notes(op == NOT_A_CALL)
            op, cells = op[kept], cells.filter(kept)
        if len(strays := np.flatnonzero(op == NOT_A_CALL)):
            call, place = cells[int(strays[0])], self.columns.places[strays[0]]
            error = self._source.error(
                "a value for op is missing" if call is None else names.unknown_call(str(call)), place
            )
            raise IncompleteRowError(*error.args) if call is None or names.begins_a_call(str(call)) else error
        return op

    def _keys(self, op: np.ndarray) -> tuple[Ids, Ids]:
        """The block that each call is about, and what a realloc calls it afterwards."""

        def read(cells: pl.Series | None) -> Ids:
            if cells is None:
                return Ids.none(len(op))
            return read_ids(
                with_hex_prefix(cells) if self._is_bare_hex(cells) else cells, self.columns.places, self._source
            )

        def links_frees_to_allocs(rival: pl.Series) -> bool:
            return rival.filter(op == FREE).is_in(rival.filter(op != FREE).drop_nulls().implode()).any()

        key = read(self.columns.cells("id", links_frees_to_allocs))
        new_key, new, old = key, self.columns.cells("new_id"), self.columns.cells("old_id")
        new = self._returned_addresses() if new is None else new
        if new is not None or old is not None:
            key, new_key = self._before_and_after(op, key, read(old), read(new))
        if (failed := op == FAILED_ALLOC).any():
            op[failed], key.null, key.missing = ALLOC, key.null | failed, key.missing & ~failed
        self.columns.require("id", key.missing)
        return key, new_key

    def _is_bare_hex(self, ids: pl.Series) -> bool:
        """Whether ids are addresses printed without 0x. The first batch decides, so that each id keeps its key."""
        if self._address_base is None and ids.dtype == pl.String:
            self._source.settings_used.add("address_base")
            ids = ids.drop_nulls()
            evident = ids.str.contains("^(0|[[:xdigit:]]{8})$").all() and ids.str.contains("[a-fA-F]").any()
            self._address_base = self._source.reading.address_base or (
                16 if evident and self._are_named_addresses() else 10
            )
        return self._address_base == 16

    def _returned_addresses(self) -> pl.Series | None:
        cells = self.columns.cells("result")
        if cells is not None and self._result_is_address is None:
            self._result_is_address = cells.cast(pl.String).str.contains("0[xX][0-9a-fA-F]{3}").any()
        if not self._result_is_address:
            self.columns.ignore(self.columns.names("result"), self.columns.places[0])
        return cells if self._result_is_address else None

    def _before_and_after(self, op: np.ndarray, key: Ids, old: Ids, new: Ids) -> tuple[Ids, Ids]:
        """Beside `new_id`, the id is a call's argument; beside `old_id`, its result. Either may stand in for it."""
        blank = key.missing | key.null | (key.keys == 0)
        self._null_means_empty |= bool((new.null & (op == ALLOC) & ~blank).any())  # as in a database export
        if self._null_means_empty:
            message = "a realloc whose new id is NULL, like that of the allocs; read as keeping its id, not as failing"
            self._source.note_all("null_new_id", self.columns.places[new.null & (op == REALLOC)], message)
            new.missing |= new.null
        after = new.where(~new.missing & ((op == REALLOC) | blank), key)
        before = old.where(~old.missing & ((op == REALLOC) | blank), key)
        return after.where(op == ALLOC, before), after.where(~after.missing, before)

    def _nulls(self, *columns: Ids) -> list[np.ndarray]:
        """Zero is the null pointer where the ids are evidently addresses."""
        if self._zero_is_null is None:
            key = columns[0]
            self._lowest_key = int(key.keys.min(where=key.keys != 0, initial=self._lowest_key))
            if any((ids.keys == 0).any() for ids in columns):
                self._zero_is_null = self._are_addresses(key) and self._lowest_key >= LOWEST_ADDRESS
        return [ids.null | (ids.keys == 0) if self._zero_is_null else ids.null for ids in columns]

    def _sizes(self, op: np.ndarray) -> Numbers:
        size = self.columns.numbers("size", op != FREE) or Numbers(np.zeros(len(op), np.uint64), np.ones(len(op), bool))
        if new_size := self.columns.numbers("new_size", op != FREE):
            given = ~new_size.missing & ((op == REALLOC) | size.missing)
            size = Numbers(np.where(given, new_size.values, size.values), size.missing & ~given)
        if count := self.columns.numbers("count", op != FREE):
            calloc = mask(self.columns.frame[self.columns.names("op")[0]].cast(pl.String).str.contains("(?i)calloc"))
            size.values = np.where(
                (count.values != 0) | (calloc & ~count.missing), product(count.values, size.values), size.values
            )
        return size

    def _times(self) -> np.ndarray | None:
        """Time stamps change no result, so one that cannot be read is reported and left out."""
        for unit in (*names.TIME_UNITS, "ticks"):
            if (cells := self.columns.cells(f"time_{unit}")) is None:
                continue
            if not (nanoseconds := names.TIME_UNITS.get(unit) or self._source.tick_ns(self.columns.places[0])):
                return None
            if self._source.from_device and unit in ("us", "ms", "ticks") and not self._source.has_console_clock:
                self._source.counts_time_in(nanoseconds)
            if isinstance(cells.dtype, pl.Datetime | pl.Duration):
                cells, nanoseconds = cells.dt.cast_time_unit("ns").cast(pl.Int64), 1
            cells = as_text_or_integers(cells)
            times = cells.cast(pl.Int64, strict=False)
            if times.null_count() > cells.null_count():
                cells = self._time_marks.plain(cells.cast(pl.String), is_whole=unit in ("ns", "ticks"))
                times = cells.cast(pl.Int64, strict=False)
            if nanoseconds != 1 or times.null_count() > cells.null_count():
                scaled = (cells.cast(pl.Float64, strict=False) * nanoseconds).round().cast(pl.Int64, strict=False)
                times = times.fill_null(scaled) if nanoseconds == 1 else scaled
                unread = self.columns.places[mask(times.is_null() & cells.is_not_null())]
                self._source.note_all(
                    "unread_time", unread, "a time stamp that is not a plain number, or could be 1.7 or 1700; left out"
                )
            return times.fill_null(MISSING).to_numpy()
        return None

    def _filled(self, *roles: str) -> pl.Series | None:
        """The column in the first of these roles that has anything in it."""
        found = (self.columns.cells(role) for role in roles)
        return next((cells for cells in found if cells is not None and cells.null_count() < len(cells)), None)

    def _sites(self, op: np.ndarray) -> np.ndarray | None:
        if (cells := self._filled("site", "caller")) is None:
            return None
        cells, stored = as_text_or_integers(cells), self._source.stored_sites
        if stored is None or cells.name != "site" or not cells.dtype.is_integer():
            if self._site_base is None:  # the first batch decides, so that each site keeps its meaning
                digits = cells.drop_nulls().head(10_000).cast(pl.String)
                is_hex = digits.str.contains("^[[:xdigit:]]+$").all() and digits.str.contains("[a-fA-F]|^0.").any()
                self._site_base = 16 if is_hex or self._address_base == 16 else 10
            meaning = partial(stack_from_text, is_caller=names.role_of(cells.name) == "caller", base=self._site_base)
            return interned(cells.set(pl.Series(op == FREE), None), self._source.sites, meaning)
        numbers = cells.cast(pl.Int64, strict=False).fill_null(UNKNOWN).to_numpy()
        if (strays := (numbers < UNKNOWN) | (numbers >= len(stored) - 1)).any():
            cause = f"site {numbers[strays.argmax()]} is not among the {len(stored) - 1:,} in the metadata {SITES_KEY}"
            raise self._source.error(cause, self.columns.places[strays.argmax()])
        return stored[numbers]

    def _tasks(self) -> np.ndarray | None:
        """Threads that have names count as tasks here; mere numbers do so later."""
        if self.columns.names("task"):
            cells = self._filled("task")
        else:
            cells = self._filled("thread") if self._thread_numbers else None
        return None if cells is None else interned(cells, self._source.tasks, str.strip)

    def _threads(self) -> np.ndarray | None:
        if (cells := self._filled("thread")) is None:
            return None
        cells = as_text_or_integers(cells)
        threads = cells.cast(pl.Int64, strict=False)
        if threads.null_count() > cells.null_count():
            cells = cells.cast(pl.String)
            for name in cells.filter(threads.is_null()).drop_nulls().unique(maintain_order=True):
                self._thread_numbers.setdefault(name, -1 - len(self._thread_numbers))  # apart from real thread ids
            threads = threads.fill_null(cells.replace_strict(self._thread_numbers, default=None, return_dtype=pl.Int64))
        return threads.fill_null(MISSING).to_numpy()


def op_codes(cells: pl.Series) -> np.ndarray:
    cells = cells.cast(pl.String)
    codes = np.full(len(cells), NOT_A_CALL, np.uint8)
    # Comparing with each spelling in turn is quicker than hashing every cell, and a file has only a few.
    for spelling in cells.head(256).drop_nulls().unique():
        if (op := names.op_of(spelling)) is not None:
            codes[mask(cells == spelling)] = op
    if len(rows := np.flatnonzero(codes == NOT_A_CALL)):
        rest = cells.gather(rows)
        known = {call: op for call in rest.drop_nulls().unique() if (op := names.op_of(call)) is not None}
        if known:
            codes[rows] = to_array(rest.replace_strict(known, default=NOT_A_CALL, return_dtype=pl.UInt8))
    return codes
