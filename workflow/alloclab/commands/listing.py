"""alloclab list."""

import json
import textwrap

from allocators.core import catalogue
from allocators.core.errors import AllocatorError
from alloclab.records.declaring import Row
from alloclab.text import WIDTH


def _describe(name: str) -> Row:
    try:
        algorithm = catalogue.find(name)
    except AllocatorError as error:
        return {"name": name, "summary": str(error), "parameters": [], "family": "user", "available": False}
    entry = {"name": name, "summary": algorithm.summary, "parameters": algorithm.parameters(), "available": True}
    try:
        if not algorithm.foreign:
            algorithm.version(algorithm.validate({}))
    except AllocatorError as absent:
        entry |= {"summary": f"{absent}.", "available": False}
    return entry | {fact: getattr(algorithm, fact) for fact in ("family", "worst_case", "limits", "moving")}


def describe_all() -> list[Row]:
    return [_describe(name) for name in catalogue.names()]


def as_text(entries: list[Row]) -> str:
    indent, lines = " " * (2 + max(len(entry["name"]) for entry in entries)), []
    for entry in entries:
        defaults = " ".join(
            f"{parameter['name']}={json.dumps(parameter['default']).strip(chr(34))}"
            for parameter in entry["parameters"]
        )
        lines += textwrap.wrap(
            entry["summary"], WIDTH, initial_indent=entry["name"].ljust(len(indent)), subsequent_indent=indent
        )
        lines += textwrap.wrap(defaults, WIDTH, initial_indent=indent + "  ", subsequent_indent=indent + "  ")
    return "\n".join([*lines, "", "`alloclab list --json` explains each parameter."])
