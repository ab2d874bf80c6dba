"""Schedules by SciPy's SLSQP, and by HiGHS on a piecewise-linear model."""

from collections.abc import Callable
from itertools import pairwise

import highspy
import numpy as np
from scipy.optimize import Bounds, minimize

import pexfast
from pexfast._api.case import case_of
from pexfast._api.dynamic_case import day_of

from .exact import stretches
from .model import model_of
from .slsqp import TOLERANCE, cost_and_gradient

_SEGMENTS_PER_ARC = 4


def slsqp(case: pexfast.DynamicCase) -> Callable[[np.ndarray], np.ndarray]:
    """Without losses or zones. The balances and ramps are linear, with their Jacobians."""
    day = day_of(case)
    periods, size = case.lower.shape
    curves = np.tile(model_of(case_of(day.fleet)).curves, periods)
    sums = np.kron(np.eye(periods), np.ones(size))
    steps = np.kron(np.diff(np.eye(periods), axis=0), np.eye(size))
    ramps = np.concatenate([np.tile(limit, periods - 1) for limit in (day.ramps.up, day.ramps.down)])
    movable = ramps > 0
    sides = np.vstack([-steps, steps])[movable]
    ramps = ramps[movable]
    settings = {
        "bounds": Bounds(case.lower.ravel(), case.upper.ravel()),
        "constraints": [
            {"type": "eq", "fun": lambda p: sums @ p - case.demand, "jac": lambda p: sums},
            {"type": "ineq", "fun": lambda p: sides @ p + ramps, "jac": lambda p: sides},
        ],
        "options": {"ftol": TOLERANCE * case.cost((case.lower + case.upper) / 2), "maxiter": 1000},
    }
    return lambda start: minimize(cost_and_gradient, start.ravel(), (curves,), "SLSQP", True, **settings).x


def highs(case: pexfast.DynamicCase, seconds: float) -> tuple[np.ndarray | None, float]:
    """One fuel a unit, without losses or zones. Returns a schedule, and the bound on its own model."""
    day = day_of(case)
    program = highspy.Highs()
    program.silent()
    outputs = []
    fixed_cost = 0.0
    for (curve,) in stretches(case_of(day.fleet)):
        knots = [curve.low, *curve.valve_points(), curve.high]
        points = np.unique([np.linspace(*arc, _SEGMENTS_PER_ARC + 1) for arc in pairwise(knots)])
        costs = [(curve.quadratic * p + curve.linear) * p + curve.constant + curve.valve(p) for p in points]
        path = []
        fixed_cost = fixed_cost + case.n_periods * costs[0]
        for _ in range(case.n_periods):  # the incremental model: a segment fills only after the one before
            shares = [program.addVariable(ub=1, obj=rise) for rise in np.diff(costs)]
            for at, (before, after) in enumerate(pairwise(shares), 1):
                if at % _SEGMENTS_PER_ARC:
                    full = program.addBinary()
                    program.addConstrs([after <= full, full <= before])
                else:  # the cost is convex across a valve point
                    program.addConstr(after <= before)
            path.append(program.addVariable(lb=curve.low, ub=curve.high))
            filled = (width * share for width, share in zip(np.diff(points).tolist(), shares, strict=True))
            program.addConstr(program.qsum(filled) - path[-1] == -curve.low)
        outputs.append(path)
    for path, up, down in zip(outputs, day.ramps.up.tolist(), day.ramps.down.tolist(), strict=True):
        program.addConstrs(-down <= after - before <= up for before, after in pairwise(path))
    for period, demand in zip(zip(*outputs, strict=True), case.demand.tolist(), strict=True):
        program.addConstr(program.qsum(period) == demand)
    for name, value in {"time_limit": float(seconds), "mip_rel_gap": 0.0}.items():
        program.setOptionValue(name, value)
    program.run()
    found = np.transpose([program.vals(path) for path in outputs]) if program.getSolution().value_valid else None
    return found, program.getInfo().mip_dual_bound + fixed_cost
