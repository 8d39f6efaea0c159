"""ltrace's log of library calls.

A call that is interrupted, by a call inside it or by another thread, is split over an `<unfinished ...>` line and a
`<... resumed>` line. Only the outermost call counts: operator new and the malloc inside it are one event.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from alloclab.traces import limits
from alloclab.traces.compiled import compiled
from alloclab.traces.events import Events, from_addresses
from alloclab.traces.prepared import FREE
from alloclab.traces.readers import functions
from alloclab.traces.readers.logs import refuse_damaged, skip_foreign
from alloclab.traces.readers.patterns import Lines, Patterns
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

THREAD = Patterns(thread=["~[pid {id}] ", "~{id} "], none="~")
TIME = Patterns(time=["{}:{}:{}.{} ", "{}:{}:{} ", "{}.{} "])
CALLER = Patterns(own=["+++ ", "--- ", "$"], libc="libc.so%->", library="%->", address="[{}] ")
FUNCTION = Patterns(
    call=["{name:word}(", "{name:word}@*("],
    resumed=["<... operator {name:word}*resumed>", "<... {name:word}*resumed>"],
    aligned_new="operator new%(*align_val_t*)(",
    operator="operator {name:word}*)(",
)
ARGUMENTS = Patterns(numbers=["{a}?, {b}, {c}", "nil"])
# Despite its words, a call marked "no return" resumes like any other, if its thread lives.
ENDING = Patterns(returns="*)~= ", unfinished=["*<unfinished ...>", "*<no return ...>"])
GLUED = Patterns(call=["*alloc({}", "*free({}"])
RESULT = Patterns(number=["{result}", "nil"])

WHOLE, UNFINISHED, RESUMED = range(3)
# A call in a batch, and also each thread's outermost unfinished call.
CALL = np.dtype([(name, "i8") for name in ("function", "line", "in_libc")] + [(name, "u8") for name in "abc"])
NESTING = np.dtype([("depth", "i8"), ("inner_calls", "i8")])
MOST_INNER_CALLS = 64
ALIGNED_NEW = functions.NAMES.index("_ZnwmSt11align_val_t")
POSIX_MEMALIGN = functions.NAMES.index("posix_memalign")
HIDDEN_ADDRESS = (
    "ltrace does not show the address that posix_memalign hands out; skipped, so these blocks are missing. "
    "`alloclab record` sees them"
)
CHILD_PROCESS = (
    "the program started or became another one, and ltrace does not tell processes from threads; "
    "all calls are replayed on one heap"
)
FILTER = "ltrace -f -e '*alloc*+free+*memalign+_Zn*+_Zd*-@libc.so*'"
MISLABELLED = f"calls inside libc get the wrong names from ltrace 0.7.3; leave those out with {FILTER}"
LINE_START = r"[ \t]*(\[pid \d+\] |\d+ +)?([\d:.]+ +)?(\[0x\w+\] )?"
NAME = r"(\b(__libc_|posix_|aligned_|p?v|[mc]|re)?(alloc|memalign|free)|_Z[nd]\w{2,40}|operator \w+)[^\s(]{0,40}\("
OTHER_PROGRAM = re.compile(rb"--- (Called exec|SIGCHLD)")


def recognises(head: str) -> bool:
    """Without ltrace's own marks, a printf may have written the log. Then every call must be as ltrace has it."""
    lines = (line for line in head.split("\n")[:-1] or [head] if re.search(NAME, line[:400]))
    if not (calls := list(islice(lines, 2000))):
        return False
    if re.search(rf"(?m)^{LINE_START}(<\.\.\. .* resumed>|\+\+\+ (exited|killed))", head):
        return True
    if re.search(rf"(?m)^{LINE_START}\S*[^-\s]->{NAME}.*(= |<unf)", head):
        return not re.search(r"free\(\w+\)[ \t]*\n.", head)
    whole = re.compile(rf"{LINE_START}{NAME}.*(\)\s+= (0x\w+|0|nil|<void>|-?\d+)( <[\d.]+>)?|\.\.\.>)\s*$")
    typical = re.search(r"\) {2,}= |free\(\w+.*\) += |<unfinished \.", head)
    return bool(typical) and all(whole.match(line[:400]) for line in calls)


@compiled
def _outermost(
    calls: np.ndarray,
    parts: np.ndarray,
    frees: np.ndarray,
    threads: np.ndarray,
    outer: np.ndarray,
    nesting: np.ndarray,
    keep: np.ndarray,
) -> int:
    """Mark the rows at which a call takes effect: a free as it starts, and the others as they return.

    Returns the line of a call that evidently never returns, or 0.
    """
    for row in range(len(calls)):
        thread = threads[row]
        state = nesting[thread]
        if parts[row] == RESUMED:
            if state["depth"] == 1 and not frees[row]:
                calls[row] = outer[thread]
                keep[row] = True
            state["depth"] = max(state["depth"] - 1, 0)
            continue
        if state["depth"]:
            state["inner_calls"] += 1
            if state["inner_calls"] > MOST_INNER_CALLS:
                return outer[thread]["line"]
        else:
            keep[row] = parts[row] == WHOLE or frees[row]
            outer[thread] = calls[row]
            state["inner_calls"] = 0
        state["depth"] += parts[row] == UNFINISHED
    return 0


class _Threads:
    def __init__(self) -> None:
        self.numbers: dict[int, int] = {}
        self.outer, self.nesting = np.zeros(0, CALL), np.zeros(0, NESTING)

    def number(self, ids: np.ndarray) -> np.ndarray:
        distinct = np.unique(np.concatenate([ids[:1], ids[1:][ids[1:] != ids[:-1]]]))
        numbers = np.array([self.numbers.setdefault(one, len(self.numbers)) for one in distinct.tolist()], np.int64)
        self.outer.resize(len(self.numbers), refcheck=False)
        self.nesting.resize(len(self.numbers), refcheck=False)
        return numbers[np.searchsorted(distinct, ids)]


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    threads = _Threads()
    for chunk in chunks:
        calls, parts, results, thread_ids = _parse(Lines.of(chunk), source)
        keep = np.zeros(len(calls), bool)
        frees, numbers = functions.OPS[calls["function"]] == FREE, threads.number(thread_ids)
        if line := _outermost(calls, parts, frees, numbers, threads.outer, threads.nesting, keep):
            raise source.error(
                "this call never returns, so later ones would count as part of it; remove the line", line
            )

        by_pointer = keep & (calls["function"] == POSIX_MEMALIGN)
        source.note_all("failed_call", calls["line"][by_pointer & (results != 0)])
        source.note_all("hidden_address", calls["line"][by_pointer & (results == 0)], HIDDEN_ADDRESS)
        events = functions.as_events(calls["function"], [calls[name] for name in "abc"], calls["line"])
        events.thread = thread_ids.view(np.int64) if thread_ids.any() else None
        if (impossible := keep & ~by_pointer & (events.size > limits.MAX_SIZE) & (results != 0)).any():
            raise source.error(f"no such request could succeed: {MISLABELLED}", calls["line"][impossible.argmax()])
        source.note_all("calls_inside_libc", calls["line"][keep & (calls["in_libc"] != 0)], MISLABELLED)
        yield from_addresses(functions.with_results(events, results)[np.flatnonzero(keep & ~by_pointer)], source)
    for call, (depth, inner_calls) in zip(threads.outer, threads.nesting.tolist(), strict=True):
        if depth and (lost := inner_calls + (functions.OPS[call["function"]] != FREE)):
            source.note("unfinished_call", call["line"], count=lost)


def _parse(lines: Lines, source: Source) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each line about an allocation function: the call, which part of it this is, its result and its thread."""
    thread = THREAD.match(lines)
    caller = CALLER.match(TIME.match(thread.rest).rest)
    if caller.are("address").any():
        caller = CALLER.match(caller.rest)
    own = caller.are("own")
    for row in np.flatnonzero(own & thread.are("thread")).tolist():
        if OTHER_PROGRAM.search(lines.whole(row).encode()):
            source.note("other_process", lines.numbers[row], CHILD_PROCESS)

    named = FUNCTION.match(caller.rest)
    function = np.where(named.are("aligned_new"), ALIGNED_NEW, functions.identify(named["name"]))
    known = ~named.failed & ~own & (function != functions.UNKNOWN)
    skip_foreign(lines, ~known & ~own, source)
    if (foreign := named.failed & ~own).any():
        glued = ~GLUED.match(lines[foreign]).failed
        message = "calls follow other output on their line, and are skipped; give ltrace a file of its own with -o"
        source.note_all("unread_call", lines.numbers[foreign][glued], message)

    arguments = ARGUMENTS.match(named.rest)
    ending = ENDING.match(arguments.rest)
    result = RESULT.match(ending.rest)
    resumed, is_free = named.are("resumed"), functions.OPS[function] == FREE
    short = ~resumed & (arguments.failed | (arguments.counts.clip(min=1) < functions.ARGUMENTS_NEEDED[function]))
    damaged = known & (short | ending.failed | (ending.are("returns") & result.failed & ~is_free))
    refuse_damaged(lines, damaged, "a whole call (send ltrace's output to a file of its own with -o)", source)

    calls = np.empty(len(lines), CALL)
    calls["function"], calls["line"], calls["in_libc"] = function, lines.numbers, caller.are("libc")
    calls["a"], calls["b"], calls["c"] = arguments["a"], arguments["b"], arguments["c"]
    parts = np.where(resumed, RESUMED, np.where(ending.are("unfinished"), UNFINISHED, WHOLE))
    thread_ids = np.where(thread.are("thread"), thread["id"], 0)
    usable = known & ~damaged & ~(resumed & ending.are("unfinished"))
    return calls.compress(usable), parts[usable], result["result"][usable], thread_ids[usable]
