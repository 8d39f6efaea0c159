"""The allocators of a plan: those in config.yaml, with their sweeps, and the files in allocators/."""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from allocators.core import catalogue
from allocators.core.algorithm import Algorithm
from allocators.core.errors import AllocatorError, NotInstalled
from allocators.core.kernel import Params
from allocators.core.names import BASELINES, KERNELS, is_allocator_file, user_files
from allocators.core.params import unknown
from allocators.core.target import Target
from alloclab.config import Config, expand, split_entry
from alloclab.emulation import run as emulation
from alloclab.errors import InputError
from alloclab.pipeline import paths
from alloclab.pipeline.records import AllocatorEntry, Problem, Settings, problem

TOOLCHAIN_MALLOC = "newlib_nano"


def load(entry: AllocatorEntry) -> tuple[Algorithm, Params]:
    algorithm = catalogue.find(entry["algorithm"])
    return algorithm, algorithm.validate(entry["given"])


def configured(config: Config) -> dict[str, tuple[str, Settings]]:
    """Algorithm and settings by name, with the files dropped into allocators/ that the config does not mention."""
    given = {name: {} for name in KERNELS + BASELINES} if config.allocators is None else config.allocators
    listed = {name: split_entry(name, entry) for name, entry in given.items()}
    mentioned = {algorithm for algorithm, _ in listed.values()}
    for name, files in user_files().items():
        if name not in mentioned and not any(Path(text).resolve() == files[0].resolve() for text in mentioned):
            listed[files[0].name if name in listed else name] = name if len(files) > 1 else str(files[0]), {}
    return listed


def variants(name: str, source: str, settings: Settings, is_emulating: bool) -> Iterator[AllocatorEntry]:
    algorithm = catalogue.find(source)
    try:
        checked = [(variant, algorithm.validate(given)) for variant, given in expand(name, algorithm, settings).items()]
    except (AllocatorError, InputError) as error:
        cause = str(error).removeprefix(f"{algorithm.name}: ")
        raise InputError(f"{paths.CONFIG}: allocators.{name}: {cause}") from None
    for variant, params in checked:
        entry = AllocatorEntry(
            name=variant,
            algorithm=source,
            family=algorithm.family,
            settings=params.model_dump(mode="json"),
            given=params.model_dump(mode="json", exclude_unset=True),
            version="",
        )
        try:
            entry["version"] = algorithm.version(params)
        except AllocatorError as error:
            if not (is_emulating and emulation.measures_memory(algorithm)):
                raise
            entry["host_error"] = str(error)
        yield entry


def plan_allocators(config: Config, emulated: Collection[Target], problems: list[Problem]) -> list[AllocatorEntry]:
    """A misspelling stops the run. Code that is broken or absent is a problem, and the others go on."""
    listed, entries = configured(config), list[AllocatorEntry]()
    # Where there are baselines, what most firmware uses today joins them.
    has_malloc = (not emulation.not_runnable(catalogue.find(TOOLCHAIN_MALLOC), each, config.mcu) for each in emulated)
    if any(source in BASELINES for source, _ in listed.values()) and any(has_malloc):
        listed.setdefault(TOOLCHAIN_MALLOC, (TOOLCHAIN_MALLOC, {}))
    for name, (source, settings) in listed.items():
        if source not in (*catalogue.names(), TOOLCHAIN_MALLOC) and not is_allocator_file(Path(source)):
            hint = "" if source != name else " For a name of your own, add `algorithm: NAME` under it."
            raise InputError(
                f"{paths.CONFIG}: allocators.{name}: {unknown('allocator', source, catalogue.names())}{hint}"
            )
        try:
            entries += variants(name, source, settings, bool(emulated))
        except NotInstalled as absent:
            problems.append(problem("note", "not_installed", f"skipped: {absent}", allocator=name))
        except AllocatorError as error:
            problems.append(problem("error", "allocator_error", error, allocator=name, file=source))
    for name, count in Counter(entry["name"] for entry in entries).items():
        if count > 1:
            raise InputError(f"{paths.CONFIG}: allocators: {name!r} appears twice")
    return entries


def emulated_versions(
    entries: list[AllocatorEntry], target: Target, config: Config, problems: list[Problem]
) -> dict[str, str]:
    """The allocators that can run on the target's processor, each with the version of its code there."""
    versions = {}
    for entry in entries:
        algorithm, params = load(entry)
        if algorithm.family == "system":
            continue
        try:
            if reason := emulation.not_runnable(algorithm, target, config.mcu):
                problems.append(problem("note", "not_emulated", f"on {target}: {reason}", allocator=entry["name"]))
            else:
                versions[entry["name"]] = emulation.version(algorithm, params, target, config.mcu)
        except AllocatorError as error:
            problems.append(problem("error", "allocator_error", error, allocator=entry["name"]))
    return versions
