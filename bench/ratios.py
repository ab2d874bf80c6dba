"""Print what bench/suite/ratios.py tracks: `python -m bench.ratios [--gaps]`."""

import argparse
import time
from collections.abc import Callable, Iterator

from .report import figure, print_table
from .suite.ratios import Gaps, Ratios


def _measured(suite: object, form: Callable[[float], str]) -> Iterator[list[str]]:
    for name, track in vars(type(suite)).items():
        if name.startswith("track_"):
            started = time.perf_counter()
            yield [track.__doc__, form(track(suite)), f"{time.perf_counter() - started:.0f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gaps", action="store_true", help="the gaps after 60 s instead, in five minutes")
    if parser.parse_args().gaps:
        print_table("Gaps", ["", "gap", "after"], _measured(Gaps(), lambda gap: f"{100 * gap:.2g}%"))
    else:
        print_table("Ratios", ["", "times"], [row[:2] for row in _measured(Ratios(), figure)])


if __name__ == "__main__":
    main()
