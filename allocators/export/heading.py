"""The comment at the top of the exported files, and the command that makes them again."""

import json
import os
import re
import shlex
import sys
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

from allocators.core.algorithm import NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.kernel import Params, Requests
from allocators.core.target import HOST, Target
from allocators.export.interface import DEFAULT_PREFIX, PLAIN, Form
from allocators.export.layout import WIDTH, comment

LABEL_WIDTH = 14
YAML_WORDS = ("null", "true", "false", "yes", "no", "on", "off")


def heading(
    algorithm: NumbaKernel,
    settings: Mapping[str, object],
    target: Target | None,
    align: int,
    cautions: Sequence[str],
    command: str,
) -> str:
    layout = f"pointers of {(target or HOST).word} bytes, blocks aligned to {align}"
    rows = [
        ("Settings", ", ".join(_assignments(settings)) or "none"),
        ("Target", f"{target.label if target else 'none'}: {layout}"),
        ("Worst case", f"{algorithm.worst_case} for an alloc or a free" if algorithm.worst_case else "not stated"),
        ("Limits", algorithm.limits),
        *(("Caution", caution) for caution in cautions),
    ]
    lines = [line for label, text in rows for line in _row(label, text or "", WIDTH - len(" * "))]
    table = "\n".join([*lines, *_row("Made by", command, width=sys.maxsize)])  # on one line, to be copied
    origin = (
        "alloclab wrote this from the routines that it measured, so it needs the heap size that alloclab advised. "
        "To change it, export it again."
    )
    return "\n".join(comment(f"{algorithm.name}: {algorithm.description}\n\n{table}\n\n{origin}"))


def _row(label: str, text: str, width: int) -> list[str]:
    start = f"  {label}:".ljust(LABEL_WIDTH)
    return textwrap.wrap(text, width, initial_indent=start, subsequent_indent=" " * LABEL_WIDTH, break_long_words=False)


def export_command(
    algorithm: NumbaKernel,
    params: Params,
    requests: Requests,
    target: Target | None,
    prefix: str,
    name: str,
    form: Form = PLAIN,
) -> str:
    """It gives every setting, so it needs no trace, unless the kernel reads the trace for more than its parameters."""
    settings = algorithm.settings(params, requests, target)
    words = ["alloclab", "export", _path(algorithm.sources[0]) if algorithm.foreign else algorithm.name]
    words += [word for assignment in _assignments(settings) for word in ("--set", assignment)]
    words += ["--target", target.label] if target else []
    words += ["--prefix", prefix] if prefix != DEFAULT_PREFIX else []
    try:
        without_trace = algorithm.constants(algorithm.validate(settings), Requests(), target)
    except AllocatorError:
        without_trace = None
    words += ["--trace", "TRACE"] if without_trace != algorithm.constants(params, requests, target) else []
    return shlex.join([*words, *form.flags, "-o", f"{name}.c"])


def _path(file: Path) -> str:
    return os.path.relpath(file) if file.is_relative_to(Path.cwd()) else str(file)


def _assignments(settings: Mapping[str, object]) -> list[str]:
    return [f"{key}={_as_typed(value)}" for key, value in settings.items() if value is not None]


def _as_typed(value: object) -> str:
    """As --set reads it."""
    if isinstance(value, list) and value:
        return ",".join(map(_as_typed, value))
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z_]\w*", value) and value.lower() not in YAML_WORDS:
        return value
    return json.dumps(value)
