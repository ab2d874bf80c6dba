"""Fronts by pymoo's NSGA-II."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize

import pexfast
from pexfast.pymoo import Problem, Repair

from .genetic import POPULATION


def nsga2(case: pexfast.Case, method: str, termination: Any, seed: int = 0) -> np.ndarray:
    """Rows of cost and emission."""
    algorithm = NSGA2(POPULATION, repair=Repair(method, threads=1))
    return minimize(Problem(case, emission=True), algorithm, termination, seed=seed).F


def share_of_hypervolume(points: np.ndarray, front: pexfast.Front) -> float:
    """Both objectives are scaled to the front's range, and the reference point lies a tenth beyond its worst."""
    true = np.column_stack([front.cost, front.emission])
    volume = HV(ref_point=np.full(2, 1.1))
    own, best = (volume((each - true.min(axis=0)) / np.ptp(true, axis=0)) for each in (points, true))
    return own / best
