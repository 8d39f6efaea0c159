"""What there is to say about one run, in words shared by the pages and the terminal."""

import json

from alloclab.reports import units
from alloclab.reports.results import Row

NOT_CYCLES = "The counts are instructions, not cycles, and the worst call seen is no bound."


def stop(status: str, event: int | None, cause: str | None) -> str:
    return (
        status.replace("_", " ") + ("" if event is None else f" at event {event:,}") + (f": {cause}" if cause else "")
    )


def unfinished(run: Row, with_cause: bool = True) -> str | None:
    """Why a run broke off: in its own arena, in the search for its heap size, or on the emulated processor."""
    match run["obstacle"]:
        case "unfinished":
            stage, status, event, cause = "", run["status"], run["stopped_at_event"], run["stop_cause"]
        case "broke in sizing":
            stage, status, event, cause = "in sizing, ", run["sizing_status"], run["sizing_event"], run["sizing_cause"]
        case "broke in emulation":
            stage, status = "in emulation, ", run["emulation_status"]
            event, cause = run["emulation_stopped_at_event"], run["emulation_cause"]
        case _:
            return None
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


def heap_warning(run: Row) -> str | None:
    """What someone about to use this run's smallest heap must know."""
    if run["unranked_reason"]:
        return units.sentence(f"Its heap is not ranked: {run['unranked_reason']}")
    if run["min_arena_bytes"] is None:
        if run["sizing_status"] == "not_found":
            if run["sizing_cause"] or run["largest_tried_bytes"] is None:
                return units.sentence(run["sizing_cause"] or "no arena serves this trace")
            return f"No arena tried was enough, up to {units.size(run['largest_tried_bytes'])}."
        return "The search for a heap size ran out of budget." if run["sizing_status"] == "over_budget" else None
    words = []
    if run["safe_arena_bytes"] != run["min_arena_bytes"]:
        smallest, safe = f"A heap of {run['heap_bytes']:,} bytes is enough, but", run["safe_heap_bytes"]
        if safe is None:
            words.append(f"{smallest} a larger one can fail, so give it exactly that.")
        else:
            words.append(f"{smallest} some larger ones failed. All tried from {safe:,} up succeeded.")
    if run["unfinished_probes"]:
        words.append("Some probes ran out of budget, so a smaller heap may do.")
    return " ".join(words) or None


def weak_alignment(run: Row) -> str | None:
    given, wanted = run["align_bytes"], run["target_align_bytes"]
    if given is None or wanted is None or given >= wanted:
        return None
    return f"It aligns payloads to {units.plural(given, 'byte')}, and the target needs {wanted}."


def missing_cost(run: Row) -> str | None:
    """Why a run that finished has no time, or no instruction counts."""
    if run["obstacle"] not in (None, "refused requests"):
        return None
    if run["emulation_status"] not in (None, "ok"):
        event, cause = run["emulation_stopped_at_event"], run["emulation_cause"]
        return units.sentence(f"No instruction counts: {stop(run['emulation_status'], event, cause)}")
    if run["timing_status"] not in (None, "ok"):
        stopped = stop(run["timing_status"], run["stopped_at_event"], run["stop_cause"])
        return units.sentence(f"No time or steps: {stopped}") + " Its memory figures are whole."
    return None


def disturbance(run: Row) -> str | None:
    if run["ns_disturbed"] and run["instructions_per_event"] is None:
        return "Other work on the machine disturbed its times, even after retakes."
    return None


def notes_on(run: Row) -> str:
    """Everything that qualifies a run's row in a table."""
    return " ".join(filter(None, (say(run) for say in (heap_warning, weak_alignment, missing_cost, disturbance))))


def cost(row: Row) -> str | None:
    """The cost per event of a run or a recommendation; on an emulated processor, with the worst call and the flash."""
    if row["instructions_per_event"] is None:
        return None if row["ns_per_event"] is None else f"{units.duration(row['ns_per_event'])} per event"
    mean, worst = units.number(row["instructions_per_event"]), units.count(row["worst_call_instructions"])
    return (
        f"{mean} instructions per event, {worst} in the worst alloc or free, {units.size(row['code_bytes'])} of flash"
    )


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
