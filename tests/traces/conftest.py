from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from alloclab.errors import InputError
from alloclab.traces import events, normalise, side, streams
from alloclab.traces.generators.spec import Generator
from alloclab.traces.prepare import prepare
from alloclab.traces.prepared import OP_NAMES, Summary
from alloclab.traces.readers import detect, parquet
from alloclab.traces.reading import Reading


@dataclass
class Trace:
    summary: Summary
    rows: list[tuple[str, int, int, int]]  # op, slot, size, alignment or 0

    @property
    def history(self):
        return [(op, size) for op, _, size, _ in self.rows]

    @property
    def figures(self):
        return self.summary.events, self.summary.peak_live_bytes

    def message(self, kind):
        return next(problem.message for problem in self.summary.problems if problem.kind == kind)

    @property
    def problems(self):
        return {problem.kind: (problem.count, problem.first_place) for problem in self.summary.problems}


@pytest.fixture
def samples():
    return Path(__file__).parent / "inputs"


@pytest.fixture
def logs(samples):
    return samples / "logs"


@pytest.fixture
def load(tmp_path):
    """Prepare a file, the text or bytes of one, or a generator's settings. Keywords are fields of Reading."""

    def load(source, serve_failed=False, **reading):
        if isinstance(source, dict):
            source = Generator.model_validate(source)
        elif isinstance(source, str | bytes):
            (tmp_path / "input").write_bytes(source.encode() if isinstance(source, str) else source)
            source = tmp_path / "input"
        summary = prepare(source, tmp_path / "prepared.parquet", None, Reading(**reading), serve_failed)
        columns = pq.ParquetFile(tmp_path / "prepared.parquet").read().to_pydict().values()
        rows = zip(*columns, strict=True)
        return Trace(summary, [(OP_NAMES[op], slot, size, log and 1 << log) for op, slot, size, log in rows])

    return load


@pytest.fixture
def refusal(load, tmp_path):
    """The message with which an input is refused."""

    def refusal(source, **reading):
        with pytest.raises(InputError) as caught:
            load(source, **reading)
        assert "\n" not in str(caught.value)
        assert not list(tmp_path.glob("*.partial"))
        return str(caught.value)

    return refusal


@pytest.fixture
def small_batches(monkeypatch):
    """Put a boundary every few lines, where real files have one every few megabytes."""
    monkeypatch.setattr(streams, "BLOCK_BYTES", 509)
    monkeypatch.setattr(detect, "HEAD_BYTES", 2000)
    for module in (events, normalise, parquet):
        monkeypatch.setattr(module, "BATCH_EVENTS", 97)


@pytest.fixture
def beside(tmp_path):
    """A side column of the trace that was loaded last: its times, stacks or tasks' names, and None where unknown."""

    def beside(name):
        prepared = tmp_path / "prepared.parquet"
        values = [value for chunk in side.side_column(prepared, name) for value in chunk.tolist()]
        if name in ("time_ns", "address"):
            return [None if value == events.MISSING else value for value in values]
        table = [*(side.stacks_of if name == "site" else side.tasks_of)(prepared), None]
        return [table[value] for value in values]

    return beside
