"""The lower bound on the whole horizon: the sum over its sections, on ever finer lattices."""

import math
from functools import partial

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ..._model.lattice import lay_lattice
from ...kernels.bound.blocks import bound_block
from .blocks import Relaxed, Stretch
from .crew import Chore, Crew
from .search import Search
from .sections import Section

_LONGEST_SECTION = 36  # periods
_FIRST_CELLS, _FEWEST_CELLS, _MOST_CELLS = 64, 8, 1 << 14  # across a unit's range
_MOST_NODES = 4_000_000  # over all units and periods
_MOST_UNITS_TO_CUT = 100


def _section_edges(day: Day, power: FloatArray) -> list[int]:
    """The ramps between sections are dropped, so cut where few of them bind."""
    step, edges = np.diff(power, axis=0, prepend=power[:1]), [0]
    binding = ((step > day.ramps.up - 1e-6) | (-step > day.ramps.down - 1e-6)).sum(axis=1)
    while len(power) - edges[-1] > _LONGEST_SECTION:
        earliest = edges[-1] + _LONGEST_SECTION // 2
        edges.append(earliest + int(binding[earliest : edges[-1] + _LONGEST_SECTION].argmin()))
    return [*edges, len(power)]


class Bounds:
    def __init__(self, day: Day, search: Search, hourly: FloatArray, crew: Crew) -> None:
        self.day, self.search, self.crew = day, search, crew
        edges = _section_edges(day, search.power)
        self.spans = list(map(slice, edges, edges[1:]))
        self.known = [math.fsum(hourly[span]) for span in self.spans]
        self.most_cells = int(np.clip(_MOST_NODES / day.size, _FEWEST_CELLS, _MOST_CELLS))
        self.cells, self.turn = 0, 0
        self.sections: list[Section] = []

    @property
    def bound(self) -> float:
        return math.fsum(self.known)

    def _first_prices(self, power: FloatArray) -> FloatArray:
        fleet = self.day.fleet
        slopes = (fleet.slopes(power, False) + fleet.slopes(power, True)) / 2
        price = np.median(slopes / fleet.weights(power), axis=1)
        return np.maximum([price, -price], 0) if fleet.losses else price[None]

    def _advancing(self, stretch: Stretch, effort: float) -> Chore:
        work = stretch.relaxed.borrow()
        return work, partial(stretch.advance, work, effort)

    def _precision(self, gap: float) -> float:
        cost = self.search.cost
        return max(0.3 * gap * abs(cost), 2e-3 * (cost - self.bound)) / len(self.spans)

    def refine_lattice(self, gap: float) -> bool:
        """Solve the roots on a finer lattice, and offer their schedules. False if there is none."""
        if self.cells >= self.most_cells:
            return False
        day, power, crew = self.day, self.search.power, self.crew
        crew.load(bound_block)
        lattice = lay_lattice(
            day.horizon, min(4 * self.cells or _FIRST_CELLS, self.most_cells), power[: 48 * bool(self.cells)]
        )
        self.cells = 4 * self.cells or _FIRST_CELLS
        relaxed = Relaxed(
            day.horizon,
            lattice,
            max(span.stop - span.start for span in self.spans),
            2 * (self.cells / _FIRST_CELLS) ** 3,
        )
        prices = [section.whole.prices for section in self.sections] or [
            self._first_prices(power[span]) for span in self.spans
        ]
        self.sections = [
            Section(relaxed, span.start, power[span], own) for span, own in zip(self.spans, prices, strict=True)
        ]
        for section, span in zip(self.sections, self.spans, strict=True):
            section.whole.block.ceiling = self.search.costs[span].sum()
            section.whole.block.precision = 0.1 * self._precision(gap)
        for start in range(0, len(self.sections), 16):
            chores = [self._advancing(section.whole, 0.0) for section in self.sections[start : start + 16]]
            crew.run(chores)
            self.gather(chores)
        wholes = [section.whole for section in self.sections]
        self.search.offer([np.concatenate([whole.schedule(whole.block.start) for whole in wholes])])
        return True

    def wants_finer_lattice(self) -> bool:
        if all(section.whole.finished for section in self.sections):
            return True
        relaxed, cost = self.sections[0].relaxed, self.search.cost
        error = cost - relaxed.interpolated(relaxed.lattice.nodes.cost, self.search.power)
        return self.cells < self.most_cells and error > 0.3 * (cost - self.bound)

    def chores(self, count: int, effort: float, gap: float) -> list[Chore]:
        """About `count` times `effort` of work, on the sections in turn."""
        power, costs, chosen = self.search.power, self.search.costs, list[Stretch]()
        for _ in self.sections:
            section, span = self.sections[self.turn], self.spans[self.turn]
            self.turn = (self.turn + 1) % len(self.sections)
            if section.tolls is None and section.count > 1 and self.day.shape[1] <= _MOST_UNITS_TO_CUT:
                section.price_cuts(self.day.fleet.weights(power[span]))
            chosen += section.choose(power[span], costs[span], self._precision(gap), count)
            if len(chosen) >= count:
                break
        return [self._advancing(stretch, effort * min(count / len(chosen), 2)) for stretch in chosen]

    def gather(self, chores: list[Chore]) -> None:
        self.sections[0].relaxed.idle += [work for work, _ in chores]
        self.known = [max(known, section.join()) for known, section in zip(self.known, self.sections, strict=True)]

    def hints(self) -> list[FloatArray]:
        """The best schedule, with each section replaced for which branching has found a cheaper mix."""
        power, found = self.search.power.copy(), False
        for section, span in zip(self.sections, self.spans, strict=True):
            if section.whole.block.improved:
                power[span], found = section.whole.schedule(section.whole.block.guide), True
                section.whole.block.improved = 0
        return [power] * found
