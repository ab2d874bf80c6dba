"""A convex programme over a schedule, by Mehrotra's interior-point method.

    minimise  Σ (½·curvature·x + slope)·x + penalty·Σ |shortfall|
    with      Σ_units delivery_factor·x + shortfall = need,   low ≤ x ≤ high,   −down ≤ x[t] − x[t−1] ≤ up

Each unit's Newton system is tridiagonal, and the balances leave a dense one of a row a period.
"""

from typing import NamedTuple

import numpy as np

from ..._model.arrays import FloatArray

_MOST_STEPS = 60
_ROOM = 1e-9  # MW: gives a fixed output an interior
_PRECISION = 1e-9
_DAMPING = 1e-6  # keeps the dense system well conditioned


class Programme(NamedTuple):
    low: FloatArray  # (periods, units)
    high: FloatArray
    up: FloatArray
    down: FloatArray
    delivery_factor: FloatArray
    need: FloatArray
    slope: FloatArray | float = 0.0
    curvature: FloatArray | float = 0.0
    penalty: float = 1.0


class Solution(NamedTuple):
    power: FloatArray
    shortfall: FloatArray
    price: FloatArray
    ramp_price: FloatArray  # of the step into each period: positive where it would rise more
    error: float  # of the objective


class _Chains:
    """Each unit's system diag(own) + Δᵀ·diag(link)·Δ, factored without a subtraction: the entries span 30 decades."""

    def __init__(self, own: FloatArray, link: FloatArray) -> None:
        left, beyond = own.copy(), np.zeros_like(own)
        for period in range(1, len(own)):
            left[period] += 1 / (1 / link[period] + 1 / left[period - 1])
        for period in range(len(own) - 1, 0, -1):
            beyond[period - 1] = 1 / (1 / link[period] + 1 / (own[period] + beyond[period]))
        following = np.vstack([link[1:], np.zeros_like(link[:1])])
        self.pivot, self.diagonal = left + following, 1 / (left + beyond)
        self.ratio = following / self.pivot

    def solve(self, right: FloatArray) -> FloatArray:
        x = right.copy()
        for period in range(1, len(x)):
            x[period] += self.ratio[period - 1] * x[period - 1]
        x /= self.pivot
        for period in range(len(x) - 2, -1, -1):
            x[period] += self.ratio[period] * x[period + 1]
        return x

    def coupling(self, delivery_factor: FloatArray) -> FloatArray:
        """How a price in one period moves the supply in another."""
        matrix, carried = np.zeros((len(delivery_factor), len(delivery_factor))), delivery_factor.copy()
        for period in range(len(delivery_factor)):
            row = carried[: period + 1] @ (delivery_factor[period] * self.diagonal[period])
            matrix[period, : period + 1] = matrix[: period + 1, period] = row
            carried[: period + 1] *= self.ratio[period]
        return matrix


def _sides(x: FloatArray) -> FloatArray:
    step = np.diff(x, axis=0, prepend=x[:1])
    return np.array([x, -x, step, -step])


def _gathered(sides: FloatArray) -> FloatArray:
    """The transpose of `_sides`."""
    total, step = sides[0] - sides[1], sides[2, 1:] - sides[3, 1:]
    total[1:] += step
    total[:-1] -= step
    return total


def _longest(values: FloatArray, change: FloatArray) -> float:
    return 1 / max((-change / values).max(), 1e-9)


def optimise(problem: Programme) -> Solution:
    low, high, up, down, delivery_factor, need, slope, curvature, penalty = problem
    edges = np.array(np.broadcast_arrays(low, -high, -down, -up)) - _ROOM
    edges[2:, 0] = -1.0  # no step leads into the first period
    signs, size = np.array([[1.0], [-1.0]]), edges.size

    def parts(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Those of the inequalities, and of the power that is lacking and to spare."""
        return values[:size].reshape(edges.shape), values[size:].reshape(2, -1)

    x, price, scale = (low + high) / 2, np.zeros(len(need)), max((high - low).max(), 1e-6)
    room, dual = np.full(size + 2 * len(need), scale), np.full(size + 2 * len(need), penalty)
    room[:size] = np.maximum(_sides(x) - edges, scale).ravel()
    dual *= scale / room
    best = Solution(x, need - (delivery_factor * x).sum(axis=1), price, np.zeros_like(x), np.inf)
    for _ in range(_MOST_STEPS):
        (slack, missing), (force, spare_force) = parts(room), parts(dual)
        off_edge = _sides(x) - edges - slack
        off_need = need - (delivery_factor * x).sum(axis=1) - (signs * missing).sum(axis=0)
        pull = delivery_factor * price[:, None] + _gathered(force) - slope - curvature * x
        spare_pull = signs * price + spare_force - penalty
        error = room @ dual + penalty * (abs(off_edge).max() + abs(off_need).max()) + scale * abs(pull).max()
        if error < best.error:
            best = Solution(np.clip(x, low, high), missing[0] - missing[1], price, force[3] - force[2], error)
        if error < _PRECISION * penalty or not error < np.inf or room @ dual < 1e-3 * _PRECISION * penalty:
            break
        stiffness, give = force / slack, missing / spare_force
        chains = _Chains(
            stiffness[0] + stiffness[1] + curvature + _DAMPING * penalty / scale, stiffness[2] + stiffness[3]
        )
        coupling = chains.coupling(delivery_factor) + np.diag(give.sum(axis=0))
        coupling[np.diag_indices(len(need))] *= 1 + 1e-14
        target = -room * dual
        for correcting in (False, True):
            aim, spare_aim = parts(target / room)
            push, spare_push = pull + _gathered(aim - stiffness * off_edge), spare_pull + spare_aim
            left = (
                off_need - (delivery_factor * chains.solve(push)).sum(axis=1) - (signs * give * spare_push).sum(axis=0)
            )
            try:
                price_step = np.linalg.solve(coupling, left)
            except np.linalg.LinAlgError:
                return best
            x_step = chains.solve(push + delivery_factor * price_step[:, None])
            room_step = np.append(_sides(x_step) + off_edge, give * (spare_push + signs * price_step))
            dual_step = (target - dual * room_step) / room
            share = min(1.0, 0.995 * min(_longest(room, room_step), _longest(dual, dual_step)))
            if not correcting:
                shrink = (room + share * room_step) @ (dual + share * dual_step) / (room @ dual)
                target = target + shrink**3 * (room @ dual) / room.size - room_step * dual_step
        x, price = x + share * x_step, price + share * price_step
        room, dual = room + share * room_step, dual + share * dual_step
    return best
