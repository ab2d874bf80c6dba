"""Evaluate loose curves and pieces, for the packing of a case."""

from collections.abc import Callable

import numpy as np
from numba import float64

from ..machine.compiling import kernels, opener
from ..machine.packed import Packed, shape_of
from ..machine.spans import Floats, blocks
from .curve import cost_at, surroundings
from .seams import join_pieces
from .tables import Pieces

Columns = dict[str, np.ndarray]


class _Probe(Packed):
    snap: float
    joins: int
    pieces: Pieces
    power: Floats
    cost: Floats
    left: Floats
    right: Floats


@kernels(float64[::1])
def _probe(traits: tuple[str, ...]) -> Callable[..., None]:
    open_probe = opener(_Probe, *traits)

    def evaluate(buffer: np.ndarray) -> None:
        probe = open_probe(buffer)
        for at in blocks(probe.power.size):
            probe.cost[at] = cost_at(probe.pieces, at, probe.power[at])
            probe.left[at], probe.right[at], _, _ = surroundings(probe.pieces, at, probe.power[at], probe.snap)
        join_pieces(probe.pieces, probe.joins, probe.snap)

    return evaluate


def traits_of(curves: Columns) -> tuple[str, ...]:
    return ("growth",) if "growth" in curves and curves["growth"].any() else ()


def _probed(curves: Columns, power: np.ndarray, snap: float, joins: int) -> _Probe:
    size, pieces = len(power), {name: curves[name] for name in shape_of(Pieces).members if name in curves}
    probe = _Probe.build(snap=snap, joins=joins, pieces=pieces, power=power, cost=size, left=size, right=size)
    _probe(traits_of(curves)).run(probe.buffer)
    return probe


def cost_and_slopes(curves: Columns, power: np.ndarray, snap: float) -> list[np.ndarray]:
    """The cost, left slope and right slope of each curve at its own output."""
    probe = _probed(curves, power, snap, 0)
    return [getattr(probe, name)[: len(power)] for name in ("cost", "left", "right")]


def joined(pieces: Columns, snap: float) -> Columns:
    """The whole table, from the pieces' curves, ends and seams."""
    size = len(pieces["low"])
    return {name: column[:size] for name, column in vars(_probed(pieces, pieces["low"][:0], snap, size).pieces).items()}
