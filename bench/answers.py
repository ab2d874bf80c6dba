"""How good the answers are, away from the usual demands and systems: `python -m bench.answers`."""

import argparse
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import pexfast
from tests.support.fleets import FEATURES, random_fleet

from .peers.model import model_of
from .peers.slsqp import slsqp
from .report import print_table
from .suite.workload import SYSTEMS, balanced_starts, percent_above, uniform_draws

_SAME_OUTPUT = 0.01  # MW
_EXACT = 1e-5  # %
_STARTS = 5  # of `deep`, on each problem


def _demands(case: pexfast.Case, count: int) -> np.ndarray:
    """Spread over the middle four fifths of what the fleet can deliver."""
    least, most = (ends.sum() - case.loss(ends) for ends in (case.lower, case.upper))
    return least + (most - least) * np.linspace(0.1, 0.9, count)


def _above_slsqp(case: pexfast.Case, count: int) -> float:
    starts = balanced_starts(case, count)
    peer = slsqp(model_of(case))
    theirs = case.cost(pexfast.repair(case, [peer(start) for start in starts]))
    return percent_above(pexfast.refine(case, starts).cost, theirs.mean())


def _distinct_minima(case: pexfast.Case) -> int:
    found: list[np.ndarray] = []
    for power in pexfast.refine(case, balanced_starts(case, 1000)).power:
        if not found or (abs(np.array(found) - power).max(axis=1) > _SAME_OUTPUT).all():
            found.append(power)
    return len(found)


def _deep_excess(case: pexfast.Case, demand: float) -> float:
    """In %, from the worst start. It is measured from the lower bound, in case the optimum is not proved."""
    worst = pexfast.refine(case, uniform_draws(case, _STARTS), "deep", demand).cost.max()
    best = pexfast.solve(case, demand, time_limit=5)
    return 100 * (worst - best.lower_bound) / abs(best.cost)


def _summary(excesses: list[float]) -> list[Any]:
    return [len(excesses), f"{np.mean(np.array(excesses) < _EXACT):.1%}", f"{max(excesses):z.4f}"]


def report_local(starts: int, demands: int) -> None:
    rows = []
    for name in SYSTEMS:
        case = pexfast.load_case(name)
        others = (pexfast.load_case(name, demand) for demand in _demands(case, demands))
        excesses = _above_slsqp(case, starts), max(_above_slsqp(other, starts) for other in others)
        rows.append([name, *(f"{each:+z.3f}" for each in excesses), _distinct_minima(case)])
    header = ["", "% above SLSQP", f"at the worst of {demands} other demands", "minima from 1,000 starts"]
    print_table(f"`local` from the same {starts} starts", header, rows)


def report_deep(demands: int, fleets: int) -> None:
    rows = []
    for name in SYSTEMS:
        case = pexfast.load_case(name)
        rows.append([name, *_summary([_deep_excess(case, demand) for demand in _demands(case, demands)])])
    rng = np.random.default_rng(0)
    excesses = []
    for seed in range(fleets):
        # A negative cost can make the optimum nearly 0, and any share of it huge.
        features = {each for each in FEATURES if rng.random() < 0.4} - {"negative", "end_of_range"} | {"valves"}
        case = pexfast.Case(**random_fleet(seed, int(rng.integers(2, 21)), features))
        excesses.append(_deep_excess(case, case.demand))
    rows.append(["random fleets of 2 to 20 units", *_summary(excesses)])
    print_table(f"The worst of `deep` from {_STARTS} starts", ["", "problems", "exact", "worst, % above"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it works")
    quick = parser.parse_args().quick
    with threadpool_limits(1):
        report_deep(*((2, 5) if quick else (200, 1000)))
        report_local(*((1, 1) if quick else (200, 4)))


if __name__ == "__main__":
    main()
