"""Set pexfast beside the paper's three tables: `python -m bench.paper_tables` prints those of docs/paper.md."""

from typing import Any

import numpy as np

import pexfast
from pexfast._files.bundled import data_folder

from .report import print_table
from .suite.workload import balanced_starts

# The refined costs that the paper prints without their outputs, by table, system and demand.
PRINTED = {
    (2, "sinha13", 1800): [17963.848],
    (2, "sinha13", 2520): [24169.907, 24170.614, 24169.825, 24169.910, 24176.768],
    (3, "sinha40", 10500): [121412.770, 121696.503, 121422.288, 121424.409],
}


def table_1() -> None:
    case = pexfast.load_case("chiang10")
    table, starts = (
        pexfast.load_dispatches(data_folder() / f"chiang10_{name}.csv", case) for name in ("table1", "starts")
    )
    known = dict(zip(starts.labels["source"], starts.power, strict=True))
    rows = []
    for row, (source, demand) in enumerate(zip(table.labels["source"], np.asarray(table.demand), strict=True)):
        printed = table.power[row]
        rerun = "start unknown"
        if source in known:
            result = pexfast.refine(case, known[source], "paper", demand)
            rerun = f"{result.cost:.3f}, within {abs(result.power - printed).max():.3f} MW"
        methods: tuple[Any, ...] = ("local", "deep")
        costs = [
            *(pexfast.refine(case, printed, method, demand).cost for method in methods),
            pexfast.solve(case, demand).cost,
        ]
        before, after = (table.labels[name][row] for name in ("cost_before", "cost_after"))
        rows.append(
            [
                source,
                f"{demand:g}",
                before,
                after,
                f"{case.cost(printed):.3f}",
                rerun,
                *(f"{cost:.3f}" for cost in costs),
            ]
        )
    header = [
        "start",
        "MW",
        "printed before",
        "printed after",
        "recomputed",
        "`paper` rerun",
        "`local`",
        "`deep`",
        "optimum",
    ]
    print_table("Table 1: chiang10", header, rows)


def tables_2_and_3() -> None:
    rows = []
    for (number, name, demand), printed in PRINTED.items():
        case = pexfast.load_case(name, demand)
        best = pexfast.solve(case)
        deep = pexfast.refine(case, balanced_starts(case, 1000), "deep").cost.mean()
        for cost in printed:
            verdict = "below the lower bound" if cost < best.lower_bound else "attainable"
            rows.append(
                [
                    number,
                    name,
                    demand,
                    f"{cost:.3f}",
                    f"{best.cost:.3f}",
                    f"{cost - best.cost:+.3f}",
                    verdict,
                    f"{deep:.3f}",
                ]
            )
    header = ["table", "system", "MW", "printed", "optimum", "difference", "verdict", "`deep`, mean"]
    print_table("Tables 2 and 3: sinha13 and sinha40", header, rows)


if __name__ == "__main__":
    table_1()
    tables_2_and_3()
