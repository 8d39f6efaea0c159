"""What the replaying jobs share: a trace with its settings, and results that are stored one by one."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from allocators.core.errors import AllocatorError, LeftOut
from allocators.core.files import digest
from allocators.core.regions import OneRegionOnly
from allocators.core.target import parse_target
from alloclab.emulation.toolchain import Toolchain
from alloclab.forecast.horizon import parse_horizon
from alloclab.pipeline import paths
from alloclab.pipeline.devices import Setup
from alloclab.pipeline.meter import Meter
from alloclab.pipeline.planned_allocators import load
from alloclab.pipeline.records import AllocatorEntry, Output, Plan, Problem, problem
from alloclab.records.measurement import Measurement, write_tables
from alloclab.records.runs import Saturated
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.program import program_of
from alloclab.replay.run import Run
from alloclab.replay.saturation import Workload, workload_of
from alloclab.replay.sharing import Shared
from alloclab.replay.threads import threads_of
from alloclab.replay.turns import Turns, complete


class TraceJob:
    """Allocators on one trace, or on all those of a program. Only those with no stored result are replayed."""

    def __init__(self, plan: Plan, step: str, key: str, redo: bool) -> None:
        analyses, self.name = plan.analyses_of(step, key), plan.subject_of(step, key)
        self.plan, self.job, self.redo, self._is_trace = plan, plan.analyse[analyses[0]], redo, step == "analyse"
        self.traces = {
            plan.name_of(each): Trace(paths.prepared_trace(plan.analyse[each]["prepare"])) for each in analyses
        }
        self.trace = program_of(list(self.traces.values()))
        self.limits = Limits(plan.config["step_budget"], plan.config["time_budget"], plan.config["repeats"])
        self.arena_bytes = self.job["arena"] if self._is_trace else None
        self.setup = Setup(plan, analyses)
        self.target = parse_target(self.setup.target) if self.setup.target else None
        self.horizon = parse_horizon(self.job["horizon"])
        self.toolchain = Toolchain.model_validate(plan.config["mcu"])
        self.problems: dict[str, Problem] = {}
        self._shared, self._unfinished = Shared(), False

    @cached_property
    def workload(self) -> Workload | None:
        saturation = self._is_trace and self.plan.config["saturation"]
        return workload_of(self.trace, saturation["arena"], saturation["requests"]) if saturation else None

    def run_of(self, entry: AllocatorEntry) -> Run:
        run = Run(self.trace, *load(entry), self.arena_bytes, self.limits, self.target, shared=self._shared)
        return replace(run, regions=self.setup.regions_of(entry))

    def stored_in_turns(
        self, entry: AllocatorEntry, depends_on: object, make: Callable[[], Turns[Measurement]]
    ) -> Turns[Path]:
        """The file of a result, which is made if it is not there."""
        # The name is part of it so that one algorithm listed twice is timed twice.
        allocator = (entry["name"], entry["version"], entry["settings"], entry["given"])
        traces = [trace.summary.digest for trace in (self.trace, self.trace.with_failed) if trace]
        traces += [part.summary.side_digest or "" for part in self.trace.parts if threads_of(part)]
        times = [self.horizon.times(trace.summary.duration_ns) for trace in self.trace.parts]
        inputs = (traces, self.horizon, times, self.arena_bytes, self.setup.target, self.setup.regions_of(entry))
        result = paths.RESULTS / f"{digest(allocator, inputs, depends_on, self.plan.config['replay'])}.parquet"
        if self.redo or not result.exists():
            print(f"replaying {self.name} with {entry['name']}", flush=True)
            measured = yield from make()
            if any(part.stopped_by_clock for part in (measured.run, measured.sizing, measured.one(Saturated))):
                result.unlink(missing_ok=True)
                result, self._unfinished = result.with_suffix(".unfinished.parquet"), True  # not found next time
            write_tables(result, measured.tables())
        return result

    def stored(self, entry: AllocatorEntry, depends_on: object, make: Callable[[], Measurement]) -> Path:
        def in_one_turn() -> Turns[Measurement]:
            yield from ()
            return make()

        return complete(self.stored_in_turns(entry, depends_on, in_one_turn))

    @contextmanager
    def noting_errors(self, entry: AllocatorEntry) -> Iterator[None]:
        try:
            yield
        except OneRegionOnly as error:
            self.problems[entry["name"]] = problem("note", "one_region", f"skipped: {error}", self.name, entry["name"])
        except LeftOut as error:
            self.problems[entry["name"]] = problem("note", "left_out", f"left out: {error}", self.name, entry["name"])
        except AllocatorError as error:
            self.problems[entry["name"]] = problem("error", "allocator_error", error, self.name, entry["name"])

    def for_each_allocator(self, verb: str, threads: int, work: Callable[[AllocatorEntry], None]) -> None:
        """Side by side: compiled code runs without Python's lock."""
        meter = Meter(self.name, verb, len(self.setup.allocators))

        def metered(entry: AllocatorEntry) -> None:
            with meter.working_on(entry["name"]), self.noting_errors(entry):
                work(entry)
            meter.count_done()

        for entry in self.setup.allocators:  # importing a user's file changes sys.path, so not in the threads
            with suppress(AllocatorError):
                load(entry)
        with meter.ticking(), ThreadPoolExecutor(threads) as pool:
            list(pool.map(metered, self.setup.allocators))

    def output(self, results: dict[str, str]) -> Output:
        problems = [self.problems[name] for name in sorted(self.problems)]
        return {"results": results, "problems": problems, "unfinished": self._unfinished}
