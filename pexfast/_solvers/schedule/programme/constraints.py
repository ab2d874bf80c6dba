"""A day's constraints, as sparse rows on the moves of its steps.

    balance   Σ_units delivery factor · move = demand − delivered      in each period
    ramp      −ramp_down ≤ output − the output before ≤ ramp_up        between periods that are both in the programme
    reserve   Σ moves of the steps above the knees ≤ the spare reserve   in each period
    level     level − the level before + Σ MWh per MW · move = 0         for each store and period
    cap       Σ emission slope · move ≤ cap − emission

The losses and the emission are linearised at the schedule. Each row has a multiplier: positive where its upper end
binds, and negative where its lower end does. So λ is minus the balance's.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._model.arrays import FloatArray
from ...._model.day import Day
from ...._model.reserve import Reserve
from ...._model.storage import Stores
from .steps import Steps

# By kind of constraint, with a row for each period of the programme. The cap has a single entry.
Multipliers = dict[str, FloatArray]


class Rows(NamedTuple):
    matrix: sparse.csr_matrix
    low: FloatArray
    high: FloatArray
    shape: tuple[int, ...]  # of the multipliers ...
    place: np.ndarray  # ... and where each row's is among them, flat


Constraints = dict[str, Rows]


def by_cell(steps: Steps, cells: int) -> sparse.csr_matrix:
    """The matrix that adds the steps' moves up to the outputs'."""
    count = len(steps.cell)
    return sparse.csc_matrix((steps.is_output, steps.cell, np.arange(count + 1)), (cells, count)).tocsr()


def _balances(day: Day, periods: np.ndarray, power: FloatArray, steps: Steps) -> Rows:
    count = len(steps.cell)
    factors = day.fleet.delivery_factors(power).ravel()[steps.cell] * steps.is_output
    matrix = sparse.csc_matrix((factors, steps.cell // day.shape[1], np.arange(count + 1)), (len(periods), count))
    missing = day.demand[periods] - day.fleet.delivered(power)
    return Rows(matrix, missing, missing, periods.shape, np.arange(len(periods)))


def _ramps(day: Day, periods: np.ndarray, power: FloatArray, steps: Steps) -> Rows:
    up, down, low, high = day.ramps
    size = day.shape[1]
    before = periods[:-1]
    after = periods[1:]
    may_bind = (high[after] - low[before] > up) | (high[before] - low[after] > down)
    place = np.flatnonzero(may_bind & (after == before + 1)[:, None]) + size
    outputs = by_cell(steps, power.size)
    rise = power.ravel()[place] - power.ravel()[place - size]
    unit = place % size
    return Rows(outputs[place] - outputs[place - size], -down[unit] - rise, up[unit] - rise, power.shape, place)


def _is_above_knee(day: Day, steps: Steps) -> FloatArray:
    return steps.is_output * ((steps.low + steps.high) / 2 > day.knees()[steps.cell % day.shape[1]])


def _sums(rows: np.ndarray, weights: FloatArray, count: int) -> sparse.csr_matrix:
    """Each step with a weight goes into its row."""
    steps = np.flatnonzero(weights)
    return sparse.csr_matrix((weights[steps], (rows[steps], steps)), (count, len(weights)))


def at_most(matrix: sparse.spmatrix, high: FloatArray) -> Rows:
    return Rows(matrix, np.full(high.size, -np.inf), high.ravel(), high.shape, np.arange(high.size))


def _reserves(day: Day, reserve: Reserve, power: FloatArray, steps: Steps) -> Rows:
    period, unit = np.divmod(steps.cell, day.shape[1])
    return at_most(
        _sums(period, _is_above_knee(day, steps) * reserve.offers[unit], len(power)), -reserve.lacking(power)
    )


class Flow(NamedTuple):
    """A quantity of each period and store, as the moves change it."""

    matrix: sparse.csr_matrix
    now: FloatArray  # (periods, stores)


class Flows(NamedTuple):
    discharge: Flow  # in MW
    charge: Flow
    level: Flow


def flows_of(day: Day, power: FloatArray, steps: Steps) -> Flows:
    assert day.stores is not None
    own = power[:, day.stores.unit]
    period, unit = np.divmod(steps.cell, day.shape[1])
    rows = period * own.shape[1] + np.searchsorted(day.stores.unit, unit)
    is_store = np.isin(unit, day.stores.unit)
    above = _is_above_knee(day, steps)
    return Flows(
        Flow(_sums(rows, is_store * above, own.size), np.maximum(own, 0.0)),
        Flow(_sums(rows, is_store * (above - steps.is_output), own.size), np.maximum(-own, 0.0)),
        Flow(_sums(rows, 1 - steps.is_output, own.size), steps.point[steps.is_output == 0].reshape(own.shape)),
    )


def scaled(flow: Flow, factors: FloatArray) -> Flow:
    factors = np.broadcast_to(factors, flow.now.shape)
    return Flow(sparse.diags(factors.ravel()) @ flow.matrix, factors * flow.now)


def _levels(stores: Stores, flows: Flows) -> Rows:
    level = flows.level
    drawn = scaled(flows.discharge, stores.discharging)
    stored = scaled(flows.charge, stores.charging)
    before = sparse.eye(level.now.size, k=-len(stores.unit)) @ level.matrix
    missing = (stored.now - drawn.now - np.diff(level.now, axis=0, prepend=stores.start[None])).ravel()
    matrix = level.matrix - before + drawn.matrix - stored.matrix
    return Rows(matrix, missing, missing, level.now.shape, np.arange(missing.size))


def one_way_rows(day: Day, flows: Flows) -> Rows:
    """Three rules that hold for a store which never charges and discharges at once, and narrow the room for both."""
    stores = day.stores
    assert stores is not None
    given = scaled(flows.discharge, 1 / np.maximum(day.ramps.high[:, stores.unit], 1e-6))
    taken = scaled(flows.charge, 1 / np.maximum(-day.ramps.low[:, stores.unit], 1e-6))
    drawn = scaled(flows.discharge, stores.discharging)
    stored = scaled(flows.charge, stores.charging)
    level = flows.level
    matrix = sparse.vstack([given.matrix + taken.matrix, level.matrix + drawn.matrix, stored.matrix - level.matrix])
    room = [1 - given.now - taken.now, stores.most - level.now - drawn.now, level.now - stored.now - stores.energy_min]
    return at_most(matrix, np.stack(room))


def constraints_of(day: Day, periods: np.ndarray, power: FloatArray, steps: Steps) -> Constraints:
    """`power` has a row for each of these periods, which ascend."""
    constraints = {"balance": _balances(day, periods, power, steps), "ramp": _ramps(day, periods, power, steps)}
    if day.reserve is not None:
        constraints["reserve"] = _reserves(day, day.reserve._replace(room=day.reserve.room[periods]), power, steps)
    if day.stores is not None:
        constraints["level"] = _levels(day.stores, flows_of(day, power, steps))
    return constraints


def cap_row(emission_slope: FloatArray, room: float) -> Rows:
    return at_most(sparse.csr_matrix(emission_slope[None]), np.array([room]))


def spread(constraints: Constraints, by_row: dict[str, FloatArray]) -> Multipliers:
    multipliers = {name: np.zeros(rows.shape) for name, rows in constraints.items()}
    for name, rows in constraints.items():
        multipliers[name].flat[rows.place] = by_row[name]
    return multipliers
