"""Measurements that pause, so that several can take turns."""

from collections.abc import Generator, Iterable
from typing import TypeVar

Result = TypeVar("Result")
Turns = Generator[None, None, Result]


def complete(turns: Turns[Result]) -> Result:
    return interleave([turns])[0]


def interleave(measurements: Iterable[Turns[Result]]) -> list[Result]:
    """Give each a turn, round after round, so that a machine whose speed drifts treats them alike."""
    running, results = dict(enumerate(measurements)), {}
    while running:
        for index, turns in list(running.items()):
            try:
                next(turns)
            except StopIteration as end:
                results[index] = end.value
                del running[index]
    return [results[index] for index in sorted(results)]
