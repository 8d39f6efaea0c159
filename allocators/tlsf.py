"""Two-level segregated fit: a good fit in constant time.

Free blocks are binned by power of two, then by 2^sl_bits equal steps within it. A request is rounded up to the
next bin, whose first block is sure to fit, and bit scans find the first bin that has one. Neighbours merge at once.
"""

from pydantic import Field

from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import inline, setting
from allocators.core.params import Bytes, PowerOfTwo
from allocators.mechanisms.binned import binned
from allocators.mechanisms.bins import two_level_bin, two_level_bin_above, two_level_constants
from allocators.mechanisms.fits import fit
from allocators.mechanisms.tags import BlockParams

MAX_ARENA_LOG2 = 40
align_shift = setting("align_shift")


class Params(BlockParams):
    header: Bytes = Field(8, ge=8, le=4096, multiple_of=8, description="Bytes before each payload.")
    align: PowerOfTwo = Field(8, ge=8, le=4096, description="Alignment of payloads, and so of block sizes.")
    sl_bits: int = Field(5, ge=0, le=6, description="Each power of two is cut into 2^sl_bits bins.")

    def constants(self, requests: Requests) -> Constants:
        shift = self.align.bit_length() - 1
        bins = two_level_constants(self.sl_bits, MAX_ARENA_LOG2 - shift)
        return {**super().constants(requests), **bins, "align_shift": shift, "max_arena": 2**MAX_ARENA_LOG2}


@inline
def bin_of(size: int) -> int:
    return two_level_bin(size >> align_shift())


@inline
def bin_that_fits(need: int) -> int:
    return two_level_bin_above(need >> align_shift())


KERNEL = Kernel(fit(binned(bin_of, bin_that_fits)), Params, family="indexed fit", worst_case="O(1)", merges=True)
