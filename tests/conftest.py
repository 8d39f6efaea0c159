import os
from pathlib import Path

import pytest

# Compiled code is named by its sources, so every test and worker can share one cache.
os.environ.setdefault("ALLOCLAB_CACHE", str(Path(__file__).parents[1] / ".alloclab" / "cache"))
# The tests start hundreds of processes, each of which would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture
def make_trace(tmp_path):
    """A prepared trace from (op, id, size[, align]) rows, or from a generator's settings."""
    from alloclab.replay.events import Trace
    from alloclab.traces.generators.spec import Generator
    from alloclab.traces.prepare import prepare
    from support import write_csv

    def make(rows=None, **generator):
        prepared = tmp_path / f"prepared-{len(list(tmp_path.iterdir()))}.parquet"
        prepare(write_csv(tmp_path / "trace.csv", rows) if rows else Generator.model_validate(generator), prepared)
        return Trace(prepared)

    return make
