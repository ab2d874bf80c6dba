"""Time and cost reached on many periods."""

from typing import Any

import numpy as np

import pexfast
from pexfast._files.bundled import data_folder

from .workload import BEST_SCHEDULES, balanced_starts, percent_above


class Schedules:
    params = (["local", "deep"], list(BEST_SCHEDULES))
    param_names = ("method", "system")
    unit = "% above the best known"

    def setup(self, method: Any, system: str) -> None:
        self.day = pexfast.load_dynamic_case(system)
        self.starts = balanced_starts(self.day, 50)
        pexfast.refine(self.day, self.starts[0], method)

    def time_batch(self, method: Any, system: str) -> None:
        pexfast.refine(self.day, self.starts, method, threads=1)

    def track_mean(self, method: Any, system: str) -> float:
        return percent_above(pexfast.refine(self.day, self.starts, method).cost, BEST_SCHEDULES[system])

    time_batch.unit = "seconds"  # type: ignore[attr-defined]


class SolveDay:
    params = (list(BEST_SCHEDULES),)
    param_names = ("system",)
    timeout = 180

    def setup(self, system: str) -> None:
        self.day = pexfast.load_dynamic_case(system)
        self.best = pexfast.solve(self.day, gap=1e-3)

    def time_to_a_tenth_of_a_percent(self, system: str) -> None:
        pexfast.solve(self.day, gap=1e-3)

    def track_cost_then(self, system: str) -> float:
        return max(percent_above(self.best.cost, BEST_SCHEDULES[system]), 1e-4)

    track_cost_then.unit = "% above the best known"  # type: ignore[attr-defined]


class ProveDay:
    """Convex days: ded10 without its valve points for a week, and a day with wind and a battery.

    Making a convex day may solve it, so that is part of the time.
    """

    def setup(self) -> None:
        table = np.genfromtxt(data_folder() / "ded10.csv", delimiter=",", names=True)
        smooth = {name: table[name] for name in table.dtype.names or () if not name.startswith(("valve", "unit"))}
        demand = np.tile(pexfast.load_dynamic_case("ded10").demand, 7)
        self.fleet = pexfast.load_case(smooth, demand[0])
        self.week = pexfast.DynamicCase(self.fleet, demand)
        self.windy = pexfast.load_dynamic_case("soroudi4")
        assert pexfast.solve(self.week).optimal and pexfast.solve(self.windy).optimal

    def time_week(self) -> None:
        pexfast.solve(pexfast.DynamicCase(self.fleet, self.week.demand), threads=1)

    def time_wind_and_battery(self) -> None:
        pexfast.solve(pexfast.load_dynamic_case("soroudi4"), threads=1)
