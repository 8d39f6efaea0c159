"""Which of a trace's problems make an answer doubtful, as sentences to show beside that answer."""

import re

from alloclab.traces.prepared import Problem

FROM_ADDRESSES = ("overlap", "wide_spacing", "unused_stretch")  # a finding, and then its likely cause
# These mean that requests are missing, or that the history is not that of one heap.
DOUBTFUL = frozenset(
    {"unread_call", "lost_lines", "hidden_address", "hidden_new", "truncated", "still_running", "unfinished_capture"}
    | {"skipped_address", *FROM_ADDRESSES}
    | {
        "several_regions",
        "several_heaps",
        "unseen_blocks",
        "hidden_size",
        "unsized_failure",
        "maybe_blocks",
        "calls_inside_libc",
        "guessed_frees",
        "lost_records",
        "slow_logging",
    }
)
STRAYS = ("unknown_free", "double_free", "unknown_realloc")


def _many(count: int, among: int) -> bool:
    return count >= 1000 or (count > 1 and 20 * count >= among)


def _sentences(problem: Problem) -> str:
    finding, *rest = re.split(r"\. " if problem.kind in FROM_ADDRESSES else r"\. (?=To )", problem.message, maxsplit=1)
    counted = f"{finding[:1].upper()}{finding[1:]} ({problem.count:,} in all, first at {problem.first_place})"
    return ". ".join([counted, *rest]) + "."


def doubts_of(problems: list[Problem], frees: int) -> list[str]:
    """`frees` counts the frees and reallocs that were replayed."""
    doubts = [_sentences(problem) for problem in problems if problem.kind in DOUBTFUL]
    strays = [problem for problem in problems if problem.kind in STRAYS]
    count = sum(problem.count for problem in strays)
    if _many(count, frees + count):
        doubts.append(
            f"{count:,} frees or reallocs name unknown blocks (first at {strays[0].first_place}), so allocations are "
            "missing from the trace and the heap may be too small."
        )
    doubts += [
        f"{problem.count:,} blocks were handed out while still live (first at {problem.first_place}), so frees or "
        "resets are missing from the trace, or calls are in it twice, and the heap may be wrong."
        for problem in problems
        if problem.kind == "live_id" and _many(problem.count, frees) and "overlap" not in {p.kind for p in problems}
    ]
    return doubts
