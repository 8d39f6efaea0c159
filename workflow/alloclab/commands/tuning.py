"""alloclab tune."""

import json
import statistics
import sys
import textwrap
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from allocators.export import DEFAULT_PREFIX
from alloclab.commands.choosing import choose_target, settings_in_project
from alloclab.commands.exporting import check_output, write_c_files
from alloclab.commands.inputs import prepared_traces
from alloclab.commands.terminal import NOT_OK
from alloclab.config import DeviceLimits
from alloclab.emulation.toolchain import Toolchain
from alloclab.text import printable
from alloclab.tuning import results, tuner
from alloclab.tuning.confirming import Confirmed
from alloclab.tuning.tuner import Tuned

WIDTH = 110


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def _table(rows: Sequence[Sequence[str]], words: int) -> Iterator[str]:
    """The first `words` columns are set to the left, and the figures after them to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if index < words else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield f"  {'  '.join(cells)}"


def _comparison(tuned: Tuned, winner: Confirmed) -> Iterator[str]:
    def row(label: str, name: str, heap_bytes: int) -> list[str]:
        return [label, name, f"{heap_bytes:,}", f"{heap_bytes / max(tuned.requests.peak_bytes, 1):.3f}"]

    rows = [["", "allocator", "heap, bytes", "over peak"], row("tuned", winner.candidate.name, winner.heap_bytes)]
    if tuned.stock:
        rows.append(row("best stock", tuned.stock.candidate.name, tuned.stock.heap_bytes))
    sound = [each for each in tuned.rivals if not each.broken_limit]
    if tuned.stock and tuned.stock.candidate.name == "hybrid":
        others = (each for each in sound if each.candidate.is_stock and each.candidate.name != "hybrid")
        rows += [row("next stock", each.candidate.name, each.heap_bytes) for each in islice(others, 1)]
    if winner.candidate.name != "hybrid":
        hybrids = (each for each in sound if each.candidate.name == "hybrid")
        rows += [row("best hybrid", "hybrid", each.heap_bytes) for each in islice(hybrids, 1)]
    yield from _table([*rows, row("floor", "", tuned.floor_bytes)], words=2)
    if winner.worst_call is not None:
        yield f"\nLongest alloc or free seen: {winner.worst_call:,} instructions. Code: {winner.code_bytes:,} bytes."


def _doubts(tuned: Tuned, winner: Confirmed) -> Iterator[str]:
    def size(heap_bytes: int | None) -> str:
        return "none serves" if heap_bytes is None else f"{heap_bytes:,}"

    if tuned.holdouts:
        yield "\nSettings chosen without each trace, in bytes of heap:"
        heading = ["left out", "chosen", "for the others", "for it", "the winner, for it"]
        rows = [
            [printable(each.trace), each.candidate.name]
            + [size(heap) for heap in (each.others_heap_bytes, each.needed_heap_bytes, each.tuned_heap_bytes)]
            for each in tuned.holdouts
        ]
        yield from _table([heading, *rows], words=2)
    if heaps := sorted(filter(None, tuned.varied_heaps.values())):
        median = statistics.median_low(heaps)
        yield f"\nChanged copies need from {heaps[0]:,} to {heaps[-1]:,} bytes, with a median of {median:,}."
    margin = tuned.margin_bytes or 0
    advice = f"Add a margin of {margin:,} bytes ({margin / winner.heap_bytes:.1%}), for {winner.heap_bytes + margin:,}."
    yield textwrap.fill(printable(f"{advice} {results.margin_meaning(tuned)}"), WIDTH, break_on_hyphens=False)


def _report(tuned: Tuned, winner: Confirmed) -> Iterator[str]:
    layout = tuned.target.label if tuned.target else "64-bit pointers"
    yield f"{winner.candidate.name} needs a heap of {winner.heap_bytes:,} bytes, control included, for {layout}."
    yield "" if tuned.target else "With no --target, payloads may be aligned to as little as 8 bytes.\n"
    yield from _comparison(tuned, winner)
    yield from _doubts(tuned, winner)
    beside = f", with `target: {tuned.target.label}`" if tuned.target else ""
    yield f"\nFor config.yaml{beside}:\n"
    yield results.config_entry(tuned, winner.candidate).rstrip()


def tune(
    files: list[Path],
    target: str | None = None,
    as_json: bool = False,
    output: Path | None = None,
    prefix: str = DEFAULT_PREFIX,
    allocators: list[str] | None = None,
    budget: int | None = None,
    limits: DeviceLimits | None = None,
    toolchain: Toolchain | None = None,
    reading: list[str] | None = None,
) -> int:
    chosen, files = choose_target(target), list(dict.fromkeys(files))
    if output:
        check_output(output, prefix)
    if chosen is None and (configured := settings_in_project(files[0]).target):
        _say(f"No target is set; for the figures of the workflow, add --target {configured}")
    are_distinct = len({file.name for file in files}) == len(files)
    with prepared_traces(files, reading) as prepared:
        traces = {file.name if are_distinct else str(file): trace for file, trace in zip(files, prepared, strict=True)}
        for name, trace in traces.items():
            for doubt in trace.summary.doubts:
                _say(f"{name}: this answer is doubtful: {doubt}")
            if failed := trace.summary.failed_requests:
                _say(f"{name}: {failed:,} requests failed in the recorded program, and the heap is not sized for them")
        tuned = tuner.tune(traces, chosen, limits, toolchain, allocators, budget, _say)
    winner = tuned.winner if tuned.status == "ok" else None
    if as_json:
        entry = winner and results.config_entry(tuned, winner.candidate)
        print(json.dumps(results.headline(tuned) | {"config_entry": entry} | results.details(tuned), indent=2))
    if winner is None:
        _say(f"No answer: {tuned.cause}.")
        return NOT_OK
    if not as_json:
        print(*_report(tuned, winner), sep="\n")
    if limits and limits.heap and winner.heap_bytes + (tuned.margin_bytes or 0) > limits.heap:
        _say(f"The heap is within the limit of {limits.heap:,} bytes, but with its margin it is not.")
    if output:
        candidate = winner.candidate
        header = write_c_files(candidate.algorithm, candidate.params, chosen, output, tuned.requests, prefix)
        usage = results.usage(tuned, prefix=prefix, name=output.stem).rstrip()
        wrote = f"\nWrote {output} and {header}. With the margin, use them like this:\n\n{usage}"
        print(wrote, file=sys.stderr if as_json else sys.stdout)
    return 0
