"""The traces of a plan, and the programs that group them."""

import difflib
from collections import defaultdict
from collections.abc import Collection
from fnmatch import fnmatchcase

from allocators.core.params import unknown
from alloclab.config import Config
from alloclab.errors import InputError
from alloclab.pipeline import paths
from alloclab.pipeline.records import Problem, TraceEntry, problem
from alloclab.text import as_unicode
from alloclab.traces.discover import files_of, trace_files, trace_names


def _check_names(config: Config, key: str, traces: Collection[str], problems: list[Problem]) -> None:
    """A near miss is a misspelling, and would give results for the wrong settings. Otherwise the trace was removed."""
    named = set(getattr(config, key))
    for name in sorted(named - set(traces)):
        if difflib.get_close_matches(name.lower(), set(traces) - named, cutoff=0.7):
            raise InputError(f"{paths.CONFIG}: {key}: {unknown('trace', name, set(traces) - named)}")
        kind, what = ("unused_arena", "its arena is") if key == "arenas" else ("unused_settings", "its settings are")
        message = f"{paths.CONFIG}: {key}: there is no trace {name!r}, so {what} not used"
        problems.append(problem("warning", kind, message, file=str(paths.CONFIG)))


def plan_traces(config: Config, problems: list[Problem]) -> list[TraceEntry]:
    sources: dict[str, list[TraceEntry]] = defaultdict(list)
    for file, stem in trace_names(trace_files(paths.TRACES)).items():
        name = as_unicode(stem)
        reading, stamps = config.settings_of(name).reading(), [paths.stamp(part) for part in files_of(file)]
        sources[name].append(TraceEntry(name=name, file=str(file), stamp=stamps, reading=reading))
    for name, generator in config.generators.items():
        if unread := config.settings_of(name).reading():
            raise InputError(f"{paths.CONFIG}: traces.{name}: {next(iter(unread))} is for a file, not for a generator")
        sources[name].append(TraceEntry(name=name, generator=generator.model_dump(mode="json")))
    for key in ("arenas", "traces"):
        _check_names(config, key, sources, problems)
    traces = []
    for name, found in sorted(sources.items()):
        if len(found) == 1:
            traces += found
            continue
        places = [source.get("file", f"the generator in {paths.CONFIG}") for source in found]
        message = f"{' and '.join(places)} would share the trace name {name!r}; rename one"
        problems.append(problem("error", "rejected", message, trace=name, file=places[0]))
    return traces


def plan_programs(config: Config, traces: Collection[str]) -> dict[str, list[str]]:
    """The names of each program's traces. One that is missing would make its heap too small, so it stops the run."""
    programs = {}
    for program, wanted in config.programs.items():
        place, members = f"{paths.CONFIG}: programs.{program}", list[str]()
        for pattern in wanted:
            matches = [pattern] if pattern in traces else [name for name in traces if fnmatchcase(name, pattern)]
            if not matches:
                raise InputError(f"{place}: {unknown('trace', pattern, traces)}")
            members += [name for name in matches if name not in members]
        if program in traces and program not in members:
            raise InputError(f"{place}: a trace that is not in this program has the same name; rename one")
        for key in ("target", "limits", "horizon", "regions"):
            values = {getattr(config.settings_of(name), key): name for name in members}
            if len(values) > 1:
                raise InputError(f"{place}: {' and '.join(values.values())} differ in their {key}; give them the same")
        programs[program] = members
    return programs
