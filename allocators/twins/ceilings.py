"""A tree that finds the first of many groups of free blocks that has a block of some size.

Each leaf stands for one group, and each node holds a ceiling on the sizes below it. Adding a block raises ceilings.
Taking one leaves them too high, and the next search that they mislead lowers them. That is O(log n), amortised.

Nodes are numbered level by level from ROOT, so that the 16 children of one are compared in a few vector instructions.
"""

from typing import Any

from llvmlite import ir

from allocators.core.machine import (
    I64,
    NULL,
    POINTER,
    Routine,
    external,
    inline,
    load64,
    lowest_bit,
    primitive,
    round_up,
    routine,
    store64,
)

FAN = 16
ROOT, TOP = FAN - 1, FAN  # TOP is the root's first child
NODE_BYTES = 8
FIRST_LEAF, HEADS = 0, NODE_BYTES  # fields, in the room of the nodes before the root
SIBLINGS = ir.VectorType(I64, FAN)


def _siblings(builder: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, POINTER), typ=SIBLINGS, align=NODE_BYTES)


def _at_least(builder: Any, address: Any, size: Any) -> Any:
    first = builder.insert_element(SIBLINGS(None), size, I64(0))
    sizes = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), FAN)(None))
    answers = builder.icmp_signed(">=", _siblings(builder, address), sizes)
    return builder.zext(builder.bitcast(answers, ir.IntType(FAN)), I64)


def _highest(builder: Any, address: Any) -> Any:
    return external(builder, f"llvm.vector.reduce.smax.v{FAN}i64", I64, _siblings(builder, address))


at_least: Routine = primitive(2, _at_least)  # (address of siblings, size): a bit for each that reaches the size
highest: Routine = primitive(1, _highest)  # (address of siblings)


@inline
def ceiling_at(tree: int, node: int) -> int:
    return tree + node * NODE_BYTES


@inline
def first_child(node: int) -> int:
    return (node - ROOT + 1) * FAN


@inline
def parent_of(node: int) -> int:
    return (node >> 4) + ROOT - 1


@inline
def leaf_node(tree: int, leaf: int) -> int:
    return load64(tree + FIRST_LEAF) + leaf


@inline
def head_at(tree: int, node: int) -> int:
    """The address of the word that holds a leaf's blocks."""
    return load64(tree + HEADS) + node * NODE_BYTES


@routine
def first_leaf_for(leaves: int) -> int:
    node, room = TOP, FAN
    while room < leaves:
        node, room = first_child(node), room * FAN
    return node


@routine
def tree_bytes(leaves: int) -> int:
    return (first_leaf_for(leaves) + 2 * round_up(leaves, FAN)) * NODE_BYTES


@routine
def create_tree(tree: int, leaves: int) -> None:
    store64(tree + FIRST_LEAF, first_leaf_for(leaves))
    store64(tree + HEADS, tree + round_up(leaves, FAN) * NODE_BYTES)


@inline
def raise_ceilings(tree: int, node: int, size: int) -> None:
    while node >= ROOT and load64(ceiling_at(tree, node)) < size:
        store64(ceiling_at(tree, node), size)
        node = parent_of(node)


def searching(look_in: Routine) -> Routine:
    """`look_in(tree, leaf's node, need, beyond)` gives the leaf's block, or NULL after lowering its ceiling."""

    @routine
    def search(tree: int, node: int, need: int, beyond: int) -> int:
        """The block of the first leaf that has one, under `node` or after it. `beyond` is for a leaf at `node`."""
        eldest, passed = node & -FAN, node & (FAN - 1)
        while True:
            promising = at_least(ceiling_at(tree, eldest), need) >> passed << passed
            if promising == 0:
                node = parent_of(eldest)
                store64(ceiling_at(tree, node), highest(ceiling_at(tree, eldest)))
                if node == ROOT:
                    return NULL
            else:
                node = eldest + lowest_bit(promising)
                if node < load64(tree + FIRST_LEAF):
                    eldest, passed = first_child(node), 0
                    continue
                block = look_in(tree, node, need, beyond)
                if block != NULL:
                    return block
            eldest, passed, beyond = node & -FAN, (node & (FAN - 1)) + 1, NULL

    return search
