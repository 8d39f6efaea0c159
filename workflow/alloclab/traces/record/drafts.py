"""Convert the command's own log while it runs, so that little is left to do at its end."""

import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Self

from alloclab.traces.record.parquet import Draft
from alloclab.traces.record.spool import Log, Spool
from alloclab.traces.side import sites_metadata

_SHORTEST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 1.0


class Drafts:
    """The traces under way, by log number. Children's logs wait for the end: a build may leave thousands open."""

    def __init__(self, folder: Path, started_ns: int, stacks: bool = False) -> None:
        self._folder = folder
        self._started_ns = started_ns
        self._stacks = stacks
        self._named: dict = {}  # shared, as forked children have much the same addresses
        self._drafts: dict[int, Draft] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        for draft in self._drafts.values():
            draft.close()

    def follow(self, program: subprocess.Popen[bytes], spool: Spool) -> None:
        """Return, or raise, only once the program has ended."""
        pause = _SHORTEST_PAUSE_SECONDS
        try:
            while program.poll() is None:
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
                for log in spool.growing_logs(program.pid):
                    for events in log.take_full_segments(self._events_taken(log)):
                        self._draft(log).add(events)
                        pause = _SHORTEST_PAUSE_SECONDS
                with suppress(subprocess.TimeoutExpired):
                    program.wait(pause)
        finally:
            program.wait()

    def finish(self, log: Log, path: Path, metadata: dict[str, str]) -> None:
        draft = self._draft(log)
        for events in log.take_rest(draft.events):
            draft.add(events)
        if self._stacks:
            from alloclab.traces.record.stacks import read_stacks  # a plain recording need not load pyelftools

            metadata = metadata | sites_metadata(*read_stacks(log, self._named))
        draft.save(path, metadata)
        self._drafts.pop(log.number).close()

    def _events_taken(self, log: Log) -> int:
        return self._drafts[log.number].events if log.number in self._drafts else 0

    def _draft(self, log: Log) -> Draft:
        if log.number not in self._drafts:
            self._drafts[log.number] = Draft(self._folder, self._started_ns, self._stacks)
        return self._drafts[log.number]
