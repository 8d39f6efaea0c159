"""The allocator that NAME and --set stand for."""

from pathlib import Path
from typing import Any

import yaml

from allocators.core import catalogue
from allocators.core.algorithm import Algorithm
from allocators.core.kernel import Params
from allocators.core.names import is_allocator_file
from alloclab.config import expand, parse_yaml, read_config, takes_list
from alloclab.errors import InputError
from alloclab.pipeline.paths import CONFIG


def _configured(name: str) -> tuple[str, dict[str, Any]]:
    """A built-in's name always means its defaults. Any other may be one that config.yaml gives."""
    if name not in catalogue.names() and not is_allocator_file(Path(name)):
        for listed, given in (read_config(CONFIG).allocators or {}).items():
            if name == listed or name.startswith(f"{listed}["):
                settings = dict(given)
                target = str(settings.pop("algorithm", listed))
                variants = expand(listed, catalogue.find(target), settings)
                if name not in variants:
                    raise InputError(f"{CONFIG}: {listed} is a sweep; choose one of {', '.join(variants)}")
                return target, variants[name]
    return name, {}


def choose(name: str, assignments: list[str]) -> tuple[Algorithm, Params]:
    target, settings = _configured(name)
    algorithm = catalogue.find(target)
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
