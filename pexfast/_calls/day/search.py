"""The search for the cheapest schedule: lanes that explore side by side, and are spliced into the best."""

from functools import partial

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ..._model.horizon import from_blocks, in_blocks
from ...kernels.schedule.explore import Work, explorer
from ...kernels.schedule.horizon import RAMP_TOLERANCE
from ..rows import repaired
from .crew import Chore, Crew

_SMALL = 600  # outputs; in a larger schedule the lanes share the periods out, and always start from the best
_TEMPERATURES = (0.3, 1.0, 0.1, 2.0)
_TILTS = (1.0, 0.5, 2.0)
_ROUNDS_ASTRAY = 12


def spliced(day: Day, schedules: FloatArray, costs: FloatArray) -> FloatArray:
    """The cheapest schedule that takes each period from one of these, and keeps the ramps. Ties go to the first."""
    count, periods = costs.shape
    tolls = np.zeros((periods, count, count))
    for lane, schedule in enumerate(schedules):
        step = schedule[1:] - schedules[:, :-1]
        broken = ((step > day.ramps.up + RAMP_TOLERANCE / 2) | (-step > day.ramps.down + RAMP_TOLERANCE / 2)).any(
            axis=2
        )
        tolls[1:, lane] = np.where(broken.T & (np.arange(count) != lane), np.inf, 0.0)
    value = costs[:, 0]
    for period in range(1, periods):
        tolls[period] += value
        value = tolls[period].min(axis=1) + costs[:, period]
    sources, path = tolls.argmin(axis=2).tolist(), [int(value.argmin())]
    for period in range(periods - 1, 0, -1):
        path.append(sources[period][path[-1]])
    return schedules[path[::-1], np.arange(periods)]


class Search:
    def __init__(self, day: Day, start: FloatArray, crew: Crew) -> None:
        self.day, self.crew, self.kernel = day, crew, explorer(day.traits)
        self.lanes: list[Work] = []
        self.power = repaired(day, start)
        self.costs = day.fleet.cost(self.power)
        self.rounds = self.last_gain = 0

    @property
    def cost(self) -> float:
        return float(self.costs.cumsum()[-1])

    def _lane(self, number: int) -> Work:
        while len(self.lanes) <= number:
            self.crew.load(self.kernel)
            self.lanes.append(Work.build(self.day.horizon, seed=len(self.lanes) + 1))
            self.lanes[-1].day.power[:] = in_blocks(self.power)
        return self.lanes[number]

    def _absorb(self, tables: list[FloatArray]) -> None:
        schedules = np.array([self.power, *(from_blocks(table, *self.day.shape) for table in tables)])
        power = spliced(self.day, schedules, self.day.fleet.cost(schedules))
        costs = self.day.fleet.cost(power)
        if costs.sum() < self.costs.sum():
            self.last_gain = self.rounds if costs.sum() < self.cost - 1e-8 * abs(self.cost) else self.last_gain
            self.power, self.costs = power, costs

    def offer(self, starts: list[FloatArray]) -> None:
        """Repair each, run `deep`, and keep what is better."""
        works = [Work.build(self.day.horizon) for _ in starts]
        for work, start in zip(works, starts, strict=True):
            work.day.power[:] = work.best[:] = in_blocks(repaired(self.day, start))
        if self.crew.seconds_left:
            self.crew.load(self.kernel)
            self.crew.run(
                [(work, partial(self.kernel.run, self.day.horizon.buffer, work.buffer, 0.0)) for work in works]
            )
        self._absorb([work.best for work in works])

    def chores(self, count: int, effort: float) -> list[Chore]:
        model, periods = self.day.horizon, self.day.shape[0]
        ripple = model.pieces.amplitude.max()
        scale = 0.1 * np.median(model.pieces.amplitude[model.pieces.amplitude > 0]) if ripple else model.price_spread
        lanes = [self._lane(number) for number in range(count)]
        for number, lane in enumerate(lanes):
            lane.first, lane.end = 0, periods
            lane.temperature = scale * _TEMPERATURES[number % len(_TEMPERATURES)]
            lane.tilt = model.price_spread * _TILTS[(self.rounds + number) % len(_TILTS)]
            if self.day.size > _SMALL:
                shift = (self.rounds % 3 - 1) / 3
                lane.first = int(np.clip(periods * (number + shift) / count, 0, periods - 1)) if number else 0
                lane.end = int(np.clip(periods * (number + 1 + shift) / count, lane.first + 1, periods))
                lane.temperature *= 0.1
            if self.day.size > _SMALL or (self.rounds + 5 * number) % _ROUNDS_ASTRAY == 0:
                lane.day.power[:] = in_blocks(self.power)
        return [(lane, partial(self.kernel.run, model.buffer, lane.buffer, effort)) for lane in lanes]

    def gather(self, chores: list[Chore]) -> None:
        self.rounds += 1
        self._absorb([table for lane, _ in chores if lane.trials for table in (lane.best, lane.day.power)])
