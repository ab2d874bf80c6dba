"""The seconds that a first run takes, and each kernel in it: `python -m bench.first_run [--against CHECKOUT]`."""

import argparse
import os
from unittest.mock import patch

from .report import print_table
from .suite.workload import EVERYTHING, README_EXAMPLE, TABLE_1_COMMAND, python_seconds

_JOBS = {
    "the first `pexfast refine`": TABLE_1_COMMAND,
    "the README's Python example": ("-c", README_EXAMPLE),
    "everything": ("-c", EVERYTHING),
}
_EACH_KERNEL = """
import sys, time
from pexfast.kernels.entry.catalogue import entry_points
from pexfast.kernels.machine.loading import route, with_routines
with open(sys.argv[1], "w") as report:
    for kernel in with_routines(entry_points()):
        started = time.perf_counter()
        kernel.build(route.module)
        print(f"| {kernel.name} | {time.perf_counter() - started:.1f} |", file=report)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="CHECKOUT", help="another version, to run in turns with this one")
    parser.add_argument("--kernels", metavar="FILE", help="also write each kernel's seconds on one core")
    arguments = parser.parse_args()
    rows = []
    for name, command in _JOBS.items():
        seconds = python_seconds(*command, cold=True)
        rows.append([name, f"{seconds:.1f}"])
        if arguments.against:
            with patch.dict(os.environ, PYTHONPATH=os.path.abspath(arguments.against)):
                other = python_seconds(*command, cold=True)
            rows[-1] += [f"{other:.1f}", f"{seconds / other:.2f}"]
    print_table("On an empty cache", ["", "seconds", "the other", "ratio"][: len(rows[0])], rows)
    if arguments.kernels:
        python_seconds("-c", _EACH_KERNEL, os.path.abspath(arguments.kernels), cold=True)


if __name__ == "__main__":
    main()
