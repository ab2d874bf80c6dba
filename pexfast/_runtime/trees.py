"""Memory for branch and bound, which grows as it is needed."""

import math

from ..kernels.search.tree import Tree

_MOST_NODES = 1 << 21  # Each takes 80 bytes.
_DIVE_SHARE = 1 / 16


def new_tree(rows: int, closed_bound: float = math.inf, **scalars: float) -> Tree:
    """Return an empty search tree with room for so many nodes."""
    sizes = {"nodes": rows, "may_grow": rows < _MOST_NODES, "dive_start": rows - int(rows * _DIVE_SHARE)}
    return Tree.build(closed_bound=closed_bound, **sizes, **scalars)


def grown(tree: Tree) -> Tree:
    """Return a search tree with the same nodes, and room for more."""
    kept = ("demand", "demand_slack", "gap", "least_scale", "closed_bound", "expanded", "used", "heaped")
    larger = new_tree(min(8 * tree.nodes.heap.size, _MOST_NODES), **{name: getattr(tree, name) for name in kept})
    for name, column in vars(tree.nodes).items():
        getattr(larger.nodes, name)[: len(column)] = column
    return larger
