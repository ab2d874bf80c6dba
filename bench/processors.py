"""The same work, compiled for x86 processors with narrower vectors: `python -m bench.processors`."""

import argparse
import json
import os
import subprocess
import sys
from functools import partial
from statistics import median

import pexfast

from .report import duration, figure, print_table, ratio, time_together
from .suite.workload import SYSTEMS, balanced_starts

# Numba's CPU name and features. SSE4 has NEON's width, but not its fused multiply-add or its 32 registers.
PROCESSORS = {"this processor": None, "AVX2": ("haswell", "+avx2,+fma"), "SSE4": ("nehalem", "+sse4.2")}
METHODS = ("local", "deep")


def _serve() -> None:
    """Time one job for each line of input."""
    for line in sys.stdin:
        name, method = line.split()
        case = pexfast.load_case(name)
        starts = balanced_starts(case, 10_000 if method == "local" else 500)
        job = partial(pexfast.refine, case, starts, method, threads=1)  # type: ignore[arg-type]
        print(json.dumps(time_together({name: job}, 2)[name][1] / len(starts)), flush=True)


def _start(target: tuple[str, str] | None) -> subprocess.Popen[str]:
    settings = dict(zip(("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"), target or (), strict=False))
    command = [sys.executable, "-m", __spec__.name, "--serve"]
    return subprocess.Popen(
        command, env=os.environ | settings, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _ask(server: subprocess.Popen[str], name: str, method: str) -> float:
    assert server.stdin and server.stdout
    print(name, method, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        return _serve()
    servers = [_start(target) for target in PROCESSORS.values()]
    rows = []
    for name in SYSTEMS:
        row = [name]
        for method in METHODS:
            rounds = [[_ask(server, name, method) for server in servers] for _ in range(arguments.rounds)]
            own, *others = zip(*rounds, strict=True)
            row += [duration(median(own)), *(figure(ratio(times, own)) for times in others)]
        rows.append(row)
    for server in servers:
        server.communicate()
    header = [title for method in METHODS for title in (f"`{method}`", *list(PROCESSORS)[1:])]
    print_table("Time a dispatch on this processor, and times that when compiled for others", ["", *header], rows)


if __name__ == "__main__":
    main()
