"""The inputs and commands that all benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

import pexfast
from pexfast._files.cases import data_folder

# Spelled out, as asv needs the same list at every commit. basu40's costs are sinha40's.
SYSTEMS = ["walters3", "gaing6", "chiang10", "sinha13", "gaing15", "sinha40", "park140"]
SYSTEMS += ["sinha13loss", "india19", "taiwan38", "ieee118_54", "abido6", "basu10"]
BEST_SCHEDULES = {"ded5": 42524.278, "ded10": 1016119.0}  # the least costs that `solve` has found
TABLE_1_COMMAND = ("-m", "pexfast", "refine", "chiang10", str(data_folder() / "chiang10_table1.csv"))


def uniform_draws(case: Any, count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(case.lower, case.upper, (count, *case.lower.shape))


def balanced_starts(case: Any, count: int) -> np.ndarray:
    """Uniform draws, balanced in proportion to headroom."""
    return pexfast.repair(case, uniform_draws(case, count))


def middle_cap(case: Any) -> float:
    """Half way between the ends of the front."""
    return float(pexfast.solve(case, emission_price=[0, np.inf]).emission.mean())


def percent_above(costs: np.ndarray | float, optimum: float) -> float:
    return float(100 * (np.mean(costs) / optimum - 1))


def python_seconds(*arguments: str, cold: bool = False) -> float:
    """The wall time of a new interpreter; if `cold`, with an empty kernel cache."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], env=environment, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - started
