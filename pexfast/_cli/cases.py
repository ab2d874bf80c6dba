"""`pexfast cases`."""

import json
from argparse import Namespace
from typing import Any

from .._files.cases import BUNDLED, load_case
from .._model.case import fleet_of
from .terminal import print_table


def run(arguments: Namespace) -> int:
    records: list[dict[str, Any]] = []
    for name, system in BUNDLED.items():
        case = load_case(name)
        records.append(
            {
                "name": name,
                "units": case.n_units,
                "demand": system.demand,
                "features": fleet_of(case).features(),
                "origin": system.origin,
            }
        )
    if arguments.json:
        print(json.dumps(records, indent=1))
    else:
        columns = {field: [record[field] for record in records] for field in records[0]}
        columns["features"] = [", ".join(features) for features in columns["features"]]
        print_table(columns, left=["name", "features", "origin"])
    return 0
