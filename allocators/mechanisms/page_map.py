"""Finding the page of an object from its address, when pages can start anywhere.

The arena is thought of as frames of one page's size. A page's objects fill at least a frame, and all start less than
a frame after its first. So at most one page starts in a frame, and an object's page starts in its frame or in the
one before. A frame's entry is the distance from that start to the frame's end, in units of alignment; 0 is no page.
"""

from allocators.core.machine import WORD, floor_log2, inline, load8, load16, round_up, setting, store8, store16
from allocators.mechanisms.tags import align

page_size = setting("page_size")  # a power of two; a page has as few objects as fill it


@inline
def frame_units() -> int:
    return page_size() >> floor_log2(align())


@inline
def entry_bytes() -> int:
    return 1 if frame_units() < 256 else 2


@inline
def map_bytes(arena_size: int) -> int:
    """The size of the map. It has an empty entry before the first frame's."""
    return round_up(((arena_size >> floor_log2(page_size())) + 2) * entry_bytes(), WORD)


@inline
def entry_of(page_map: int, offset: int) -> int:
    """The address of the entry for the frame that holds this offset of the arena."""
    return page_map + ((offset >> floor_log2(page_size())) + 1) * entry_bytes()


@inline
def read_entry(entry: int) -> int:
    return load8(entry) if entry_bytes() == 1 else load16(entry)


@inline
def units_to_frame_end(offset: int) -> int:
    return frame_units() - (offset >> floor_log2(align()) & (frame_units() - 1))


@inline
def map_page(page_map: int, first: int, present: int) -> None:
    """Enter the page whose first object is at the offset `first` or, if `present` is 0, strike it out."""
    if entry_bytes() == 1:
        store8(entry_of(page_map, first), present * units_to_frame_end(first))
    else:
        store16(entry_of(page_map, first), present * units_to_frame_end(first))


@inline
def bytes_into_page(page_map: int, offset: int) -> int:
    """How far a payload lies after its page's first object. For a block of its own it is a page's size or more."""
    entry, to_end = entry_of(page_map, offset), units_to_frame_end(offset)
    here, entry_mask = read_entry(entry), (1 << 8 * entry_bytes()) - 1
    # An empty entry wraps round to a start that is too far back. That saves a branch which would be hard to predict.
    before = ((read_entry(entry - entry_bytes()) + entry_mask) & entry_mask) + 1 + frame_units()
    return ((here if here >= to_end else before) - to_end) * align()
