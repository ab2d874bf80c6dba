"""One genetic algorithm on sinha40, with a penalty, with repair and with refinement: `python -m bench.evolution`."""

import argparse

import numpy as np

import pexfast

from .peers.genetic import evolve
from .report import print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--seeds", type=int, default=7)
    arguments = parser.parse_args()
    case = pexfast.load_case("sinha40")
    optimum = pexfast.solve(case).cost
    rows = []
    for handling in ("penalty", "repair", "local", "deep"):
        evolve(case, handling, 0.01, 0)  # compiles
        costs, generations = np.transpose(
            [evolve(case, handling, arguments.seconds, seed) for seed in range(arguments.seeds)]
        )
        excess = np.quantile(100 * (costs / optimum - 1), [0.5, 0, 1])
        rows.append([handling, f"{np.median(generations):.0f}", *(f"{value:z.4f}" for value in excess)])
    title = f"Cost above the optimum in %, after {arguments.seconds:g} s, over {arguments.seeds} seeds"
    print_table(title, ["", "generations", "median", "best", "worst"], rows)


if __name__ == "__main__":
    main()
