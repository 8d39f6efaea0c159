"""The files of one recording: their names, and telling them from an earlier recording's and from the user's own."""

import json
import re
from pathlib import Path

from alloclab.traces.discover import trace_name
from alloclab.traces.prepared import COMMAND_KEY, MARKS_KEY, PROBLEMS_KEY, Mark
from alloclab.traces.record.drafts import Drafts
from alloclab.traces.record.parquet import read_footer
from alloclab.traces.record.problems import Problem
from alloclab.traces.record.spool import Log

_SIGNATURE_KEY = "alloclab.recorded_as"
_LONGEST_PROGRAM_NAME = 40


def _failed_requests(log: Log) -> list[Mark]:
    return sorted(
        Mark(
            one.events_before, "failed_realloc" if one.address else "failed_alloc", one.address, one.size, one.alignment
        )
        for one in log.header.failures
        if one.size
    )


class Outputs:
    def __init__(self, main: Path, drafts: Drafts) -> None:
        self._main = main
        self._drafts = drafts
        self._trace_name = trace_name(main)
        self._children_named = 0

    def remove_earlier_recording(self, keep_main: bool) -> list[Path]:
        """Delete what the recorder wrote for this output before. Returns the look-alikes that it did not write."""
        child_name = re.compile(rf"{re.escape(self._trace_name)}-\d+-[^.]+\.parquet")
        candidates = sorted(path for path in self._main.parent.iterdir() if child_name.fullmatch(path.name))
        if not keep_main and self._main.exists():
            candidates.append(self._main)
        foreign = []
        for path in candidates:
            if self._was_recorded_here(path):
                path.unlink()
            else:
                foreign.append(path)
        return foreign

    def name_child(self, program: str) -> Path:
        """The next numbered name that no file has."""
        label = re.sub(r"[^A-Za-z0-9_+-]", "_", program)[:_LONGEST_PROGRAM_NAME]
        while True:
            self._children_named += 1
            path = self._main.with_name(f"{self._trace_name}-{self._children_named}-{label}.parquet")
            if not path.exists() and not path.is_symlink():
                return path

    def write(self, log: Log, path: Path, command: str, problems: list[Problem]) -> None:
        metadata = {
            COMMAND_KEY: command.encode(errors="backslashreplace").decode(),
            PROBLEMS_KEY: json.dumps(problems),
            _SIGNATURE_KEY: self._signature(path, log.header.events),
        }
        if marks := _failed_requests(log):
            metadata[MARKS_KEY] = json.dumps(marks)
        self._drafts.finish(log, path, metadata)

    def _signature(self, path: Path, events: int) -> str:
        """Holds the file's own name and length, so a renamed or filtered copy no longer counts as the recorder's."""
        return json.dumps({"output": self._main.name, "file": path.name, "events": events})

    def _was_recorded_here(self, path: Path) -> bool:
        if path.is_symlink() or not path.is_file():
            return False
        metadata, rows = read_footer(path)
        return metadata.get(_SIGNATURE_KEY.encode()) == self._signature(path, rows).encode()
