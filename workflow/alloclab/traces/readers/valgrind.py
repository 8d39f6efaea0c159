"""valgrind --trace-malloc=yes.

valgrind prints a call, runs it, and then prints its result. Whatever happens in between lands on the same line: the
malloc inside a realloc(0x0, n), an error report, or another thread's calls.
"""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator

import numpy as np

from alloclab.traces.events import Events, from_addresses
from alloclab.traces.prepared import FREE, REALLOC
from alloclab.traces.readers import functions
from alloclab.traces.readers.logs import refuse_damaged, skip_foreign
from alloclab.traces.readers.patterns import Lines, Patterns
from alloclab.traces.source import Source, setting
from alloclab.traces.text import Chunk

# The program's own output may come first on a line, and --time-stamp=yes puts a time before the process id.
PREFIX = Patterns(
    trace=["--{pid}--~", "--{}:{}:{}:{}.{} {pid}--~"],
    banner=["~=={pid}== Command: ", "~==*:*:* {pid}== Command: "],
    other=["~=={}", "$"],
    late_trace=["*--{pid}--~", "*--{}:{}:{}:{}.{} {pid}--~"],
)
ITEM = Patterns(
    report="realloc() ", call="{name:word}(", address="=~0x{result:x}~", zero="=~0$", number="=~{}~", end="$"
)
ARGUMENTS = Patterns(
    plain=["{a})~", "{a},~{b})~", "{a},~{b},~{c})~"], aligned=["al% {a}, size {b})~", "size {b}, al% {a})~"]
)
RESULT = Patterns(address="=~0x{result:x}~")

TOKEN = np.dtype(
    [(name, "i8") for name in ("position", "line", "function")]
    + [(name, "u8") for name in ("a", "b", "c", "result")]
    + [("has_result", "?"), ("may_be_silent", "?")],
    align=True,
)
LONE_RESULT, LONE_ZERO = -2, -3  # in place of a function
REALLOCARRAY = functions.NAMES.index("reallocarray")
MEMALIGN = functions.NAMES.index("memalign")
SILENT_FUNCTIONS = [functions.NAMES.index(name) for name in ("posix_memalign", "aligned_alloc")]
MOST_WAITING = 1000
ONE_PROCESS = "give each process a log of its own with --log-file=trace.%p.log"
OTHER_PROCESS = f"a line from another process; skipped. To keep it, {ONE_PROCESS}"
INTERLEAVED = "threads' calls and results are interleaved; they are paired in order, which can swap two blocks' sizes"

NO_ADDRESS = (
    "valgrind 3.21 to 3.23 do not print the address that posix_memalign or aligned_alloc returns, so this block "
    "cannot be followed; use valgrind 3.24 or later, or `alloclab record`"
)
VALLOC = "a result without its call, as valgrind prints for valloc and pvalloc; skipped, so these blocks are missing"


def recognises(head: str) -> bool:
    return bool(re.search(r"(?m)^[ \t]*==([\d:.]+ )?\d+== |--([\d:.]+ )?\d+--[ \t]+\w+\(", head))


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    if command := re.search(r"(?m)\d+== Command: (.+)", head):
        source.command = command[1].strip()
    process = _Process(source)
    waiting: deque[np.void] = deque()
    held = np.zeros(0, TOKEN)  # a last call that the next line may yet complete
    for chunk in chunks:
        tokens = _tokens(process.lines(chunk), source)
        tokens = _settled(np.concatenate([held, tokens]) if len(held) else tokens)
        holds = len(tokens) and (tokens[-1]["may_be_silent"] or tokens[-1]["function"] == REALLOCARRAY)
        tokens, held = np.split(tokens, [len(tokens) - bool(holds)])
        yield from_addresses(_completed_calls(tokens, waiting, source), source)
    yield from_addresses(_completed_calls(held, waiting, source), source)
    if any(token["may_be_silent"] for token in list(waiting)[: len(waiting) - len(held)]):
        raise source.error(NO_ADDRESS, next(token["line"] for token in waiting if token["may_be_silent"]))
    source.note_all("unfinished_call", np.array([token["line"] for token in waiting]))
    process.check()


class _Process:
    """Picks out the lines of the first or the chosen process. Forked children write to the same log."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._lines: Counter[int] = Counter()
        source.settings_used.add("process")
        if source.reading.process is not None:
            self._lines[source.reading.process] = 0

    def lines(self, chunk: Chunk) -> Lines:
        lines = Lines.of(chunk)
        prefix = PREFIX.match(lines)
        skip_foreign(lines, prefix.failed, self._source)
        traced = prefix.are("trace", "late_trace")
        if not (self._lines or traced.any()):
            return lines[traced]
        first = next(iter(self._lines), int(prefix["pid"][traced.argmax()]) if len(lines) else 0)
        own = prefix["pid"] == first
        again = prefix.are("banner") & own & (np.cumsum(traced & own) + self._lines[first] > 0)
        if again.any():
            cause = "the process starts another program here, with a new heap; run valgrind on that program itself"
            raise self._source.error(cause, lines.numbers[again.argmax()])
        self._lines[first] += int(np.count_nonzero(traced & own))
        others, counts = np.unique(prefix["pid"][traced & ~own], return_counts=True)
        self._lines.update(dict(zip(others.tolist(), counts.tolist(), strict=True)))
        self._source.note_all("other_process", lines.numbers[traced & ~own], OTHER_PROCESS)
        return prefix.rest[traced & own]

    def check(self) -> None:
        if not self._lines:
            raise self._source.error("this valgrind log shows no calls; run valgrind with --trace-malloc=yes")
        first, (busiest, _) = next(iter(self._lines)), self._lines.most_common(1)[0]
        if not self._lines[first]:
            raise self._source.error(f"there is no process {first}; the busiest in this log is {busiest}")
        if busiest != first and self._source.reading.process is None:
            cause = f"the log mixes the heaps of processes {first} and {busiest}; {ONE_PROCESS}"
            raise self._source.error(f"{cause}, or choose one: {setting(f'process={busiest}')}")


def _tokens(lines: Lines, source: Source) -> np.ndarray:
    """The calls, with their results where those follow at once, and the results that stand alone."""
    rounds = [np.zeros(0, TOKEN)]
    while len(lines):
        item = ITEM.match(lines)
        function = np.where(item.are("call"), functions.identify(item["name"]), functions.UNKNOWN)
        known = function != functions.UNKNOWN
        arguments = ARGUMENTS.match(item.rest)
        tokens = np.empty(len(lines), TOKEN)
        tokens["may_be_silent"] = np.isin(function, SILENT_FUNCTIONS)
        function[known & arguments.are("aligned")] = MEMALIGN
        complete = known & ~arguments.failed & (arguments.counts >= functions.ARGUMENTS_NEEDED[function])
        refuse_damaged(lines, known & ~complete, "a whole call", source)
        if len(rounds) == 1:  # later on a line, other text is the start of an error report
            skip_foreign(lines, ~known & (item.failed | item.are("call")), source)
        result = RESULT.match(arguments.rest)
        follows = complete & ~result.failed & (functions.OPS[function] != FREE)
        lone = item.are("address", "zero")

        tokens["position"], tokens["line"], tokens["has_result"] = lines.starts, lines.numbers, follows
        tokens["function"] = np.where(item.are("zero"), LONE_ZERO, np.where(lone, LONE_RESULT, function))
        tokens["a"], tokens["b"], tokens["c"] = arguments["a"], arguments["b"], arguments["c"]
        tokens["result"] = np.where(lone, item["result"] * item.are("address"), result["result"])
        rounds.append(tokens.compress(complete | lone))

        passed = item.are("call") & ~known & ~arguments.failed  # such as malloc_usable_size(0x40)
        starts = np.where(
            follows, result.rest.starts, np.where(complete | passed, arguments.rest.starts, item.rest.starts)
        )
        goes_on = np.frombuffer(lines.chunk.data, np.uint8)[starts] != ord("\n")
        lines = Lines(lines.chunk, starts, lines.numbers)[goes_on & (complete | passed | item.are("address", "number"))]
        if len(rounds) > MOST_WAITING and len(lines):
            raise source.error(f"more than {MOST_WAITING} calls share this line", lines.numbers[0])
    tokens = np.concatenate(rounds)
    return tokens.take(np.argsort(tokens["position"], kind="stable"))


def _settled(tokens: np.ndarray) -> np.ndarray:
    """Deal with the results that belong to the token just before them: a failure's 0, and reallocarray's second."""
    function = tokens["function"]
    if not (function <= LONE_RESULT).any():
        return tokens
    before, after = tokens[:-1], tokens[1:]
    repeated = (before["function"] == REALLOCARRAY) & before["has_result"] & (after["function"] == LONE_RESULT)
    repeated &= before["result"] == after["result"]
    failed = (before["function"] == MEMALIGN) & ~before["has_result"] & (after["function"] == LONE_ZERO)
    before["has_result"] |= failed
    before["result"][failed] = 0
    return tokens[(function != LONE_ZERO) & ~np.append(False, repeated)]


def _as_events(tokens: np.ndarray) -> Events:
    return functions.as_events(tokens["function"], [tokens[name] for name in "abc"], tokens["line"])


def _completed_calls(tokens: np.ndarray, waiting: deque[np.void], source: Source) -> Events:
    calls = _as_events(tokens)
    lone = tokens["function"] == LONE_RESULT
    is_free = ~lone & (calls.op == FREE)
    is_open = ~lone & ~is_free & ~tokens["has_result"]

    # realloc(0x0, n) goes on to a malloc, which is the event, and realloc(p, 0) usually to a free.
    open_realloc = is_open & (calls.op == REALLOC)
    delegates = open_realloc & (calls.key == 0)
    frees = open_realloc & ~delegates & (calls.size == 0)
    delegates[:-1] |= frees[:-1] & is_free[1:] & (calls.key[:-1] == calls.key[1:])
    tokens["result"][frees] = 0
    # A calloc whose size overflows returns without a word.
    overflows = is_open & (calls.op != REALLOC) & (tokens["b"] != 0) & (calls.size == 2**64 - 1) & (calls.align == 0)
    source.note_all("failed_call", tokens["line"][overflows])

    is_open &= ~(delegates | frees | overflows)
    done = ~(lone | is_open | delegates | overflows)
    if len(rows := np.flatnonzero(is_open | lone)):
        _pair_late_results(tokens, rows, done, waiting, source)
        calls = _as_events(tokens)
    return functions.with_results(calls, tokens["result"])[np.flatnonzero(done)]


def _pair_late_results(
    tokens: np.ndarray, rows: np.ndarray, done: np.ndarray, waiting: deque[np.void], source: Source
) -> None:
    """Put each interrupted call where its result is. These are rare: at most one for each switch of threads."""
    for row in rows.tolist():
        token = tokens[row].copy()
        if token["function"] != LONE_RESULT:
            waiting.append(token)
            if len(waiting) > MOST_WAITING:
                cause = NO_ADDRESS if waiting[0]["may_be_silent"] else "this call and many after it have no result"
                raise source.error(cause, waiting[0]["line"])
        elif waiting:
            call = waiting.popleft()
            if waiting or (row and done[row - 1] and tokens[row - 1]["line"] >= call["line"]):
                source.note("interleaved_call", call["line"], INTERLEAVED)
            call["result"] = token["result"]
            tokens[row], done[row] = call, True
        elif token["result"]:
            source.note("hidden_size", token["line"], VALLOC)
