"""Two-level segregated fit: a good fit in constant time.

Free blocks are binned by power of two, then by 2^sl_bits equal steps within it. A request is rounded up to the
next bin, whose first block is sure to fit, and bit scans find the first bin that has one. Neighbours merge at once.
It places as Matthew Conte's TLSF does, aligned requests and realloc included.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from allocators.core.facts import Facts, tagged_blocks, tight_tags
from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import by_word, inline, round_up, setting
from allocators.core.params import Bytes, PowerOfTwo
from allocators.mechanisms.binned import binned, binned_fit
from allocators.mechanisms.bins import two_level_bin, two_level_bin_above, two_level_constants
from allocators.mechanisms.tags import BlockParams, header, min_block

MAX_ARENA_LOG2 = by_word(40, 31)
align_shift = setting("align_shift")  # log2 of the alignment: the smallest bins are this far apart


class Params(BlockParams):
    header: Bytes = Field(8, ge=4, le=4096, multiple_of=4, description=BlockParams.model_fields["header"].description)
    align: PowerOfTwo = Field(8, ge=4, le=4096, description=BlockParams.model_fields["align"].description)
    sl_bits: int = Field(5, ge=0, le=6, description="Each power of two is cut into 2^sl_bits bins.")

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        """The two fields that are declared again here follow the target too."""
        return super().derived(requests)

    def constants(self, requests: Requests) -> Constants:
        shift = self.align.bit_length() - 1
        bins = two_level_constants(self.sl_bits, MAX_ARENA_LOG2 - shift)
        limits = {"align_shift": shift, "max_arena": 2**MAX_ARENA_LOG2, "end_tag": True}
        return {**super().constants(requests), **bins, **limits}


@inline
def bin_of(size: int) -> int:
    """The bin of a free block, by its size without the header."""
    return two_level_bin((size - header()) >> align_shift())


@inline
def bin_that_fits(need: int) -> int:
    """The first bin whose every block has `need` bytes or more."""
    return two_level_bin_above((need - header()) >> align_shift())


@inline
def room_to_align(need: int, alignment: int) -> int:
    """The block to search for: its payload has room for any gap, and is a multiple of the alignment."""
    return round_up(need - header() + alignment + min_block(), alignment) + header()


TLSF = replace(binned(bin_of, bin_that_fits), room_to_align=room_to_align, gap_first=True)
FACTS = Facts(least_blocks=tagged_blocks, grid=tight_tags(sl_bits=range(6, -1, -1)))
KERNEL = Kernel(
    binned_fit(TLSF, bin_that_fits), Params, family="indexed fit", worst_case="O(1)", merges=True, facts=FACTS
)
