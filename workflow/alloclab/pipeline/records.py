"""The records that make up a plan, and those that its jobs leave. All are stored as JSON."""

import json
import statistics
from dataclasses import asdict, dataclass
from typing import Any, Literal, NotRequired, TypedDict

from allocators.core.files import digest
from alloclab.pipeline import paths
from alloclab.text import as_unicode

Severity = Literal["error", "warning", "note"]
Settings = dict[str, Any]  # as a model of the user's settings dumps them


class Problem(TypedDict):
    """A row of `problems`."""

    severity: Severity
    kind: str
    count: int
    message: str
    trace: str | None
    allocator: str | None
    file: str | None


class AllocatorEntry(TypedDict):
    name: str
    algorithm: str
    family: str
    settings: Settings  # of every parameter
    given: Settings  # by the user; these win over a target
    version: str
    host_error: NotRequired[str]  # why it can run only under emulation


class TraceEntry(TypedDict):
    """A file or a generator."""

    name: str
    file: NotRequired[str]
    stamp: NotRequired[list[tuple[str, ...]]]
    reading: NotRequired[Settings]
    generator: NotRequired[Settings]


class AnalyseJob(TypedDict):
    prepare: str
    arena: int | None
    target: str | None
    horizon: str
    emulated: dict[str, str]  # the version of the cross-compiled code, by allocator
    regions: str | None
    follows_log: bool  # whether the layout that the log's addresses show takes the place of `target`


class TimeJob(TypedDict, total=False):
    """It has one of these."""

    analyse: str
    program: str


class StudyJob(TypedDict):
    study: str
    prepare: str | None


class GroupJob(TypedDict):
    """Traces that get one answer: a program, or for tuning a trace that is in none."""

    name: str
    analyses: list[str]


class Options(TypedDict):
    """The keys of config.yaml that jobs read, and the version of the code that replays."""

    step_budget: int | None
    time_budget: float | None
    repeats: int | None
    sizing: bool
    saturation: Settings | None
    studies: bool
    mcu: Settings
    replay: str


class Output(TypedDict, total=False):
    """What a job leaves in its output file."""

    problems: list[Problem]
    roomy_arena: int  # of a prepared trace
    growth: Settings  # its columns of `traces`
    floors: list[Settings]
    device: Settings  # what its addresses say, as the fields of a Device
    results: dict[str, str]  # result files by allocator
    result: str  # the one result file of a study, a tuning or a trace's addresses
    unfinished: bool  # the clock stopped a run
    stamp: tuple[str, ...]  # of the database that it built


@dataclass(frozen=True)
class Plan:
    """Jobs are by key. Each key is a digest of everything that the job's result depends on."""

    allocators: list[AllocatorEntry]
    compile: dict[str, list[str]]  # the names of allocators; none for the driver
    prepare: dict[str, TraceEntry]
    analyse: dict[str, AnalyseJob]
    time: dict[str, TimeJob]
    study: dict[str, StudyJob]
    program: dict[str, GroupJob]
    tune: dict[str, GroupJob]
    limits: dict[str, Settings]  # by the name of the trace
    naming: dict[str, Settings]  # the same: its ELF file, that file's stamp, and its wrappers
    config: Options
    problems: list[Problem]
    code: str
    has_user_code: bool

    @property
    def key(self) -> str:
        return digest(asdict(self))

    @classmethod
    def read(cls, key: str) -> "Plan":
        return cls(**json.loads(paths.output_of("plan", key).read_text()))

    @property
    def usual_target(self) -> str | None:
        return statistics.mode([job["target"] for job in self.analyse.values()] or [None])

    def name_of(self, analysis: str) -> str:
        """Of the trace that an analysis is about."""
        return self.prepare[self.analyse[analysis]["prepare"]]["name"]

    def timed(self, key: str) -> tuple[str, str]:
        """The step and key of the job whose runs a timed job times."""
        ((step, earlier),) = self.time[key].items()
        return step, str(earlier)

    def analyses_of(self, step: str, key: str) -> list[str]:
        """Of the traces that a replaying or tuning job works on."""
        step, key = self.timed(key) if step == "time" else (step, key)
        return [key] if step == "analyse" else getattr(self, step)[key].get("analyses", [])

    def subject_of(self, step: str, key: str) -> str:
        """The name of the trace or program that a job works on."""
        job = getattr(self, step)[key]
        earlier = next((name for name in ("prepare", "analyse", "program") if job.get(name)), None)
        return self.subject_of(earlier, job[earlier]) if earlier else str(job.get("name", "synthetic workloads"))

    def rejected(self, step: str, key: str) -> str | None:
        """The first of a job's traces that could not be read."""
        analyses = self.analyses_of(step, key)
        return next((self.name_of(each) for each in analyses if was_rejected(self.analyse[each]["prepare"])), None)


def problem(
    severity: Severity,
    kind: str,
    message: object,
    trace: str | None = None,
    allocator: str | None = None,
    file: str | None = None,
) -> Problem:
    trace, allocator, file = (text and as_unicode(text) for text in (trace, allocator, file))
    words = as_unicode(str(message))
    return Problem(severity=severity, kind=kind, count=1, message=words, trace=trace, allocator=allocator, file=file)


def read_output(step: str, key: str) -> Output:
    output: Output = json.loads(paths.output_of(step, key).read_text())
    return output


def was_rejected(prepare: str) -> bool:
    return "problems" in read_output("prepare", prepare)


def errors_in(plan: Plan) -> list[Problem]:
    outputs = [read_output(step, key) for step in ("prepare", *paths.REPLAYING_STEPS) for key in getattr(plan, step)]
    found = plan.problems + [problem for output in outputs for problem in output.get("problems", [])]
    return [problem for problem in found if problem["severity"] == "error"]
