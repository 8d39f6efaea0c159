"""What the studies share: building a kernel, making a workload, and writing measurements down."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allocators.core.catalogue import find
from allocators.core.instance import Build
from allocators.core.kernel import Requests
from alloclab.records.declaring import Row
from alloclab.replay.events import EVENT, Chunk, Trace
from alloclab.replay.limits import BASE_STEPS
from alloclab.replay.machine import this_machine
from alloclab.replay.saturation import Workload
from alloclab.studies.catalogue import UNIFORM
from alloclab.traces.generators.spec import Generator

SEEDS = range(1, 6)
STEP_BUDGET = BASE_STEPS
MODEL_ARENA = 2**20
ANY_REQUESTS = Requests()


def build(name: str, timed: bool, requests: Requests = ANY_REQUESTS, **settings: Any) -> Build:
    algorithm = find(name)
    return algorithm.build(algorithm.validate(settings), requests, timed)


def model_workload(sizes: str, seed: int, measured: int) -> Workload:
    """1 MiB and exponential lifetimes; sizes uniform in 64 to 4096, or exponential with the same mean."""
    draw, count = np.random.default_rng(seed), measured
    drawn = draw.integers(64, 4097, count) if sizes == UNIFORM else np.ceil(draw.exponential(2080, count))
    return Workload(drawn.astype(np.int64), draw.exponential(1e6, count).astype(np.int64), MODEL_ARENA, measured)


@contextmanager
def generated(**settings: Any) -> Iterator[Trace]:
    from alloclab.traces.prepare import prepare

    with tempfile.TemporaryDirectory(prefix="alloclab-") as folder:
        prepare(Generator.model_validate(settings), Path(folder, "trace.parquet"))
        yield Trace(Path(folder, "trace.parquet"))


def chunk_of(op: int, slots: ArrayLike, sizes: ArrayLike = 0) -> Chunk:
    chunk = np.zeros(np.size(slots), EVENT)
    chunk["op"], chunk["slot"], chunk["size"] = op, slots, sizes
    return chunk


def measured(
    study: str, workload: str, allocator: str, figures: Row, seed: int = 1, condition: str | None = None
) -> list[Row]:
    """Rows of study_measurements for the numbers among `figures`."""
    place = {"study": study, "workload": workload, "condition": condition, "seed": seed, "allocator": allocator}
    numbers = {metric: value for metric, value in figures.items() if isinstance(value, int | float)}
    place |= {"host": this_machine().host, "cpu_model": this_machine().cpu_model}
    return [place | {"metric": metric, "value": float(value)} for metric, value in numbers.items()]
