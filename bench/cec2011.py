"""`solve` on the dispatch problems of CEC 2011, scored by that suite's own function as minionpy has it."""

import argparse
from time import perf_counter

import minionpy

import pexfast
from pexfast._files.bundled import data_folder

from .report import duration, print_table

_FIRST_FUNCTION = 11  # minionpy's number for problem 11.1


def problems() -> dict[str, pexfast.Case | pexfast.DynamicCase]:
    return {
        "DED1": pexfast.load_dynamic_case("ded5", losses=True),
        "DED2": pexfast.load_dynamic_case("ded10"),
        "ELD6": pexfast.load_case("gaing6", losses=data_folder() / "cec_eld6_losses.csv"),
        "ELD13": pexfast.load_case("sinha13"),
        "ELD15": pexfast.load_case("gaing15", losses=data_folder() / "cec_eld15_losses.csv"),
        "ELD40": pexfast.load_case("sinha40"),
        "ELD140": pexfast.load_case("park140"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="the time limit of each solve")
    seconds = parser.parse_args().seconds
    rows = []
    for number, (name, case) in enumerate(problems().items(), _FIRST_FUNCTION):
        pexfast.solve(case, time_limit=min(seconds, 1.0))  # the compiler's time is not counted
        started = perf_counter()
        best = pexfast.solve(case, time_limit=seconds)
        elapsed = perf_counter() - started
        score = minionpy.CEC2011Functions(number).evaluate(best.power.ravel()).item()
        rows.append([name, f"{score:,.2f}", f"{best.cost:,.2f}", f"{best.lower_bound:,.2f}", duration(elapsed)])
    print_table("CEC 2011", ["", "score", "cost", "lower bound", "time"], rows)


if __name__ == "__main__":
    main()
