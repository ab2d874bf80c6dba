"""Commitment beside a bisection and beside HiGHS: `python -m bench.commitment [--pglib FILE ...]`."""

import argparse
import json
import resource
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import pexfast

from .peers import commitment as peers
from .report import duration, print_table, ratio, time_together

KAZARLIS = {1: 563937.687, 2: 1123297.433, 4: 2242575.497, 6: 3359955.011, 8: 4480324.003, 10: 5597770.342}
_PEER_SECONDS = 70


def fleet(units: int, is_copied: bool) -> pexfast.DynamicCase:
    """Return copies of kazarlis10, or units that all differ."""
    return (
        pexfast.load_dynamic_case("kazarlis10").replicate(units // 10)
        if is_copied
        else peers.day_of(peers.unlike_units(units))
    )


def random_starts(day: pexfast.DynamicCase, count: int) -> np.ndarray:
    """Return schedules in which each unit is on or off by the toss of a coin."""
    return (np.random.default_rng(0).random((count, *day.upper.shape)) < 0.5) * day.upper


def fixed_commitments(day: pexfast.DynamicCase, count: int = 1000) -> dict[str, Callable[[], object]]:
    """Return `solve(on=)` and the bisection on the same feasible commitments."""
    on = pexfast.repair(day, random_starts(day, count)) > 0
    given = day.to_dict()["case"].to_dict()
    table = np.array([given[name] for name in ("pmin", "pmax", "quadratic", "linear", "constant")])
    work: dict[str, Callable] = {"solve": partial(pexfast.solve, day, on=on, threads=1)}
    work["bisection"] = partial(lambda: peers.by_bisection(table, on, day.demand, np.empty(on.shape)))
    assert np.allclose(pexfast.check(day, work["solve"]().power).fuel_cost, work["bisection"](), rtol=1e-7)
    return work


def timed_solve(make: Callable[[], pexfast.DynamicCase], **options: float) -> tuple[float, pexfast.SolveResult]:
    """Return the seconds from making a day to its result, and that result."""
    started = time.perf_counter()
    best = pexfast.solve(make(), **options)  # type: ignore[arg-type]
    return time.perf_counter() - started, best


def populations(sizes: tuple[int, ...]) -> None:
    rows = []
    for units in sizes:
        for is_copied in (True, False):
            day = fleet(units, is_copied)
            times = time_together(fixed_commitments(day), 5)
            row = [
                f"{units}, {'copies' if is_copied else 'unlike'}",
                duration(statistics.median(times["solve"]) / 1000),
            ]
            row.append(f"{ratio(times['solve'], times['bisection']):.2f}")
            optimum = KAZARLIS[units // 10] if is_copied else pexfast.solve(day, gap=1e-5, time_limit=10).lower_bound
            for method in ("local", "deep"):
                started = time.perf_counter()
                found = pexfast.refine(day, random_starts(day, 2000 // units), method, threads=1)
                seconds = (time.perf_counter() - started) / len(found.cost)
                row.append(f"{found.cost.mean() / optimum - 1:.3%} in {duration(seconds)}")
            rows.append(row)
    print_table(
        "Populations", ["units", "`solve(on=)`", "over the bisection", "`local`, above the optimum", "`deep`"], rows
    )


def kazarlis(copies: list[int]) -> None:
    rows = []
    for count in copies:
        make = partial(fleet, 10 * count, True)
        early = timed_solve(make, gap=1e-5, time_limit=5)[1]
        seconds, best = timed_solve(make, gap=1e-5)
        rows.append(
            [10 * count, f"{early.cost - KAZARLIS[count]:z.2f}", f"{early.gap:.4%}", duration(seconds), best.optimal]
        )
    print_table("Kazarlis", ["units", "above the optimum within 5 s", "gap then", "time to 10⁻⁵", "proved"], rows)


def beside_highs(instances: dict[str, tuple[dict, float]]) -> None:
    rows = []
    for name, (instance, gap) in instances.items():
        peer = peers.by_highs(instance, gap, _PEER_SECONDS)
        started = time.perf_counter()
        day = peers.day_of(instance)
        first = pexfast.solve(day, time_limit=1e-3, threads=1)
        first_seconds = time.perf_counter() - started
        seconds, best = timed_solve(partial(peers.day_of, instance), gap=gap, time_limit=_PEER_SECONDS, threads=1)
        assert best.lower_bound <= peer.cost * (1 + gap)
        assert peer.bound <= best.cost * (1 + 1e-7)
        if "time_periods" in instance:
            assert np.isclose(peers.pglib_cost(instance, best.power), best.cost, rtol=1e-9)
        row = [
            name,
            f"{gap:.2%}",
            duration(seconds),
            f"{best.gap:.3%}",
            duration(peer.seconds),
            f"{seconds / peer.seconds:.3f}",
        ]
        rows.append([*row, f"{first.cost / min(best.cost, peer.cost) - 1:.1%} in {duration(first_seconds)}"])
    print_table(
        "Beside HiGHS", ["", "to a gap of", "`solve`", "its gap", "HiGHS", "over HiGHS", "first schedule"], rows
    )


def eight_copies(instance: dict) -> None:
    seconds, best = timed_solve(lambda: peers.day_of(instance).replicate(8), gap=1e-3, time_limit=45)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print_table(
        "Eight copies", ["time", "gap", "peak memory"], [[duration(seconds), f"{best.gap:.2%}", f"{peak:.0f} MB"]]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    parser.add_argument("--pglib", nargs="+", type=Path, default=[], help="run these instances of pglib-uc instead")
    arguments = parser.parse_args()
    pexfast.solve(peers.day_of(peers.unlike_units(10, True)), time_limit=0.3)  # This loads the kernels and HiGHS.
    if arguments.pglib:
        instances = {path.stem: (json.loads(path.read_text()), 0.01) for path in arguments.pglib}
        beside_highs(instances)
        eight_copies(next(iter(instances.values()))[0])
        return
    populations((10,) if arguments.quick else (10, 100))
    kazarlis([1] if arguments.quick else list(KAZARLIS))
    instances = {f"{units} unlike units": (peers.unlike_units(units), 1e-3) for units in (10, 40, 100)}
    instances |= {
        f"{units} with ramps": (peers.unlike_units(units, True), gap) for units, gap in ((10, 1e-4), (40, 1e-3))
    }
    instances["a microgrid"] = (peers.microgrid(), 1e-4)
    beside_highs(dict(list(instances.items())[: 1 if arguments.quick else None]))


if __name__ == "__main__":
    main()
