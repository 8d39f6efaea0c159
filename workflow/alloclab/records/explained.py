"""Who holds a trace's memory."""

import re
from collections.abc import Iterable

from alloclab.records.declaring import Record, column
from alloclab.units import percent

_RUNTIME = re.compile(r"(.*/)?(libc|libm|libdl|libpthread|libstdc\+\+|libc\+\+(abi)?|libgcc_s|ld)(-[\w.-]+)?\.so[\d.]*")


def is_runtime(module: str | None) -> bool:
    """Whether it is the loader, or the C or C++ library, which the user cannot change."""
    return bool(_RUNTIME.fullmatch(module or ""))


def _signed(amount: int) -> str:
    return f"{amount:+,}"


class Explained(Record, table="explained_traces", keys=("trace",)):
    """What explained_sites adds up to, for each trace."""

    is_single = True
    findings: list[str] | None = column("The answer, a sentence each.")
    grouped_by: str | None = column("site, or size for a trace with no call sites: then a site is a size and lifetime.")
    peak_live_bytes: int | None = column()
    growth: str | None = column()
    allocator: str | None = column("The one with which heaps were sized; NULL if nothing was replayed.")
    safe_heap_bytes: int | None = column("Its safe heap with every site's blocks.")
    refused_in_arena_bytes: int | None = column("The too small arena in which explained_sites.pinning_blocks are.")
    refused_bytes: int | None = column("The first request that is refused there.")
    refused_site: str | None = column("The site of that request.")
    wrappers: list[str] | None = column("The program's functions that were taken for wrappers by name and callers.")
    doubts: list[str] | None = column("What may be wrong with the trace, its names or the replays, a sentence each.")


class Holder(Record):
    bytes_at_peak: int = column("Requested bytes that it holds at the trace's peak.", "Bytes at peak")
    share_of_peak: float | None = column("Those, as a share of the peak.", "Share", percent)
    blocks_at_peak: int = column("Blocks that it holds at the peak.", "Blocks")
    leaked_bytes: int = column("Bytes that it has live at the end, which need not be a leak.", "Bytes at end")
    leaked_blocks: int = column("Blocks that it has live at the end.", "Blocks at end")
    calls: int = column("Its allocs and reallocs. A block belongs to whoever last gave it its size.", "Calls")
    short_lived_blocks: int = column("Its blocks that were freed within 10 events of their alloc.", "Short-lived")


class Site(Holder, table="explained_sites", keys=("trace",)):
    """Each place in the program that allocates, after wrappers are skipped; the largest at the peak first."""

    site: str = column("Its name for people, such as worker (main.c:52).", "Site")
    function: str | None = column("Demangled; an inlined function counts as itself.")
    file: str | None = column("The source file.")
    line: int | None = column("The line of the call.")
    module: str | None = column("The program or library.")
    address: str | None = column("The return address in hexadecimal, where there is no name.")
    is_leak: bool | None = column("Whether it keeps leaving blocks behind; NULL if the trace's growth is unknown.")
    leak_bytes_per_event: float | None = column("For a leak: bytes left behind for each event of the trace.")
    leak_bytes_per_hour: float | None = column("The same by the trace's time stamps.")
    pinning_blocks: int | None = column("Its blocks among those without which the refused request is served.")
    heap_bytes_without: int | None = column("The safe heap in a replay without its blocks; NULL if not replayed.")
    saved_bytes: int | None = column("By how much that is smaller. Placement can make it negative.")
    own_peak_bytes: int | None = column("The most that its blocks hold at once: the least room they need elsewhere.")


class Task(Holder, table="explained_tasks", keys=("trace",)):
    """The same figures by the task or thread that made the call, for traces that name it."""

    task: str | None = column("NULL for calls that name none.", "Task")


class PeakStack(Record, table="explained_stacks", keys=("trace",)):
    """The call stacks that hold memory at the peak."""

    stack: str = column(
        "Functions from the outermost to the site, joined by semicolons as flame-graph tools read them."
    )
    bytes_at_peak: int = column("Requested bytes that it holds at the trace's peak.")


class Change(Record):
    """One function's figures against those in an older trace. Lines and addresses move between builds."""

    site: str = column("", "Function")
    function: str | None = column()
    file: str | None = column()
    bytes_at_peak: int = column("", "Bytes at peak")
    bytes_at_peak_change: int = column("", "Change", _signed)
    leaked_bytes: int = column("", "Bytes at end")
    leaked_bytes_change: int = column("", "Change", _signed)
    calls: int = column()
    calls_change: int = column()


def folded(stacks: Iterable[PeakStack]) -> str:
    """As flamegraph.pl, inferno and speedscope read them."""
    return "".join(f"{one.stack} {one.bytes_at_peak}\n" for one in stacks)
