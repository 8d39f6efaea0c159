"""A realloc's line may not say which pointer, or which size, is the new one. The calls around it do."""

import numpy as np

from alloclab.traces.readers.console.steps import Kind, Steps

CONVINCING = 100  # signs, after which no more are looked for


class ReallocOrder:
    """One reading holds for the whole file."""

    def __init__(self) -> None:
        self._pointers, self._sizes = np.zeros((2, 2), np.int64)  # signs for the order as read, and for the other

    def settle(self, steps: Steps, unordered: np.ndarray, old_size: np.ndarray, two_sizes: np.ndarray) -> np.ndarray:
        """Swaps what was read the wrong way round. Returns the steps that the signs leave open."""
        first, second = steps["address"], steps["result"]
        unordered, two_sizes = unordered & (first != second), two_sizes & (old_size != steps["size"])
        if unordered.any() and self._pointers.sum() < CONVINCING:
            earlier, later = _successive_uses(steps)  # an address is handed out and given back in turn
            telling = unordered[earlier // 2] != unordered[later // 2]
            self._pointers += np.bincount((earlier % 2 == later % 2)[telling], minlength=2)
        if self._pointers[1] > self._pointers[0]:
            first[unordered], second[unordered] = second[unordered], first[unordered]
        if two_sizes.any() and self._sizes.sum() < CONVINCING:
            self._sizes += _signs_of_sizes(steps, old_size, two_sizes)
        if self._sizes[1] > self._sizes[0]:
            steps["size"][two_sizes] = old_size[two_sizes]
        # With no sign at all, neither pointer is known, and both readings give one new block.
        return (unordered & _conflict(self._pointers)) | (two_sizes & (_conflict(self._sizes) or not self._sizes.any()))


def _conflict(signs: np.ndarray) -> bool:
    return bool(4 * signs.min() > signs.max())


def _successive_uses(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of uses of one address with no other between. A use is twice its row, plus 1 if it is the result."""
    addresses = np.stack([steps["address"], steps["result"]], axis=1).ravel()
    uses = np.flatnonzero(np.repeat(steps.kind <= Kind.REALLOC, 2) & (addresses != 0))
    uses = uses[np.argsort(addresses[uses], kind="stable")]
    is_pair = addresses[uses[:-1]] == addresses[uses[1:]]
    return uses[:-1][is_pair], uses[1:][is_pair]


def _signs_of_sizes(steps: Steps, old_size: np.ndarray, two_sizes: np.ndarray) -> np.ndarray:
    """The old size is the one with which the block was allocated."""
    earlier, later = _successive_uses(steps)
    telling = (steps.kind[earlier // 2] == Kind.ALLOC) & two_sizes[later // 2] & (later % 2 == 0)
    allocs, reallocs = earlier[telling] // 2, later[telling] // 2
    allocated = steps["size"][allocs] * steps["count"][allocs]
    of_null = two_sizes & (steps["address"] == 0)
    readings = old_size, steps["size"]
    return np.array([(sizes[reallocs] == allocated).sum() + (sizes[of_null] == 0).sum() for sizes in readings])
