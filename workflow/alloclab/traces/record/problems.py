"""What a recorded trace leaves out, in the form of the `alloclab.problems` metadata."""

import os
import signal
from typing import TypedDict

from alloclab.traces.record.spool import Log


class Problem(TypedDict):
    kind: str
    count: int
    first_place: str
    message: str


def find_problems(log: Log, killed_by: int | None) -> list[Problem]:
    header = log.header
    problems: list[Problem] = []

    def add(kind: str, count: int, events_before: int, message: str) -> None:
        place = f"after row {events_before}" if events_before else "before row 1"
        problems.append(Problem(kind=kind, count=count, first_place=place, message=message))

    if header.lost.count:
        add(
            "truncated",
            header.lost.count,
            header.events,
            f"the trace is incomplete: its last {header.lost.count:,} calls could not be written to the temporary "
            f"folder ({os.strerror(header.write_error)}); TMPDIR chooses that folder",
        )
    if log.still_running:
        add("still_running", 1, header.events, "the trace is incomplete: this process outlived the recorded command")
    if killed_by:
        add("killed", 1, header.events, f"the program was killed ({signal.strsignal(killed_by)}); the trace ends there")
    if header.failed.count:
        add(
            "failed_call",
            header.failed.count,
            header.failed.events_before_first,
            "calls that failed in the recorded program are left out",
        )
    if header.nested.count:
        add(
            "nested_call",
            header.nested.count,
            header.nested.events_before_first,
            "calls made inside another heap call (by a signal handler) or before the C library started are left out",
        )
    if header.hidden_new:
        add(
            "hidden_new",
            1,
            0,
            "the program's allocator library has its own operator new, so any C++ new and delete are missing; "
            "record it on the C library's malloc to see them",
        )
    if header.forked:
        add(
            "inherited_heap",
            1,
            0,
            "this process was forked: the blocks it inherited are not in the trace, and its frees of them name "
            "unknown blocks",
        )
    return problems
