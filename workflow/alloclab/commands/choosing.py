"""What NAME, --set, --target and the flags for emulation stand for."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from allocators.core import catalogue
from allocators.core.algorithm import Algorithm
from allocators.core.kernel import Params
from allocators.core.names import is_allocator_file
from allocators.core.params import explain, parse_size
from allocators.core.regions import Regions, parse_regions
from allocators.core.target import Target, parse_target
from alloclab.config import DeviceLimits, TraceSettings, expand, parse_yaml, read_config, split_entry, takes_list
from alloclab.emulation.toolchain import Toolchain
from alloclab.errors import InputError
from alloclab.forecast.horizon import Horizon, parse_horizon
from alloclab.pipeline.paths import CONFIG, TRACES
from alloclab.traces.discover import trace_files, trace_names


def settings_in_project(file: Path) -> TraceSettings:
    """What config.yaml says of a file, if that is one of the traces of the project in this folder."""
    if CONFIG.exists() and file.absolute().is_relative_to(TRACES.absolute()):
        for trace, name in trace_names(trace_files(TRACES)).items():
            if trace.absolute() == file.absolute():
                return read_config(CONFIG).settings_of(name)
    return TraceSettings()


def configured(name: str) -> tuple[str, dict[str, Any]]:
    """A built-in's name always means its defaults. Any other may be one that config.yaml gives."""
    if name not in catalogue.names() and not is_allocator_file(Path(name)):
        for listed, given in (read_config(CONFIG).allocators or {}).items():
            if name == listed or name.startswith(f"{listed}["):
                source, settings = split_entry(listed, given)
                variants = expand(listed, catalogue.find(source), settings)
                if name not in variants:
                    raise InputError(f"{CONFIG}: {listed} is a sweep; choose one of {', '.join(variants)}")
                return source, variants[name]
    return name, {}


def named_or_usual(name: str | None, settings: object) -> str:
    """With no name, the usual one stands in until the log's own is known."""
    if name is None and settings:
        raise InputError("settings are for an allocator that you name; add --allocator")
    return "freertos_heap4" if name is None else name


def choose(name: str | None, assignments: list[str]) -> tuple[Algorithm, Params]:
    source, settings = configured(named_or_usual(name, assignments))
    algorithm = catalogue.find(source)
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not text:
            raise InputError(f"--set {assignment}: write KEY=VALUE")
        try:
            value = parse_yaml(f"[{text.strip('[]')}]" if takes_list(algorithm, key) else text)
        except yaml.YAMLError:
            raise InputError(f"--set {assignment}: {text!r} is not a number, word or list") from None
        group, dot, member = key.partition(".")  # symbols.alloc=NAME
        settings[group] = {**settings.get(group, {}), member: value} if dot else value
    return algorithm, algorithm.validate(settings)


def choose_target(text: str | None) -> Target | None:
    try:
        return None if text is None else parse_target(text)
    except ValueError as error:
        raise InputError(f"--target: {error}") from None


def choose_horizon(trace: Path, text: str | None) -> Horizon | None:
    """From the flag or, for one of its traces, from config.yaml."""
    try:
        return settings_in_project(trace).horizon if text is None else parse_horizon(text)
    except ValueError as error:
        raise InputError(f"--horizon: {error}") from None


def choose_regions(given: object) -> Regions:
    try:
        return () if given is None else parse_regions(given)
    except ValueError as error:
        raise InputError(f"--regions: {error}") from None


def choose_size(flag: str, given: int | str | None) -> int | None:
    try:
        size = None if given is None else parse_size(str(given))
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if size is not None and size < 1:
        raise InputError(f"{flag}: it needs at least 1 byte")
    return size


def choose_toolchain(compiler: str | None, flags: str | None, instruction_budget: int | None = None) -> Toolchain:
    try:
        return Toolchain.model_validate(
            {"compiler": compiler, "flags": flags or (), "instruction_budget": instruction_budget}
        )
    except ValidationError as error:
        raise InputError(f"--{explain(error)}") from None


def choose_limits(trace: Path, heap: int | str | None, worst_call: int | None, flash: int | str | None) -> DeviceLimits:
    """From the flags, over those that config.yaml states for one of its traces."""
    flags = {"heap": heap, "worst_call": worst_call, "flash": flash}
    stated = (settings_in_project(trace).limits or DeviceLimits()).model_dump()
    try:
        return DeviceLimits.model_validate(stated | {name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        raise InputError(f"--max-{explain(error)}") from None
