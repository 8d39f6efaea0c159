"""The parameters of the caches, and the tables that follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from allocators.core.kernel import Constants, Requests
from allocators.core.params import Bytes
from allocators.core.words import MAX_REQUEST, at
from allocators.mechanisms.class_page_params import LARGEST_CLASS, MOST_CLASSES, ClassPageParams
from allocators.mechanisms.grain_pages import CLASS_ARRAYS, CLASS_BYTES, DESCRIPTOR_BYTES, GRAIN_MAP, TIERS
from allocators.mechanisms.lists import NODE_BYTES
from allocators.mechanisms.objects import SMALL_HEAP, USUAL_PAGE

USUAL_CACHE, LARGE_HEAP = 512, 2**22
LEAST_CACHED_PEAK = 96 * 1024  # in a smaller heap, part-used pages of many sizes would waste too much
SLACK_SHARE, CACHE_SHARE, CREDIT_SHARE = 512, 64, 64  # the expected peak is divided by these
LEAST_CREDIT = 2**15
LARGEST_PAGE, MOST_OBJECTS = 2**15, 128  # a page is longer, or has more, only if the shortest has
FIXED_PAGES = ("page_size", "classes", "pages_high", "fill_holes", "keep_page")


class CachedPageParams(ClassPageParams):
    cache: int | None = Field(
        None,
        ge=0,
        le=4096,
        description="Freed objects that each class keeps at hand; 0 is none. With a cache, any small size gets pages "
        "once it is common. Default: 512 with 8-byte words and a peak of 96 KiB or more, unless pages are set.",
    )
    expected_peak: Bytes | None = Field(
        None, description="With a cache: the live bytes that it is fitted to. Default: the trace's peak."
    )

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        peak = self.given("expected_peak", requests.peak_bytes)
        sets_pages = any(self.given(name, None) is not None for name in FIXED_PAGES)
        if not self.given("cache", self.word == 8 and peak >= LEAST_CACHED_PEAK and not sets_pages):
            return {**super().derived(requests), "cache": 0}
        usual = super().derived(replace(requests, peak_bytes=peak))
        pages = {"page_size": USUAL_PAGE} if peak >= LARGE_HEAP else {}
        return {**usual, **pages, "cache": USUAL_CACHE, "expected_peak": peak or SMALL_HEAP, "looks": 1}

    def constants(self, requests: Requests) -> Constants:
        usual = super().constants(requests)
        if not self.cache:
            return usual
        assert self.page_size is not None and self.classes is not None and self.expected_peak is not None
        peak = min(self.expected_peak, at(MAX_REQUEST, self.word))
        grain = max(self.page_size // 2, self.align, 1 << (self.smallest_block() - 1).bit_length())
        common = {-(-size // self.align) * self.align for size in self.classes}
        largest = min(max({self.page_size // 4, *common}), LARGEST_CLASS, MOST_CLASSES * self.align)
        sizes = range(self.align, largest + 1, self.align)
        own_bytes = at(CLASS_ARRAYS - GRAIN_MAP + len(sizes) * CLASS_BYTES, self.word)
        # As blocks of their own, the smallest sizes would be padded.
        at_once = {*common, *range(self.smallest_block() - self.header)}
        return {
            **usual,
            "own_words": own_bytes // self.word,
            "expected_peak": peak,
            "slack": peak // SLACK_SHARE,
            "credit": max(peak // CREDIT_SHARE, LEAST_CREDIT),
            "grain": grain,
            "largest_paged": max(sizes, default=0),
            "page_grains": [self._grains(size, grain, tier) for size in sizes for tier in range(TIERS)] or [0],
            "cache_rooms": [min(self.cache, peak // CACHE_SHARE // size) for size in sizes] or [0],
            "requests_before_page": [0 if size in at_once else size // 2 for size in sizes] or [0],
        }

    def _grains(self, size: int, grain: int, tier: int) -> int:
        """Of the lengths near that of the tier, the one that wastes least. A page has at least two objects."""
        node = at(NODE_BYTES, self.word)
        before = self.header + -(-(DESCRIPTOR_BYTES + node * (size < node)) // self.align) * self.align
        least = -(-(before + 2 * size) // grain)
        usual = max(min(1 << tier, min(MOST_OBJECTS * size, LARGEST_PAGE) // grain), least)
        lengths = range(max(usual - usual // 4, least), usual + 2)
        return min(lengths, key=lambda grains: (before + (grains * grain - before) % size) / grains)
