"""heaptrack's files, in which all numbers are hexadecimal. `t place parent` adds a node to a tree of call stacks.

Raw: `+ size node address` and `- address`; a place is a code address, and `m` lines say where the modules lie.
Interpreted: `a size node` defines a kind of block, which `+ kind` and `- kind` name; `i` lines describe the places.
"""

import re
from array import array
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from alloclab.traces.events import Events, from_addresses
from alloclab.traces.interning import for_each_distinct
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.readers.like_blocks import LikeBlocks
from alloclab.traces.readers.logs import refuse_damaged, skip_foreign
from alloclab.traces.readers.patterns import Lines, Matches, Patterns
from alloclab.traces.side import Frame, Stack
from alloclab.traces.source import Source, quoted
from alloclab.traces.text import Chunk

COMMON = {"node": "~t {size:x} {node:x}$", "version": "~v {:x}"}
OTHERS = {"other": [*(f"~{letter} " for letter in "tcRXIS"), "~A$", "~#", "$"], "damaged": ["~+", "~-"]}
RAW = Patterns(alloc="~+ {size:x} {node:x} {block:x}$", free="~- {block:x}$", names=["~m ", "~x "], **COMMON, **OTHERS)
INTERPRETED = Patterns(
    alloc="~+ {block:x}$", free="~- {block:x}$", kind="~a {size:x} {node:x}$", names=["~s ", "~i "], **COMMON, **OTHERS
)
VERSION = r"(?m)^[ \t]*v[ \t]+([0-9a-f]{5,6})(?:[ \t]+([0-9a-f]+))?\s*\n\s*[-+xXImts][ \t]"
DEEPEST = 256
GUESSED = (
    "an interpreted heaptrack file does not say which of several like blocks is freed. The newest is taken, so live "
    "bytes are right, but lifetimes and the heap may not be. To know, record with `heaptrack --raw`"
)


def recognises(head: str) -> bool:
    return bool(re.search(VERSION, head[:4096]))


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    if command := re.search(r"(?m)^[ \t]*X[ \t]+(.+)", head):
        source.command = command[1].strip()
    kinds = _Kinds(source) if re.search(r"(?m)^[ \t]*[sa][ \t]+[0-9a-f]", head) else None
    tree, versions = _Tree(head, source, is_raw=not kinds), 0
    for chunk in chunks:
        lines = Lines.of(chunk)
        records = (INTERPRETED if kinds else RAW).match(lines)
        refuse_damaged(lines, records.are("damaged"), f"a {'' if kinds else 'raw '}heaptrack record", source)
        skip_foreign(lines, records.failed, source)
        for line in lines.numbers[records.are("version")]:
            if (versions := versions + 1) > 1:
                raise source.error("a second run starts here; keep one run in a file", line)
        tree.add(records, lines)
        rows = np.flatnonzero(records.are("alloc", "free"))
        op = np.where(records.are("free")[rows], FREE, ALLOC)
        calls, nodes = (
            Events(op, records["block"][rows], records["size"][rows], lines.numbers[rows]),
            records["node"][rows],
        )
        if kinds:
            nodes = kinds.resolve(calls, records, tree.nodes)
        if tree.nodes:
            calls.site = calls.column("site")
            calls.site[op == ALLOC] = tree.sites(nodes[op == ALLOC])
        yield calls if kinds else from_addresses(calls, source)


class _Tree:
    """Nodes, places and strings are numbered from 1, in the order of their lines."""

    def __init__(self, head: str, source: Source, is_raw: bool) -> None:
        header = re.search(VERSION, head)
        assert header is not None
        self._source, self._is_raw = source, is_raw
        self._has_lengths = int(header[2] or "0", 16) >= 3  # before each string
        self._step_back = int(header[1], 16) >= 0x10300  # since 1.3, a return address is logged less one
        self._places, self._parents = array("Q"), array("Q")
        self._frames: list[Stack] = []  # of each place; several if calls were inlined there
        self._strings: list[str | None] = [None]
        self._program: str | None = None
        self._segments: list[tuple[int, int, int, str | None]] = []  # start, end, load bias and module
        self._located: dict[int, int] = {}  # the place of each address, among today's modules
        self._site = cache(self._site_of)

    @property
    def nodes(self) -> int:
        return len(self._parents)

    def add(self, records: Matches, lines: Lines) -> None:
        is_node = records.are("node")
        rows = np.flatnonzero(is_node | records.are("names"))
        columns = rows, is_node[rows], records["size"][rows], records["node"][rows]
        for row, adds_node, place, parent in zip(*(column.tolist() for column in columns), strict=True):
            if adds_node:
                self._places.append(self._locate(place + self._step_back) if self._is_raw else place)
                self._parents.append(parent if parent <= self.nodes else 0)
                continue
            try:
                self._define(lines.whole(row))
            except (ValueError, IndexError):
                if not lines.chunk.unterminated:
                    cause = f"{quoted(lines.whole(row))} is not a heaptrack record; mend or remove the line"
                    raise self._source.error(cause, lines.numbers[row]) from None

    def _define(self, line: str) -> None:
        letter, text = line[0], line[1:].lstrip()
        if letter == "i":
            address, module, *rest = (int(word, 16) for word in text.split())
            names, rest = self._strings, rest + [0] * (-len(rest) % 3)
            frames = zip(rest[::3], rest[1::3], rest[2::3], strict=True)
            named = tuple(Frame(None, names[module], names[name], names[file], at or None) for name, file, at in frames)
            self._frames.append(named or (Frame(address + self._step_back),))
            return
        name, _, rest_of_line = (text, "", "") if letter != "m" else text.partition(" ")
        if self._has_lengths:
            length, _, text = text.partition(" ")
            name, rest_of_line = (part.decode(errors="replace") for part in _split(text.encode(), int(length, 16)))
        if letter == "s":
            self._strings.append(name)
        elif letter == "x":
            self._program = name
        elif name == "-":  # a library was loaded or unloaded, and all are listed again
            self._segments, self._located = [], {}
        else:
            bias, *spans = (int(word, 16) for word in rest_of_line.split())
            for start, length_in_memory in zip(spans[::2], spans[1::2], strict=True):
                end = bias + start + length_in_memory
                self._segments.append((bias + start, end, bias, self._program if name == "x" else name))

    def _locate(self, address: int) -> int:
        if address not in self._located:
            within = ((bias, name) for start, end, bias, name in self._segments if name and start < address <= end)
            bias, module = next(within, (0, None))
            if module:
                self._source.modules[module] = None
            self._frames.append((Frame(address - bias, module),))
            self._located[address] = len(self._frames)
        return self._located[address]

    def sites(self, nodes: np.ndarray) -> np.ndarray:
        return for_each_distinct(nodes, lambda row: self._site(int(nodes[row])))

    def _site_of(self, node: int) -> int:
        stack: Stack = ()
        while 0 < node <= self.nodes and len(stack) < DEEPEST:
            place, node = self._places[node - 1], self._parents[node - 1]
            stack += self._frames[place - 1] if 0 < place <= len(self._frames) else ()
        return self._source.sites.index(stack)


def _split(text: bytes, length: int) -> tuple[bytes, bytes]:
    return text[:length], text[length:]


class _Kinds:
    """Gives the blocks of an interpreted file their keys."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._sizes, self._nodes = np.empty((2, 0), np.uint64)
        self._blocks = LikeBlocks()

    def resolve(self, calls: Events, records: Matches, known_nodes: int) -> np.ndarray:
        """Fills in the keys and sizes of calls that have kinds for keys, and returns their nodes."""
        new = records.are("kind")
        self._sizes = np.append(self._sizes, records["size"][new])
        self._nodes = np.append(self._nodes, records["node"][new])
        undefined = calls.key >= len(self._sizes)
        if undefined.any() or (undefined := self._nodes[calls.key] > known_nodes).any():
            cause = (
                "this call names a size or stack that the file does not define; record again, with `heaptrack --raw`"
            )
            raise self._source.error(cause, calls.place[undefined.argmax()])

        kind = calls.key.astype(np.int64)
        calls.size, (calls.key, guessed) = self._sizes[kind], self._blocks.keys(kind, calls.op == FREE)
        self._source.note_all("guessed_frees", calls.place[guessed], GUESSED)
        return self._nodes[kind]
