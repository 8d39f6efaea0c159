"""Progress within a long job: which allocator is at work, and how many are left."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from alloclab.replay.turns import Result, Turns

PAUSE_SECONDS = 2.0  # between lines


class Meter:
    def __init__(self, subject: str, verb: str, total: int) -> None:
        self._subject, self._verb, self._total, self._left = subject, verb, total, total
        self._at_work: list[str] = []
        self._shown_at = -PAUSE_SECONDS
        self._lock = threading.Lock()

    @contextmanager
    def working_on(self, name: str) -> Iterator[None]:
        with self._lock:
            self._at_work.append(name)
        self.show()
        try:
            yield
        finally:
            with self._lock:
                self._at_work.remove(name)

    def taking_turns(self, name: str, turns: Turns[Result]) -> Turns[Result]:
        """`turns`, shown as at work during each."""
        try:
            while True:
                with self.working_on(name):
                    next(turns)
                yield
        except StopIteration as end:
            result: Result = end.value
            return result
        finally:
            self.count_done()

    def count_done(self) -> None:
        with self._lock:
            self._left -= 1

    def show(self) -> None:
        """A line on the terminal, unless there has just been one."""
        with self._lock:
            if self._at_work and time.monotonic() - self._shown_at >= PAUSE_SECONDS:
                self._shown_at = time.monotonic()
                at_work = f"{self._verb} {', '.join(self._at_work)}"
                print(f"  {self._subject}: {at_work}; {self._left} of {self._total} left", file=sys.stderr, flush=True)

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Show progress from a thread too. Not for timed jobs, which it would disturb."""
        stop = threading.Event()

        def tick() -> None:
            while not stop.wait(PAUSE_SECONDS):
                self.show()

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            stop.set()
