"""Scenarios of a microgrid's day, and stock solvers that keep their work from one scenario to the next."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

import pexfast

from .convex import piqp_solver

PERIODS = 96
HOURS = 0.25
LABELS = ["engine", "turbine", "pv", "wind", "buy", "sell", "battery"]
LOW = np.array([0, 0, 0, 0, 0, -400, -500.0])
HIGH = np.array([500, 600, 1500, 300, 800, 0, 500.0])
RAMPS = np.array([1200, 600.0])  # The engine and the turbine have these, for an hour.
BATTERY = pexfast.Storage(
    energy_max=2000, energy_min=200, energy_start=1000, charge_efficiency=0.95, discharge_efficiency=0.95
)


class Study(NamedTuple):
    quadratic: np.ndarray
    linear: np.ndarray  # This has a row for each period.
    loads: np.ndarray  # These three have a row for each scenario.
    suns: np.ndarray
    winds: np.ndarray

    def day(self, **more: object) -> pexfast.DynamicCase:
        """Return the first scenario. `more` are further keywords of its `Case`."""
        ramps = [*RAMPS, *[None] * 5]
        columns = {"unit": LABELS, "pmin": LOW, "pmax": HIGH, "quadratic": self.quadratic, "linear": self.linear[0]}
        case = pexfast.Case(**{**columns, "constant": 0, "ramp_up": ramps, "ramp_down": ramps, **more})  # type: ignore[arg-type]
        available = {"pv": self.suns[0], "wind": self.winds[0]}
        prices = {"buy": self.linear[:, 4], "sell": self.linear[:, 5]}
        return pexfast.DynamicCase(
            case, self.loads[0], hours=HOURS, pmax=available, linear=prices, storage={"battery": BATTERY}
        )

    def solve(self) -> pexfast.SolveResult:
        return pexfast.solve(self.day(), self.loads, pmax={"pv": self.suns, "wind": self.winds}, threads=1)


def study(count: int, linear: bool, seed: int = 0) -> Study:
    rng = np.random.default_rng(seed)
    hour = np.arange(PERIODS) * HOURS
    shape = (count, PERIODS)
    loads = 900 + 500 * np.exp(-(((hour - 14) / 4) ** 2)) + rng.normal(0, 30, shape)
    suns = np.clip(1500 * np.sin((hour - 6) / 14 * np.pi), 0, None) * (hour < 20) * rng.uniform(0.7, 1, shape)
    winds = np.clip(120 + rng.normal(0, 8, shape).cumsum(axis=1), 0, 300)
    is_peak = (hour >= 8) & (hour < 21)
    prices = np.tile([0.3, 0.14, 0, 0, 0, 0, 0], (PERIODS, 1))
    prices[:, 4] = np.where(is_peak, 0.28, 0.11)
    prices[:, 5] = np.where(is_peak, 0.06, 0.03)
    return Study(np.array([1e-4, 5e-5, 0, 0, 0, 0, 0]) * (not linear), prices, loads, suns, winds)


class Programme(NamedTuple):
    """The variables of a period are six outputs, the battery's discharge, its charge and its level."""

    cost: np.ndarray
    curvature: np.ndarray
    low: np.ndarray
    high: np.ndarray  # This has a row for each period.
    equalities: sparse.csc_matrix  # The balances come first.
    needs: np.ndarray
    steps: sparse.csc_matrix
    ramps: np.ndarray


def programme(given: Study) -> Programme:
    cost = HOURS * np.pad(given.linear, ((0, 0), (0, 2))).ravel()
    curvature = np.tile(2 * HOURS * np.pad(given.quadratic, (0, 2)), PERIODS)
    low = np.tile([*LOW[:6], 0, 0, BATTERY.energy_min], PERIODS)
    low[-1] = BATTERY.energy_start
    high = np.tile([*HIGH, -LOW[6], BATTERY.energy_max], (PERIODS, 1))
    each = sparse.eye(PERIODS)
    flows = [0] * 6 + [HOURS / BATTERY.discharge_efficiency, -HOURS * BATTERY.charge_efficiency, 1]
    levels = sparse.kron(each, [flows]) - sparse.kron(sparse.eye(PERIODS, k=-1), np.eye(9)[8:])
    equalities = sparse.vstack([sparse.kron(each, [[1] * 7 + [-1, 0]]), levels], "csc")
    equalities.eliminate_zeros()
    needs = np.zeros(2 * PERIODS)
    needs[PERIODS] = BATTERY.energy_start
    steps = sparse.kron(sparse.eye(PERIODS - 1, PERIODS, 1) - sparse.eye(PERIODS - 1, PERIODS), sparse.eye(2, 9), "csc")
    steps.eliminate_zeros()
    return Programme(cost, curvature, low, high, equalities, needs, steps, np.tile(HOURS * RAMPS, PERIODS - 1))


def by_piqp(given: Study) -> list[float]:
    cost, curvature, low, high, equalities, needs, steps, ramps = programme(given)
    solver = piqp_solver()
    costs = []
    for number, scenario in enumerate(zip(given.loads, given.suns, given.winds, strict=True)):
        needs[:PERIODS], high[:, 2], high[:, 3] = scenario
        if number:
            solver.update(b=needs, x_u=high.ravel())
        else:
            solver.setup(
                sparse.diags(curvature, format="csc"), cost, equalities, needs, steps, -ramps, ramps, low, high.ravel()
            )
        solver.solve()
        costs.append(solver.result.info.primal_obj)
    return costs


def by_highs(given: Study) -> list[float]:
    """For linear costs. Each scenario starts from the last one's basis."""
    cost, _, low, high, equalities, needs, steps, ramps = programme(given)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    rows = sparse.vstack([equalities, steps], "csr")
    highs.addVars(len(cost), low, high.ravel())
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    highs.addRows(
        rows.shape[0], np.append(needs, -ramps), np.append(needs, ramps), rows.nnz, rows.indptr, rows.indices, rows.data
    )
    periods = np.arange(PERIODS, dtype=np.int32)
    weather = np.append(9 * periods + 2, 9 * periods + 3)
    costs = []
    for load, sun, wind in zip(given.loads, given.suns, given.winds, strict=True):
        highs.changeRowsBounds(PERIODS, periods, load, load)
        highs.changeColsBounds(len(weather), weather, np.zeros(len(weather)), np.append(sun, wind))
        highs.run()
        costs.append(highs.getObjectiveValue())
    return costs
