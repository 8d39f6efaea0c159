"""A C allocator on the emulated processor: verified, accounted and sized there by the host's own driver."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from allocators.core.instance import Build
from alloclab.emulation.counting import count_instructions
from alloclab.emulation.heaps import EmulatedHeap, StaticHeap, as_build
from alloclab.emulation.program import Program
from alloclab.emulation.rows import counted_row, stopped_row
from alloclab.replay.accounting import account_in
from alloclab.replay.events import Trace
from alloclab.replay.refusal import first_refusal
from alloclab.replay.search import Found
from alloclab.replay.sizing import Replayer, find_heap, size_heap
from alloclab.replay.stopped import Stopped
from alloclab.tables import Row, Tables, merge

SPARE_BYTES = 4096


@dataclass(frozen=True)
class Library:
    """`budget` is in instructions, for each pass. `fixed_bytes` is the size of a heap that cannot be given another."""

    program: Program
    budget: int
    has_own_array: bool
    fixed_bytes: int | None

    @classmethod
    def of(cls, program: Program, budget: int, arena_bytes: int) -> "Library":
        """Finds out, by a trial in `arena_bytes`, where the allocator takes its memory from."""
        if program.heap_macro:
            return cls(program, budget, True, None)
        heap = EmulatedHeap(program, budget, arena_bytes)
        if heap.uses_own_array():
            return cls(program, budget, True, heap.board.image.statics.size)
        return cls(program, budget, False, None)

    @property
    def build(self) -> Build:
        return as_build(self.program)

    def heap(self, arena_bytes: int) -> EmulatedHeap:
        return (StaticHeap if self.has_own_array else EmulatedHeap)(self.program, self.budget, arena_bytes)

    def account(self, trace: Trace, arena_bytes: int, placements: Path | None) -> Tables:
        tables = account_in(self.heap(arena_bytes), trace, self.budget, placements)
        # What the driver took for steps were instructions, which have their own columns.
        run = {name: value for name, value in tables["runs"][0].items() if "steps" not in name}
        return tables | {"runs": [run], "counters": []}

    def find_heap(self, traces: Sequence[Trace]) -> Found:
        if self.fixed_bytes is None:
            return find_heap(self.build, traces, self.budget, open_heap=self.heap)
        probe = Replayer(self.build, traces, self.budget, self.heap).probe(self.fixed_bytes, count_failures=True)
        peak = max(trace.summary.peak_live_bytes for trace in traces)
        limit = "its heap is a static array, so name the macro that sizes it in heap_macro"
        return Found({self.fixed_bytes: probe}, peak, int(probe.succeeded is None), limit)

    def size(self, trace: Trace, known_to_run: int) -> Tables:
        try:
            if self.fixed_bytes is None:
                return size_heap(self.build, trace, self.budget, known_to_run, self.heap)
            return self.find_heap([trace]).tables(Replayer(self.build, [trace], self.budget, self.heap))
        except Stopped as stop:
            return {"sizing": [stop.columns_with_event()]}

    def refusal(self, trace: Trace, measured: Tables) -> Tables:
        """The heap at the run's first failure or, if it has none, at one just below its smallest arena."""
        run = measured["runs"][0]
        tried = (row["arena_bytes"] for row in measured.get("failure_curve", []))
        too_small = max((size for size in tried if size < (run.get("min_arena_bytes") or 0)), default=0)
        if arena := run["arena_bytes"] if run["failed_allocs"] else too_small:
            with suppress(Stopped):  # it is only a picture
                return first_refusal(self.build, trace, arena, self.budget, bool(run["failed_allocs"]), self.heap)
        return {}


@dataclass(frozen=True)
class Job:
    """What `run.emulate` was asked."""

    arena_bytes: int
    sizing: bool
    arena_is_fixed: bool
    placements: Path | None


def measure_library(_: Build, program: Program, budget: int, trace: Trace, job: Job) -> Tables:
    """The whole row. Raises Stopped if the accounting pass is stopped."""
    library = Library.of(program, budget, job.arena_bytes)
    arena_bytes = library.fixed_bytes or job.arena_bytes
    given: Row = {"status": "ok", "arena_bytes": arena_bytes}
    tables = merge({"runs": [given]}, library.account(trace, arena_bytes, job.placements))
    if job.sizing:
        tables = merge(tables, library.size(trace, 0 if tables["runs"][0]["failed_allocs"] else arena_bytes))
        if not job.arena_is_fixed:
            arena_bytes = tables["runs"][0].get("safe_arena_bytes") or arena_bytes
    tables = merge(tables, library.refusal(trace, tables))
    try:
        return merge(tables, count_instructions(library.heap(arena_bytes), trace.events), counted_row(arena_bytes))
    except Stopped as stop:
        return merge(tables, stopped_row(stop))


def common_library_heap(_: Build, program: Program, budget: int, traces: Sequence[Trace]) -> Tables:
    library = Library.of(program, budget, max(trace.summary.peak_live_bytes for trace in traces) + SPARE_BYTES)
    return library.find_heap(traces).tables(Replayer(library.build, traces, budget, library.heap))
