"""The cost curve and its derivatives: the one definition.

With t = rate·(p − origin), the valve term is amplitude·|sin(π·t)|. The phase t − rint(t) lies in [−½, ½], where short
polynomials give the sine and cosine to rounding error. Between two valve points, on an *arc*, the term is smooth and
concave. Every function takes one row of a table, or a block of eight.
"""

from math import pi

from .layout import Curves
from .machine.compiling import inlined
from .machine.lanes import Real, fma, rint, where
from .machine.spans import Index


@inlined
def sin_pi(x: Real) -> Real:
    """sin(π·x) for |x| ≤ ½, within 4e-16: a Chebyshev fit."""
    z = x * x
    tail = fma(fma(-2.113362735205297e-05, z, 0.0004659870158043378), z, -0.0073703643265304155)
    tail = fma(fma(tail, z, 0.08214587881631043), z, -0.599264528825224)
    return x * fma(fma(fma(tail, z, 2.5501640398618677), z, -5.1677127800497855), z, 3.1415926535897927)


@inlined
def _phase(curves: Curves, at: Index, power: Real) -> tuple[Real, Real]:
    """The number of the nearest valve point, and the distance to it in arcs."""
    turns = (power - curves.origin[at]) * curves.rate[at]
    nearest = rint(turns)
    return nearest, abs(turns - nearest)


@inlined
def valve_point(curves: Curves, at: Index, number: Real) -> Real:
    return fma(number, curves.width[at], curves.origin[at])


@inlined
def smooth_cost(curves: Curves, at: Index, power: Real) -> Real:
    """The cost without the valve term, which is the whole cost on a valve point."""
    return fma(fma(curves.quadratic[at], power, curves.linear[at]), power, curves.constant[at])


@inlined
def smooth_slope(curves: Curves, at: Index, power: Real) -> Real:
    return fma(curves.quadratic[at], power + power, curves.linear[at])


@inlined
def cost_at(curves: Curves, at: Index, power: Real) -> Real:
    return fma(curves.amplitude[at], sin_pi(_phase(curves, at, power)[1]), smooth_cost(curves, at, power))


@inlined
def curvature_at(curves: Curves, at: Index, power: Real) -> Real:
    valve = curves.steepness[at] * pi * curves.rate[at] * sin_pi(_phase(curves, at, power)[1])
    return 2.0 * curves.quadratic[at] - valve


@inlined
def third_derivative_bound(curves: Curves, at: Index) -> Real:
    frequency = pi * curves.rate[at]
    return curves.steepness[at] * frequency * frequency


@inlined
def surroundings(curves: Curves, at: Index, power: Real, snap: float) -> tuple[Real, Real, Real, Real]:
    """The left and right slopes, and the next valve points below and above. Within `snap` of one is on it."""
    nearest, phase = _phase(curves, at, power)
    knot = valve_point(curves, at, nearest)
    past, short = power - knot > snap, knot - power > snap
    smooth = smooth_slope(curves, at, power)
    valve = curves.steepness[at] * sin_pi(0.5 - phase)
    return (
        where(past, smooth + valve, smooth - valve),
        where(short, smooth - valve, smooth + valve),
        where(past, knot, knot - curves.width[at]),
        where(short, knot, knot + curves.width[at]),
    )
