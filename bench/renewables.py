"""Wind, sun, storage and reserve, against peers: `python -m bench.renewables`."""

import argparse
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

import pexfast

from .peers import renewables
from .report import duration, figure, print_table, ratio, time_together
from .suite.workload import balanced_starts, percent_above

RESERVES = {"ded5": 0.26, "ded10": 0.14}  # shares of the demand, at which they bind


def report_week(rounds: int, seconds: float) -> None:
    week = renewables.convex_week()
    best = pexfast.solve(week.case())
    assert best.optimal and abs(best.cost / renewables.by_piqp(week) - 1) < 1e-8
    work: dict[str, Callable[[], object]] = {
        "`solve`": lambda: pexfast.solve(week.case(), threads=1),
        "PIQP": partial(renewables.by_piqp, week),
    }
    if find_spec("pypsa"):
        work["PyPSA's `optimize`, without the reserve"] = renewables.pypsa_optimiser(week, 6 * seconds)
    times = time_together(work, rounds)
    rows = [[name, duration(median(own)), figure(ratio(own, times["`solve`"]))] for name, own in times.items()]
    binding = np.count_nonzero(renewables.offered(week, best.power) < week.reserve + 1e-4)
    print_table(f"A convex week, whose reserve binds in {binding} hours", ["", "time", "over `solve`"], rows)


def _beside_slsqp(
    case: pexfast.Case | pexfast.DynamicCase,
    slsqp: Callable[[np.ndarray], np.ndarray],
    best: float,
    rounds: int,
    each: int,
) -> list[str]:
    """SLSQP takes `each` new starts in a round."""
    starts = pexfast.repair(case, balanced_starts(case, 200))
    found: list[np.ndarray] = []
    work: dict[str, Callable[[], object]] = {
        "local": partial(pexfast.refine, case, starts, threads=1),
        "SLSQP": lambda: found.extend(map(slsqp, starts.take(range(len(found), len(found) + each), 0, mode="wrap"))),
    }
    local = pexfast.refine(case, starts).cost
    deep = pexfast.refine(case, starts[:50], "deep").cost
    times = time_together(work, rounds)
    speed = ratio(times["SLSQP"], times["local"]) * len(starts) / each
    costs = (case.cost(pexfast.repair(case, found[: len(starts)])), local[: len(found)], deep)
    return [
        duration(median(times["local"]) / len(starts)),
        figure(speed),
        *(f"{percent_above(own, best):z.2f}" for own in costs),
    ]


def report_refiners(rounds: int, seconds: float, names: list[str]) -> None:
    rows = []
    for name in names:
        day = renewables.windy(name, RESERVES[name])
        case = day.case()
        best = pexfast.solve(case, time_limit=seconds)
        binding = np.count_nonzero(renewables.offered(day, best.power) < day.reserve + 1e-4)
        with threadpool_limits(1):
            figures = _beside_slsqp(case, renewables.slsqp(day), best.cost, rounds, 1)
        rows.append([f"{name}, reserve binding in {binding} h", f"{best.gap:.3%}", *figures])
    single = pexfast.load_case("biswas3")
    figures = _beside_slsqp(single, renewables.biswas3_slsqp(), pexfast.solve(single).cost, rounds, 40)
    header = ["", f"gap after {seconds:g} s", "`local`", "times faster than SLSQP"]
    header += ["% above the best: SLSQP", "`local`", "`deep`"]
    print_table("With valve points", header, [*rows, ["biswas3", "proved", *figures]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    is_quick = parser.parse_args().quick
    report_week(1 if is_quick else 3, 10)
    report_refiners(*((1, 0.2, ["ded5"]) if is_quick else (5, 10, list(RESERVES))))


if __name__ == "__main__":
    main()
