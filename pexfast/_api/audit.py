"""Judge a cost that someone reports for their outputs."""

import numpy as np

from .._model.arrays import FloatArray
from .._model.tolerances import BALANCE_TOLERANCE
from .._runtime.evaluation import worth_of_a_megawatt
from .._runtime.problems import PackedFleet

_COST_DRIFT = 0.02  # Outputs that are printed to three or four decimals move an hour's cost by about this much.


def allowance(
    fleet: PackedFleet, power: FloatArray, reported: FloatArray, tolerance: float | None, digits: int
) -> FloatArray:
    """Return, added up over the periods, half of the last digit printed and the worth of the MW of the tolerance."""
    whole = [abs(reported - reported.round(each)) <= 1e-14 * abs(reported) for each in range(digits)]
    rounding = np.select(whole, [0.5 * 10.0**-each for each in range(digits)], 0.5 * 10.0**-digits)
    worth = (tolerance or BALANCE_TOLERANCE) * worth_of_a_megawatt(fleet, power)
    return rounding * (power[0].size // fleet.data.size) + worth


def cost_allowances(
    fleet: PackedFleet, power: FloatArray, reported: FloatArray, tolerance: float | None
) -> tuple[FloatArray, FloatArray]:
    """Return by how much each reported cost may differ from that of its outputs, and may lie below a lower bound."""
    allowed = allowance(fleet, power, reported, tolerance, 4)
    return allowed + _COST_DRIFT * (power[0].size // fleet.data.size), allowed
