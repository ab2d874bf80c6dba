"""Convex days beside PIQP and HiGHS, from making the `DynamicCase` to the result: `python -m bench.convex`."""

import argparse
import statistics
import subprocess
import sys
from functools import partial

import numpy as np

import pexfast

from .peers import microgrid
from .peers.convex import ConvexDay, by_highs, by_piqp, random_day
from .report import duration, figure, print_table, ratio, time_together

# Units, periods, and the ramps as a share of a unit's range.
DAYS = [
    (10, 24, 0.12),
    (100, 24, 0.12),
    (1000, 24, 0.12),
    (30, 96, 0.12),
    (100, 168, 0.12),
    (10, 8760, 0.12),
    (10, 8760, 0.7),
]
# Linux's own figure, in kB: `ru_maxrss` would start at the parent's peak.
_PEAK = """
import pathlib, pexfast
from bench.peers.convex import random_day
def peak():
    return int(pathlib.Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
for size in ((5, 24), ({units}, {periods})):
    before = peak()
    day = random_day(*size)
    pexfast.solve(pexfast.DynamicCase(day.case(), day.demand))
print(peak() - before)
"""


def _solver(day: ConvexDay) -> partial[pexfast.SolveResult]:
    """The `Case` is a new one each time, so that its tables are packed within the time too."""
    return partial(lambda: pexfast.solve(pexfast.DynamicCase(day.case(), day.demand), threads=1))


def beside_peers(days: list[tuple[int, int, float]], rounds: int) -> None:
    rows = []
    for linear in (False, True):
        for units, periods, ramp in days:
            day = random_day(units, periods, linear, ramp)
            best = _solver(day)()
            assert abs(best.cost / by_piqp(day) - 1) < 1e-8
            work = {"solve": _solver(day), "PIQP": partial(by_piqp, day)} | (
                {"HiGHS": partial(by_highs, day)} if linear else {}
            )
            times = time_together(work, rounds)  # type: ignore[arg-type]
            medians = [
                duration(statistics.median(times[name])) if name in times else "" for name in ("solve", "PIQP", "HiGHS")
            ]
            name = f"{units} × {periods}, {'linear' if linear else 'quadratic'}, ramps of {ramp:.0%}"
            rows.append(
                [name, *medians, f"{ratio(times['solve'], times['PIQP']):.2f}", "yes" if best.optimal else "no"]
            )
    print_table("Convex days", ["units × periods", "`solve`", "PIQP", "HiGHS", "over PIQP's time", "proved"], rows)


def fronts(units: int, rounds: int) -> None:
    rows = []
    for linear in (False, True):
        day = random_day(units, 24, linear)
        case = pexfast.DynamicCase(day.case(), day.demand)
        front = partial(pexfast.front, case, 10, threads=1)
        times = time_together({"solve": _solver(day), "front": front}, rounds)
        name = f"{units} × 24, {'linear' if linear else 'quadratic'}"
        rows.append(
            [
                name,
                duration(statistics.median(times["front"])),
                figure(ratio(times["front"], times["solve"])),
                front().optimal.sum(),
            ]
        )
    print_table("Fronts of 10 points", ["", "time", "over one `solve`", "points proved"], rows)


def scenarios(count: int, rounds: int) -> None:
    rows = []
    for linear in (False, True):
        study = microgrid.study(count, linear)
        assert np.allclose(study.solve().cost, microgrid.by_piqp(study), rtol=1e-7)
        work = {"solve": study.solve, "PIQP": partial(microgrid.by_piqp, study)}
        if linear:
            work["HiGHS"] = partial(microgrid.by_highs, study)
        times = time_together(work, rounds)  # type: ignore[arg-type]
        medians = [
            duration(statistics.median(times[name])) if name in times else "" for name in ("solve", "PIQP", "HiGHS")
        ]
        over = max(ratio(times["solve"], own) for name, own in times.items() if name != "solve")
        rows.append(["linear" if linear else "quadratic", *medians, f"{over:.2f}"])
    header = ["costs", "`solve`", "PIQP with `update`", "warm HiGHS", "over the faster"]
    print_table(f"{count} scenarios of a microgrid's 96 periods", header, rows)


def scaling(rounds: int) -> None:
    rows = []
    for sizes in (((100, 24), (1000, 24)), ((100, 24), (100, 240)), ((10, 876), (10, 8760))):
        small, large = time_together({str(size): _solver(random_day(*size)) for size in sizes}, rounds).values()
        scripts = [_PEAK.format(units=units, periods=periods) for units, periods in sizes]
        peaks = [int(subprocess.check_output([sys.executable, "-c", script])) / 1024 for script in scripts]
        name = " to ".join(f"{units} × {periods}" for units, periods in sizes)
        rows.append([name, figure(ratio(large, small)), f"{peaks[0]:.1f} to {peaks[1]:.1f} MB"])
    print_table("Ten times the size", ["units × periods", "times the time", "added peak memory"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    is_quick = parser.parse_args().quick
    beside_peers([(10, 24, 0.12)] if is_quick else DAYS, 1 if is_quick else 3)
    fronts(10 if is_quick else 100, 1 if is_quick else 3)
    scenarios(5 if is_quick else 500, 1 if is_quick else 3)
    if not is_quick:
        scaling(3)


if __name__ == "__main__":
    main()
