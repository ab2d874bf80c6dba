"""One refusal for all that is wrong with a header, and the `columns` that would settle it."""

import math
import shlex
from collections.abc import Mapping, Sequence
from itertools import permutations

from ..._model.text import key, label_text
from ..formats.sheet import Cell
from .vocabulary import REQUIRED

UNKNOWN = "?"  # advice that the user must fill in
_MOST_TO_GUESS = 8  # columns


def option(columns: Mapping[str, str] | Sequence[str]) -> str:
    """As Python and as the command take it."""
    words = [f"{name}={word}" for name, word in columns.items()] if isinstance(columns, Mapping) else columns
    return f"columns={columns!r} (--columns {shlex.quote(','.join(words))})"


def address(header: list[Cell], at: int) -> str:
    """A name for this column alone, which the command's syntax can hold."""
    name = label_text(header[at])
    is_usable = key(name) and "," not in name and [label_text(each) for each in header].count(name) == 1
    return name if is_usable else f"column {at + 1}"


class Faults:
    def __init__(self, header: list[Cell], settled: Mapping[int, str]) -> None:
        """`settled` is what the user has said so far, which the advice repeats."""
        self.header = header
        self.advice = dict(settled)
        self.causes = list[tuple[int, str]]()

    def add(self, cause: str, advice: Mapping[int, str], rank: int = 1) -> None:
        """The lower the rank, the earlier it is said."""
        self.causes.append((rank, cause))
        self.advice |= advice

    def refuse_if_any(self) -> None:
        if not self.causes:
            return
        causes = "; ".join(cause for _, cause in sorted(self.causes, key=lambda each: each[0]))
        advice = {address(self.header, at): word for at, word in sorted(self.advice.items())}
        if not advice:
            raise ValueError(causes)
        lead = (
            f"Say what they mean, in place of each {UNKNOWN!r}"
            if UNKNOWN in advice.values()
            else "If the following is what they mean, give it"
        )
        raise ValueError(f"{causes}. {lead}: {option(advice)}")


def _oddness(places: Mapping[str, int], sizes: Mapping[int, float]) -> float:
    """How far these columns' typical sizes, and their places, are from those of a usual table."""
    size = {word: sizes[at] for word, at in places.items()}
    pmax = size.get("pmax", 0.0)
    linear = size.get("linear", 0.0)
    if not (pmax and linear) or size.get("pmin", 0.0) > pmax:
        return math.inf
    ratios = {"pmin": (1 / pmax, 0.25), "quadratic": (pmax / linear, 0.15), "constant": (1 / pmax / linear, 0.1)}
    shares = [size[word] * scale / usual for word, (scale, usual) in ratios.items() if word in size]
    oddness = sum(math.log10(share) ** 2 if 0 < share < math.inf else 1.0 for share in shares)
    neighbours = (("pmin", "pmax"), ("quadratic", "linear"), ("linear", "constant"))
    return oddness + sum(
        abs(places[one] - places[other]) != 1 for one, other in neighbours if {one, other} <= {*places}
    )


def guess_terms(known: Mapping[str, int], free: list[int], sizes: Mapping[int, float]) -> tuple[dict[int, str], float]:
    """The likeliest of the free columns for the terms that are missing, and how odd that is."""
    missing = [word for word in REQUIRED if word not in known]
    best: tuple[float, dict[int, str]] = (math.inf, {})
    if len(free) <= _MOST_TO_GUESS:
        pairings = (
            (dict(zip(chosen, missing, strict=True)) for chosen in permutations(free, len(missing)))
            if len(free) >= len(missing)
            else (dict(zip(free, chosen, strict=True)) for chosen in permutations(missing, len(free)))
        )
        scored = ((_oddness({**known, **{word: at for at, word in each.items()}}, sizes), each) for each in pairings)
        best = min(scored, key=lambda each: each[0], default=best)
    return best[1] if best[0] < 8 else {}, best[0]
