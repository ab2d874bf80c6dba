"""`pexfast front`."""

from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np

from .._api.check import CheckResult, check
from .._api.front import Front, front
from .._files.output import json_records
from .._model.text import gap_text
from .._runtime.progress import progress
from ..kernels.machine.loading import working_time
from . import inputs, outputs
from .terminal import Figures, duration, print_json, print_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS_SHOWN = 60


def _figure(found: Front, audit: CheckResult | None) -> "Figure":
    from .. import plot

    figure = outputs.new_figure((7, 5))
    plot.front(found, audit, figure.subplots())
    return figure


def _print_points(found: Front) -> None:
    formats = {"cost": ",.4f", "emission": ",.9g", "lower_bound": ",.4f"}
    table: Figures = {"point": range(1, len(found.cost) + 1)}
    table |= {
        name.replace("_", " "): [format(value, form) for value in getattr(found, name)]
        for name, form in formats.items()
    }
    table["gap"] = list(map(gap_text, found.gap))
    print_table(table | {"": ["best compromise" if at == found.compromise else "" for at in range(len(found.cost))]})


def run(arguments: Namespace) -> int:
    """Run this subcommand, and return its exit status."""
    outputs.require_targets(arguments)
    if arguments.dispatches is not None and arguments.plot is None:
        raise ValueError("DISPATCHES are drawn over the front: add --plot FILE, or audit them with pexfast check")
    case, own_demand = inputs.read_case(arguments)
    table = None if arguments.dispatches is None else inputs.read_table(arguments, case)
    demand = inputs.choose_demand(arguments, case, own_demand, table)
    if demand is not None and np.ptp(demand):
        raise ValueError("a front is for one demand: give one, or make them periods with --profile")
    demand = None if demand is None else float(np.ravel(demand)[0])
    audit = None if table is None else check(case, table.power, demand)
    with progress("solving", arguments.points):
        started = working_time()
        options = {name: getattr(arguments, name) for name in ("points", "gap", "time_limit", "threads")}
        found = front(case, demand=demand, **options)
        seconds = working_time() - started

    count = len(found.cost)
    columns = outputs.leading_columns(case, found.power, demand)
    columns |= {name: getattr(found, name) for name in ("cost", "emission", "lower_bound", "gap", "optimal")}
    columns["compromise"] = np.arange(count) == found.compromise
    outputs.write_files(arguments, case, found.power, columns, arguments.plot and _figure(found, audit))
    if arguments.json:
        summary = {"case": arguments.case, "rows": count, "seconds": seconds, "optimal": int(found.optimal.sum())}
        print_json(summary | inputs.remarks(arguments), json_records(case, columns, found.power))
        return 0
    print(f"{inputs.describe(arguments, case, demand)}\n")
    if count <= _POINTS_SHOWN:
        _print_points(found)
        print()
    print(f"{found!r}\n  {'time':<16}{duration(seconds):>16}")
    if arguments.output is None:
        print("-o FILE writes the outputs")
    outputs.print_written(arguments)
    return 0
