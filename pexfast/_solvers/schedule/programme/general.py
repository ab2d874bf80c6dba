"""Solve a programme by PIQP, a general interior-point solver, where the kernel has failed.

It takes the same variables and rows as the kernel, and leaves its answer in the kernel's tables. So the bound is still
the kernel's own proof from the multipliers. Unlike the kernel, it can take the whole curvature of the losses.
"""

import numpy as np
import piqp
from scipy import sparse

from ...._model.arrays import FloatArray
from ....kernels.machine.lanes import LANES
from ....kernels.programme import day as kernel
from .programme import Outcome, Programme

_MOST_ITERATIONS = 80  # Between 20 and 30 are usual.


def expected_seconds(programme: Programme) -> float:
    """Return a cautious estimate of PIQP's time, since it can be neither interrupted nor given a deadline."""
    return np.count_nonzero(programme.tables.programme.variables.width) * (10e-6 + 0.1e-6 * min(programme.shape))


def minimise(programme: Programme, losses: FloatArray | None = None, around: FloatArray | None = None) -> Outcome:
    """Solve the programme as it was last laid out.

    `losses` has a matrix for each period, the curvature of a further cost on the outputs' moves from `around`.
    """
    tables = programme.tables.programme
    periods, size = programme.shape
    stages = tables.n_stages
    used = np.flatnonzero(tables.variables.width)
    stage, place = np.divmod(used, tables.n_variables)
    block, is_change = np.divmod(np.searchsorted(tables.layers[: tables.n_chains // 4 + 1], place, "right") - 1, 2)
    chain = block * LANES + place % LANES
    columns = np.arange(len(used))

    own = (stage + 1) * tables.n_chains + chain
    entries = np.append(np.where(is_change, -1.0, -tables.retention[chain]), 1.0 - is_change)
    shape = (len(tables.chains.need), len(used))
    chain_rows = sparse.csr_matrix((entries, (np.append(own, own - tables.n_chains), np.tile(columns, 2))), shape)
    linked = np.flatnonzero(tables.chains.is_free == 0)
    coefficients = tables.coefficients.reshape(stages, tables.n_rows, -1)[stage, :, place]
    rows = stage[:, None] * tables.n_rows + np.arange(tables.n_rows)
    shape = (stages * tables.n_rows, len(used))
    sum_rows = sparse.csr_matrix((coefficients.ravel(), (rows.ravel(), columns.repeat(tables.n_rows))), shape)
    equalities = sparse.vstack([chain_rows[linked], sum_rows], "csc")
    equalities.eliminate_zeros()
    needs = np.append(tables.chains.need[linked], tables.rows.need[: shape[0]])

    slope = tables.variables.slope[used]
    hessian = sparse.diags(tables.variables.curvature[used], format="csc", shape=(len(used), len(used)))
    if losses is not None and around is not None:
        is_output = (chain < size) & (stage < periods)
        cell = (stage * size + chain)[is_output]
        megawatts = coefficients[is_output, kernel.BALANCE_ROW] / programme.table("delivery_factor").flat[cell]
        outputs = sparse.csr_matrix((megawatts, (cell, columns[is_output])), (periods * size, len(used)))
        curvature = sparse.bsr_matrix((losses, np.arange(periods), np.arange(periods + 1)))
        slope = slope + outputs.T @ (curvature @ (programme.table("low") - around).ravel())
        hessian = sparse.csc_matrix(hessian + outputs.T @ curvature @ outputs)

    scale = tables.price_scale
    solver = piqp.SparseSolver()
    solver.settings.max_iter = _MOST_ITERATIONS
    solver.settings.eps_abs = 1e-10
    solver.settings.eps_rel = 1e-12
    size_of_cost = max(abs(tables.constant), programme.tables.least_scale)
    solver.settings.eps_duality_gap_abs = programme.tables.gap * size_of_cost / scale
    solver.settings.eps_duality_gap_rel = 1e-12
    for matrix in (hessian, equalities):
        matrix.sum_duplicates()  # PIQP crashes on indices that are not sorted.
    width = tables.variables.width[used]
    solver.setup(hessian / scale, slope / scale, equalities, needs, x_l=0 * width, x_u=width)
    status = solver.solve()
    programme.count_evaluations(solver.result.info.iter)
    prices = -scale * np.nan_to_num(solver.result.y)
    tables.variables.value[:] = 0.0
    tables.variables.value[used] = np.clip(np.nan_to_num(solver.result.x), 0.0, width)
    tables.chains.price[:] = 0.0
    tables.chains.price[linked] = prices[: len(linked)]
    tables.rows.price[: shape[0]] = prices[len(linked) :]
    tables.rows.move[:] = np.inf  # Nothing is known of whether the prices are unique.
    programme.run(kernel.BOUND)
    programme.run(kernel.READ)
    return Outcome.SOLVED if status == piqp.PIQP_SOLVED else Outcome.STALLED
