"""Running the conformance suite on code that may crash or hang, and cutting a failure down to its shortest form."""

import ctypes
import multiprocessing
import os
import signal
from collections.abc import Iterable
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from typing import Any

from allocators.core.conformance import Trial, run_trial
from allocators.core.errors import AllocatorError, BrokenHeap
from allocators.core.instance import Build
from allocators.core.native import module_library

HANG_SECONDS = 3.0
SHRINKING_HANG_SECONDS = 0.1  # while shrinking; the result is confirmed with the longer wait


@dataclass(frozen=True)
class Failure:
    trial: Trial  # its last call is the one at fault
    cause: str


def _child(build: Build, trial: Trial, patience: float, reached: Any, answer: Connection) -> None:
    def before_call(index: int) -> None:
        reached.value = index + 1
        signal.setitimer(signal.ITIMER_REAL, patience)

    os.dup2(2, 1)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, HANG_SECONDS)
    try:
        answer.send(run_trial(build, trial, before_call))
    except (BrokenHeap, AllocatorError) as error:
        answer.send(error)


def attempt(build: Build, trial: Trial, patience: float = HANG_SECONDS) -> Failure | bool:
    """As `run_trial`, in a process of its own."""
    forking = multiprocessing.get_context("fork")
    reached, (answer, child_end) = forking.RawValue(ctypes.c_int64), forking.Pipe(duplex=False)
    child = forking.Process(target=_child, args=(build, trial, patience, reached, child_end))
    child.start()
    child.join()
    status = child.exitcode or 0
    if answer.poll():
        outcome = answer.recv()
    elif status == -signal.SIGALRM:
        outcome = "the call does not return"
    else:
        outcome = f"crashed with {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
    if isinstance(outcome, AllocatorError):
        raise outcome
    if isinstance(outcome, bool):
        return outcome
    return Failure(replace(trial, calls=trial.calls[: reached.value]), str(outcome))


def shrink(build: Build, failure: Failure) -> Failure:
    """Drop blocks, then calls, until dropping any one would make the failure go away; then make requests plainer."""
    shortest = failure

    def still_fails(calls: list[Any]) -> bool:
        nonlocal shortest
        outcome = attempt(build, replace(failure.trial, calls=calls), SHRINKING_HANG_SECONDS)
        if isinstance(outcome, Failure):
            shortest = outcome
        return isinstance(outcome, Failure)

    before = None
    while before != shortest.trial.calls:
        before = shortest.trial.calls
        names = sorted({call.name for call in before})
        for width in (len(names) >> halvings for halvings in range(1, len(names).bit_length())):
            for start in range(0, len(names), width):
                kept = [call for call in shortest.trial.calls if call.name not in names[start : start + width]]
                if len(kept) < len(shortest.trial.calls):
                    still_fails(kept)
        for index in reversed(range(len(shortest.trial.calls))):
            calls = list(shortest.trial.calls)
            if index < len(calls) and not still_fails(calls[:index] + calls[index + 1 :]):
                plain = calls[index]._replace(align=1)
                if plain != calls[index]:
                    still_fails([*calls[:index], plain, *calls[index + 1 :]])
    confirmed = attempt(build, shortest.trial)
    return confirmed if isinstance(confirmed, Failure) else failure


def first_failure(build: Build, suite: Iterable[Trial]) -> Failure | None:
    module_library("allocators.core.calls")  # once, not in every child
    accepted = False
    for trial in suite:
        outcome = attempt(build, trial)
        if isinstance(outcome, Failure):
            return shrink(build, outcome)
        accepted |= outcome
    if not accepted:
        raise AllocatorError(f"{build.name}: it refused every arena that the suite offers")
    return None
