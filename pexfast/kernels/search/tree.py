"""The pool of branch-and-bound nodes: a heap while there is room, then a stack for depth-first dives."""

from math import inf

from ..machine.compiling import compiled, inlined, opener
from ..machine.lanes import lesser
from ..machine.packed import Packed, Table
from ..machine.spans import Floats, Ints

FINISHED, PAUSED, NEEDS_ROOM = -1, -2, -3  # a search's other answers are repair's


class Nodes(Table):
    parent: Ints
    unit: Ints  # whose interval is cut to [low, high]
    low: Floats
    high: Floats
    bound: Floats
    price: Floats
    levy: Floats
    heap: Ints  # open nodes: the heap from the front, the stack from the back


class Tree(Packed):
    demand: float
    demand_slack: float
    gap: float
    least_scale: float  # the gap is relative to the cost, or to this if the cost is smaller
    lower_bound: float
    closed_bound: float  # the lowest bound among the nodes that were not split
    expanded: int
    may_grow: int
    used: int
    heaped: int
    stacked: int
    dive_start: int  # rows from here on belong to the current dive
    nodes: Nodes


open_tree = opener(Tree)


@inlined
def clear_tree(tree: Tree) -> None:
    tree.closed_bound, tree.expanded, tree.used, tree.heaped, tree.stacked = inf, 0, 0, 0, 0


@inlined
def needs_room(tree: Tree) -> bool:
    return tree.may_grow != 0 and tree.used + 2 > tree.dive_start


@inlined
def close_node(tree: Tree, bound: float) -> None:
    tree.closed_bound = lesser(bound, tree.closed_bound)


@compiled
def lowest_bound(tree: Tree) -> float:
    """Over the open nodes. Bounds only rise along a dive, so the stack's lowest is at its bottom."""
    nodes = tree.nodes
    lowest = nodes.bound[nodes.heap[0]] if tree.heaped else inf
    return lesser(nodes.bound[nodes.heap[nodes.heap.size - 1]], lowest) if tree.stacked else lowest


@compiled
def add_node(
    tree: Tree, parent: int, bound: float, prices: tuple[float, float], unit: int, low: float, high: float
) -> None:
    nodes, node = tree.nodes, tree.used
    if node == nodes.heap.size:  # a dive deeper than the pool: the gap stays open, and is reported
        close_node(tree, bound)
        return
    tree.used += 1
    nodes.parent[node], nodes.bound[node] = parent, bound
    nodes.price[node], nodes.levy[node] = prices
    nodes.unit[node], nodes.low[node], nodes.high[node] = unit, low, high
    if node >= tree.dive_start:
        tree.stacked += 1
        nodes.heap[nodes.heap.size - tree.stacked] = node
        return
    slot = tree.heaped
    tree.heaped += 1
    while slot > 0 and nodes.bound[nodes.heap[(slot - 1) >> 1]] > bound:
        nodes.heap[slot] = nodes.heap[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    nodes.heap[slot] = node


@compiled
def take_node(tree: Tree) -> int:
    nodes, heap = tree.nodes, tree.nodes.heap
    if tree.stacked:
        node = heap[heap.size - tree.stacked]
        tree.stacked -= 1
        tree.used = node + 1
        return node
    tree.used = lesser(tree.used, tree.dive_start)
    tree.heaped -= 1
    node, last, slot = heap[0], heap[tree.heaped], 0
    while 2 * slot + 1 < tree.heaped:
        child = 2 * slot + 1
        child += child + 1 < tree.heaped and nodes.bound[heap[child + 1]] < nodes.bound[heap[child]]
        if nodes.bound[heap[child]] >= nodes.bound[last]:
            break
        heap[slot], slot = heap[child], child
    heap[slot] = last
    return node
