"""Pages of one size class each, which are themselves blocks of a two-ended heap.

    page:  | tag | list node, chain, count, class | object | object | ... |

Each class lists its pages that have a free object. Classes are numbered from 1; 0 stands for the sizes that have none.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    counter,
    floor_log2,
    inline,
    load,
    load8,
    offsets,
    rarely,
    round_up,
    routine,
    setting,
    stay_out_of_line,
    steps,
    store,
    store8,
)
from allocators.mechanisms import objects, two_ended
from allocators.mechanisms.lists import push, unlink
from allocators.mechanisms.objects import CHAIN, extend_chain, in_use, return_object, set_in_use, take_object
from allocators.mechanisms.page_map import bytes_into_page, map_page, page_size
from allocators.mechanisms.tags import ARENA, align, block_for
from allocators.mechanisms.two_ended import TWO_ENDED, cut

# The control block: the page map's address, each class's list, and then each class's kept page if there are any.
PAGE_MAP, CLASS_LISTS = offsets(2, two_ended.OWN_FIELDS)
CLASS, DESCRIPTOR_BYTES = objects.OWN_FIELDS, 4 * WORD

largest_small = setting("largest_small")  # the size of the largest class
class_count = setting("class_count")
class_table = setting("class_table")  # the class of a request, by its size in units of alignment, less one
class_sizes = setting("class_sizes")
class_capacities = setting("class_capacities")  # objects in a page
pages_high = setting("pages_high")  # whether pages are cut from the high end of a hole
keep_page = setting("keep_page")  # whether each class keeps one empty page

pages_cut = counter("pages_cut")
merge_block = TWO_ENDED.free


@inline
def descriptor_bytes() -> int:
    return round_up(DESCRIPTOR_BYTES, align())


@inline
def class_for(size: int) -> int:
    """The class that serves a request, or 0."""
    return load(class_table() + ((size - 1) >> floor_log2(align())) * WORD) if size <= largest_small() else 0


@inline
def object_size(size_class: int) -> int:
    return load(class_sizes() + size_class * WORD)


@inline
def objects_per_page(size_class: int) -> int:
    return load(class_capacities() + size_class * WORD)


@inline
def page_block(size_class: int) -> int:
    """The size of the block that a page takes."""
    return block_for(descriptor_bytes() + objects_per_page(size_class) * object_size(size_class))


@inline
def list_of(heap: int, size_class: int) -> int:
    return heap + CLASS_LISTS + (size_class - 1) * WORD


@inline
def kept_of(heap: int, size_class: int) -> int:
    """The address of the word that names the one page of a class which may be empty."""
    return list_of(heap, class_count() + size_class)


@inline
def depth_of(heap: int, payload: int) -> int:
    """How far a payload lies after its page's first object, if `is_object` says that it has a page."""
    return bytes_into_page(load(heap + PAGE_MAP), payload - load(heap + ARENA)) if class_count() else page_size()


@inline
def is_object(depth: int) -> bool:
    return depth < page_size()


@inline
def page_of(payload: int, depth: int) -> int:
    return payload - (depth + descriptor_bytes())


@routine
def refill(heap: int, page: int, payload: int) -> int:
    """After `payload` emptied a page's chain: chain more objects, or take the full page off its list."""
    stay_out_of_line()
    size_class = load8(page + CLASS)
    if not extend_chain(page, page + descriptor_bytes(), object_size(size_class), objects_per_page(size_class)):
        unlink(page)
    steps(heap, 1)
    return payload


@inline
def serve_object(heap: int, page: int) -> int:
    """Take an object from a page that has one."""
    payload = take_object(page)
    return refill(heap, page, payload) if rarely(load(page + CHAIN) == NULL) else payload


@routine
def serve_from_new_page(heap: int, size_class: int, hole: int) -> int:
    """Cut a page from a block that was taken out for it, and take its first object."""
    stay_out_of_line()
    page = cut(heap, hole, page_block(size_class), pages_high())
    store8(page + CLASS, size_class)
    set_in_use(page, 0)
    extend_chain(page, page + descriptor_bytes(), object_size(size_class), objects_per_page(size_class))
    map_page(load(heap + PAGE_MAP), page + descriptor_bytes() - load(heap + ARENA), 1)
    push(list_of(heap, size_class), page)
    pages_cut(heap, 1)
    steps(heap, 1)
    return serve_object(heap, page)


@routine
def free_block(heap: int, payload: int) -> None:
    """Give a block back to the heap."""
    stay_out_of_line()
    steps(heap, 1)
    merge_block(heap, payload)


@routine
def release_page(heap: int, page: int) -> None:
    """Give an empty page back to the heap."""
    stay_out_of_line()
    unlink(page)
    map_page(load(heap + PAGE_MAP), page + descriptor_bytes() - load(heap + ARENA), 0)
    free_block(heap, page)


@inline
def keeps_another(heap: int, page: int) -> bool:
    """Whether a page's class has another that is empty."""
    kept = load(kept_of(heap, load8(page + CLASS)))
    return kept != NULL and in_use(kept) == 0 and kept != page


@inline
def free_object(heap: int, page: int, payload: int) -> None:
    """Give an object back to its page. A page that empties is released, unless it is the one that its class keeps."""
    if rarely(load(page + CHAIN) == NULL):
        push(list_of(heap, load8(page + CLASS)), page)
        steps(heap, 1)
    if rarely(return_object(page, payload) == 0):
        if keep_page() and not keeps_another(heap, page):
            store(kept_of(heap, load8(page + CLASS)), page)
        else:
            release_page(heap, page)


@routine
def release_kept_pages(heap: int) -> int:
    """Release the empty pages that classes keep; true if there were any."""
    released = 0
    for size_class in range(1, class_count() * keep_page() + 1):
        page = load(kept_of(heap, size_class))
        if page != NULL and in_use(page) == 0:
            store(kept_of(heap, size_class), NULL)
            release_page(heap, page)
            released = 1
    return released
