"""`pexfast compile`."""

import json
import time
from argparse import Namespace

from .._api.precompile import precompile
from .terminal import duration


def run(arguments: Namespace) -> int:
    """Run this subcommand, and return its exit status."""
    started = time.perf_counter()
    folder = precompile()
    seconds = time.perf_counter() - started
    if arguments.json:
        print(json.dumps({"cache": str(folder), "seconds": seconds}))
    else:
        print(f"Every kernel is ready, after {duration(seconds)}. The cache is {folder}")
    return 0
