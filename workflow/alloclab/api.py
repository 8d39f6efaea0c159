"""alloclab from Python. docs/api.md has examples.

A trace is a path, a polars DataFrame, or a list of them for the traces of one program. Nothing is printed. Bad input
raises InputError or AllocatorError. A run that did not finish, or a trace that no heap serves, is still an answer.
"""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

import polars as pl
from pydantic import ValidationError

from allocators.core import catalogue
from allocators.core.algorithm import Algorithm
from allocators.core.errors import AllocatorError
from allocators.core.files import cache_folder
from allocators.core.kernel import Params, Requests
from allocators.core.params import explain as explain_invalid
from allocators.core.params import unknown
from allocators.export import DEFAULT_PREFIX, CFiles, export_c
from alloclab.answers import Answer, Question, checked
from alloclab.commands import choosing
from alloclab.commands.exporting import choose_form, write_c_files
from alloclab.commands.inputs import names_of
from alloclab.devices import asking
from alloclab.drop_ins import for_traces, target_for
from alloclab.errors import InputError
from alloclab.explaining.explanation import Explanation, Subject, answer
from alloclab.frames import frame_of, write_frame
from alloclab.replay.events import Trace, prepared, requests_of
from alloclab.replay.limits import Limits
from alloclab.traces.prepare import convert
from alloclab.traces.reading import Reading
from alloclab.tuning import tuner
from alloclab.tuning.results import Tuning

__all__ = [
    "AllocatorError",
    "Answer",
    "CFiles",
    "Explanation",
    "InputError",
    "Tuning",
    "explain",
    "export",
    "read",
    "replay",
    "size",
    "tune",
]

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = PathLike | pl.DataFrame
Traces: TypeAlias = Source | Sequence[Source]
Settings: TypeAlias = Mapping[str, Any] | None


class Options(TypedDict, total=False):
    """As the commands' flags of the same names."""

    target: str | None
    settings: Settings
    reading: Settings
    step_budget: int | None
    time_budget: float | None
    compiler: str | None
    flags: str | None
    instruction_budget: int | None
    regions: str | Sequence[int | str] | None


def _first_file(traces: Traces) -> Path:
    """Whose settings in config.yaml apply, if it has any."""
    first = traces[0] if isinstance(traces, list | tuple) and traces else traces
    return Path(first if isinstance(first, str | os.PathLike) else "")


def _reading(file: Path, given: Settings) -> Reading:
    try:
        return Reading.model_validate(choosing.settings_in_project(file).reading() | dict(given or {}))
    except ValidationError as error:
        raise InputError(f"reading: {explain_invalid(error)}") from None


@contextmanager
def _files(traces: Traces) -> Iterator[tuple[Path, dict[Path, list[str]]]]:
    """A scratch folder, and each trace as a file, with the doubts that a DataFrame brought along."""
    listed = [traces] if isinstance(traces, str | os.PathLike | pl.DataFrame) else traces
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(f"a trace is a path, a polars DataFrame or a list of them, not {traces!r:.60}")
    with tempfile.TemporaryDirectory(dir=cache_folder()) as name:
        folder, files = Path(name), {}
        for number, source in enumerate(listed, 1):
            if isinstance(source, pl.DataFrame):
                file = folder / ("frame.parquet" if len(listed) == 1 else f"frame {number}.parquet")
                files[file] = write_frame(source, file)
            elif isinstance(source, str | os.PathLike):
                files[Path(source)] = []
            else:
                raise InputError(f"trace {number} is a {type(source).__name__}, not a path or a polars DataFrame")
        try:
            yield folder, files
        except InputError as error:
            raise InputError(
                str(error).replace(f"{folder}/", "the ").replace(".parquet", "", name in str(error))
            ) from None


@contextmanager
def _prepared(traces: Traces, reading: Settings) -> Iterator[dict[str, Trace]]:
    with _files(traces) as (folder, files):
        found = {}
        for number, (file, name) in enumerate(names_of(list(files)).items()):
            found[name] = trace = prepared(file, folder / f"{number}.parquet", _reading(file, reading))
            trace.summary = replace(trace.summary, doubts=list(dict.fromkeys(files[file] + trace.summary.doubts)))
        yield found


def _chosen(allocator: PathLike, settings: Settings) -> tuple[Algorithm, Params]:
    source, configured = choosing.configured(os.fspath(allocator))
    algorithm = catalogue.find(source)
    return algorithm, algorithm.validate(configured | dict(settings or {}))


@contextmanager
def _question(trace: Traces, allocator: PathLike | None, options: Options) -> Iterator[Question]:
    for name in options.keys() - Options.__optional_keys__:
        raise TypeError(unknown("argument", name, Options.__optional_keys__))
    named, regions = (
        None if allocator is None else os.fspath(allocator),
        choosing.choose_regions(options.get("regions")),
    )
    algorithm, params = _chosen(choosing.named_or_usual(named, options.get("settings")), options.get("settings"))
    target, limits = (
        choosing.choose_target(options.get("target")),
        Limits(options.get("step_budget"), options.get("time_budget")),
    )
    toolchain = choosing.choose_toolchain(
        options.get("compiler"), options.get("flags"), options.get("instruction_budget")
    )
    with _prepared(trace, options.get("reading")) as traces:
        yield Question(traces, named or "", algorithm, params, target, limits, toolchain, regions)


def read(trace: Traces, *, reading: Settings = None) -> pl.DataFrame:
    """A trace of any format, a call to a row. Several traces are parted by a row whose op is `reset`."""
    with _files(trace) as (folder, files):
        frames = []
        for file, doubts in files.items():
            summary = convert(file, folder / "native.parquet", None, _reading(file, reading))
            summary = replace(summary, doubts=list(dict.fromkeys(doubts + summary.doubts)))
            frames += [pl.DataFrame({"op": ["reset"]}), frame_of(folder / "native.parquet", summary)]
        return pl.concat(frames[1:], how="diagonal_relaxed")


def replay(
    trace: Traces,
    allocator: PathLike,
    *,
    arena: int | str | None = None,
    placements: PathLike | None = None,
    **options: Unpack[Options],
) -> Answer:
    """One allocator in one arena, by default a roomy one. `placements` is a Parquet file to write the offsets to."""
    if placements and isinstance(trace, str | os.PathLike) and Path(placements).resolve() == Path(trace).resolve():
        raise InputError(f"{placements}: the placements would overwrite the trace; choose another name")
    with _question(trace, allocator, options) as question:
        return asking.replay(question, choosing.choose_size("arena", arena), Path(placements) if placements else None)


def size(
    trace: Traces,
    allocator: PathLike | None = None,
    *,
    horizon: str | None = None,
    max_heap: int | str | None = None,
    **options: Unpack[Options],
) -> Answer:
    """The heap for an allocator, by default the log's own. If it leaks, the advice says when `max_heap` runs out."""
    longer, heap = choosing.choose_horizon(_first_file(trace), horizon), choosing.choose_size("max_heap", max_heap)
    with _question(trace, allocator, options) as question:
        settings = choosing.settings_in_project(_first_file(trace))
        return asking.size(question, longer, heap, settings.elf, settings.wrappers)


def explain(
    trace: Traces,
    allocator: PathLike | None = "",
    *,
    elf: PathLike | None = None,
    wrappers: Sequence[str] = (),
    against: Source | None = None,
    against_elf: PathLike | None = None,
    **options: Unpack[Options],
) -> Explanation:
    """Who holds one trace's memory. Savings are for the log's own allocator, or else tlsf; None leaves them out."""
    new, old = (
        choosing.settings_in_project(Path(one if isinstance(one, str | os.PathLike) else ""))
        for one in (trace, against)
    )
    patterns = [*new.wrappers, *([wrappers] if isinstance(wrappers, str) else wrappers)]
    with ExitStack() as files, _question(trace, allocator or None, options) as question:
        olds = {} if against is None else files.enter_context(_prepared(against, options.get("reading")))
        older = next((Subject(one, Path(against_elf) if against_elf else old.elf) for one in olds.values()), None)
        question = question if allocator is None else asking.on_its_own_heap(question)
        return answer(question, Path(elf) if elf else new.elf, patterns, allocator is not None, older)


def tune(
    trace: Traces,
    *,
    target: str | None = None,
    allocators: Sequence[str] | None = None,
    budget: int | None = None,
    horizon: str | None = None,
    max_heap: int | str | None = None,
    max_call: int | None = None,
    max_flash: int | str | None = None,
    reading: Settings = None,
    step_budget: int | None = None,
    compiler: str | None = None,
    flags: str | None = None,
    flavour: str | None = None,
    notice: str = "",
    prefer: str = "heap",
) -> Tuning:
    """The allocator and settings with the smallest heap. Calls from several threads take turns."""
    form = choose_form(flavour, None, notice)
    chosen, toolchain = target_for(form, choosing.choose_target(target)), choosing.choose_toolchain(compiler, flags)
    limits = choosing.choose_limits(_first_file(trace), max_heap, max_call, max_flash)
    longer = choosing.choose_horizon(_first_file(trace), horizon)
    names = [allocators] if isinstance(allocators, str) else allocators
    with _prepared(trace, reading) as traces:
        longer = checked(longer, traces)
        return Tuning(
            tuner.tune(
                traces,
                chosen,
                limits,
                toolchain,
                names,
                budget,
                step_budget=step_budget,
                horizon=longer,
                form=form,
                prefer=prefer,
            )
        )


def export(
    allocator: PathLike,
    output: PathLike | None = None,
    *,
    target: str | None = None,
    settings: Settings = None,
    trace: Traces | None = None,
    reading: Settings = None,
    prefix: str = DEFAULT_PREFIX,
    flavour: str | None = None,
    heap_bytes: int | str | None = None,
    notice: str = "",
    statistics: bool = False,
    checked: bool = False,
    with_realloc: bool = False,
    regions: str | Sequence[int | str] | None = None,
) -> CFiles:
    """An allocator as C, which is also written if there is an `output`. Give the `trace` that it was sized for."""
    form = choose_form(
        flavour, heap_bytes, notice, regions, statistics=statistics, checked=checked, with_realloc=with_realloc
    )
    (algorithm, params), requests = _chosen(allocator, settings), Requests()
    chosen = target_for(form, choosing.choose_target(target))
    if trace is not None:
        with _prepared(trace, reading) as traces:
            chosen = chosen or asking.logged_target(traces.values())
            requests, form = requests_of(list(traces.values())), for_traces(form, traces.values(), chosen)
    if output is None:
        return export_c(algorithm, params, requests, chosen, prefix=prefix, form=form)
    header = write_c_files(algorithm, params, chosen, Path(output), requests, prefix, form)
    return CFiles(Path(output).read_text("utf-8"), header.read_text("utf-8"))
