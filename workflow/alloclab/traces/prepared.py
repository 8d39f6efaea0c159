"""The prepared trace: what replay reads. Every replay process imports this file, so it stays light.

Each free and realloc refers to a live slot. Freed slots are reused last-freed-first; a realloc keeps its slot.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

ALLOC, FREE, REALLOC = 0, 1, 2
OP_NAMES = ("alloc", "free", "realloc")

COLUMN_TYPES = {
    "op": "uint8",
    "slot": "uint32",
    "size": "int64",  # for a free, the size of the block freed
    "align_log2": "uint8",  # 0: no alignment asked
}

# Keys of Parquet's key-value metadata: the first in prepared files, the others in native ones.
SUMMARY_KEY = "alloclab.summary"
COMMAND_KEY = "alloclab.command"
PROBLEMS_KEY = "alloclab.problems"
MARKS_KEY = "alloclab.marks"  # failed requests and resets, as a JSON list of Mark
KEPT_FAILURES = 10_000

# Kinds of problem that only tell how the file was read. Nothing is wrong.
NOTE_KINDS = frozenset(
    {"first_alloc", "first_free", "block_sizes", "other_heap", "older_blocks", "resized_in_place", "unseen_reallocs"}
    | {"live_at_end", "no_tick_rate", "first_realloc"}
)


class Mark(NamedTuple):
    """A failed request or a reset. A native trace keeps these beside its rows, which are the calls that took effect."""

    rows_before: int
    kind: str  # failed_alloc, failed_realloc or reset
    id: int  # of a failed realloc's block; for a reset, how many of the rows before it are the frees that it made
    size: int
    align: int


class Reset(NamedTuple):
    """A run's own calls end before the event `ended`. Frees of what was live follow, and then the next run."""

    ended: int
    restarted: int


@dataclass(frozen=True)
class Problem:
    """One kind of imperfection in an input, and how it was treated."""

    kind: str
    count: int
    first_place: str
    message: str


@dataclass(frozen=True)
class Summary:
    """What is known of a trace before any replay."""

    format: str
    digest: str  # of the prepared columns and the resets
    events: int
    allocs: int
    frees: int
    reallocs: int
    slots: int
    peak_live_bytes: int
    peak_event: int  # the first event after which live bytes are at the peak
    peak_live_blocks: int
    total_bytes: int
    min_size: int
    max_size: int
    max_align: int
    aligned_reallocs: int
    leaked_blocks: int
    leaked_bytes: int
    threads: int | None
    duration_ns: int | None
    command: str | None
    problems: list[Problem]
    sizes: list[dict[str, int]]  # low, high, requests, bytes
    lifetimes: list[dict[str, int]]  # low, high, blocks; in events, of freed blocks
    common_sizes: list[dict[str, int]]  # size, requests
    live: list[dict[str, int]]  # event, live_bytes, live_blocks
    doubts: list[str] = field(default_factory=list)  # sentences to show beside any advice
    failed_requests: int = 0  # that failed in the recorded program, absurd ones left out
    largest_failed_bytes: int = 0
    failed_assumption: str | None = None  # how `serve_failed` serves them; None if there are none
    floor_bytes: dict[str, int] = field(default_factory=dict)  # by alignment: the peak with sizes rounded up to it
    peak_block_bytes: int | None = None  # where the log's sizes were whole blocks: the peak with their headers
    resets: list[Reset] = field(default_factory=list)
    side_columns: list[str] = field(default_factory=list)  # those of side.py that the trace has
    side_digest: str | None = None  # of those columns, and of their stacks, modules and tasks
    failures: list[Mark] = field(default_factory=list)  # the first KEPT_FAILURES failed requests

    def to_json(self) -> str:
        return json.dumps(asdict(self))


def __getattr__(name: str) -> Any:
    """SCHEMA, made when it is asked for, since it needs pyarrow."""
    if name != "SCHEMA":
        raise AttributeError(name)
    import pyarrow as pa

    return pa.schema([pa.field(column, kind, nullable=False) for column, kind in COLUMN_TYPES.items()])


def read_summary(path: Path) -> Summary:
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        fields = json.loads(pq.ParquetFile(file).metadata.metadata[SUMMARY_KEY.encode()])
    problems, resets = [Problem(**found) for found in fields["problems"]], map(Reset._make, fields.get("resets", ()))
    failures = list(map(Mark._make, fields.get("failures", ())))
    return Summary(**fields | {"problems": problems, "resets": list(resets), "failures": failures})
