"""What tests of several parts share."""

import json
import subprocess
import sys
from pathlib import Path

from allocators.core.catalogue import find
from allocators.core.kernel import Requests
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run

ROOT = Path(__file__).parents[1]
FAULTS = ROOT / "tests" / "faults"


def build(name, /, **settings):
    algorithm = find(name)
    return algorithm.build(algorithm.validate(settings), Requests(), timed=False)


def run_of(trace, name, /, arena=None, limits=None, **settings):
    algorithm = find(name)
    return Run(trace, algorithm, algorithm.validate(settings), arena, limits or Limits())


def write_csv(path, rows):
    lines = [",".join(map(str, [*row, "", ""][:4])) for row in rows]
    path.write_text("\n".join(["op,id,size,align", *lines, ""]))
    return path


def rows_of(calls):
    """Conformance calls as the rows of a trace."""
    return [(c.op, c.name) if c.op == "free" else (c.op, c.name, c.size, c.align) for c in calls]


def alloclab(*arguments, **options):
    command = [sys.executable, "-m", "alloclab", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def alloclab_json(*arguments, **options):
    done = alloclab(*arguments, "--json", **options)
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout)
