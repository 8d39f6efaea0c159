"""config.yaml: reading it, checking it, and expanding its allocators."""

import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import yaml
from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    field_validator,
)

from allocators.core.algorithm import Algorithm
from allocators.core.params import Bytes, Strict, explain
from allocators.core.regions import Regions, parse_regions, regions_text
from allocators.core.target import Target, parse_target
from alloclab.emulation.toolchain import Toolchain
from alloclab.errors import InputError
from alloclab.forecast.horizon import Horizon, parse_horizon
from alloclab.replay.limits import DEFAULT_REQUESTS
from alloclab.traces.generators.spec import Generator
from alloclab.traces.reading import Reading
from alloclab.traces.text import read_text

MAX_VARIANTS = 256
Arena = Annotated[Bytes, Field(ge=1)]
Patterns = Annotated[tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
NamedHorizon = Annotated[Horizon, PlainValidator(parse_horizon), PlainSerializer(str)]
NamedTarget = Annotated[Target, PlainValidator(parse_target), PlainSerializer(str)]
RegionSizes = Annotated[Regions, PlainValidator(parse_regions), PlainSerializer(regions_text)]


class Saturation(Strict):
    arena: Annotated[Bytes, Field(ge=1024, le=2**28)] | None = None
    requests: int = Field(default=DEFAULT_REQUESTS, ge=100, le=10**7)


class DeviceLimits(Strict):
    """What the advice must keep within."""

    heap: Arena | None = None
    worst_call: int | None = Field(default=None, ge=1, le=2**62)  # instructions
    flash: Arena | None = None


class TraceSettings(Reading):
    """How one trace is read, and what it has in place of the project's target and limits."""

    target: NamedTarget | None = None
    limits: DeviceLimits | None = None
    horizon: NamedHorizon | None = None
    regions: RegionSizes | None = None
    elf: Path | None = None
    wrappers: Patterns = ()

    def reading(self) -> dict[str, Any]:
        return self.model_dump(
            mode="json", exclude_unset=True, exclude={"horizon", "elf", "wrappers", "target", "limits", "regions"}
        )


class Config(Strict):
    allocators: dict[str, dict[str, Any]] | None = None  # None: all that are built in
    generators: dict[str, Generator] = Field(default_factory=dict)
    arenas: dict[str, Arena] = Field(default_factory=dict)
    step_budget: int | None = Field(None, ge=1, le=2**62)
    time_budget: float | None = Field(None, gt=0)
    repeats: int | None = Field(None, ge=2, le=1000)
    sizing: bool = True
    saturation: Saturation | None = Saturation()
    studies: bool = False
    target: NamedTarget | None = None
    traces: dict[str, TraceSettings] = Field(default_factory=dict)
    programs: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(default_factory=dict)
    limits: DeviceLimits = DeviceLimits()
    regions: RegionSizes | None = None
    mcu: Toolchain = Toolchain()
    horizon: NamedHorizon | None = None
    elf: Path | None = None
    wrappers: Patterns = ()

    def settings_of(self, trace: str) -> TraceSettings:
        """A trace's own settings, over the project's."""
        own = self.traces.get(trace) or TraceSettings()
        limits = self.limits.model_copy(update=own.limits.model_dump(exclude_unset=True) if own.limits else {})
        own = own.model_copy(update={"elf": own.elf or self.elf, "wrappers": self.wrappers + own.wrappers})
        own = own.model_copy(update={"horizon": own.horizon or self.horizon, "regions": own.regions or self.regions})
        return own.model_copy(update={"target": own.target or self.target, "limits": limits})

    @field_validator("programs", mode="before")
    @classmethod
    def _lists_of_names(cls, value: Any) -> Any:
        """YAML reads a trace named 2024 as a number."""
        if not isinstance(value, dict):
            return value
        lists = {program: [names] if isinstance(names, str | int) else names for program, names in value.items()}
        return {
            program: list(map(str, names)) if isinstance(names, list) else names for program, names in lists.items()
        }

    @field_validator("allocators", "generators", "arenas", "traces", mode="before")
    @classmethod
    def _names_with_optional_settings(cls, value: Any) -> Any:
        if isinstance(value, list) and all(isinstance(item, str | dict) for item in value):
            pairs = [pair for item in value for pair in (item.items() if isinstance(item, dict) else [(item, None)])]
            if len(value := dict(pairs)) < len(pairs):
                raise ValueError("a name is listed twice; give each its own, and say `algorithm: NAME` under it")
        if not isinstance(value, dict):
            return value
        return {name: {} if settings is None else settings for name, settings in value.items()}

    @field_validator("saturation", mode="before")
    @classmethod
    def _on_or_off(cls, value: Any) -> Any:
        return {"true": {}, "false": None}.get(str(value).lower(), value)


class _Loader(yaml.SafeLoader):
    """YAML would keep the last of two equal keys, turn the name `no` into False, and read 0100 as 64."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != "tag:yaml.org,2002:merge":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)

    def construct_yaml_int(self, node: yaml.ScalarNode) -> int:
        return int(node.value) if node.value.isdigit() else super().construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^\d+(\.\d+)?[eE]\d+$"), list("0123456789"))


def parse_yaml(text: str) -> Any:
    return yaml.load(text, _Loader)


def _as_meant(text: str) -> str:
    """Undo what pasting and editors add: code fences, no-break spaces, and tabs where nothing is indented by spaces."""
    text = re.sub(r"^```\w*$", "", text.replace("\N{NO-BREAK SPACE}", " "), flags=re.MULTILINE)
    if re.search(r"^\t* +[^\s#]", text, re.MULTILINE):
        return text
    return re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), text, flags=re.MULTILINE)


def read_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """`overrides` replace whole keys, as Snakemake's --config does."""
    try:
        document = parse_yaml(_as_meant(read_text(path))) if path.exists() else None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{path}{line}: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None
    if not isinstance(document, dict | None):
        raise InputError(f"{path}: expected keys with values, such as `allocators:`")
    # A key with nothing under it, as when every entry is commented out, is the same as no key.
    given = {
        key: value for key, value in (document or {}).items() if value is not None or key not in Config.model_fields
    }
    try:
        return Config.model_validate(given | dict(overrides or {}))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None


def split_entry(name: str, given: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The algorithm and the settings of an entry under `allocators`."""
    settings = dict(given)
    return str(settings.pop("algorithm", name)), settings


def is_list_field(model: type[BaseModel], key: str) -> bool:
    field = model.model_fields.get(key)
    annotations = (field.annotation, *get_args(field.annotation)) if field else ()
    return any(get_origin(annotation) in (list, tuple) for annotation in annotations)


def takes_list(algorithm: Algorithm, key: str) -> bool:
    return is_list_field(algorithm.params, key)


def expand(name: str, algorithm: Algorithm, settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Settings by variant. A list as a parameter's value is a sweep; if the parameter is a list, a list of lists is."""
    swept = {
        key: values
        for key, values in settings.items()
        if isinstance(values, list) and (not takes_list(algorithm, key) or any(isinstance(v, list) for v in values))
    }
    if not 0 < (count := math.prod(map(len, swept.values()))) <= MAX_VARIANTS:
        raise InputError(f"a sweep must give from 1 to {MAX_VARIANTS} variants, not {count}")
    variants = {}
    for values in itertools.product(*swept.values()):
        chosen = dict(zip(swept, values, strict=True))
        label = ",".join(f"{key}={value}".replace(" ", "") for key, value in chosen.items())
        variants[f"{name}[{label}]" if label else name] = {**settings, **chosen}
    return variants
