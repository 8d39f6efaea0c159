"""The plan of a run, as the rules see it. Snakemake loads this on every start, so it imports almost nothing."""

import json
import os
import sysconfig
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import allocators
from allocators.core.files import digest, write_atomically
from allocators.core.names import user_files
from alloclab.pipeline import paths
from alloclab.traces.discover import trace_files

Entry = dict[str, Any]
PACKAGES = (Path(allocators.__file__).parent, Path(__file__).parents[1])
INSTALLED_LIBRARIES = Path("/etc/ld.so.cache")


@dataclass(frozen=True)
class Plan:
    """Jobs are by key. Each key is a digest of everything that the job's result depends on."""

    allocators: list[Entry]  # name, algorithm, settings, version
    compile: dict[str, list[str]]  # the names of allocators; none for the driver
    prepare: dict[str, Entry]  # name, and file or generator
    analyse: dict[str, Entry]  # prepare, arena
    time: dict[str, Entry]  # analyse
    study: dict[str, Entry]  # study, prepare
    config: Entry
    problems: list[Entry]
    code: str
    has_user_code: bool

    @property
    def key(self) -> str:
        return digest(asdict(self))

    @classmethod
    def read(cls, key: str) -> "Plan":
        return cls(**read_output("plan", key))


def printable(text: str) -> str:
    """A file's name need not be UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def problem(severity: str, kind: str, message: object, **about: str | None) -> Entry:
    """A row of `problems`. `about` is its trace, allocator or file."""
    texts = {name: printable(text) for name, text in {"message": str(message), **about}.items() if text}
    return {"severity": severity, "kind": kind, "count": 1, **texts}


def read_output(step: str, key: str) -> Entry:
    return dict(json.loads(paths.output_of(step, key).read_text()))


def errors_in(plan: Plan) -> list[Entry]:
    outputs = [read_output(step, key) for step in ("prepare", "analyse", "time") for key in getattr(plan, step)]
    found = plan.problems + [problem for output in outputs for problem in output.get("problems", [])]
    return [problem for problem in found if problem["severity"] == "error"]


def stamp(path: Path) -> tuple[str, ...]:
    """Changes when a file does, even if it is replaced by one with an older time."""
    try:
        status = path.stat()
    except OSError:
        return (str(path),)
    return (str(path), *map(str, (status.st_size, status.st_mtime_ns, status.st_ctime_ns)))


def _fingerprint(overrides: Mapping[str, Any]) -> str:
    sources = [Path(parent, name) for package in PACKAGES for parent, _, names in os.walk(package) for name in names]
    watched = [paths.CONFIG, INSTALLED_LIBRARIES, *trace_files(paths.TRACES), *sorted(sources)]
    stamps = [stamp(path) for path in watched if path.suffix not in (".pyc", ".nbi", ".nbc")]
    return digest(stamps, list(user_files()), overrides, stamp(Path(sysconfig.get_path("purelib"))))


def load_plan(overrides: Mapping[str, Any]) -> Plan:
    """The last plan if nothing has changed, which spares importing numba. Users' code is always read again."""
    fingerprint, last = _fingerprint(overrides), paths.WORK / "last-plan.json"
    known = json.loads(last.read_text()) if last.exists() else {}
    if known.get("fingerprint") == fingerprint and paths.output_of("plan", known["key"]).exists():
        return Plan.read(known["key"])
    from alloclab.pipeline.planning import make_plan

    plan = make_plan(overrides)
    write_atomically(paths.output_of("plan", plan.key), json.dumps(asdict(plan)))
    write_atomically(last, json.dumps({"fingerprint": None if plan.has_user_code else fingerprint, "key": plan.key}))
    return plan
