"""Loading the plan of a run. Snakemake does this on every start, so it imports almost nothing."""

import json
import os
import sysconfig
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from allocators.core.files import digest, write_atomically
from allocators.core.names import user_files
from alloclab.pipeline import paths
from alloclab.pipeline.paths import stamp
from alloclab.pipeline.records import Plan, errors_in, problem, read_output
from alloclab.text import as_unicode as printable
from alloclab.traces.discover import files_of, trace_files

__all__ = ["Plan", "errors_in", "load_plan", "printable", "problem", "read_output", "stamp"]

INSTALLED_LIBRARIES = Path("/etc/ld.so.cache")


def _fingerprint(overrides: Mapping[str, Any]) -> str:
    folders = (os.walk(package) for package in paths.PACKAGES)
    sources = [Path(parent, name) for folder in folders for parent, _, names in folder for name in names]
    traces = [file for trace in trace_files(paths.TRACES) for file in files_of(trace)]
    watched = [paths.CONFIG, INSTALLED_LIBRARIES, *traces, *sorted(sources)]
    stamps = [stamp(path) for path in watched if path.suffix not in (".pyc", ".nbi", ".nbc")]
    # A folder's stamp changes when a package or a compiler is installed in it.
    installed = [sysconfig.get_path("purelib"), *os.get_exec_path()]
    return digest(stamps, list(user_files()), overrides, [stamp(Path(folder)) for folder in installed])


def load_plan(overrides: Mapping[str, Any]) -> Plan:
    """The last plan if nothing has changed, which spares importing the kernels. Users' code is always read again."""
    fingerprint, last = _fingerprint(overrides), paths.WORK / "last-plan.json"
    known = json.loads(last.read_text()) if last.exists() else {}
    if known.get("fingerprint") == fingerprint and paths.output_of("plan", known["key"]).exists():
        return Plan.read(known["key"])
    from alloclab.pipeline.planning import make_plan

    plan = make_plan(overrides)
    write_atomically(paths.output_of("plan", plan.key), json.dumps(asdict(plan)))
    write_atomically(last, json.dumps({"fingerprint": None if plan.has_user_code else fingerprint, "key": plan.key}))
    return plan
