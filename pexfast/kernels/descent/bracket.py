"""The search for the price at which a rising function, perhaps with steps, passes zero.

The caller's guess, usually Newton's, is taken while it lies inside the bracket. Otherwise the step is that of regula
falsi with the Illinois rule, and while one end is missing, a stride that grows fourfold.
"""

from math import inf, nan

from ..machine.compiling import inlined
from ..machine.lanes import fma, where
from ..machine.packed import Packed

NO_GUESS = nan


class Bracket(Packed):
    low: float
    high: float
    shortfall: float  # at `low`
    surplus: float  # at `high`
    low_weight: float  # the same two, as the secant weighs them
    high_weight: float
    stride: float  # the longest step while one end is missing
    side: float  # of the last probe


@inlined
def open_bracket(bracket: Bracket, stride: float) -> None:
    """Start a search for a price, with no end of its bracket known."""
    bracket.low = -inf
    bracket.high = inf
    bracket.stride = stride
    bracket.side = 0.0
    bracket.shortfall = inf
    bracket.surplus = inf
    bracket.low_weight = 0.0
    bracket.high_weight = 0.0


@inlined
def is_closed(bracket: Bracket) -> bool:
    """Return whether both ends of the bracket are known."""
    return bracket.high - bracket.low < inf


@inlined
def narrow(bracket: Bracket, price: float, excess: float) -> None:
    """By the Illinois rule, an end that stays twice in a row weighs half as much."""
    if excess < 0.0:
        bracket.high_weight *= where(bracket.side < 0.0, 0.5, 1.0)
        bracket.low = price
        bracket.shortfall = -excess
        bracket.low_weight = -excess
        bracket.side = -1.0
    else:
        bracket.low_weight *= where(bracket.side > 0.0, 0.5, 1.0)
        bracket.high = price
        bracket.surplus = excess
        bracket.high_weight = excess
        bracket.side = 1.0


@inlined
def next_price(bracket: Bracket, preferred: float) -> float:
    """The caller's guess, if it is safe: `NO_GUESS` never is. A result that is not strictly inside ends the search."""
    low = bracket.low
    high = bracket.high
    stride = bracket.stride
    if not is_closed(bracket):
        bracket.stride = 4.0 * stride
        if low > -inf:
            return preferred if low < preferred < low + stride else low + stride
        return preferred if high - stride < preferred < high else high - stride
    if low < preferred < high:
        return preferred
    secant = fma(high - low, bracket.low_weight / (bracket.low_weight + bracket.high_weight), low)
    return secant if low < secant < high else 0.5 * (low + high)


@inlined
def is_inside(bracket: Bracket, price: float) -> bool:
    """Return whether a price lies strictly inside the bracket, and is of a usable size."""
    return bracket.low < price < bracket.high and abs(price) < 1e150


@inlined
def share_of_surplus(bracket: Bracket) -> float:
    """Of the upper end, in the mix of both that makes zero."""
    return bracket.shortfall / (bracket.shortfall + bracket.surplus)
