"""The table of live blocks, and the one loop that turns keys into slots and mends inconsistent events."""

import numpy as np

from alloclab.traces.compiled import compiled
from alloclab.traces.events import FAILED_ALLOC
from alloclab.traces.prepared import ALLOC, FREE, REALLOC

# A free slot has a negative size, and its key is the slot that was freed before it.
BLOCK = np.dtype([("key", "u8"), ("size", "i8"), ("born", "u4"), ("place", "u4")])
STATE = np.dtype([(name, "i8") for name in ("events", "slots", "last_freed", "live_blocks", "live_bytes")])
OUTPUT = np.dtype(
    [
        ("size", "i8"),
        ("live_bytes", "i8"),  # after the event
        ("live_blocks", "u4"),
        ("lifetime", "u4"),  # of the block freed, in events
        ("slot", "u4"),
        ("origin", "u4"),  # the call in the batch that this event came from
        ("op", "u1"),
    ],
    align=True,
)

FLAWS = ("unknown_free", "double_free", "unknown_realloc", "live_id", "free_size", "resized_in_place")
UNKNOWN_FREE, DOUBLE_FREE, UNKNOWN_REALLOC, LIVE_ID, FREE_SIZE, RESIZED = (1 << bit for bit in range(len(FLAWS)))

NO_SLOT = -1
STRIDE = 2**13  # calls between checks for room; a short one keeps the index small, and so in the cache
RECENT_FREES = 2**16  # remembered only to tell a double free from an unknown one


@compiled
def _home(key: np.uint64, mask: int) -> int:
    mixed = (key ^ (key >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int64(mixed >> np.uint64(32)) & mask  # type: ignore[return-value]


@compiled
def _find(index: np.ndarray, blocks: np.ndarray, key: np.uint64) -> int:
    """Linear probing: where `key` is in the index, or the empty entry where it would go."""
    mask = len(index) - 1
    at = _home(key, mask)
    while index[at] != NO_SLOT and blocks[index[at]]["key"] != key:
        at = (at + 1) & mask
    return at


@compiled
def _forget(index: np.ndarray, blocks: np.ndarray, hole: int) -> None:
    """Close the gap by moving later entries back, so that no tombstones pile up."""
    mask = len(index) - 1
    at = (hole + 1) & mask
    while index[at] != NO_SLOT:
        if (at - _home(blocks[index[at]]["key"], mask)) & mask >= (at - hole) & mask:
            index[hole] = index[at]
            hole = at
        at = (at + 1) & mask
    index[hole] = NO_SLOT


@compiled
def _assign(
    call: int,
    end: int,
    ops: np.ndarray,
    keys: np.ndarray,
    new_keys: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
    index: np.ndarray,
    blocks: np.ndarray,
    recently_freed: np.ndarray,
    states: np.ndarray,
    output: np.ndarray,
    written: int,
    flaws: np.ndarray,
) -> tuple[int, int]:
    """Append the consistent events of the calls from `call` to `end` to `output`.

    Returns its new length and the next call. A failed call is passed on with its block's slot, and changes nothing.
    """
    state = states[0]
    while call < end:
        origin = call
        op, key, size = np.int64(ops[call]), keys[call], sizes[call]
        at = _find(index, blocks, key)
        call += 1

        if op >= FAILED_ALLOC:
            event = output[written]
            event["op"] = FAILED_ALLOC if index[at] == NO_SLOT else op
            event["slot"], event["size"], event["origin"] = max(index[at], 0), size, origin
            written += 1
            continue
        if op == ALLOC and index[at] != NO_SLOT and call < len(ops) and ops[call] == FREE and keys[call] == key:
            # Zephyr's heap listener announces a realloc in place as the new block, then a free of the old one.
            old_size = blocks[index[at]]["size"]
            if sizes[call] == old_size and old_size != size and old_size != 0:
                flaws[origin] |= RESIZED
                op = np.int64(REALLOC)
                call += 1
        elif op == REALLOC:
            key = new_keys[origin]

        if op == FREE:
            if index[at] == NO_SLOT:
                flaws[origin] |= DOUBLE_FREE if recently_freed[_home(key, RECENT_FREES - 1)] == ~key else UNKNOWN_FREE
                continue
            if size != 0 and size != blocks[index[at]]["size"]:
                flaws[origin] |= FREE_SIZE
        else:
            target = at
            if op == REALLOC:
                if index[at] == NO_SLOT:
                    flaws[origin] |= UNKNOWN_REALLOC
                    op = np.int64(ALLOC)
                target = _find(index, blocks, key)
            if index[target] != NO_SLOT and (op == ALLOC or target != at):
                # Free the block that holds this key, then take the same call again.
                flaws[origin] |= LIVE_ID
                op = np.int64(FREE)
                call = origin
            if op != REALLOC:
                at = target

        event = output[written]
        if op == ALLOC:
            slot = state["last_freed"]
            if slot == NO_SLOT:
                slot = state["slots"]
                state["slots"] += 1
            else:
                state["last_freed"] = np.int64(blocks[slot]["key"])
            block = blocks[slot]
            block["key"], block["size"], block["born"], block["place"] = key, size, state["events"], places[origin]
            index[at] = slot
            state["live_blocks"] += 1
            state["live_bytes"] += size
        else:
            slot = np.int64(index[at])
            block = blocks[slot]
            state["live_bytes"] -= block["size"]
            if op == FREE or key != block["key"]:
                recently_freed[_home(block["key"], RECENT_FREES - 1)] = ~block["key"]
                _forget(index, blocks, at)
            if op == FREE:
                size = block["size"]
                event["lifetime"] = state["events"] - block["born"]
                block["key"], block["size"] = state["last_freed"], -1
                state["last_freed"] = slot
                state["live_blocks"] -= 1
            else:
                block["key"], block["size"] = key, size
                index[_find(index, blocks, key)] = slot
                state["live_bytes"] += size

        event["op"], event["slot"], event["size"], event["origin"] = op, slot, size, origin
        event["live_bytes"], event["live_blocks"] = state["live_bytes"], state["live_blocks"]
        state["events"] += 1
        written += 1
    return written, call


@compiled
def _rebuild(index: np.ndarray, blocks: np.ndarray, slots: int) -> None:
    for slot in range(slots):
        if blocks[slot]["size"] >= 0:
            index[_find(index, blocks, blocks[slot]["key"])] = slot


class SlotTable:
    """Its memory follows the number of blocks live at once, not the length of the trace."""

    def __init__(self) -> None:
        self._index = np.full(1, NO_SLOT, np.int32)
        self._blocks = np.zeros(1, BLOCK)
        self._recently_freed = np.zeros(RECENT_FREES, np.uint64)  # inverted keys, so that zeros do not mean key 0
        self._state = np.zeros(1, STATE)
        self._state["last_freed"] = NO_SLOT

    @property
    def slots(self) -> int:
        return int(self._state["slots"][0])

    def assign(
        self, ops: np.ndarray, keys: np.ndarray, new_keys: np.ndarray, sizes: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The consistent events, as OUTPUT records, and each call's flaws, as one bit for each of FLAWS."""
        output = np.empty(2 * len(ops), OUTPUT)  # a call may need a free inserted before it
        flaws = np.zeros(len(ops), np.uint8)
        # One signature, so one compilation: numba tells arrays apart by type, layout and whether they are writable.
        columns = zip((ops, keys, new_keys, sizes, places), ("u1", "u8", "u8", "i8", "i8"), strict=True)
        calls = [np.require(column, dtype, ("C", "W")) for column, dtype in columns]
        written = start = 0
        while start < len(ops):
            end = min(start + STRIDE, len(ops))
            self._reserve(self.slots + end - start)
            tables = self._index, self._blocks, self._recently_freed, self._state
            written, start = _assign(start, end, *calls, *tables, output, written, flaws)
        return output[:written], flaws

    def live(self) -> np.ndarray:
        """The BLOCK records of the blocks that are live."""
        return self._blocks[self.live_slots()]

    def live_slots(self) -> np.ndarray:
        return np.flatnonzero(self._blocks["size"][: self.slots] >= 0)

    def live_among(self, keys: list[int]) -> np.ndarray:
        """The BLOCK records of those of these keys that are live."""
        used = self._blocks[: self.slots if keys else 0]
        return used[np.isin(used["key"], np.array(keys, np.uint64)) & (used["size"] >= 0)]

    def live_places(self) -> np.ndarray:
        """Where each block that is still live was allocated."""
        used = self._blocks[: self.slots]
        return used["place"][used["size"] >= 0]

    def _reserve(self, slots: int) -> None:
        if slots > len(self._blocks):
            self._blocks.resize(slots + slots // 8, refcheck=False)  # in place: no second copy of a large table
        if 2 * slots > len(self._index):
            self._index = np.full(1 << (2 * slots).bit_length(), NO_SLOT, np.int32)
            if self.slots:
                _rebuild(self._index, self._blocks, self.slots)
