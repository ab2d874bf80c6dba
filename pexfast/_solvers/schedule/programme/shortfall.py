"""The schedule in a box that misses the demands least: a linear programme, or with zones an integer one, for HiGHS.

    minimise  Σ_periods |shortfall|   with the constraints of constraints.py, and a shortfall in each balance

A zone has a binary variable, 1 if the output is above it, and so has a store, 1 if it discharges. With losses, a proof
needs each balance to be relaxed by the most that the linearisation can err in the box.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from ...._model.arrays import FloatArray
from ...._model.fleet import Fleet
from ...._model.ramps import INSIDE, zones_of
from ...._model.tolerances import RAMP_TOLERANCE
from ...._runtime.problems import PackedDay
from .constraints import Flows, by_cell, constraints_of, flows_of
from .steps import extended, plain_box

_THROUGHPUT = 1e-6  # the price of a MW through a store, so that none charges and discharges at once for nothing
_PRECISE = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Box(NamedTuple):
    """Limits on the outputs of some consecutive periods."""

    periods: np.ndarray
    low: FloatArray
    high: FloatArray

    def copy(self) -> "Box":
        return Box(self.periods, self.low.copy(), self.high.copy())


class Nearest(NamedTuple):
    power: FloatArray
    least_shortfall: float  # in the linearised programme; infinite if it has no solution, and 0 if HiGHS failed
    price: FloatArray  # of each balance, from −1 to 1


def _loss_errors(fleet: Fleet, box: Box, around: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How much less, and how much more, each period may deliver than the linearisation says."""
    assert fleet.losses is not None
    reach = np.maximum(box.high - around, around - box.low)
    below, above = fleet.losses.diagonal_bounds()
    most = ((reach @ abs(fleet.losses.matrix)) * reach).sum(axis=1)
    return np.minimum(reach**2 @ np.maximum(above, 0), most), np.minimum(reach**2 @ np.maximum(-below, 0), most)


class Shortfall:
    """The variables are the steps' moves from `around`, and then each period's shortfall, surplus and loss error."""

    def __init__(self, day: PackedDay, box: Box, around: FloatArray, for_proof: bool = False) -> None:
        self.box = box
        self.day = day.data
        self.around = np.clip(around, box.low, box.high)
        steps = extended(
            day.data, box.periods, self.around, plain_box(day, box.periods, self.around, box.low, box.high)
        )
        self.flows = flows_of(day.data, self.around, steps) if day.data.stores else None
        constraints = list(constraints_of(day.data, box.periods, self.around, steps).values())
        count = len(box.periods)
        less, more = np.zeros((2, count))
        if for_proof and day.data.fleet.losses is not None:
            less, more = _loss_errors(day.data.fleet, box, self.around)
        self.low = np.concatenate([rows.low for rows in constraints])
        self.high = np.concatenate([rows.high for rows in constraints])
        in_balance = sparse.eye(len(self.low), count)
        moves = sparse.vstack([rows.matrix for rows in constraints])
        self.matrix = sparse.hstack([moves, in_balance, -in_balance, in_balance], "csr")
        self.outputs = by_cell(steps, self.around.size)
        self.outputs.resize(self.around.size, self.matrix.shape[1])
        self.cost = np.concatenate([np.zeros(moves.shape[1]), np.ones(2 * count), np.zeros(count)])
        self.throughput = np.zeros(len(self.cost))
        if self.flows and not for_proof:
            self.throughput[: moves.shape[1]] = _THROUGHPUT * np.ravel(
                (self.flows.discharge.matrix + self.flows.charge.matrix).sum(axis=0)
            )
        self.lower = np.concatenate([steps.low - steps.point, np.zeros(2 * count), -less])
        self.upper = np.concatenate([steps.high - steps.point, np.full(2 * count, np.inf), more])

    def _power(self, solution: FloatArray) -> FloatArray:
        moves = self.outputs @ solution[: self.outputs.shape[1]]
        return np.clip(self.around + moves.reshape(self.around.shape), self.box.low, self.box.high)

    def without_zones(self) -> Nearest:
        is_equal = self.low == self.high
        has_high = ~is_equal & (self.high < np.inf)
        has_low = ~is_equal & (self.low > -np.inf)
        found = linprog(
            self.cost + self.throughput,
            sparse.vstack([self.matrix[has_high], -self.matrix[has_low]]),
            np.append(self.high[has_high], -self.low[has_low]),
            self.matrix[is_equal],
            self.low[is_equal],
            np.column_stack([self.lower, self.upper]),
            options=_PRECISE,
        )
        count = len(self.around)
        if found.status:
            return Nearest(self.around, np.inf if found.status == 2 else 0.0, np.zeros(count))
        return Nearest(self._power(found.x), self.cost @ found.x, found.eqlin.marginals[:count])

    def _zone_rows(self) -> tuple[sparse.spmatrix, sparse.spmatrix, FloatArray]:
        """Rows of the form outputs·moves + sides·binaries ≤ limit: below each zone at 0, and above it at 1."""
        ramps = self.day.ramps
        cells = []
        ends = []
        is_new = []  # a zone that no ramp can cross has one binary for all periods
        for unit, start, end in zones_of(self.day.fleet.units):
            periods = np.flatnonzero((self.box.low[:, unit] < end - INSIDE) & (self.box.high[:, unit] > start + INSIDE))
            may_cross = end - start <= max(ramps.up[unit], ramps.down[unit]) + RAMP_TOLERANCE
            cells.append(periods * self.day.shape[1] + unit)
            ends.append(np.tile([start, end], (len(periods), 1)))
            is_new.append(may_cross | (np.arange(len(periods)) == 0))
        cell = np.concatenate(cells)
        start, end = np.concatenate(ends).T
        binary = np.concatenate(is_new).cumsum() - 1
        low, high, around = (each.ravel()[cell] for each in (self.box.low, self.box.high, self.around))
        outputs = sparse.vstack([self.outputs[cell], -self.outputs[cell]])
        places = (np.arange(2 * len(cell)), np.tile(binary, 2))
        sides = sparse.csr_matrix(
            (np.append(start - high, end - low), places), (2 * len(cell), binary.max(initial=0) + 1)
        )
        return outputs, sides, np.append(start - around, around - low)

    def _sign_rows(self, flows: Flows) -> tuple[sparse.spmatrix, sparse.spmatrix, FloatArray]:
        """As `_zone_rows`: a store takes nothing at 1, and gives nothing at 0."""
        assert self.day.stores is not None
        most_given = np.maximum(self.box.high[:, self.day.stores.unit], 0.0).ravel()
        most_taken = np.maximum(-self.box.low[:, self.day.stores.unit], 0.0).ravel()
        outputs = sparse.vstack([flows.discharge.matrix, flows.charge.matrix], "csr")
        outputs.resize(outputs.shape[0], self.matrix.shape[1])
        sides = sparse.vstack([sparse.diags(-most_given), sparse.diags(most_taken)])
        return outputs, sides, np.append(-flows.discharge.now, most_taken - flows.charge.now.ravel())

    def _forced_steps(self, allowed: float) -> tuple[sparse.spmatrix, FloatArray, FloatArray]:
        """Where the demand moves by nearly all the ramps, each unit must make what the others cannot.

        The other rows imply these. But HiGHS does not find them, and with them it is quicker by orders of magnitude.
        """
        _, low, high = self.box
        size = self.day.shape[1]
        up = np.minimum(self.day.ramps.up, high[1:] - low[:-1])
        down = np.minimum(self.day.ramps.down, high[:-1] - low[1:])
        change = np.diff(self.day.demand[self.box.periods])[:, None]
        spare_up = np.maximum(up.sum(axis=1, keepdims=True) - change + 2 * allowed, 0.0)
        spare_down = np.maximum(down.sum(axis=1, keepdims=True) + change + 2 * allowed, 0.0)
        least = np.maximum(up - np.where(spare_up < 1e-9, 0.0, spare_up), -down)
        most = np.minimum(np.where(spare_down < 1e-9, 0.0, spare_down) - down, up)
        place = np.flatnonzero(((least > -down) | (most < up)) & (self.day.fleet.losses is None))
        rise = np.diff(self.around, axis=0)
        return self.outputs[place + size] - self.outputs[place], (least - rise).flat[place], (most - rise).flat[place]

    def with_zones(self, allowed: float, seconds: float) -> Nearest:
        """It stops at the first schedule that misses no more than `allowed` MW in a period."""
        kinds = [self._zone_rows()] if zones_of(self.day.fleet.units) else []
        kinds += [self._sign_rows(self.flows)] if self.flows else []
        outputs = sparse.vstack([rows[0] for rows in kinds])
        sides = sparse.block_diag([rows[1] for rows in kinds])
        limits = np.concatenate([rows[2] for rows in kinds])
        steps, least, most = self._forced_steps(allowed)
        count = sides.shape[1]
        upper = np.where(self.cost, allowed, self.upper)
        found = milp(
            np.zeros(len(self.cost) + count),
            integrality=np.append(np.zeros(len(self.cost)), np.ones(count)),
            bounds=Bounds(np.append(self.lower, np.zeros(count)), np.append(upper, np.ones(count))),
            constraints=LinearConstraint(
                sparse.bmat([[self.matrix, None], [steps, None], [outputs, sides]], "csc"),
                np.concatenate([self.low, least, np.full(len(limits), -np.inf)]),
                np.concatenate([self.high, most, limits]),
            ),
            options={"time_limit": seconds},
        )
        no_prices = np.zeros(len(self.around))
        if found.x is None:
            return Nearest(self.around, np.inf if found.status == 2 else 0.0, no_prices)
        return Nearest(self._power(found.x), 0.0, no_prices)
