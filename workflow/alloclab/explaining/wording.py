"""An explanation's answer in sentences, for the terminal, the database and the report alike."""

from collections.abc import Iterator, Sequence

from alloclab.records.explained import Change, Explained, Site, Task, is_runtime
from alloclab.text import printable
from alloclab.units import number, plural, size

_NAMED = 3


def _share(share: float | None) -> str:
    return "all" if share == 1 else f"{min(max(share or 0, 0.01), 0.99):.0%}"


def _peak(explained: Explained, top: Site, tasks: Sequence[Task]) -> Iterator[str]:
    yield f"At the peak of {explained.peak_live_bytes:,} bytes, {_share(top.share_of_peak)} is held by {top.site}."
    if len(tasks) > 1 and tasks[0].task is not None:
        yield f"By task, {printable(tasks[0].task)} allocated {_share(tasks[0].share_of_peak)} of the peak."


def _end(explained: Explained, sites: Sequence[Site]) -> Iterator[str]:
    leaks = sorted((site for site in sites if site.is_leak), key=lambda site: -(site.leak_bytes_per_event or 0))
    for site in leaks[:_NAMED]:
        rate = f"{number(1000 * (site.leak_bytes_per_event or 0))} bytes in 1,000 heap calls"
        rate += f", or {size(site.leak_bytes_per_hour)} an hour" if site.leak_bytes_per_hour else ""
        yield f"Leak: {site.site}, at {rate}; {plural(site.leaked_bytes, 'byte')} at the end."
    if len(leaks) > _NAMED:
        yield f"Slower leaks: {len(leaks) - _NAMED:,} more."
    if leaks:
        return
    top, total = max(sites, key=lambda site: site.leaked_bytes), sum(site.leaked_bytes for site in sites)
    verdict = {"steady": "Nothing leaks. ", "growing": "Memory grows, but no one site keeps leaving blocks behind. "}
    whose = f"{'in' if explained.grouped_by == 'size' else 'from'} {top.site}"
    live = "No bytes are live at the end."
    if total:
        live = f"Live at the end: {plural(total, 'byte')}, {_share(top.leaked_bytes / total)} of it {whose}."
    yield verdict.get(explained.growth or "", "") + live


def _savings(explained: Explained, sites: Sequence[Site]) -> Iterator[str]:
    yield f"{explained.allocator} needs a heap of {explained.safe_heap_bytes:,} bytes for this run."
    for site in sorted((site for site in sites if site.own_peak_bytes is not None), key=lambda site: not site.is_leak):
        if (saved := site.saved_bytes) is None:
            result = "leaves a trace for which no heap was found"
        else:
            result = f"saves {saved:,} bytes of it" if saved > 0 else "saves nothing"
            result += f" (the rest is placed worse, and needs {-saved:,} more)" if saved < 0 else ""
        yield f"{site.site}: taking these off the heap {result}; they need {site.own_peak_bytes:,} of their own."
    if pins := [f"{site.pinning_blocks} from {site.site}" for site in sites if site.pinning_blocks]:
        yield (
            f"An arena of {explained.refused_in_arena_bytes:,} bytes refuses {explained.refused_bytes:,} bytes to "
            f"{explained.refused_site}. The blocks in its way: {'; '.join(pins)}."
        )


def findings(explained: Explained, sites: Sequence[Site], tasks: Sequence[Task]) -> list[str]:
    """A leak comes first, since it makes the peak a matter of how long the run was."""
    peak = [*_peak(explained, sites[0], tasks)] if explained.peak_live_bytes else []
    end = list(_end(explained, sites))
    words = end + peak if explained.growth == "growing" else peak + end
    return words + list(_savings(explained, sites) if explained.safe_heap_bytes else ())


def comparison(changes: Sequence[Change]) -> str:
    total, top = sum(change.bytes_at_peak_change for change in changes), changes[0]
    peak = f"{abs(total):,} bytes {'higher' if total > 0 else 'lower'} than" if total else "the same as"
    grew = f"{top.site} grew most, by {top.bytes_at_peak_change:,}" if top.bytes_at_peak_change > 0 else "no site grew"
    return f"The peak is {peak} in the older trace: {grew}."


def notes(explained: Explained, sites: Sequence[Site]) -> Iterator[str]:
    """What would give a better answer."""
    top = next((site for site in sites if not is_runtime(site.module)), Site())
    if explained.grouped_by == "size":
        yield "Blocks are grouped by size and lifetime. For call sites, record with --stacks, or log each caller."
    elif top.address is not None and top.module is None and not explained.doubts:
        yield "For names, give the image that made this log: --elf FILE, or elf in config.yaml."
    elif top.module and top.line is None and not explained.doubts:
        yield f"For files and lines, build {printable(top.module)} with -g."
    if explained.wrappers:
        names = ", ".join(explained.wrappers[:_NAMED]) + " and others" * bool(explained.wrappers[_NAMED:])
        yield f"Skipped as wrappers: {printable(names)}. --wrapper '!NAME' keeps one as a site."
