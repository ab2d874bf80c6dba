"""The case and the dispatches that the arguments name."""

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._files.cases import case_builder
from .._files.formats.sheet import note
from .._files.tables.dispatches import load_dispatches
from .._files.tables.table import Dispatches
from .._model.arrays import FloatArray
from .._model.case import Case, fleet_of
from .._model.fleet import LEAST_DEMAND
from .terminal import progress

_LABEL_WIDTH = 24


def read_case(arguments: Namespace) -> tuple[Case, float | None]:
    """The fleet, and its own demand if it has one. The demand of the case itself means nothing."""
    options = {
        name: getattr(arguments, name) for name in ("loss_base", "columns", "valve_origin", "encoding", "decimal")
    }
    build, own_demand = case_builder(arguments.case, arguments.losses, **options)
    case = build(LEAST_DEMAND)
    if arguments.copies == 1:
        return case, own_demand
    return case.replicate(arguments.copies), own_demand and own_demand * arguments.copies


def read_table(arguments: Namespace, case: Case) -> Dispatches:
    options = {name: getattr(arguments, name) for name in ("orient", "encoding", "decimal")}
    with progress("reading"):
        table = load_dispatches(arguments.dispatches, case, **options)
    if not len(table.power):
        raise ValueError(f"{arguments.dispatches}: it holds no dispatches")
    return table


def choose_demand(arguments: Namespace, own_demand: float | None, column: FloatArray | None = None) -> Any:
    """--demand, else the table's column, else the case's own."""
    if arguments.demand is not None:
        if column is not None and (column != arguments.demand).any():
            note(f"--demand {arguments.demand:g} replaces the demand column of {arguments.dispatches}")
        return arguments.demand
    if column is None and own_demand is None:
        raise ValueError(f"{arguments.case} states no demand: give one with --demand")
    return own_demand if column is None else column


def describe(arguments: Namespace, case: Case, demand: Any) -> str:
    least, most = np.min(demand), np.max(demand)
    demands = f"{least:.10g}" if least == most else f"{least:.10g} to {most:.10g}"
    name = arguments.case + (f" x {arguments.copies}" if arguments.copies > 1 else "")
    return f"{name}: {', '.join([f'{case.n_units} units', *fleet_of(case).features(), f'demand {demands} MW'])}"


def row_label(table: Dispatches, row: int) -> str:
    """A row's number, counted from 1, and its first label."""
    label = next((column[row] for column in table.labels.values()), "")
    label = label if len(label) <= _LABEL_WIDTH else f"{label[: _LABEL_WIDTH - 3]}..."
    return f"{row + 1} ({label})" if label else str(row + 1)


@contextmanager
def counting_rows_from_one(table: Dispatches) -> Iterator[None]:
    """The library's messages count rows as Python does; the command's, as its tables do."""
    try:
        yield
    except ValueError as error:
        raise ValueError(
            re.sub(r"^row (\d+)", lambda row: f"row {row_label(table, int(row[1]))}", str(error))
        ) from None
