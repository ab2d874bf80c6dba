"""`pexfast check`."""

from argparse import Namespace
from collections import defaultdict
from typing import Any

import numpy as np

from .._calls.check import CheckResult, check
from .._calls.solve import solve
from .._files.formats.sheet import note
from .._files.output import json_records
from .._files.tables.table import Dispatches
from .._model.arrays import FloatArray
from .._model.case import Case
from .._model.errors import InfeasibleError
from ..kernels.model.tables import BALANCE_TOLERANCE
from . import inputs, outputs
from .terminal import one_line, print_json, print_table, progress

_ROWS_SHOWN = 1000
_COST_DRIFT = 0.02  # $/h by which outputs printed to three or four decimals move a cost


def _optima(case: Case, demands: FloatArray, time_limit: float) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """Each row's best cost, lower bound, and whether they meet. NaN where the demand cannot be met."""
    distinct, rows = np.unique(demands, return_inverse=True)
    found = np.full((len(distinct), 3), [np.nan, np.nan, 0.0])
    with progress("solving", len(distinct)):
        for at, demand in enumerate(distinct):
            try:
                best = solve(case, demand, time_limit=time_limit)
            except InfeasibleError as error:
                note(str(error))
                continue
            found[at] = best.cost, best.lower_bound, best.optimal
            if not best.optimal:
                note(f"the optimum at {demand:.10g} MW is not proved: a gap of {100 * best.gap:.2g}% is left")
    return found[rows, 0], found[rows, 1], found[rows, 2] > 0


def _judge_reported(
    arguments: Namespace, case: Case, table: Dispatches, cost: FloatArray, bound: FloatArray
) -> dict[str, Any]:
    reported = np.asarray(table.reported_cost)
    allowed, drift = arguments.cost_tolerance, 0.0
    if allowed is None:
        # Half of the last digit printed, and the worth of the MW that the tolerance lets pass.
        rounding = np.select([reported == reported.round(digits) for digits in range(4)], [0.5, 0.05, 5e-3, 5e-4], 5e-5)
        price = abs(case.incremental_cost(table.power)).max(axis=1)
        allowed, drift = rounding + (arguments.tolerance or BALANCE_TOLERANCE) * price, _COST_DRIFT
    return {
        "reported_cost": reported,
        "cost_differs": abs(reported - cost) > allowed + drift,
        "below_bound": reported < bound - allowed,
    }


def _findings(row: int, results: dict[str, Any], tolerance: float | None) -> list[str]:
    found, value = [], {name: values[row] for name, values in results.items()}
    if abs(value["mismatch"]) > (BALANCE_TOLERANCE if tolerance is None else tolerance):
        side = "short of" if value["mismatch"] < 0 else "over"
        found.append(f"the outputs are {abs(value['mismatch']):.6g} MW {side} the balance")
    if value.get("cost_differs"):
        found.append(
            f"the reported cost {value['reported_cost']:,.4f} does not match the outputs' {value['cost']:,.4f}"
        )
    if value.get("below_bound"):
        found.append(
            f"the reported cost {value['reported_cost']:,.4f} lies below the lower bound {value['lower_bound']:,.4f}: "
            "no feasible dispatch reaches it"
        )
    return found


def _print_report(arguments: Namespace, table: Dispatches, audit: CheckResult, results: dict[str, Any]) -> None:
    passed = results["passed"]
    rows = np.sort(np.argsort(passed, kind="stable")[:_ROWS_SHOWN]).tolist()
    formats = {
        "demand": ".10g",
        "reported_cost": ",.4f",
        "cost": ",.4f",
        "loss": ".4f",
        "mismatch": "+z.6f",
        "above_optimum": "z,.4f",
    }
    columns = {"row": [inputs.row_label(table, row) for row in rows]}
    for name, form in formats.items():
        if name in results:
            columns[name.replace("_", " ")] = [
                "-" if np.isnan(value) else format(value, form) for value in results[name][rows]
            ]
    print_table(columns | {"verdict": ["pass" if passed[row] else "FAIL" for row in rows]}, left=["row", "verdict"])
    findings = {row: _findings(row, results, arguments.tolerance) for row in rows}
    for violation in audit.violations:
        if violation.row in findings:
            findings[violation.row].append(str(violation))
    lines = [
        one_line(f"row {inputs.row_label(table, row)}: {text}") for row, found in findings.items() for text in found
    ]
    if len(rows) < len(passed):
        lines.append(f"Shown: {len(rows):,} rows, failures first. --json gives them all.")
    print("\n".join(["", *lines]) if lines else "", end="\n\n" if lines else "\n")
    print(f"{np.count_nonzero(passed):,} of {len(passed):,} dispatches pass")
    if arguments.tolerance is None and not audit.feasible.all():
        print("For outputs that were rounded, allow some MW with --tolerance")


def run(arguments: Namespace) -> int:
    if arguments.cost_tolerance is not None and not arguments.cost_tolerance >= 0:
        raise ValueError(f"--cost-tolerance must be at least 0, not {arguments.cost_tolerance:g}")
    case, own_demand = inputs.read_case(arguments)
    table = inputs.read_table(arguments, case)
    demand = inputs.choose_demand(arguments, own_demand, table.demand)
    with inputs.counting_rows_from_one(table):
        audit = check(case, table.power, demand, tolerance=arguments.tolerance)
    demands = np.broadcast_to(demand, len(table.power))
    optimum, bound, proved = _optima(case, demands, arguments.time_limit)
    results = {"demand": demands} | {name: getattr(audit, name) for name in ("cost", "loss", "mismatch", "feasible")}
    results |= {"optimum": optimum, "lower_bound": bound, "proved": proved, "above_optimum": audit.cost - optimum}
    passed = audit.feasible
    if table.reported_cost is not None:
        results |= _judge_reported(arguments, case, table, audit.cost, bound)
        passed = passed & ~results["cost_differs"] & ~results["below_bound"]
    results["passed"] = passed

    if arguments.json:
        violations = defaultdict(list)
        for violation in audit.violations:
            violations[violation.row].append({name: getattr(violation, name) for name in violation._fields[1:]})
        results["violations"] = [violations.get(row, ()) for row in range(len(passed))]
        summary = {"case": arguments.case, "rows": len(passed), "passed": int(passed.sum())}
        print_json(summary, json_records(case, outputs.with_labels(table, case, results), table.power))
    else:
        print(f"{inputs.describe(arguments, case, demands)}\n")
        _print_report(arguments, table, audit, results)
    return 0 if passed.all() else 1
