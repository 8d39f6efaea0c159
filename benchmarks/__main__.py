import importlib
import sys

from allocators.core.params import unknown
from alloclab.replay.machine import this_machine

BENCHMARKS = (
    "speed",
    "hybrid",
    "steps",
    "readers",
    "recording",
    "explaining",
    "devices",
    "scale",
    "exported",
    "emulation",
    "tuning",
    "forecast",
    "whole_workflow",
    "long_trace",
    "steadiness",
    "threads",
    "large_heap",
)


def main(names: list[str]) -> int:
    for name in set(names) - set(BENCHMARKS):
        sys.exit(unknown("benchmark", name, BENCHMARKS))
    print("{cpu_model}, {cores} cores, {libc}, Python {python}, numba {numba}".format(**this_machine().as_dict()))
    missed = 0
    for name in names or BENCHMARKS:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {(module.__doc__ or '').splitlines()[0]}", flush=True)
        for figure in module.figures():
            print(figure, flush=True)
            missed += figure.missed
    return int(missed > 0)


sys.exit(main(sys.argv[1:]))
