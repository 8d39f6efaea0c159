"""What there is to say about one row of `Results.runs`, for the pages' tables and the terminal."""

import json

from alloclab import units
from alloclab.advice import remarks
from alloclab.advice.remarks import joined, stop
from alloclab.advice.wording import words
from alloclab.reports.results import Row


def unfinished(run: Row, with_cause: bool = True) -> str | None:
    """Why a run broke off: in its own arena, in the search for its heap size, or on the emulated processor."""
    row, sizing = run["metrics"], run["sizing"]
    stops = {
        "unfinished": ("", row.status, row.stopped_at_event, row.stop_cause),
        "broke in sizing": ("in sizing, ", sizing.status, sizing.stopped_at_event, sizing.stop_cause),
        "broke in emulation": (
            "in emulation, ",
            row.emulation_status,
            row.emulation_stopped_at_event,
            row.emulation_cause,
        ),
    }
    if run["obstacle"] not in stops:
        return None
    stage, status, event, cause = stops[run["obstacle"]]
    return stage + stop(status, event, cause if with_cause else None)


def flaw(run: Row) -> str | None:
    """In a few words, why a run is not ranked. It also takes a row of `saturated` that has the run's obstacle."""
    if run["status"] != "ok":
        return str(run["status"]).replace("_", " ")
    if run.get("unserved"):
        return f"{run['unserved']:,} unserved"
    if run["obstacle"] == "refused requests":
        return f"refused {run['failed_allocs'] or run['emulated_failed_allocs']:,}"
    return run["obstacle"] and str(run["obstacle"])


def heap_warning(run: Row) -> str:
    return joined(remarks.about_sizing(run["metrics"], run["sizing"]))


def weak_alignment(run: Row) -> str:
    return joined(remarks.about_alignment(run["metrics"], run["target_align_bytes"]))


def missing_cost(run: Row) -> str:
    return joined(remarks.about_missing_cost(run["metrics"])) if run["obstacle"] in (None, "refused requests") else ""


def disturbance(run: Row) -> str:
    return joined(remarks.about_disturbance(run["metrics"]))


def notes_on(run: Row) -> str:
    """Everything that qualifies a run's row in a table."""
    said = [say(run) for say in (heap_warning, weak_alignment, missing_cost, disturbance)]
    return " ".join(filter(None, [*said, joined(remarks.about_threads(run["metrics"]))]))


def cost(choice: Row) -> str | None:
    """What a recommendation costs in its heap. A trace's times are from another arena, so they are not given here."""
    if (mean := choice["instructions_per_event"]) is not None:
        return words("instructions", mean=mean, worst=choice["worst_call_instructions"], flash=choice["code_bytes"])
    return words("time", ns=choice["ns_per_event"]) if choice.get("ns_per_event") else None


def derived_settings(real: str | None, configured: str | None) -> str:
    """The settings whose values came from the trace or the target, as `key=value`. Both arguments are JSON."""
    stated = json.loads(configured or "{}")
    derived = {key: value for key, value in json.loads(real or "{}").items() if value not in (None, stated.get(key))}
    return ", ".join(f"{key}={units.setting(value)}" for key, value in derived.items())


def target_of(trace: Row) -> str:
    """A trace's target, with its layout."""
    if trace["target"] is None:
        return "none (each allocator's own 64-bit layout)"
    return f"{trace['target']} ({trace['word_bytes']}-byte words, aligned to {trace['align_bytes']})"
