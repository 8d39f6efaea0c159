"""The forecast and the verdict on leaks, backtested on real programs at steady work."""

import random
import statistics
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from allocators.core.catalogue import find
from allocators.core.target import parse_target
from alloclab import api
from alloclab.forecast.growth import growth_of
from alloclab.forecast.horizon import Horizon
from alloclab.frames import write_frame
from alloclab.measuring import Wanted, measure
from alloclab.replay.events import Trace, prepared
from alloclab.replay.run import Run
from alloclab.replay.sizing import Replayer
from alloclab.traces.reading import Reading
from benchmarks.figure import Figure
from benchmarks.projects import ROOT
from benchmarks.workloads.steady import SET_ASIDE, record_steady

SEED = 3
ALLOCATORS = ("freertos_heap4", "tlsf", "best_fit", "half_fit", "hybrid", "buddy", "slab", "segregated_storage")
BUILDS = [*((name, "word=4,align=8") for name in ALLOCATORS), ("hybrid", "host")]  # the last can have a cache
PARTS = (10, 30, 100)  # a forecast is made from each such share of a recording
INJECTIONS = 6  # for each recording and kind of leak
Case = tuple[bool, float]  # whether the forecast failed, and its share of the true need


def _trace(calls: pl.DataFrame, folder: Path) -> Trace:
    write_frame(calls, folder / "calls.parquet")
    return prepared(folder / "calls.parquet", folder / f"{len(list(folder.iterdir()))}.parquet", Reading())


def _cases(logged: Trace, others: list[Trace], times: int) -> Iterator[Case]:
    """The allocator keeps the settings that it derived from what was logged."""
    for name, target in BUILDS:
        run = Run(logged, find(name), find(name).validate({}), target=parse_target(target))
        forecast = measure(run, Wanted(within=None, sizing=True, horizon=Horizon(times))).run
        for other in others if forecast.forecast_heap_bytes and forecast.forecast_arena_bytes else ():
            again = run.on(other)
            probe = Replayer(again.twin or again.counted, other, again.steps).probe(
                forecast.forecast_arena_bytes or 0, False
            )
            need = again.size(pictured=False).run.safe_heap_bytes
            yield not probe.succeeded, (forecast.forecast_heap_bytes or 0) / need if need else 0


def _leak_found(calls: pl.DataFrame, size: int, draw: random.Random, folder: Path) -> str:
    """With one block in a thousand calls left behind, or 20 in all if that is more."""
    count = max(len(calls) // 1000, 20)
    places = [draw.uniform(0, len(calls)) for _ in range(count)]
    leaks = pl.DataFrame({"place": places, "op": "alloc", "id": range(10**9, 10**9 + count), "size": size})
    mixed = pl.concat([calls.with_row_index("place"), leaks], how="diagonal_relaxed").sort("place").drop("place")
    found = growth_of(_trace(mixed, folder))
    is_close = abs((found.growth_bytes_per_event or 0) * len(mixed) / (size * count) - 1) <= 0.25
    return "missed" if found.growth != "growing" else "found" if is_close else "misjudged"


def _summary(name: str, cases: list[Case], has_target: bool = True) -> Iterator[Figure]:
    failed, shares = zip(*cases, strict=True)
    yield Figure(
        f"{name}: failures in {len(cases)} cases", 100 * statistics.mean(failed), "%", 5 if has_target else None
    )
    yield Figure(
        f"{name}: forecast / true need", statistics.mean(filter(None, shares)), "×", 1.3 if has_target else None
    )


def figures() -> Iterator[Figure]:
    cases, verdicts, leaks, draw = (
        defaultdict[str, list[Case]](list),
        Counter[str | None](),
        Counter[str](),
        random.Random(SEED),
    )
    with tempfile.TemporaryDirectory() as name:
        folder, steady = Path(name), list[pl.DataFrame]()
        for program, file in record_steady(folder, SEED).items():
            calls = api.read(file).select("op", "id", "size")
            whole, parts = (
                _trace(calls, folder),
                {part: _trace(calls.head(len(calls) // part), folder) for part in PARTS},
            )
            verdicts.update(growth_of(trace).growth for trace in (whole, *parts.values()))
            cases[program] = [case for part, logged in parts.items() for case in _cases(logged, [whole], part)]
            steady += [calls.head(len(calls) // PARTS[0])]
        captures = [
            api.read(file).select("op", "id", "size") for file in sorted(ROOT.glob("tests/captures/gateway_?.log.gz"))
        ]
        runs = [_trace(calls, folder) for calls in captures]
        verdicts.update(growth_of(run).growth for run in runs)
        cases["gateway"] = [
            case for run in runs for case in _cases(run, [other for other in runs if other is not run], 1)
        ]
        usual = [case for run in runs for case in _cases(run, [other for other in runs if other is not run], 100)]
        for calls in steady + captures:
            asked = calls.tail(len(calls) // 2).filter(pl.col("op") == "alloc")["size"].to_list()
            sizes = [size for _ in range(INJECTIONS) for size in (draw.randint(8, 500), draw.choice(asked))]
            leaks.update(_leak_found(calls, size, draw, folder) for size in sizes)
    yield from _summary("all", [case for found in cases.values() for case in found])
    yield from _summary("set aside", [case for program in SET_ASIDE for case in cases[program]])
    for program, found in cases.items():
        yield from _summary(f"  {program}", found, has_target=False)
    yield from _summary("  gateway with the usual horizon", usual, has_target=False)
    yield Figure(f"of {verdicts.total()} steady recordings and parts: called growing", verdicts["growing"], "", 0)
    yield Figure("  called unknown", verdicts["unknown"])
    yield Figure(f"of {leaks.total()} injected leaks: not called growing", leaks["missed"], "", 0)
    yield Figure("  with a rate that is over 25% off", leaks["misjudged"], "", 0)
