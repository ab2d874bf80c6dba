"""Run pexfast and its peers on the same inputs, on one thread: `python -m bench.compare`."""

import argparse
from collections.abc import Callable
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import pexfast

from .peers import exact, genetic, paper_loops
from .peers.model import model_of, numpy_cost
from .peers.slsqp import slsqp
from .report import duration, figure, print_table, ratio, time_together
from .suite.workload import SYSTEMS, TABLE_1_COMMAND, balanced_starts, percent_above, python_seconds, uniform_draws

REPLICATED = (("sinha40", 2), ("sinha40", 3), ("sinha40", 10), ("chiang10", 16), ("chiang10", 64))
RIVALS = {
    "`local` against SLSQP": ("SLSQP", "local"),
    "`deep` against SLSQP": ("SLSQP", "deep"),
    "`paper` against NumPy": ("paper in NumPy", "paper"),
    "`paper` against plain Numba": ("paper in plain Numba", "paper"),
}


class Effort(NamedTuple):
    rows: int
    rounds: int
    slow_seconds: float  # a method that needs longer for all rows gets as many of the first rows as fit
    genetic_seconds: float
    time_limit: float


FULL = Effort(10_000, 9, 1.0, 5.0, 60.0)
QUICK = Effort(200, 1, 0.02, 0.1, 0.5)


class Race(NamedTuple):
    times: dict[str, list[float]]  # seconds a dispatch, by round
    costs: dict[str, np.ndarray]
    optimum: float

    def ratio(self, name: str, other: str) -> float:
        return ratio(self.times[name], self.times[other])


def _refiners(case: pexfast.Case) -> dict[str, Callable[[np.ndarray], Any]]:
    def method(name: Any) -> Callable[[np.ndarray], Any]:
        return lambda rows: pexfast.refine(case, rows, name, threads=1).power

    def row_by_row(refine: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], Any]:
        return lambda rows: [refine(row) for row in rows]

    model = model_of(case)
    return {name: method(name) for name in ("local", "deep", "paper", "gradient")} | {
        "SLSQP": row_by_row(slsqp(model)),
        "paper in NumPy": row_by_row(paper_loops.numpy_loop(model)),
        "paper in plain Numba": partial(paper_loops.numba_loop, model),
    }


def race(case: pexfast.Case, effort: Effort) -> Race:
    starts = balanced_starts(case, effort.rows)
    draws = uniform_draws(case, effort.rows)
    work: dict[str, Callable[[], Any]] = {}
    counts = {}
    costs = {}
    for name, refine in _refiners(case).items():
        count = 1
        while count < effort.rows:
            # Twice, as a larger batch may need a kernel that is not compiled yet.
            seconds = min(time_together({name: partial(refine, starts[:count])}, 2)[name])
            fitting = int(np.clip(count * effort.slow_seconds / seconds, count, effort.rows))
            settled = fitting <= 10 * count
            count = min(fitting, 10 * count)
            if settled:
                break
        work[name] = partial(refine, starts[:count])
        counts[name] = count
        costs[name] = case.cost(pexfast.repair(case, refine(starts[: count * effort.rounds])))
    work |= {
        "repair": partial(pexfast.repair, case, draws, threads=1),
        "cost in NumPy": partial(numpy_cost(model_of(case)), starts),
        "case.cost": partial(case.cost, starts),
        "p.sum()": starts.sum,
    }
    times = time_together(work, effort.rounds)
    times = {name: [each / counts.get(name, effort.rows) for each in rounds] for name, rounds in times.items()}
    return Race(times, costs, pexfast.solve(case).cost)


def report_races(races: dict[str, Race], effort: Effort) -> None:
    first = next(iter(races.values()))
    times = [[name, *(duration(median(rounds)) for rounds in each.times.values())] for name, each in races.items()]
    print_table("Time a dispatch", ["", *first.times], times)
    ratios = [[name, *(figure(each.ratio(*pair)) for pair in RIVALS.values())] for name, each in races.items()]
    print_table("Times faster", ["", *RIVALS], ratios)
    rows = []
    for name, each in races.items():
        evolved = genetic.evolve(pexfast.load_case(name), "repair", effort.genetic_seconds, 0)[0]
        costs: list[Any] = [*each.costs.values(), evolved]
        rows.append([name, *(f"{percent_above(own, each.optimum):z.3f}" for own in costs)])
    header = ["", *first.costs, f"pymoo GA, best after {effort.genetic_seconds:g} s"]
    print_table("Mean cost above the optimum, %", header, rows)


def report_proofs(names: list[str], effort: Effort) -> dict[str, float]:
    """Returns, by system, how many times faster `solve` is than the faster peer, or than their time limit."""
    rows = []
    speedups: dict[str, float] = {}
    for name, copies in [*((name, 1) for name in names), *(each for each in REPLICATED if each[0] in names)]:
        case = pexfast.load_case(name).replicate(copies)
        best = pexfast.solve(case)
        own = median(time_together({name: partial(pexfast.solve, case)}, effort.rounds)[name])
        cells = []
        fastest = effort.time_limit
        for peer in (exact.scip, exact.highs):
            if copies > 1 or (peer is exact.highs and model_of(case).matrix.size):
                cells.append("-")
                continue
            started = perf_counter()
            power, proved = peer(case, effort.time_limit)
            seconds = perf_counter() - started
            fastest = min(fastest, seconds) if proved else fastest
            excess = "no dispatch" if power is None else f"{percent_above(case.cost(power), best.cost):z.4f}%"
            cells.append(f"{duration(seconds)}, {excess}{'' if proved else ', not proved'}")
        speedups.setdefault(name, fastest / own)
        rows.append(
            [
                name + f" × {copies}" * (copies > 1),
                f"{best.cost:.5f}",
                duration(own) + ", not proved" * (not best.optimal),
                *cells,
            ]
        )
    print_table("The proved optimum: time, and cost above it", ["", "optimum", "solve", "SCIP", "HiGHS"], rows)
    return speedups


def report_targets(races: dict[str, Race], solve_speedup: float, effort: Effort) -> None:
    case = pexfast.load_case("sinha40")
    many = balanced_starts(case, 10 * effort.rows)
    in_numpy = numpy_cost(model_of(case))
    one = many[0]
    work: dict[str, Callable[[], Any]] = {
        "calls": lambda: [pexfast.refine(case, one) for _ in range(100)],
        "NumPy calls": lambda: [in_numpy(one) for _ in range(100)],
        "1 thread": partial(pexfast.refine, case, many, threads=1),
        "2 threads": partial(pexfast.refine, case, many, threads=2),
    }
    for copies in (1, 10, 100):
        large = case.replicate(copies)
        work[f"{large.n_units} units"] = partial(
            pexfast.refine, large, balanced_starts(large, effort.rows // 10), threads=1
        )
    times = races["sinha40"].times | time_together(work, 3 * effort.rounds)
    commands = {
        "command": partial(python_seconds, *TABLE_1_COMMAND),
        "import": partial(python_seconds, "-c", "import numba"),
    }
    times |= time_together(commands, effort.rounds)

    def times_of(name: str, other: str) -> str:
        return figure(ratio(times[name], times[other]))

    def worst(peer: str, method: str) -> str:
        least, name = min((each.ratio(peer, method), name) for name, each in races.items())
        return f"{figure(least)} ({name})"

    rows: list[list[Any]] = [
        ["`local` against SLSQP, times faster", times_of("SLSQP", "local"), "12,000", "20,000"],
        ["the same on the worst system", worst("SLSQP", "local"), "1,000", "5,000"],
        ["`local` against the NumPy cost, times its time", times_of("local", "cost in NumPy"), 0.75, 0.5],
        ["`paper` against the loop in NumPy, times faster", times_of("paper in NumPy", "paper"), "1,200", "2,000"],
        ["`paper` against plain Numba, on the worst system", worst("paper in plain Numba", "paper"), 2, 4],
        ["`deep` against SLSQP, times faster", times_of("SLSQP", "deep"), "1,000", "2,000"],
        ["`case.cost` against `p.sum()`, times its time", times_of("case.cost", "p.sum()"), 3, 1.5],
        ["`repair` against `local`, times its time", times_of("repair", "local"), 0.5, ""],
        ["one `refine` call against one NumPy cost, times its time", times_of("calls", "NumPy calls"), 0.8, 0.5],
        ["`solve` against the faster of SCIP and HiGHS, times faster", figure(solve_speedup), "1,000", "10,000"],
        [f"two threads against one on {len(many):,} rows, times faster", times_of("1 thread", "2 threads"), 1.7, 1.95],
        ["`local` on 400 units against 40, times the time", times_of("400 units", "40 units"), 20, 12],
        ["`local` on 4,000 units against 400, times the time", times_of("4000 units", "400 units"), 12, 10],
        ["warm `pexfast refine` against `import numba`, times the time", times_of("command", "import"), 3, 1.5],
        ["first `pexfast refine`, seconds", figure(python_seconds(*TABLE_1_COMMAND, cold=True)), 10, ""],
    ]
    print_table("Targets, on sinha40", ["", "measured", "required", "goal"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=SYSTEMS)
    parser.add_argument("--quick", action="store_true", help="only see that it works")
    arguments = parser.parse_args()
    effort = QUICK if arguments.quick else FULL
    with threadpool_limits(1):
        races = {name: race(pexfast.load_case(name), effort) for name in arguments.systems}
        report_races(races, effort)
        speedups = report_proofs(arguments.systems, effort)
        if "sinha40" in races:
            report_targets(races, speedups["sinha40"], effort)


if __name__ == "__main__":
    main()
