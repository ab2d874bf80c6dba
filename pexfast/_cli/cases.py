"""`pexfast cases`."""

import json
from argparse import Namespace
from typing import Any

import numpy as np

from .._files.cases import BUNDLED, load_case, load_dynamic_case
from .._model.dynamic import inside
from .terminal import print_table


def run(arguments: Namespace) -> int:
    records: list[dict[str, Any]] = []
    for name, system in BUNDLED.items():
        case = load_case(name) if system.demand else load_dynamic_case(name)
        record = {"name": name, "units": case.n_units, "periods": np.size(case.demand), "demand": np.max(case.demand)}
        records.append(record | {"features": inside(case).features(), "origin": system.origin})
    if arguments.json:
        print(json.dumps(records, indent=1))
    else:
        columns = {field: [record[field] for record in records] for field in records[0]}
        columns["features"] = [", ".join(features) for features in columns["features"]]
        columns["demand"] = [f"{demand:g}" for demand in columns["demand"]]
        print_table(columns, left=["name", "features", "origin"])
    return 0
