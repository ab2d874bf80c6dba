"""Cost against emission, beside peers: `python -m bench.emissions`."""

import argparse
import math
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
from pymoo.termination.max_time import TimeBasedTermination
from threadpoolctl import threadpool_limits

import pexfast

from .peers import exact
from .peers.fronts import nsga2, share_of_hypervolume
from .report import duration, figure, print_table, ratio, time_together
from .suite.workload import balanced_starts, middle_cap

SYSTEMS = ("basu10", "basu40")


def report_ends() -> None:
    rows = []
    for name, lossy in (("abido6", False), ("abido6", True), ("basu10", True), ("basu40", False)):
        found = pexfast.front(pexfast.load_case(name, losses=lossy))
        rows.append([name + " with losses" * lossy, f"{found.cost[0]:.5f}", f"{found.emission[-1]:.9g}"])
    for name in ("ded5", "deed10"):
        cleanest = pexfast.solve(pexfast.load_dynamic_case(name, losses=True), emission_price=math.inf, gap=1e-6)
        rows.append([f"{name} with losses, 24 hours", "", f"{cleanest.emission:.2f}"])
    print_table("The ends of the fronts", ["", "least cost", "least emission"], rows)


def _against_nsga2(case: pexfast.Case, generations: int, seconds: float) -> dict[str, str]:
    true = pexfast.front(case, 1000)
    found = list[np.ndarray]()
    nsga2(case, "local", ("n_gen", 2))  # compiles
    work: dict[str, Any] = {"NSGA-II": lambda: found.append(nsga2(case, "repair", ("n_gen", generations)))}
    work |= {"front": partial(pexfast.front, case, 100), "one thread": partial(pexfast.front, case, 100, threads=1)}
    times = time_together(work, 3)
    points = pexfast.front(case, 100)
    cost, emission = found[0].T[:, :, None]
    beaten = ((cost < points.lower_bound) & (emission <= points.emission)).any(axis=0)
    figures = {
        "`front(points=100)`": duration(median(times["front"])),
        "its points that are proved": f"{points.optimal.sum()} of {len(points.cost)}",
        "those that a point of NSGA-II beats": str(beaten.sum()),
        f"NSGA-II, {generations} generations": duration(median(times["NSGA-II"])),
        "`front`, times faster": figure(ratio(times["NSGA-II"], times["front"])),
        "the same on one thread": figure(ratio(times["NSGA-II"], times["one thread"])),
    }
    for method in ("repair", "local"):
        shares = [
            share_of_hypervolume(nsga2(case, method, TimeBasedTermination(seconds), seed), true) for seed in range(3)
        ]
        figures[f"hypervolume of NSGA-II with `{method}`, after {seconds:g} s"] = f"{median(shares):.2%}"
    return figures


def _under_a_cap(case: pexfast.Case, time_limit: float) -> dict[str, str]:
    cap = middle_cap(case)
    starts = balanced_starts(case, 2000)
    goals: dict[str, dict[str, Any]] = {
        "": {},
        "with a price": {"emission_price": case.price_penalty_factor()},
        "under the cap": {"emission_cap": cap},
        'under `"start"`': {"emission_cap": "start"},
    }
    work: dict[str, Any] = {
        name: partial(pexfast.refine, case, starts, threads=1, **goal) for name, goal in goals.items()
    }
    work["solve"] = partial(pexfast.solve, case, emission_cap=cap)
    time_together(work, 1)  # compiles
    times = time_together(work, 15)
    started = perf_counter()
    proved = exact.scip(case, time_limit, cap)[1]
    seconds = perf_counter() - started
    own = median(times["solve"])
    return {
        "`solve` under a cap half way": duration(own),
        "SCIP": duration(seconds) + ("" if proved else ", not proved"),
        "`solve`, times faster": figure(seconds / own),
    } | {f"`local` {name}, times plain `local`": figure(ratio(times[name], times[""])) for name in goals if name}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it works")
    generations, seconds, time_limit = (5, 0.05, 0.5) if parser.parse_args().quick else (500, 3.0, 60.0)
    report_ends()
    with threadpool_limits(1):
        cases = map(pexfast.load_case, SYSTEMS)
        columns = [_against_nsga2(case, generations, seconds) | _under_a_cap(case, time_limit) for case in cases]
    print_table("Against peers", ["", *SYSTEMS], ([name, *(each[name] for each in columns)] for name in columns[0]))


if __name__ == "__main__":
    main()
