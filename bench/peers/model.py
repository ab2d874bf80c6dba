"""A case as plain arrays, with its cost in NumPy and in plain Numba."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

import pexfast
from pexfast._api.case import fleet_of


class Model(NamedTuple):
    curves: (
        np.ndarray
    )  # (fuel, term, unit); the terms are start, quadratic, linear, constant, amplitude, frequency, origin
    zones: np.ndarray  # (zone, edge, unit), padded with empty zones
    lower: np.ndarray
    upper: np.ndarray
    matrix: np.ndarray  # empty without losses
    linear_loss: np.ndarray
    constant_loss: float
    demand: float


def model_of(case: pexfast.Case) -> Model:
    units = fleet_of(case).units
    size = case.n_units
    names = ("pmin", "quadratic", "linear", "constant", "valve_amplitude", "valve_frequency", "origin")
    table = np.array([units.segments[name] for name in names])
    table[4:6] = abs(table[4:6])
    counts = np.diff(units.first_segment)
    # A unit with fewer fuels repeats its last.
    curves = np.array(
        [table[:, units.first_segment[:-1] + np.minimum(fuel, counts - 1)] for fuel in range(counts.max())]
    )
    zones = np.zeros((max(map(len, units.zones)), 2, size))
    for unit, own in enumerate(units.zones):
        zones[: len(own), :, unit] = np.reshape(own, (-1, 2))
    matrix, linear, constant = fleet_of(case).losses or (np.empty((0, 0)), np.zeros(size), 0.0)
    return Model(curves, zones, case.lower.copy(), case.upper.copy(), matrix, linear, constant, case.demand)


def numpy_terms(model: Model) -> Callable[[np.ndarray], tuple[np.ndarray, ...]]:
    """The coefficients that apply at the outputs."""
    first = tuple(model.curves[0, 1:])
    units = np.arange(len(model.lower))
    if len(model.curves) == 1:
        return lambda p: first
    by_term = model.curves.transpose(1, 0, 2)[1:].reshape(6, -1)
    return lambda p: tuple(by_term.take(sum(p > start for start in model.curves[1:, 0]) * len(units) + units, axis=1))


def numpy_cost(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    terms = numpy_terms(model)
    has_valves = model.curves[:, 4].any()

    def cost(p: np.ndarray) -> np.ndarray:
        a, b, c, e, f, origin = terms(p)
        smooth = (a * p + b) * p + c
        return (smooth + np.abs(e * np.sin(f * (origin - p))) if has_valves else smooth).sum(axis=-1)

    return cost


@numba.njit(inline="always")
def unit_cost_and_slope(curves: np.ndarray, i: int, p: float) -> tuple[float, float]:
    k = 0
    while k + 1 < len(curves) and p > curves[k + 1, 0, i]:
        k += 1
    a = curves[k, 1, i]
    b = curves[k, 2, i]
    c = curves[k, 3, i]
    e = curves[k, 4, i]
    f = curves[k, 5, i]
    cost = (a * p + b) * p + c
    slope = 2 * a * p + b
    if e == 0:
        return cost, slope
    angle = f * (p - curves[k, 6, i])
    sine = math.sin(angle)
    return cost + e * abs(sine), slope + e * f * math.cos(angle) * (1 if sine >= 0 else -1)
