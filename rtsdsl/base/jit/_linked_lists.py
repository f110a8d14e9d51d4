"""Keeps queues of any length for compiled code, as linked lists whose nodes all come from one array."""

from collections.abc import Iterator

from rtsdsl.base.jit._decorators import helper
from rtsdsl.base.jit._structs import Struct, StructArray

NO_NODE = -1


class ListNode(Struct):
    """One item of a list: a time, and a tag whose meaning is up to the list's owner."""

    next: int = NO_NODE
    time: int
    tag: int


class LinkedList(Struct):
    """The two ends of a list. A struct that owns a list derives from this."""

    oldest: int = NO_NODE
    newest: int = NO_NODE


class NodePool(Struct):
    """Tells which nodes of an array are free. The struct that holds a machine's shared state derives from this."""

    free: int = NO_NODE  # the first of those that were freed
    nodes: int  # how many have ever been used


def is_exhausted(pool: NodePool, nodes: StructArray[ListNode]) -> bool:
    """Whether the array must grow before another node is appended."""
    return pool.free == NO_NODE and pool.nodes == len(nodes)


def nodes_from(nodes: StructArray[ListNode], index: int) -> Iterator[ListNode]:
    """The node at `index`, and all that follow it in its list."""
    while index != NO_NODE:
        node = nodes[index]
        yield node
        index = node.next


@helper
def append_node(pool: NodePool, nodes: StructArray[ListNode], owner: LinkedList, time: int, tag: int) -> None:
    """Add a node at the newest end of the list. The pool must not be exhausted."""
    index = pool.free
    if index == NO_NODE:
        index = pool.nodes
        pool.nodes += 1
    else:
        pool.free = nodes[index].next
    node = nodes[index]
    node.next, node.time, node.tag = NO_NODE, time, tag
    if owner.oldest == NO_NODE:
        owner.oldest = index
    else:
        nodes[owner.newest].next = index
    owner.newest = index


@helper
def remove_node(pool: NodePool, nodes: StructArray[ListNode], owner: LinkedList, before: int) -> None:
    """Free the node that follows `before`; with NO_NODE, the oldest."""
    if before == NO_NODE:
        index = owner.oldest
        owner.oldest = nodes[index].next
    else:
        index = nodes[before].next
        nodes[before].next = nodes[index].next
    if owner.newest == index:
        owner.newest = before
    nodes[index].next = pool.free
    pool.free = index
