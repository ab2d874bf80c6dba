"""Many periods, against peers and at scale: `python -m bench.days`."""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import pexfast
from pexfast._api.dynamic_case import packed_day
from pexfast._runtime.workers import WorkerPool
from pexfast._solvers.schedule.added_costs import added_costs
from pexfast._solvers.schedule.bound.lattice import lay_lattice
from pexfast._solvers.schedule.bound.subhorizon import BoundaryPenalties, LatticeModel, SubhorizonBound

from .peers import days, genetic
from .report import duration, figure, print_table, ratio, time_together
from .suite.workload import BEST_SCHEDULES, balanced_starts, percent_above

# A system, whether it has losses, and its copies.
PROBLEMS = [("ded5", False, 1), ("ded5", True, 1), ("ded10", False, 1), ("ded10", True, 1), ("deed10", True, 1)]
PROBLEMS += [("ded10", False, 10), ("ded10", False, 50)]
SIZES = [(1, 1), (10, 1), (50, 1), (1, 7), (1, 28)]  # copies of ded10, and days


def report_solves(seconds: float) -> None:
    rows = []
    for name, lossy, copies in PROBLEMS:
        day = pexfast.load_dynamic_case(name, losses=lossy).replicate(copies)
        first, best = (pexfast.solve(day, time_limit=limit) for limit in (seconds / 100, seconds))
        longer = f"{pexfast.solve(day, time_limit=6 * seconds).gap:.4%}" if copies == 1 else ""
        title = name + " with losses" * lossy + f" × {copies}" * (copies > 1)
        rows.append(
            [title, f"{best.cost:,.2f}", f"{best.lower_bound:,.2f}", f"{best.gap:.4%}", f"{first.gap:.2%}", longer]
        )
    header = ["", "cost", "lower bound", "gap", f"gap after {seconds / 100:g} s", f"after {6 * seconds:g} s"]
    print_table(f"`solve` for {seconds:g} s", header, rows)


def report_refiners(rounds: int) -> None:
    rows = []
    for name, best in BEST_SCHEDULES.items():
        day = pexfast.load_dynamic_case(name)
        starts = balanced_starts(day, 200)
        slsqp = days.slsqp(day)
        pexfast.refine(day, starts[0], "deep"), pexfast.refine(day, starts[0]), slsqp(starts[0])  # compile
        found: list[np.ndarray] = []
        work: dict[str, Callable[[], Any]] = {
            method: partial(pexfast.refine, day, starts, method, threads=1) for method in ("local", "deep")
        }
        times = time_together(work | {"SLSQP": partial(_refine_next, slsqp, starts, found)}, rounds)
        cost = percent_above(day.cost(pexfast.repair(day, found)), best)
        rows.append([name, "SLSQP", duration(median(times["SLSQP"])), "", f"{cost:.2f}", ""])
        for method, job in work.items():
            costs = job().cost
            own = [seconds / len(starts) for seconds in times[method]]
            excess = (f"{percent_above(each, best):.2f}" for each in (costs[: len(found)], costs))
            rows.append([name, f"`{method}`", duration(median(own)), figure(ratio(times["SLSQP"], own)), *excess])
    header = ["", "", "time", "times faster", f"% above the best known, {rounds} starts", "200 starts"]
    print_table("`refine` on one thread", header, rows)


def _refine_next(refine: Callable[[np.ndarray], np.ndarray], starts: np.ndarray, found: list[np.ndarray]) -> None:
    found.append(refine(starts[len(found)]))


def report_rivals(seconds: float) -> None:
    columns = []
    for name, best in BEST_SCHEDULES.items():
        day = pexfast.load_dynamic_case(name)
        power, bound = days.highs(day, seconds)
        costs: list[float] = [pexfast.solve(day, time_limit=seconds).cost]
        costs += [np.nan if power is None else day.cost(pexfast.repair(day, power)), bound]
        costs += [genetic.evolve(day, handling, seconds, 0)[0] for handling in ("repair", "local", "deep")]
        columns.append([f"{percent_above(cost, best):z.3f}" for cost in costs])
    names = ["`solve`", "HiGHS", "HiGHS's bound", *(f"pymoo GA with `{each}`" for each in ("repair", "local", "deep"))]
    print_table(f"% above the best known after {seconds:g} s", ["", *BEST_SCHEDULES], zip(names, *columns, strict=True))


def _bound_round(case: pexfast.DynamicCase, incumbent: np.ndarray) -> Callable[[], None]:
    """Every unit's cheapest path at one set of prices, and the programme that finds the next, a day at a time."""
    model = packed_day(case).model
    lattice = lay_lattice(packed_day(case), 256, incumbent[:0], WorkerPool(1), added_costs(packed_day(case).data))
    assert lattice is not None
    relaxed = LatticeModel(model, lattice, 24, 1.0)
    work = relaxed.borrow()
    prices = np.full((1, 24), model.typical_price)
    work.progress.cancelled = True  # so it stops after one round

    def run() -> None:
        for first in range(0, len(incumbent), 24):
            SubhorizonBound(relaxed, first, incumbent[first : first + 24], prices, BoundaryPenalties()).advance(
                work, 0.0
            )

    return run


def _megabytes(job: Callable[[], Any]) -> str:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{figure(peak / 1e6)} MB"


def report_growth(seconds: float, rounds: int) -> None:
    rows = []
    one = pexfast.load_dynamic_case("ded10")
    for copies, count in SIZES:
        day = pexfast.load_dynamic_case("ded10", np.tile(one.demand, count)).replicate(copies)
        starts = balanced_starts(day, 8)
        memory = _megabytes(partial(pexfast.refine, day, starts[0]))
        work = {"local": partial(pexfast.refine, day, starts, threads=1), "round": _bound_round(day, starts[0])}
        times = time_together(work, rounds)  # type: ignore[arg-type]
        gap = pexfast.solve(day, time_limit=seconds).gap
        rows.append(
            [
                f"{day.n_units} × {day.n_periods}",
                duration(median(times["local"]) / len(starts)),
                memory,
                duration(median(times["round"])),
                f"{gap:.3%}",
                _megabytes(partial(pexfast.solve, day, time_limit=seconds)),
            ]
        )
    header = ["units × periods", "`local`", "its memory", "a round of the bound", f"gap after {seconds:g} s", "memory"]
    print_table("Growth", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--rounds", type=int, default=15)
    tables = ["solve", "refine", "rivals", "growth"]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    arguments = parser.parse_args()
    if "solve" in arguments.tables:
        report_solves(arguments.seconds)
    if "rivals" in arguments.tables:
        report_rivals(arguments.seconds)
    with threadpool_limits(1):
        if "refine" in arguments.tables:
            report_refiners(arguments.rounds)
        if "growth" in arguments.tables:
            report_growth(arguments.seconds, arguments.rounds)


if __name__ == "__main__":
    main()
