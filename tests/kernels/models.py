"""Allocators in plain Python, written from their descriptions. Offsets are those of payloads."""


def round_up(size, unit):
    return -(-size // unit) * unit


class Fit:
    """A list of [start, size] holes."""

    def __init__(self, policy, arena, header=16, align=16, min_split=0, order="address", k0=None, word=8):
        self.policy, self.header, self.align, self.order, self.k0 = policy, header, align, order, k0
        self.smallest = round_up(max(4 * word, header + 1), align)
        self.min_split = max(min_split, self.smallest)
        start = round_up(header, align) - header
        self.holes, self.used, self.resume = [[start, (arena - start) // align * align]], {}, 0

    def need(self, size):
        return max(round_up(max(size, 1) + self.header, self.align), self.smallest)

    def splits(self, size, need):
        return size - need >= self.min_split and (self.k0 is None or size - need > self.k0 * need)

    def choose(self, fitting):
        if self.policy == "next_fit":
            return next((hole for hole in fitting if sum(hole) > self.resume), fitting[0])
        sign = {"first_fit": 0, "lazy_split_fit": 0, "best_fit": 1, "worst_fit": -1}[self.policy]
        return min(fitting, key=lambda hole: sign * hole[1])

    def carve(self, hole, start, need):
        """Make the block at `start`, which may begin before the hole, `need` bytes long."""
        size = sum(hole) - start
        if self.splits(size, need):
            hole[:] = start + need, size - need
        else:
            self.holes.remove(hole)
            need = size
        self.used[start] = need
        return start + self.header

    def alloc(self, size):
        need = self.need(size)
        fitting = [hole for hole in self.holes if hole[1] >= need]
        if not fitting:
            return None
        hole = self.choose(fitting)
        self.resume = hole[0] + need
        return self.carve(hole, hole[0], need)

    def free(self, offset):
        start = offset - self.header
        end = start + self.used.pop(start)
        for hole in [hole for hole in self.holes if sum(hole) == start or hole[0] == end]:
            self.holes.remove(hole)
            start, end = min(start, hole[0]), max(end, sum(hole))
        self.holes.insert(0 if self.order == "lifo" else len(self.holes), [start, end - start])
        if self.order == "address":
            self.holes.sort()

    def realloc(self, offset, size):
        start, need = offset - self.header, self.need(size)
        have = self.used[start]
        if need <= have:
            if self.splits(have, need):
                self.used[start], self.used[start + need] = need, have - need
                self.free(offset + need)
            return offset
        for hole in self.holes:
            if hole[0] == start + have and have + hole[1] >= need:
                return self.carve(hole, start, need)
        moved = self.alloc(size)
        if moved is not None:
            self.free(offset)
        return moved


class Heap4(Fit):
    """No realloc, a header kept back at the end, and a split only for more than two headers."""

    def __init__(self, arena, header=8, align=8):
        super().__init__("first_fit", arena - header, header, align)
        self.smallest, self.min_split = 0, 2 * header + 1

    def realloc(self, offset, size):
        moved = self.alloc(size)
        if moved is not None:
            self.free(offset)
        return moved


class Binned(Fit):
    """Holes are newest first. A request takes the newest of the lowest bin in which every hole is large enough."""

    def __init__(self, arena, header, align, word):
        super().__init__("binned", arena, header, align, order="lifo", word=word)

    def alloc(self, size):
        need = self.need(size)
        hole = self.find(need)
        return hole and self.carve(hole, hole[0], need)

    def find(self, need):
        sure = [hole for hole in self.holes if self.bin_floor(hole[1]) >= need]
        return min(sure, key=lambda hole: self.bin_floor(hole[1]), default=None)

    def carve(self, hole, start, need):
        self.holes.remove(hole)
        self.holes.insert(0, hole)
        return super().carve(hole, start, need)


class HalfFit(Binned):
    def need(self, size):
        return 1 << (max(max(size, 1) + self.header, self.smallest) - 1).bit_length()

    def bin_floor(self, size):
        return 1 << size.bit_length() - 1


class Tlsf(Binned):
    """Aligned to a word, with one word of header, and one more kept back at the end."""

    def __init__(self, arena, word):
        super().__init__(arena - word, word, word, word)

    def bin_floor(self, size):
        payload = size - self.header
        step = max(1 << payload.bit_length() >> 6, self.align)
        return payload // step * step + self.header

    def aligned_alloc(self, size, alignment):
        need = self.need(size)
        hole = self.find(round_up(need - self.header + alignment + self.smallest, alignment) + self.header)
        if hole is None:
            return None
        gap = -(hole[0] + self.header) % alignment
        while 0 < gap < self.smallest:
            gap += alignment
        if gap:
            self.holes.insert(0, [hole[0], gap])
            hole[:] = hole[0] + gap, hole[1] - gap
        return self.carve(hole, hole[0], need)


class Node:
    def __init__(self, start, size, parent=None):
        self.start, self.size, self.parent, self.parts = start, size, parent, ()


class Buddy:
    """The tree of splits, kept as a tree. Free lists are last in, first out."""

    def __init__(self, arena, sizes, split, header):
        self.sizes, self.split, self.header = sizes, split, header
        self.free_blocks, self.used, start = [], {}, 0
        while fitting := [size for size in sizes if size <= arena - start]:
            self.free_blocks.append(Node(start, fitting[-1]))
            start += fitting[-1]

    def alloc(self, size):
        wanted = next(candidate for candidate in self.sizes if candidate >= max(size, 1) + self.header)
        fitting = [node for node in reversed(self.free_blocks) if node.size >= wanted]
        if not fitting:
            return None
        node = min(fitting, key=lambda node: node.size)
        self.free_blocks.remove(node)
        while node.size > wanted:
            low = self.split(node.size)
            node.parts = Node(node.start, low, node), Node(node.start + low, node.size - low, node)
            node, other = sorted(node.parts, key=lambda part: (part.size < wanted, part.size))
            self.free_blocks.append(other)
        self.used[node.start] = node
        return node.start + self.header

    def free(self, offset):
        node = self.used.pop(offset - self.header)
        while node.parent and (others := [part for part in node.parent.parts if part in self.free_blocks]):
            self.free_blocks.remove(others[0])
            node = node.parent
        self.free_blocks.append(node)


def binary_buddy(arena, header, unit=32):
    return Buddy(arena, [unit << k for k in range(30)], lambda size: size // 2, header)


def weighted_buddy(arena, header, unit=32):
    def low_part(size):
        return unit if size == 2 * unit else size // 3 * 2 if size // unit % 3 == 0 else size // 4 * 3

    return Buddy(arena, sorted(unit * factor << k for factor in (1, 3) for k in range(30)), low_part, header)


def fibonacci_buddy(arena, header, unit=32):
    sizes = [unit, 2 * unit]
    while len(sizes) < 40:
        sizes.append(sizes[-1] + sizes[-2])
    return Buddy(arena, sizes, lambda size: sizes[sizes.index(size) - 1], header)


def placements(model, calls):
    """The offset that each alloc and realloc gets, or None."""
    live, found = {}, []
    for call in calls:
        if call.op == "free":
            if call.name in live:
                model.free(live.pop(call.name))
            continue
        if call.name in live:
            offset = model.realloc(live[call.name], call.size)
        else:
            offset = model.aligned_alloc(call.size, call.align) if call.align > 8 else model.alloc(call.size)
        if offset is not None:
            live[call.name] = offset
        found.append(offset)
    return found
