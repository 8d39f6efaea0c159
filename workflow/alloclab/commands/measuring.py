"""alloclab replay and alloclab size."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from alloclab.advice.wording import remark
from alloclab.answers import Answer, Question
from alloclab.commands.choosing import (
    choose,
    choose_horizon,
    choose_regions,
    choose_size,
    choose_target,
    settings_in_project,
)
from alloclab.commands.inputs import prepared_traces
from alloclab.commands.terminal import NOT_OK, mention_target, progress, show_advice
from alloclab.devices import asking
from alloclab.emulation.toolchain import Toolchain
from alloclab.errors import InputError
from alloclab.records.measurement import Measurement, Tables
from alloclab.replay import progress as replay_progress
from alloclab.replay.limits import Limits
from alloclab.text import printable

__all__ = ["Options", "replay", "show", "size"]


@dataclass(frozen=True)
class Options:
    trace: Path
    allocator: str | None  # None: the one that the traces were logged on
    assignments: list[str]
    step_budget: int | None
    time_budget: float | None
    target: str | None = None
    reading: list[str] = field(default_factory=list)
    toolchain: Toolchain = field(default_factory=Toolchain)
    more_traces: Sequence[Path] = ()
    regions: str | None = None


@contextmanager
def _question(options: Options, verb: str) -> Iterator[Question]:
    (algorithm, params), target = choose(options.allocator, options.assignments), choose_target(options.target)
    regions = choose_regions(options.regions)
    if options.allocator:
        mention_target(options.trace, target)
    with (
        prepared_traces([options.trace, *options.more_traces], options.reading) as traces,
        progress(f"{verb} with {algorithm.name}" if options.allocator else verb, "passes") as advance,
        replay_progress.reported_to(advance),
    ):
        limits = Limits(options.step_budget, options.time_budget)
        yield Question(traces, options.allocator or "", algorithm, params, target, limits, options.toolchain, regions)


def replayed(options: Options, arena: str | None, placements: Path | None) -> Answer:
    if placements and placements.exists() and options.trace.exists() and placements.samefile(options.trace):
        raise InputError(f"{placements}: the placements would overwrite the trace; choose another name")
    arena_bytes = choose_size("--arena", arena)
    with _question(options, "Replaying") as question:
        if arena and question.algorithm.family == "system":
            print(f"{question.algorithm.name} has no arena, so --arena does not limit it", file=sys.stderr)
        return asking.replay(question, arena_bytes, placements)


def sized(options: Options, horizon: str | None = None, max_heap: int | None = None) -> Answer:
    chosen, settings = choose_horizon(options.trace, horizon), settings_in_project(options.trace)
    with _question(options, "Sizing") as question:
        return asking.size(question, chosen, max_heap, settings.elf, settings.wrappers)


def _table(answer: Answer) -> str:
    known = ((each, getattr(answer, each.key)) for each in answer.columns.values() if each.heading)
    rows = [f"  {each.heading:<34}{each.show(value):>16}" for each, value in known if value is not None]
    values = json.loads(answer.settings or "{}")
    settings = ", ".join(f"{key}={value}" for key, value in values.items() if isinstance(value, int | float | str))
    return "\n".join([printable(f"{answer.trace} with {answer.allocator}{settings and f' ({settings})'}"), *rows])


def report(answer: Answer, as_json: bool, table: bool, strict: bool = False, max_heap: int | None = None) -> int:
    """Print the answer; gives the exit status."""
    advice, heap = answer.advice, answer.heap_to_ship or answer.needed_heap
    if is_over := bool(max_heap and heap and heap > max_heap):
        advice.append(remark("over_heap", heap=heap, limit=max_heap))
    show_advice(advice, sys.stderr if as_json else sys.stdout)
    if as_json or (table and answer.allocator):
        print(json.dumps(answer.as_json()) if as_json else _table(answer))
    return 0 if answer.is_whole and not is_over and (answer.is_clean or not strict) else NOT_OK


# These three were released with rows by table. `alloclab.api` is their typed successor.
def replay(options: Options, arena: str | None, placements: Path | None) -> Tables:
    return _as_tables(replayed(options, arena, placements))


def size(options: Options) -> Tables:
    return _as_tables(sized(options))


def show(tables: Tables, as_json: bool) -> int:
    return report(Answer(tables["runs"][0]["allocator"], Measurement.of(tables)), as_json, table=True)


def _as_tables(answer: Answer) -> Tables:
    return answer.measured.tables(whole=True) | {"runs": [answer.as_json()]}
