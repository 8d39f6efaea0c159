"""What to tell the reader about a trace or a run, in words shared by the pages and the terminal."""

from dataclasses import dataclass

from alloclab.reports import units
from alloclab.reports.results import HEADLINE, LEAGUES, Results, Row

BROKEN = ("crashed", "invalid")
CAUSES = {
    "exhausted": "too few bytes were free for it",
    "fragmented": "enough bytes were free, but in no one block",
    "overhead": "a block was large enough, but not with its header, rounding, alignment or a size limit",
}


@dataclass(frozen=True)
class Advice:
    """The answer for one trace, within its headline league."""

    trace: Row
    league: str
    choices: list[Row]  # rows of `recommendations`, one for each CPU model
    why_none: str | None = None
    fullest: Row | None = None  # with no choice: the run that held the most in a fixed arena
    tightest: Row | None = None  # with no choice: the run with the smallest heap that sizing found


def advise(results: Results, trace: Row) -> Advice:
    runs = results.runs_on[trace["trace"]]
    league = next((league for league in LEAGUES if any(run["league"] == league for run in runs)), HEADLINE)
    if choices := results.recommendations[trace["trace"], league]:
        return Advice(trace, league, choices)
    runs = [run for run in runs if run["league"] == league]
    refusing = [run for run in runs if run["status"] == "ok" and run["failed_allocs"]]
    sound = [run for run in refusing if run["sizing_status"] not in BROKEN]
    held = [run for run in sound if run["peak_live_bytes"] and trace["arena_is_fixed"]]
    sized = [run for run in sound if run["heap_bytes"] is not None]
    arena = f"{'fixed ' if trace['arena_is_fixed'] else ''}arena of {units.size(trace['arena_bytes'])}"
    where = "" if league == "system" else f" in its {arena}"
    if not runs:
        why = "No allocator was run on it"
    elif len(refusing) == len(runs):
        why = f"No {league} allocator serves every request{where}"
    elif refusing:
        why = f"No {league} allocator finished and served every request{where}"
    else:
        why = f"No {league} allocator has a run that can be ranked"
    fullest = max(held, key=lambda run: run["peak_live_bytes"], default=None)
    return Advice(trace, league, [], why, fullest, min(sized, key=lambda run: run["heap_bytes"], default=None))


def stop(status: str, event: int | None, cause: str | None) -> str:
    return (
        status.replace("_", " ") + ("" if event is None else f" at event {event:,}") + (f": {cause}" if cause else "")
    )


def unfinished(run: Row) -> str | None:
    """Why a run, or the search for its heap size, broke off."""
    if run["status"] != "ok":
        return stop(run["status"], run["stopped_at_event"], run["stop_cause"])
    if run["sizing_status"] in BROKEN:
        return "in sizing, " + stop(run["sizing_status"], run["sizing_event"], run["sizing_cause"])
    return None


def flaw(run: Row) -> str | None:
    """In a few words, why a run's figures are not those of a success."""
    if run["status"] != "ok":
        return str(run["status"]).replace("_", " ")
    if run["sizing_status"] in BROKEN:
        return f"{run['sizing_status']} in sizing"
    if run.get("unserved"):
        return f"{run['unserved']:,} unserved"
    return f"refused {run['failed_allocs']:,}" if run["failed_allocs"] else None


def heap_warning(run: Row) -> str | None:
    """What someone about to use this run's min_arena_bytes must know."""
    if run["min_arena_bytes"] is None:
        if run["sizing_status"] == "not_found":
            return f"No arena tried was enough, up to {units.size(run['largest_tried_bytes'])}."
        return "The search for a heap size ran out of budget." if run["sizing_status"] == "over_budget" else None
    safe, words = run["safe_arena_bytes"], []
    if safe is None:
        words.append("Larger is not always safe: the largest arena tried did not succeed.")
    elif safe > run["min_arena_bytes"]:
        words.append(f"Not every larger arena succeeded; all tried from {safe:,} bytes ({units.size(safe)}) up did.")
    if run["unfinished_probes"]:
        words.append("Some probes ran out of budget, so a smaller arena may do.")
    return " ".join(words) or None
