"""A block of periods with its own branch and bound."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.horizon import from_blocks, in_blocks
from ...kernels.bound.blocks import Work, bound_block
from ...kernels.bound.paths import Lattice
from ...kernels.bound.pricing import Block
from ...kernels.schedule.horizon import Horizon
from ...kernels.search.tree import FINISHED, NEEDS_ROOM
from ..trees import grown, new_tree

_MOST_GROUPS = 40  # in a larger fleet, units share a row of the master programme
NO_TOLL = np.empty(0)


class _Sizes(NamedTuple):
    n_units: int
    most_nodes: int
    periods: int
    balances: int
    groups: int
    group_size: int
    columns: int


class Relaxed:
    """A horizon on a lattice, and idle workspaces for its blocks."""

    def __init__(self, model: Horizon, lattice: Lattice, periods: int, wariness: float) -> None:
        self.model, self.lattice, self.wariness = model, lattice, wariness
        size, balances = model.n_units, periods * (1 + model.lossy)
        group_size = math.ceil(size / _MOST_GROUPS)
        groups = math.ceil(size / group_size)
        self.sizes = _Sizes(size, lattice.most_nodes, periods, balances, groups, group_size, 6 * balances + 4 * groups)
        self.idle: list[Work] = []

    def borrow(self) -> Work:
        return self.idle.pop() if self.idle else Work.build(self.sizes)

    def interpolated(self, values: FloatArray, power: FloatArray) -> float:
        """The sum, over these outputs, of a cost or a toll that is given at the nodes."""
        spans, nodes, total = self.lattice.spans, self.lattice.nodes.power, 0.0
        for unit, outputs in enumerate(power.T):
            own = slice(spans.start[unit], spans.start[unit] + spans.count[unit])
            allowed = np.isfinite(values[own])
            total += float(np.sum(np.interp(outputs, nodes[own][allowed], values[own][allowed])))
        return total


class Stretch:
    def __init__(
        self, relaxed: Relaxed, first: int, guide: FloatArray, prices: FloatArray, ends: tuple[FloatArray, FloatArray]
    ) -> None:
        """`prices` has a row for each kind of balance, and `ends` are the tolls on entering and on leaving."""
        self.relaxed, self.first, self.end, self.ends = relaxed, first, first + len(guide), ends
        contents: dict[str, Any] = {"guide": in_blocks(guide), "start": in_blocks(guide), "prices": prices.ravel()}
        self.block = Block.build(
            first=first, periods=len(guide), ceiling=math.inf, entry=ends[0], leave=ends[1], **contents
        )
        self.block.wariness = relaxed.wariness
        self.tree = new_tree(64)
        self.bound, self.effort, self.finished = -math.inf, 0.0, False

    def schedule(self, table: FloatArray) -> FloatArray:
        return from_blocks(table, self.end - self.first, self.relaxed.sizes.n_units)

    @property
    def prices(self) -> FloatArray:
        periods = self.end - self.first
        return self.block.prices[: periods * (1 + self.relaxed.model.lossy)].reshape(-1, periods)

    def advance(self, work: Work, allowance: float) -> float:
        """Returns the effort spent."""
        relaxed, spent, status = self.relaxed, 0.0, NEEDS_ROOM
        while status == NEEDS_ROOM:
            buffers = (relaxed.model.buffer, relaxed.lattice.buffer, work.buffer, self.block.buffer, self.tree.buffer)
            status = bound_block.run(*buffers, max(allowance - spent, 0.0))
            spent += work.run.effort
            if status == NEEDS_ROOM:
                self.tree = grown(self.tree)
        # No feasible schedule is lost, so an empty tree can only be rounding.
        self.bound = max(self.bound, min(self.tree.lower_bound, self.block.ceiling))
        self.effort, self.finished = self.effort + spent, status == FINISHED
        if self.finished:
            self.tree = new_tree(8)
        return spent
