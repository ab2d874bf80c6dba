"""The bound on a section of the horizon: its root, and then ever longer blocks, solved exactly and joined.

Any partition into blocks gives a bound, the sum of theirs. Effort goes to the blocks of the partition that promises
most, among those that have not yet had their share; when none is left, the share doubles.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..._model.arrays import FloatArray
from .blocks import NO_TOLL, Relaxed, Stretch
from .cuts import cut_tolls

Span = tuple[int, int]

_FIRST_SHARE = 2e7  # of effort


class Section:
    """Periods count from the section's own first."""

    def __init__(self, relaxed: Relaxed, first: int, guide: FloatArray, prices: FloatArray) -> None:
        self.relaxed, self.first, self.count = relaxed, first, len(guide)
        self.whole = Stretch(relaxed, first, guide, prices, (NO_TOLL, NO_TOLL))
        self.blocks: dict[Span, Stretch] = {(0, self.count): self.whole}
        self.tolls: FloatArray | None = None
        self.share, self.bound = _FIRST_SHARE, -math.inf
        self.ends = np.zeros((2, self.count + 1))  # what the best schedule pays at each cut, leaving and entering
        self.paid_for = guide[:0]

    def price_cuts(self, weights: FloatArray) -> None:
        """Once the root has its prices."""
        whole, units, size = self.whole, self.relaxed.model.units, weights.shape[1]
        price, counter = whole.prices[0][:, None], whole.prices[1:].sum(axis=0)[:, None]
        bend = price * units.loss_below[:size] - counter * units.loss_above[:size]
        guide = whole.schedule(whole.block.guide)
        self.tolls = cut_tolls(self.relaxed.lattice, self.first, (counter - price) * weights, bend, guide)

    def _toll(self, entering: bool, cut: int) -> FloatArray:
        return self.tolls[int(entering), cut - 1] if self.tolls is not None and 0 < cut < self.count else NO_TOLL

    def _best_partition(self, values: dict[Span, float]) -> tuple[float, list[Span]]:
        best: list[tuple[float, list[Span]]] = [(-math.inf if end else 0.0, []) for end in range(self.count + 1)]
        for (first, end), value in sorted(values.items()):
            if best[first][0] + value > best[end][0]:
                best[end] = (best[first][0] + value, [*best[first][1], (first, end)])
        return best[-1]

    def join(self) -> float:
        self.bound = self._best_partition({span: block.bound for span, block in self.blocks.items()})[0]
        return self.bound

    def _ceilings(self, power: FloatArray, costs: FloatArray) -> Callable[[Span], float]:
        if self.tolls is not None and not np.array_equal(power, self.paid_for):
            self.paid_for = power
            for cut in range(1, self.count):
                self.ends[:, cut] = [
                    self.relaxed.interpolated(self._toll(side == 1, cut), power[cut - 1 + side]) for side in (0, 1)
                ]
        sums = np.append(0, costs.cumsum()).tolist()

        def ceiling(span: Span) -> float:
            own = sums[span[1]] - sums[span[0]] + self.ends[1, span[0]] + self.ends[0, span[1]]
            return min(own, self.blocks[span].block.ceiling) if span in self.blocks else own

        return ceiling

    def _candidates(self) -> set[Span]:
        """Blocks up to one period longer than a solved one, two neighbours in the best partition, and the whole."""
        solved = {span: block.bound for span, block in self.blocks.items() if block.finished}
        found = {(0, self.count)}
        if self.tolls is not None:
            longest = 1 + max((end - first for first, end in solved), default=0)
            found |= {
                (first, first + length) for length in range(1, longest + 1) for first in range(self.count - length + 1)
            }
            found |= {(one[0], other[1]) for one, other in pairwise(self._best_partition(solved)[1])}
        return found - set(solved)

    def choose(self, power: FloatArray, costs: FloatArray, precision: float, most: int) -> list[Stretch]:
        """The blocks to work on next, given the best schedule and its periods' costs."""
        ceiling, candidates = self._ceilings(power, costs), self._candidates()
        chosen: list[Span] = []
        while not (chosen or self.whole.finished):
            values = {span: block.bound for span, block in self.blocks.items()}
            rested = {span for span in candidates if span not in self.blocks or self.blocks[span].effort < self.share}
            hopes = {span: ceiling(span) for span in rested}
            if self.count > 1 and (0, self.count) in hopes and self.whole.effort > self.share / 4:
                del hopes[0, self.count]
            while len(chosen) < most:
                promise, spans = self._best_partition(values | hopes)
                spans = [span for span in spans if span in hopes and hopes[span] > values.get(span, -math.inf)]
                if not spans or promise <= self.bound + precision:
                    break
                chosen += spans
                for span in spans:
                    del hopes[span]
            if not chosen:
                if len(rested) == len(candidates) and self.whole.effort <= self.share / 4:
                    chosen = [(0, self.count)]
                else:
                    self.share *= 2
        for first, end in chosen:
            if (first, end) not in self.blocks:
                ends = (self._toll(True, first), self._toll(False, end))
                prices = self.whole.prices[:, first:end]
                self.blocks[first, end] = Stretch(self.relaxed, self.first + first, power[first:end], prices, ends)
            block = self.blocks[first, end].block
            block.ceiling, block.precision = ceiling((first, end)), precision * (end - first) / self.count
        return [self.blocks[span] for span in chosen]
