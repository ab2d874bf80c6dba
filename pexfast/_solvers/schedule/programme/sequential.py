"""Sequential quadratic programming on a schedule, and the bound that its multipliers give.

Each programme linearises the losses and the emission at the last schedule, and puts their curvature, times their
multipliers, into the objective. Without losses, exponentials or a cap, the first is exact.

**The bound.** A solver's word is no proof, but any multipliers m give one. For a feasible schedule, each term
m·(row − its binding end) is at most 0. So the cost is at least the Lagrangian, the cost plus those terms, whose minimum
splits by step. With r the Lagrangian's slope on a step, and c at most its curvature there,

    least cost  ≥  cost − Σ_rows m·end + Σ_steps min over the step's moves d of (r·d + ½·c·d²).

For the losses, c takes a diagonal below B where λ > 0, and one above it where λ < 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._model.arrays import FloatArray
from ...._model.losses import Losses
from ...._runtime import evaluation
from ...._runtime.problems import PackedDay
from ..libraries import expected_seconds
from .constraints import Multipliers, by_cell, cap_row, constraints_of, flows_of, one_way_rows
from .quadratic import minimise
from .steps import Parabolas, Steps, extended, parabolas, pieces_of

StepMaker = Callable[[PackedDay, np.ndarray, FloatArray], Steps]

_HIGHEST_PRICE = 30  # times the steepest slope
_MOST_UNITS_IN_FULL = 150  # with more, B's diagonal stands for it: each programme is quicker, and more are needed


class Iterate(NamedTuple):
    power: FloatArray
    multipliers: Multipliers
    is_precise: bool = True
    is_whole: bool = True  # not put together from parts
    waste: FloatArray | None = None  # the MWh that each store loses in each period by charging and discharging at once


class Programme:
    """About `power`, which has a row for each of these periods. A finite `cap` needs all the periods."""

    def __init__(
        self, day: PackedDay, periods: np.ndarray, power: FloatArray, make_steps: StepMaker, cap: float = np.inf
    ) -> None:
        self.day = day
        self.power = np.clip(power, day.data.ramps.low[periods], day.data.ramps.high[periods])
        self.steps = extended(day.data, periods, self.power, make_steps(day, periods, self.power))
        self.constraints = constraints_of(day.data, periods, self.power, self.steps)
        if day.is_one_way:
            self.constraints["one way"] = one_way_rows(day.data, flows_of(day.data, self.power, self.steps))
        self.period = self.steps.cell // day.data.shape[1]  # of each step, counted among these
        self.emission = None
        if cap < np.inf:
            is_output = self.steps.is_output
            emission = parabolas(day.period.emission_only, self.steps.piece, self.steps.point * is_output)
            self.emission = Parabolas(*(each * is_output for each in emission))
            room = cap - evaluation.emission(day, self.power)
            self.constraints["cap"] = cap_row(self.emission.slope, room)

    @property
    def seconds(self) -> float:
        periods, units = self.power.shape
        variables = len(self.steps.cell)
        if self.day.data.fleet.losses is not None:
            variables *= 1 + min(variables // periods, 2 * _MOST_UNITS_IN_FULL) // 25
        return expected_seconds(variables, periods, units)

    def _hessian(self, multipliers: Multipliers) -> sparse.spmatrix:
        curvature = self.steps.cost.curvature
        if self.emission is not None:
            curvature = curvature + multipliers["cap"][0] * np.maximum(self.emission.curvature, 0.0)
        hessian = sparse.diags(curvature, format="csc", shape=(len(curvature),) * 2)
        losses = self.day.data.fleet.losses
        if losses is None or "balance" not in multipliers:
            return hessian
        is_full = len(losses.matrix) <= _MOST_UNITS_IN_FULL and self.day.period.has_semidefinite_losses
        matrix = losses.matrix if is_full else sparse.diags(abs(losses.matrix.diagonal()))
        outputs = by_cell(self.steps, self.power.size)
        # Very high prices come with negative ones, whose curvature is left out. Alone they would make the steps creep.
        prices = sparse.diags(
            2 * np.clip(-multipliers["balance"], 0.0, _HIGHEST_PRICE * abs(self.steps.cost.slope).max(initial=0))
        )
        return hessian + outputs.T @ sparse.kron(prices, matrix, "csr") @ outputs

    def solve(self, multipliers: Multipliers, precision: float, elastic: bool = False) -> Iterate:
        """`multipliers` are the last programme's, or empty."""
        steps = self.steps
        found = minimise(steps, steps.cost.slope, self._hessian(multipliers), self.constraints, precision, elastic)
        moves = np.bincount(steps.cell, found.moves * steps.is_output, self.power.size).reshape(self.power.shape)
        power = self.power + moves
        waste = None
        if stores := self.day.data.stores:
            levels = (steps.point + found.moves)[steps.is_output == 0].reshape(len(power), -1)
            waste = -np.diff(levels, axis=0, prepend=stores.start[None]) - stores.drawn(power)
        return Iterate(power, found.multipliers, found.is_precise, waste=waste)

    def _loss_curvature(self, losses: Losses, prices: FloatArray) -> FloatArray:
        steps = self.steps
        units = self.day.model.units
        unit = steps.cell % self.day.data.shape[1]
        price = prices[self.period]
        above = units.loss_above[unit]
        quadratic = np.minimum.reduceat(
            pieces_of(self.day.period)["quadratic"], units.first_piece[: self.power.shape[1]]
        )
        if prices.min() < 0 < quadratic.min():
            # A multiple of the quadratic terms is above B too. Where they outweigh it, each step stays convex.
            root = np.sqrt(quadratic)
            ratio = (1 + 1e-12) * np.linalg.eigvalsh(losses.matrix / root / root[:, None])[-1]
            above = np.where(-price * ratio <= 1, ratio * quadratic[unit], above)
        curvature = 2 * price * np.where(price >= 0, units.loss_below[unit], above)
        # The square of a sum of k moves is from 0 to k times the sum of their squares.
        count = np.bincount(steps.cell, steps.is_output)[steps.cell]
        return steps.is_output * np.where(curvature > 0, curvature * (count == 1), curvature * count)

    def most_gain(self, multipliers: Multipliers) -> float:
        """How far below the cost of `power` a feasible schedule's may lie, if the steps are the whole curves."""
        steps = self.steps
        slope = steps.cost.slope
        curvature = steps.cost.least_curvature
        gain = 0.0
        for name, rows in self.constraints.items():
            multiplier = multipliers.get(name, np.zeros(rows.shape)).flat[rows.place]
            end = np.where(multiplier > 0, rows.high, rows.low)
            multiplier = np.where(np.isfinite(end), multiplier, 0.0)
            slope = slope + rows.matrix.T @ multiplier
            gain += np.sum(multiplier * np.nan_to_num(end))
        if self.emission is not None:
            curvature = curvature + max(multipliers["cap"][0], 0.0) * self.emission.least_curvature
        if self.day.data.fleet.losses is not None:
            curvature = curvature + self._loss_curvature(self.day.data.fleet.losses, -multipliers["balance"])
        down = steps.low - steps.point
        up = steps.high - steps.point
        vertex = np.clip(-slope / np.maximum(curvature, 1e-200), down, up)
        changes = [(slope + 0.5 * curvature * move) * move for move in (down, up, vertex)]
        return float(gain - np.min(changes, axis=0).sum())
