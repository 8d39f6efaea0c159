"""From config.yaml and the files in traces/ to a plan."""

import difflib
import importlib.metadata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from allocators.core import catalogue
from allocators.core.algorithm import Algorithm
from allocators.core.errors import AllocatorError, NotInstalled
from allocators.core.files import digest
from allocators.core.names import BASELINES, KERNELS, is_allocator_file, user_files
from allocators.core.params import unknown
from allocators.core.sources import source_file, sources_of
from alloclab.config import Config, expand, read_config
from alloclab.errors import InputError
from alloclab.pipeline import paths
from alloclab.pipeline.plan import PACKAGES, Entry, Plan, printable, problem, stamp
from alloclab.studies.catalogue import STUDIES
from alloclab.traces.discover import trace_files, trace_name

COMPILED_WITH = {"compacting": "sequential fit", "buddy": "size class", "system": "size class"}


def code_version(*folders: str) -> str:
    """Of whole subpackages of alloclab."""
    files = [path for folder in folders for path in sorted((PACKAGES[1] / folder).rglob("*"))]
    return digest([path for path in files if path.suffix in (".py", ".sql", ".html", ".css", ".js")])


def replay_version() -> str:
    return digest(
        code_version("replay"), sources_of(source_file("alloclab.replay.run")), importlib.metadata.version("numba")
    )


def _configured(config: Config) -> dict[str, dict[str, Any]]:
    """Settings by name, with the files dropped into allocators/ that the config does not mention."""
    listed = {name: {} for name in KERNELS + BASELINES} if config.allocators is None else dict(config.allocators)
    mentioned = {str(settings.get("algorithm", name)) for name, settings in listed.items()}
    for name, files in user_files().items():
        if name not in mentioned and not any(Path(text).resolve() == files[0].resolve() for text in mentioned):
            listed[files[0].name if name in listed else name] = {"algorithm": name if len(files) > 1 else str(files[0])}
    return listed


def _variants(name: str, target: str, algorithm: Algorithm, settings: dict[str, Any]) -> Iterator[Entry]:
    try:
        checked = [(variant, algorithm.validate(given)) for variant, given in expand(name, algorithm, settings).items()]
    except (AllocatorError, InputError) as error:
        cause = str(error).removeprefix(f"{algorithm.name}: ")
        raise InputError(f"{paths.CONFIG}: allocators.{name}: {cause}") from None
    for variant, params in checked:
        yield {
            "name": variant,
            "algorithm": target,
            "family": algorithm.family,
            "settings": params.model_dump(mode="json"),
            "version": algorithm.version(params),
        }


def _allocators(config: Config, problems: list[Entry]) -> list[Entry]:
    """A misspelling stops the run. Code that is broken or absent is a problem, and the others go on."""
    entries: list[Entry] = []
    for name, given in _configured(config).items():
        settings = dict(given)
        target = str(settings.pop("algorithm", name))
        if target not in catalogue.names() and not is_allocator_file(Path(target)):
            hint = "" if "algorithm" in given else " For a name of your own, add `algorithm: NAME` under it."
            raise InputError(
                f"{paths.CONFIG}: allocators.{name}: {unknown('allocator', target, catalogue.names())}{hint}"
            )
        try:
            entries += _variants(name, target, catalogue.find(target), settings)
        except NotInstalled as absent:
            problems.append(problem("note", "not_installed", f"skipped: {absent}", allocator=name))
        except AllocatorError as error:
            problems.append(problem("error", "allocator_error", error, allocator=name, file=target))
    for name, count in Counter(entry["name"] for entry in entries).items():
        if count > 1:
            raise InputError(f"{paths.CONFIG}: allocators: {name!r} appears twice")
    return entries


def _traces(config: Config, problems: list[Entry]) -> dict[str, Entry]:
    sources: dict[str, list[Entry]] = defaultdict(list)
    for file in trace_files(paths.TRACES):
        sources[printable(trace_name(file))].append({"file": str(file), "stamp": stamp(file)})
    for name, generator in config.generators.items():
        sources[name].append({"generator": generator.model_dump(mode="json")})
    for name in sorted(config.arenas.keys() - sources.keys()):
        # A near miss is a misspelling, and would give results for the wrong arena. Otherwise the trace was removed.
        if difflib.get_close_matches(name.lower(), sources.keys() - config.arenas.keys(), cutoff=0.7):
            raise InputError(f"{paths.CONFIG}: arenas: {unknown('trace', name, sources.keys() - config.arenas.keys())}")
        message = f"{paths.CONFIG}: arenas: there is no trace {name!r}, so its arena is not used"
        problems.append(problem("warning", "unused_arena", message, file=str(paths.CONFIG)))
    reader, traces = code_version("traces"), {}
    for name, found in sorted(sources.items()):
        if len(found) == 1:
            traces[digest(name, found, reader)] = {"name": name, **found[0]}
            continue
        places = [source.get("file", f"the generator in {paths.CONFIG}") for source in found]
        message = f"{' and '.join(places)} would share the trace name {name!r}; rename one"
        problems.append(problem("error", "rejected", message, trace=name, file=places[0]))
    return traces


def make_plan(overrides: Mapping[str, Any]) -> Plan:
    config, problems = read_config(paths.CONFIG, overrides), list[Entry]()
    allocators, traces, replay = _allocators(config, problems), _traces(config, problems), replay_version()
    options = config.model_dump(mode="json", exclude={"allocators", "generators", "arenas"})
    untimed_options = {name: value for name, value in options.items() if name not in ("repeats", "studies")}

    # Kernels that share mechanisms share a job, in which numba compiles those once.
    families: dict[str, list[Entry]] = defaultdict(list)
    for entry in allocators:
        families[COMPILED_WITH.get(entry["family"]) or entry["family"]].append(entry)
    compile_jobs: dict[str, list[str]] = {digest(replay): []} | {
        digest(members, replay): [entry["name"] for entry in members] for members in families.values()
    }
    analyse = {}
    for key, trace in traces.items():
        job = {"prepare": key, "arena": config.arenas.get(trace["name"])}
        analyse[digest(job, allocators, untimed_options, replay)] = job
    studies, study_code = {}, digest(code_version("studies"), replay)
    for study in STUDIES:
        versions = [catalogue.find(name).version(catalogue.find(name).validate({})) for name in study.kernels]
        for prepare in [None, *(key for key, trace in traces.items() if study.on_traces and "file" in trace)]:
            job = {"study": study.name, "prepare": prepare}
            studies[digest(job, versions, study_code, None if prepare else code_version("traces/generators"))] = job
    built_in = KERNELS + BASELINES
    return Plan(
        allocators=allocators,
        compile=compile_jobs,
        prepare=traces,
        analyse=analyse,
        time={digest(key, config.repeats): {"analyse": key} for key in analyse},
        study=studies,
        config=options | {"replay": replay},
        problems=problems,
        code=code_version("results", "reports", "pipeline"),
        has_user_code=any(entry.get("algorithm", name) not in built_in for name, entry in _configured(config).items()),
    )
