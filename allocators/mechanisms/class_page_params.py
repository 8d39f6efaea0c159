"""The parameters of size-class pages in a two-ended heap, and the tables that follow from them."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from allocators.core.kernel import Constants, Requests
from allocators.core.params import Bytes, PowerOfTwo
from allocators.core.words import MAX_ARENA_LOG2, NO_LIMIT, capped
from allocators.mechanisms.bins import two_level_constants
from allocators.mechanisms.objects import page_for_peak
from allocators.mechanisms.tags import BlockParams

LARGEST_CLASS, MOST_CLASSES = 1024, 128
LARGEST_DEFAULT_CLASS = 256
ClassSize = Annotated[Bytes, Field(ge=1, le=LARGEST_CLASS)]


class ClassPageParams(BlockParams):
    page_size: PowerOfTwo | None = Field(
        None, ge=64, le=16384, description="A page has as few objects as fill this. Default: from the trace's peak."
    )
    classes: tuple[ClassSize, ...] | None = Field(
        None,
        max_length=MOST_CLASSES,
        description="The sizes that have pages. A request takes the next one up, unless that is over an eighth more "
        "than a block of its own. Default: the trace's commonest small sizes.",
    )
    pages_high: bool = Field(True, description="Cut pages from the high end of a hole, away from other blocks.")
    high_from: Bytes = Field(0, description="Blocks of this size or more are cut from the high end too; 0 is none.")
    fill_holes: bool = Field(
        False, description="Put a small request in a hole, with a header, sooner than cut a page from untouched memory."
    )
    keep_page: bool = Field(False, description="Each class keeps one empty page, until a request would fail.")
    sl_bits: int = Field(3, ge=0, le=5, description="Each power of two is cut into 2^sl_bits bins of holes.")
    looks: int = Field(
        2, ge=1, le=64, description="Holes of a request's own bin to compare before taking a larger one."
    )

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        layout = {"header": 8, "align": 8, **super().derived(requests)}
        align = self.given("align", layout["align"])
        page_size = self.given("page_size", max(page_for_peak(requests.peak_bytes, self.word) // 2, 64, align))
        largest = min(page_size // 4, LARGEST_DEFAULT_CLASS)
        sizes = [size for size, _ in requests.common_sizes] or range(1, largest // 2 + 1)
        classes = {-(-max(size, 1) // align) * align for size in sizes}
        return {**layout, "page_size": page_size, "classes": tuple(sorted(size for size in classes if size <= largest))}

    def constants(self, requests: Requests) -> Constants:
        assert self.page_size is not None and self.classes is not None
        if self.page_size < self.align:
            raise ValueError(f"page_size: should be at least the alignment, {self.align}, not {self.page_size}")
        sizes = sorted({-(-size // self.align) * self.align for size in self.classes})
        requested = range(self.align, max(sizes, default=0) + 1, self.align)
        # An aligned request searches for up to twice the largest size.
        bins = two_level_constants(self.sl_bits, MAX_ARENA_LOG2 + 2 - self.align.bit_length())
        return {
            **super().constants(requests),
            **bins,
            "end_tag": True,
            "high_from": capped(self.high_from) if self.high_from else NO_LIMIT,
            "own_words": 1 + len(sizes) * (1 + self.keep_page),
            "class_count": len(sizes),
            "largest_small": max(sizes, default=0),
            "class_table": [self._class_for(size, sizes) for size in requested] or [0],
            "class_sizes": [0, *sizes],
            "class_capacities": [0, *(-(-self.page_size // size) for size in sizes)],
        }

    def _class_for(self, request: int, sizes: list[int]) -> int:
        number, size = next((number, size) for number, size in enumerate(sizes, 1) if size >= request)
        own_block = max(request + self.header, self.smallest_block())
        return number if 8 * size <= 9 * own_block else 0
