"""Evaluate loose curves, for the packing of a case."""

import numpy as np
from numba import float64

from ..machine.compiling import kernel, opener
from ..machine.packed import Packed, shape_of
from ..machine.spans import Floats, blocks
from .curve import cost_at, surroundings
from .tables import Curves


class _Probe(Packed):
    snap: float
    curves: Curves
    power: Floats
    cost: Floats
    left: Floats
    right: Floats


_open = opener(_Probe)


@kernel(float64[::1])
def _probe(buffer: np.ndarray) -> None:
    probe = _open(buffer)
    for at in blocks(probe.power.size):
        probe.cost[at] = cost_at(probe.curves, at, probe.power[at])
        probe.left[at], probe.right[at], _, _ = surroundings(probe.curves, at, probe.power[at], probe.snap)


def cost_and_slopes(curves: dict[str, np.ndarray], power: np.ndarray, snap: float) -> list[np.ndarray]:
    """The cost, left slope and right slope of each curve at its own output."""
    size, curves = len(power), {name: curves[name] for name in shape_of(Curves).members if name in curves}
    probe = _Probe.build(snap=snap, curves=curves, power=power, cost=size, left=size, right=size)
    _probe.run(probe.buffer)
    return [getattr(probe, name)[:size] for name in ("cost", "left", "right")]
