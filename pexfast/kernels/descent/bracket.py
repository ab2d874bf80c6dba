"""The search for the price at which a rising function, perhaps with steps, passes zero."""

from math import inf

from ..machine.compiling import inlined
from ..machine.lanes import fma, where
from ..machine.packed import Packed


class Bracket(Packed):
    low: float
    high: float
    shortfall: float  # at `low`
    surplus: float  # at `high`
    pull_up: float  # the same two, as the secant weighs them
    pull_down: float
    stride: float  # the longest step while one end is missing
    side: float  # of the last probe


@inlined
def open_bracket(bracket: Bracket, stride: float) -> None:
    bracket.low, bracket.high, bracket.stride, bracket.side = -inf, inf, stride, 0.0
    bracket.shortfall, bracket.surplus, bracket.pull_up, bracket.pull_down = inf, inf, 0.0, 0.0


@inlined
def is_closed(bracket: Bracket) -> bool:
    return bracket.high - bracket.low < inf


@inlined
def narrow(bracket: Bracket, price: float, excess: float) -> None:
    """By the Illinois rule, an end that stays twice in a row pulls half as hard."""
    if excess < 0.0:
        bracket.pull_down *= where(bracket.side < 0.0, 0.5, 1.0)
        bracket.low, bracket.shortfall, bracket.pull_up, bracket.side = price, -excess, -excess, -1.0
    else:
        bracket.pull_up *= where(bracket.side > 0.0, 0.5, 1.0)
        bracket.high, bracket.surplus, bracket.pull_down, bracket.side = price, excess, excess, 1.0


@inlined
def next_price(bracket: Bracket, preferred: float) -> float:
    """The caller's guess, if it is safe. NaN for none. A result that is not strictly inside ends the search."""
    low, high, stride = bracket.low, bracket.high, bracket.stride
    if not is_closed(bracket):
        bracket.stride = 4.0 * stride
        if low > -inf:
            return preferred if low < preferred < low + stride else low + stride
        return preferred if high - stride < preferred < high else high - stride
    if low < preferred < high:
        return preferred
    secant = fma(high - low, bracket.pull_up / (bracket.pull_up + bracket.pull_down), low)
    return secant if low < secant < high else 0.5 * (low + high)


@inlined
def is_inside(bracket: Bracket, price: float) -> bool:
    return bracket.low < price < bracket.high and abs(price) < 1e150


@inlined
def share_of_surplus(bracket: Bracket) -> float:
    """Of the upper end, in the mix of both that makes zero."""
    return bracket.shortfall / (bracket.shortfall + bracket.surplus)
