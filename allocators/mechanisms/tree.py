"""An AVL tree of free blocks, by address or by (size, address), in which each node knows the largest block below it.

    | tag | left | right | summary | ... | footer |

The summary is that largest size, with the node's balance in its two low bits. In a block of four words it takes the
place of the footer, and is known by those bits, which are never 0. So a node fits the smallest free block, and a tree
places exactly as a list does.

A *link* is the address of a word that points at a node. A *path* is a stack of links from the root down; `top` is the
address of its last entry.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    WORD_SHIFT,
    Routine,
    by_word,
    inline,
    larger,
    load,
    offsets,
    routine,
    setting,
    splits,
    stack_words,
    steps,
    store,
    text,
)
from allocators.core.walk import tally
from allocators.mechanisms.fits import ANYWHERE, Index
from allocators.mechanisms.lists import BROKEN
from allocators.mechanisms.tags import FOLLOWS_FREE, IN_USE, INDEX, NODE, SMALLEST_FREE, is_free, size_of, tag_free

MAX_ARENA = by_word(2**35 - 8, 2**31)
ROOT, NO_SUMMARY, CONTROL_END = offsets(3, INDEX)  # NO_SUMMARY stays 0, as the summary of an empty tree
LEFT, RIGHT, SUMMARY = offsets(3, NODE)
BALANCE = 3  # the bits of a summary that say which side is higher: 1 for the left, 2 for the right
EVEN = 3

by_size = setting("by_size")
keeps_largest = setting("keeps_largest", 1)
PATH_WORDS = 44  # no tree in the largest arena is as high
path_space = stack_words(PATH_WORDS)


@inline
def follow(heap: int, link: int) -> int:
    return load(link)


@inline
def point(heap: int, link: int, block: int) -> None:
    store(link, block)


@inline
def summary(heap: int, link: int) -> int:
    block = load(link)
    return load(block + SUMMARY if block != NULL else heap + NO_SUMMARY)


@inline
def size_before(block: int) -> int:
    """The size of the free block that ends at `block`."""
    footer = load(block - WORD)
    return SMALLEST_FREE if footer & BALANCE else footer


@inline
def opposite(side: int) -> int:
    return LEFT + RIGHT - side


@inline
def leaning(side: int) -> int:
    """The balance of a node that is higher on this side."""
    return side >> WORD_SHIFT


@inline
def balance_of(block: int) -> int:
    return load(block + SUMMARY) & BALANCE


@inline
def set_balance(block: int, balance: int) -> None:
    store(block + SUMMARY, load(block + SUMMARY) & ~BALANCE | balance if keeps_largest() else balance)


@inline
def summarise(heap: int, block: int) -> int:
    """The largest size in a block's subtree, from what its children know."""
    if not keeps_largest():
        return 0
    return larger(size_of(block), larger(summary(heap, block + LEFT), summary(heap, block + RIGHT))) & ~BALANCE


@inline
def raise_largest(block: int, size: int) -> None:
    if keeps_largest():
        store(block + SUMMARY, larger(load(block + SUMMARY), size | balance_of(block)))


@inline
def mend_largest(heap: int, path: int, top: int) -> None:
    """After a block shrank or left: correct the nodes from `top` up to, but without, `path`, while they change."""
    while keeps_largest() and top != path:
        block = load(load(top))
        mended = summarise(heap, block) | balance_of(block)
        if mended == load(block + SUMMARY):
            return
        store(block + SUMMARY, mended)
        top -= WORD
        steps(heap, 1)


@inline
def link_towards(parent: int, block: int, size: int) -> int:
    """The link of `parent` under which a block belongs. Sizes differ by more than 1, so an address only breaks ties."""
    goes_right = size + (block > parent) > size_of(parent) if by_size() else block > parent
    return parent + LEFT + goes_right * WORD


@inline
def rotate(heap: int, link: int, side: int) -> bool:
    """Rebalance a subtree that is two levels higher on `side`; true if it is now lower."""
    block, other = load(link), opposite(side)
    child, largest = load(block + side), load(block + SUMMARY) & ~BALANCE
    was = balance_of(child)
    if was != leaning(other):
        store(block + side, load(child + other))
        store(child + other, block)
        store(block + SUMMARY, summarise(heap, block) | (leaning(side) if was == EVEN else EVEN))
        store(child + SUMMARY, largest | (leaning(other) if was == EVEN else EVEN))
        store(link, child)
        return was != EVEN
    middle = load(child + other)
    was = balance_of(middle)
    store(child + other, load(middle + side))
    store(block + side, load(middle + other))
    store(middle + side, child)
    store(middle + other, block)
    store(block + SUMMARY, summarise(heap, block) | (leaning(other) if was == leaning(side) else EVEN))
    store(child + SUMMARY, summarise(heap, child) | (leaning(side) if was == leaning(other) else EVEN))
    store(middle + SUMMARY, largest | EVEN)
    store(link, middle)
    return True


@routine
def insert(heap: int, block: int, size: int, place: int) -> None:
    """Add a leaf, then go back up for as long as the subtree has grown higher."""
    path = top = path_space()
    link = heap + ROOT
    while load(link) != NULL:
        parent, top = load(link), top + WORD
        store(top, link)
        raise_largest(parent, size)
        link = link_towards(parent, block, size)
    steps(heap, ((top - path) >> WORD_SHIFT) + 1)
    store(block + LEFT, NULL)
    store(block + RIGHT, NULL)
    store(block + SUMMARY, (size if keeps_largest() else 0) | EVEN)
    store(link, block)
    while top != path:
        parent = load(load(top))
        side = link - parent
        if balance_of(parent) != EVEN:
            if balance_of(parent) == leaning(side):
                rotate(heap, load(top), side)
            else:
                set_balance(parent, EVEN)
            return
        set_balance(parent, leaning(side))
        link, top = load(top), top - WORD


@routine
def remove_at(heap: int, path: int, top: int) -> None:
    """Take out the block at the end of a path, then go back up for as long as the subtree has become lower."""
    link = load(top)
    block = load(link)
    if load(block + LEFT) == NULL or load(block + RIGHT) == NULL:
        store(link, load(block + LEFT) | load(block + RIGHT))
        top -= WORD
        mend_largest(heap, path, top)
    else:
        # The next block in order, its heir, takes its place.
        own, link = top, block + RIGHT
        while load(load(link) + LEFT) != NULL:
            top += WORD
            store(top, link)
            link = load(link) + LEFT
            steps(heap, 1)
        heir = load(link)
        store(link, load(heir + RIGHT))
        store(heir + LEFT, load(block + LEFT))
        store(heir + RIGHT, load(block + RIGHT))
        store(heir + SUMMARY, load(block + SUMMARY))
        store(load(own), heir)
        store(own + WORD, heir + RIGHT)
        link = heir + RIGHT if top == own else link
        mend_largest(heap, own, top)
        mend_largest(heap, path, own)
    while top != path:
        parent = load(load(top))
        side = link - parent
        if balance_of(parent) == EVEN:
            set_balance(parent, leaning(opposite(side)))
            return
        if balance_of(parent) == leaning(side):
            set_balance(parent, EVEN)
        elif not rotate(heap, load(top), opposite(side)):
            return
        link, top = load(top), top - WORD
        steps(heap, 1)


@inline
def remove(heap: int, block: int, size: int) -> int:
    path = path_space()
    top, link = path + WORD, heap + ROOT
    while load(link) != block:
        store(top, link)
        link, top = link_towards(load(link), block, size), top + WORD
    store(top, link)
    steps(heap, (top - path) >> WORD_SHIFT)
    remove_at(heap, path, top)
    return ANYWHERE


@inline
def move_node(link: int, block: int, size: int) -> None:
    """Tag a free block, which takes over the node that `link` points at. The two may overlap."""
    old = load(link)
    left, right, kept = load(old + LEFT), load(old + RIGHT), load(old + SUMMARY)
    tag_free(block, size, 0)
    store(block + LEFT, left)
    store(block + RIGHT, right)
    store(block + SUMMARY, kept)
    store(link, block)


@inline
def use_low_part(heap: int, link: int, need: int) -> None:
    """Make the low `need` bytes of the block at `link` a used one. The remainder takes over its node."""
    block = load(link)
    move_node(link, block + need, size_of(block) - need)
    store(block, need | load(block) & FOLLOWS_FREE | IN_USE)
    splits(heap, 1)
    steps(heap, 1)


@inline
def is_sound(heap: int, block: int, before: int, out: int) -> bool:
    """Whether a node is a free block, sorts after the one before it, and has the right summary."""
    in_order = before == NULL or link_towards(before, block, size_of(block)) == before + RIGHT
    left, right = height(load(block + LEFT)), height(load(block + RIGHT))
    balance = EVEN if left == right else leaning(LEFT if left > right else RIGHT)
    balanced = left <= right + 1 and right <= left + 1
    return is_free(block) and in_order and balanced and load(block + SUMMARY) == summarise(heap, block) | balance


@routine
def height(block: int) -> int:
    """Of a subtree, if its balances are right."""
    levels = 0
    while block != NULL and levels < PATH_WORDS:
        block, levels = load(block + (LEFT if balance_of(block) == leaning(LEFT) else RIGHT)), levels + 1
    return levels


def _visiting(action: Routine) -> Routine:
    @routine
    def visit(heap: int, out: int) -> int:
        """Count the nodes in order; BROKEN if the tree is too high or one of them is refused."""
        path = top = path_space()
        count, before, block = 0, NULL, load(heap + ROOT)
        while block != NULL or top != path:
            while block != NULL:
                if top == path + PATH_WORDS * WORD:
                    return BROKEN
                store(top, block)
                block, top = load(block + LEFT), top + WORD
            top -= WORD
            block = load(top)
            if not action(heap, block, before, out):
                return BROKEN
            count, before, block = count + 1, block, load(block + RIGHT)
        return count

    return visit


@inline
def tally_node(heap: int, block: int, before: int, out: int) -> bool:
    tally(out, size_of(block), 1)
    return True


visit, count_sound = _visiting(tally_node), _visiting(is_sound)


@routine
def survey(heap: int, out: int) -> None:
    visit(heap, out)


@routine
def check(heap: int, free_blocks: int) -> int:
    return 0 if count_sound(heap, NULL) == free_blocks else text("the tree is not the free blocks, sorted and balanced")


@inline
def bytes_for(arena_size: int) -> int:
    return CONTROL_END - INDEX


@inline
def create(heap: int) -> None:
    """A zeroed root is an empty tree."""


def tree(find: Routine) -> Index:
    return Index(
        bytes_for=bytes_for,
        create=create,
        insert=insert,
        remove=remove,
        find=find,
        survey=survey,
        check=check,
        size_before=size_before,
    )
