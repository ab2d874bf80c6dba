"""`pexfast solve`."""

import time
from argparse import Namespace

import numpy as np

from .._calls.solve import solve
from .._files.output import json_records
from .._files.tables.table import Dispatches
from .._model.case import fleet_of
from ..kernels.search.branching import search
from . import inputs, outputs
from .terminal import duration, print_json, print_table, progress

_UNITS_SHOWN, _DEMANDS_SHOWN = 160, 8


def run(arguments: Namespace) -> int:
    outputs.require_targets(arguments)
    case, own_demand = inputs.read_case(arguments)
    demands = np.atleast_1d(inputs.choose_demand(arguments, own_demand)).astype(float)
    if arguments.plot and len(demands) > 1:
        raise ValueError("--plot shows one dispatch: give one demand")
    with inputs.counting_rows_from_one(Dispatches(demands)), progress("solving", len(demands)):
        demand = demands[0] if len(demands) == 1 else demands
        fleet_of(case).reachable(demand, demands.shape)
        _ = search.run, fleet_of(case).model  # loaded first, so that the time is the search's alone
        started = time.perf_counter()
        best = solve(case, demand, arguments.gap, arguments.time_limit, method=arguments.method)
        seconds = time.perf_counter() - started

    power = np.atleast_2d(best.power)
    columns = {"demand": demands} | {
        name: np.ravel(getattr(best, name)) for name in ("cost", "lower_bound", "gap", "optimal")
    }
    figure = None
    if arguments.plot:
        from .. import plot

        figure = plot.units(case, after=power, figure=outputs.new_figure(plot._figure_size(case)))
    outputs.write_files(arguments, case, power, columns, figure)
    if arguments.json:
        summary = {"case": arguments.case, "method": arguments.method, "rows": len(demands), "seconds": seconds}
        print_json(summary | {"optimal": int(np.sum(best.optimal))}, json_records(case, columns, power))
        return 0
    print(f"{inputs.describe(arguments, case, demands)}\n\n{best!r}\n  {'time':<13}{duration(seconds)}\n")
    if len(demands) > 1:
        formats = {"demand": ".10g", "cost": ",.5f", "lower_bound": ",.5f", "gap": ".2g"}
        table = {
            name.replace("_", " "): [format(value, form) for value in columns[name]] for name, form in formats.items()
        }
        print_table(table | {"proved": ["yes" if proved else "no" for proved in best.optimal]})
        print()
    if case.n_units <= _UNITS_SHOWN and len(demands) <= _DEMANDS_SHOWN:
        table = {
            f"at {demand:.10g} MW": [f"{output:.5f}" for output in row]
            for demand, row in zip(demands, power, strict=True)
        }
        print_table({"unit": case.labels, **table}, left=["unit"])
    elif arguments.output is None:
        print("-o FILE writes the outputs")
    outputs.print_written(arguments)
    return 0
