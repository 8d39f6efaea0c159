"""alloclab tune."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

from allocators.export import DEFAULT_PREFIX
from allocators.export.interface import PLAIN, Form
from alloclab.answers import checked
from alloclab.commands.choosing import choose_horizon, choose_target
from alloclab.commands.exporting import about_form, check_output, write_c_files
from alloclab.commands.inputs import prepared_traces
from alloclab.commands.terminal import NOT_OK, mention_target, show_advice
from alloclab.config import DeviceLimits
from alloclab.drop_ins import target_for
from alloclab.emulation.toolchain import Toolchain
from alloclab.records.declaring import Record
from alloclab.records.tuning import Holdout, Rival
from alloclab.text import printable
from alloclab.tuning import tuner
from alloclab.tuning.results import Tuning


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def _show_table(records: Sequence[Record], first: str) -> None:
    """The column `first`, and those with a heading. Words are set to the left, and figures to the right."""
    shown = [each for each in records[0].columns.values() if each.heading or each.key == first]
    cells = [[each.heading, *(printable(each.show(getattr(row, each.key))) for row in records)] for each in shown]
    for column, each in zip(cells, shown, strict=True):
        column[:] = [format(cell, f"{'<' if each.words else '>'}{max(map(len, column))}") for cell in column]
    print("", *(f"  {'  '.join(row)}".rstrip() for row in zip(*cells, strict=True)), sep="\n")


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
    step_budget: int | None = None,
    table: bool = False,
    horizon: str | None = None,
    strict: bool = False,
    form: Form = PLAIN,
    prefer: str = "heap",
) -> int:
    chosen, longer = target_for(form, choose_target(target)), choose_horizon(files[0], horizon)
    if output:
        check_output(output, prefix)
    mention_target(files[0], chosen)
    with prepared_traces(files, reading, with_suffix=True) as traces:
        longer = checked(longer, traces)
        answer = Tuning(
            tuner.tune(traces, chosen, limits, toolchain, allocators, budget, _say, step_budget, longer, form, prefer)
        )
    stream = sys.stderr if as_json or answer.status != "ok" else sys.stdout
    show_advice(answer.advice, stream)
    if as_json:
        print(json.dumps(answer.as_json(), indent=2))
    elif table:
        for kind, first in ((Rival, "algorithm"), (Holdout, "trace")):
            if records := answer.found.all(kind):
                _show_table(records, first)
    if answer.status != "ok" or not (winner := answer.tuned.winner):
        return NOT_OK
    chosen = answer.tuned.target
    beside = f", with `target: {answer.target}`" if chosen else ""
    print(f"\nFor config.yaml{beside}:\n\n{answer.config_entry}", end="", file=stream)
    if output:
        candidate, usage = winner.candidate, answer.usage_lines(prefix=prefix, name=output.stem)
        algorithm, params, requests, form = candidate.algorithm, candidate.params, answer.tuned.requests, answer.form
        header = write_c_files(algorithm, params, chosen, output, requests, prefix, form)
        how = f" Use them like this:\n\n{usage}" if usage else "\n"
        how += about_form(form, algorithm, params, chosen, requests)
        print(f"\nWrote {output} and {header}.{how}", end="", file=stream)
    return (
        NOT_OK if strict and (answer.doubts or answer.growth == "growing" or answer.tuned.facts.failed_requests) else 0
    )
