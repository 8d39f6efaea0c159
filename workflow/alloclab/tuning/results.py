"""What tuning found, as rows of results/tuning.sql, as a config.yaml entry and in words."""

import json
import re
from collections.abc import Mapping

import yaml

from allocators.core.errors import AllocatorError
from allocators.core.kernel import Requests
from allocators.core.target import HOST, Target
from allocators.export import export_c, usage_lines
from alloclab.config import DeviceLimits
from alloclab.emulation.toolchain import Toolchain
from alloclab.errors import InputError
from alloclab.replay.events import Trace
from alloclab.tables import Row, Tables
from alloclab.tuning.candidates import Candidate
from alloclab.tuning.tuner import Say, Tuned, tune


def config_entry(tuned: Tuned, candidate: Candidate, program: str = "") -> str:
    """Lines for config.yaml. A setting is left out if it has the same value by default, whatever the trace."""
    algorithm, settings = candidate.algorithm, candidate.settings
    for key in candidate.settings:
        rest = algorithm.validate({other: value for other, value in settings.items() if other != key})
        defaults = [algorithm.settings(rest, each, tuned.target)[key] for each in (tuned.requests, Requests())]
        if defaults == [settings[key]] * 2 and key not in ("page_size", "classes"):
            del settings[key]
    name = "_".join(["tuned", *re.findall(r"[A-Za-z0-9]+", program)])
    entry = yaml.safe_dump(
        {"algorithm": candidate.name, **settings}, default_flow_style=True, sort_keys=False, width=2**20
    )
    return f"allocators:\n  {name}: {entry}"


def margin_meaning(tuned: Tuned) -> str:
    """Where the margin comes from, and what it is worth."""
    copies = len(tuned.varied_heaps)
    sentences = [
        f"It covers all {copies} copies of {tuned.varied_trace} with small random changes to order and sizes, "
        f"so another such copy would need more at most 1 time in {copies + 1}."
    ]
    if None in tuned.varied_heaps.values():
        sentences = [f"It is worth little: no heap serves some copies of {tuned.varied_trace} with small changes."]
    if unserved := [holdout.trace for holdout in tuned.holdouts if holdout.needed_heap_bytes is None]:
        sentences.append(f"Settings chosen without {unserved[0]} cannot serve it at all, so record more traces.")
    elif tuned.holdouts:
        sentences.append("It also covers each trace with the settings that were chosen without it.")
    return " ".join(
        [*sentences, "It is no guarantee: a run that holds more at once, or asks for larger blocks, can fail."]
    )


def headline(tuned: Tuned) -> Row:
    """The columns of `tuned_heaps` that the command gives too. Settings are a mapping."""
    row: Row = {"status": tuned.status, "stop_cause": tuned.cause, "target": tuned.target and tuned.target.label}
    winner, stock = tuned.winner, tuned.stock
    return row | {
        "algorithm": winner and winner.candidate.name,
        "settings": winner and winner.candidate.settings,
        **{
            column: winner and getattr(winner, column)
            for column in ("heap_bytes", "arena_bytes", "control_bytes", "code_bytes")
        },
        "worst_call_instructions": winner and winner.worst_call,
        "peak_live_bytes": tuned.requests.peak_bytes,
        "floor_bytes": tuned.floor_bytes,
        "stock_algorithm": stock and stock.candidate.name,
        "stock_heap_bytes": stock and stock.heap_bytes,
        "margin_bytes": tuned.margin_bytes,
        "margin_meaning": margin_meaning(tuned) if tuned.varied_heaps else None,
        "settings_tried": tuned.settings_tried,
    }


def details(tuned: Tuned) -> Tables:
    """The rows of the other tables, by the last word of their names. Settings are mappings."""
    rivals: list[Row] = [
        {
            "algorithm": rival.candidate.name,
            "settings": rival.candidate.settings,
            "heap_bytes": rival.heap_bytes,
            "is_stock": rival.candidate.is_stock,
            "broken_limit": rival.broken_limit,
        }
        for rival in tuned.rivals
    ]
    holdouts: list[Row] = [
        {
            "trace": holdout.trace,
            "algorithm": holdout.candidate.name,
            "settings": holdout.candidate.settings,
            "others_heap_bytes": holdout.others_heap_bytes,
            "needed_heap_bytes": holdout.needed_heap_bytes,
            "tuned_heap_bytes": holdout.tuned_heap_bytes,
        }
        for holdout in tuned.holdouts
    ]
    variations: list[Row] = [
        {"trace": tuned.varied_trace, "seed": seed, "needed_heap_bytes": heap}
        for seed, heap in tuned.varied_heaps.items()
    ]
    return {"rivals": rivals, "holdouts": holdouts, "variations": variations}


def usage(tuned: Tuned, **names: str) -> str:
    """C that uses the winner's files, in its heap with the margin. `names` are those of `usage_lines`."""
    assert tuned.winner is not None
    heap_bytes = tuned.winner.heap_bytes + (tuned.margin_bytes or 0)
    return usage_lines(heap_bytes, moving=False, align=(tuned.target or HOST).align, **names)


def _stored(row: Row, program: str) -> Row:
    return {"program": program, **row} | ({"settings": json.dumps(row["settings"])} if row.get("settings") else {})


def tuning_tables(
    program: str,
    traces: Mapping[str, Trace],
    target: Target | None,
    limits: DeviceLimits | None = None,
    toolchain: Toolchain | None = None,
    say: Say = lambda line: None,
) -> Tables:
    """Tune a program's traces, which are by name. If that cannot be done, the status says so."""
    try:
        tuned = tune(traces, target, limits, toolchain, say=say)
    except (InputError, AllocatorError) as error:
        row = {"program": program, "status": "error", "stop_cause": str(error), "target": target and target.label}
        return {"tuned_heaps": [row]}
    return tables_of(tuned, program)


def tables_of(tuned: Tuned, program: str) -> Tables:
    row = headline(tuned)
    if tuned.winner and tuned.status == "ok":
        winner = tuned.winner.candidate
        files = export_c(winner.algorithm, winner.params, tuned.requests, tuned.target)
        row |= {"config_entry": config_entry(tuned, winner, program), "usage": usage(tuned)}
        row |= {"source": files.source, "header": files.header}
    tables = {"heaps": [row], **details(tuned)}
    return {f"tuned_{name}": [_stored(each, program) for each in rows] for name, rows in tables.items()}
