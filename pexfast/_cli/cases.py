"""`pexfast cases`."""

import json
from argparse import Namespace

import numpy as np

from .._api.dynamic_case import problem_of
from .._files.bundled import BUNDLED
from .._files.cases import load_case, load_dynamic_case
from .terminal import Figures, print_table


def run(arguments: Namespace) -> int:
    """Run this subcommand, and return its exit status."""
    records: list[Figures] = []
    for name, system in BUNDLED.items():
        case = load_case(name) if system.demand else load_dynamic_case(name)
        demands = np.array(case.demand)
        record = {"name": name, "units": case.n_units, "periods": demands.size, "demand": demands.max()}
        records.append(record | {"features": problem_of(case).data.features(), "origin": system.origin})
    if arguments.json:
        print(json.dumps(records, indent=1))
    else:
        columns = {field: [record[field] for record in records] for field in records[0]}
        columns["features"] = [", ".join(features) for features in columns["features"]]
        columns["demand"] = [f"{demand:g}" for demand in columns["demand"]]
        print_table(columns, left=["name", "features", "origin"])
    return 0
