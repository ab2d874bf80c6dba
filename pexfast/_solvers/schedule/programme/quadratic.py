"""Solve one convex quadratic programme, by PIQP's interior-point method."""

from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from ...._model.arrays import FloatArray
from .constraints import Constraints, Multipliers, spread
from .steps import Steps

_MOST_ITERATIONS = 80  # 20 to 30 are usual
_PENALTY = 1e4  # on a MW that is missing, times the steepest slope: more is truer, and less precise


class Solution(NamedTuple):
    moves: FloatArray  # of the steps
    multipliers: Multipliers
    is_precise: bool


def minimise(
    steps: Steps, slope: FloatArray, hessian: sparse.spmatrix, constraints: Constraints, precision: float, elastic: bool
) -> Solution:
    """To within `precision` of the least cost. If `elastic`, a balance may be missed, at a high price."""
    equal = [name for name, rows in constraints.items() if rows.low is rows.high]
    others = [name for name in constraints if name not in equal]
    equalities = sparse.vstack([constraints[name].matrix for name in equal], "csc")
    inequalities = sparse.vstack([constraints[name].matrix for name in others], "csc")
    scale = abs(slope).max(initial=0.0) or 1.0
    hessian = sparse.csc_matrix(hessian / scale)
    slope = slope / scale
    lower = steps.low - steps.point
    upper = steps.high - steps.point
    if elastic or not len(slope):
        missing = sparse.eye(equalities.shape[0], len(constraints["balance"].low))
        count = 2 * missing.shape[1]
        equalities = sparse.hstack([equalities, missing, -missing], "csc")
        inequalities.resize(inequalities.shape[0], len(slope) + count)
        hessian.resize(len(slope) + count, len(slope) + count)
        slope = np.append(slope, np.full(count, _PENALTY))
        lower = np.append(lower, np.zeros(count))
        upper = np.append(upper, np.full(count, np.inf))

    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.kkt_solver = piqp.KKTSolver.sparse_ldlt
    if others == ["ramp"]:  # eliminating rows is quicker only if they are this short: a long one fills the factors in
        settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
    settings.max_iter = _MOST_ITERATIONS
    settings.eps_abs = 1e-10
    settings.eps_rel = 1e-12
    settings.eps_duality_gap_abs = precision / scale
    settings.eps_duality_gap_rel = 1e-14
    needs = np.concatenate([constraints[name].low for name in equal])
    lows = np.concatenate([constraints[name].low for name in others])
    highs = np.concatenate([constraints[name].high for name in others])
    for matrix in (hessian, equalities, inequalities):
        matrix.sum_duplicates()  # PIQP crashes on indices that are not sorted
    solver.setup(hessian, slope, equalities, needs, inequalities, lows, highs, lower, upper)
    status = solver.solve()

    found = solver.result
    by_row: dict[str, FloatArray] = {}
    for names, values in ((equal, found.y), (others, found.z_u - found.z_l)):
        ends = np.cumsum([len(constraints[name].low) for name in names])
        by_row |= dict(zip(names, np.split(np.nan_to_num(scale * values), ends[:-1]), strict=True))
    moves = np.clip(np.nan_to_num(found.x), lower, upper)[: len(steps.cell)]
    return Solution(moves, spread(constraints, by_row), status == piqp.PIQP_SOLVED)
