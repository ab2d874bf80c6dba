"""One exchange of power between two units.

Raising one unit by x and lowering the other to match changes the cost by φ(x), with φ'(0) = −gap. Until either unit
meets a knot, the valve terms are concave and their third derivative is at most M, so

    φ'(x) ≤ −gap + (the quadratic terms' curvature)·x     and     φ'(x) ≤ −gap + φ''(0)·x + M·x²/2.

The cost falls all the way to the larger of the two roots, so no line search is needed. The second bound converges like
Newton's method, and leaves a saddle. With losses or growth the bounds are only nearly true, and the gain is verified.
"""

from math import inf

from ..machine.compiling import compiled, inlined
from ..machine.lanes import clamp, greater, lesser, sqrt
from ..model.balance import counter_move, loss_row, reweigh
from ..model.curve import cost_at, curvature_at, smooth_curvature, third_derivative_bound
from ..model.position import cross, survey, take_drop
from ..model.state import State
from ..model.tables import Model

_EQUAL_SLOPES = 2e-8
_COST_ROUNDING = 2e-15


@inlined
def slope_tolerance(model: Model, slope: float) -> float:
    return _EQUAL_SLOPES * abs(slope) + model.slope_noise


@compiled
def _safe_step(model: Model, now: State, riser: int, faller: int, room: float) -> float:
    held = now.held
    ratio = now.weight[riser] * now.penalty[faller]
    gap = greater(now.fall[faller] * ratio - now.rise[riser], 0.0)
    loss_bend = 0.0
    if model.lossy:
        row = loss_row(model, riser)
        coupling = row[riser] + ratio * (ratio * model.units.loss_own[faller] - 2.0 * row[faller])
        loss_bend = 2.0 * now.fall[faller] * now.penalty[faller] * coupling
    most_bend = smooth_curvature(held, riser, now.power[riser]) + loss_bend
    most_bend += ratio * ratio * smooth_curvature(held, faller, now.power[faller])
    if most_bend * room <= gap:
        return inf
    bend = curvature_at(held, riser, now.power[riser]) + loss_bend
    bend += ratio * ratio * curvature_at(held, faller, now.power[faller])
    third = third_derivative_bound(held, riser) + ratio * ratio * ratio * third_derivative_bound(held, faller)
    root = sqrt(bend * bend + 2.0 * third * gap)
    return greater(2.0 * gap / (bend + root) if bend > 0.0 else (root - bend) / third, gap / most_bend)


@compiled
def _gain(model: Model, now: State, riser: int, raised: float, faller: int, lowered: float) -> tuple[float, float]:
    """What the move saves, and the rounding error of that figure."""
    gain, noise = 0.0, 0.0
    for unit, power in ((riser, raised), (faller, lowered)):
        before = cost_at(now.held, unit, now.power[unit])
        gain += before - cost_at(now.held, unit, power)
        noise += _COST_ROUNDING * (abs(before) + abs(now.held.constant[unit])) + model.slope_noise * abs(power)
    return gain, noise


@compiled
def exchange(model: Model, now: State, riser: int, faller: int, level: bool) -> bool:
    """Raise one unit and lower the other. `level` says that their slopes are equal. Returns whether they moved."""
    held = now.held
    if now.power[riser] >= held.high[riser]:
        cross(model, now, riser, 1)
        survey(model, now, riser)
    if now.power[faller] <= held.low[faller]:
        cross(model, now, faller, -1)
        survey(model, now, faller)
    rising, falling = now.power[riser], now.power[faller]
    top, bottom = lesser(now.knot_above[riser], held.high[riser]), greater(now.knot_below[faller], held.low[faller])
    own_room, partner_room = top - rising, counter_move(model, now, faller, bottom - falling, riser)
    room = lesser(own_room, partner_room)
    step = lesser(_safe_step(model, now, riser, faller, room), room)
    while True:
        raised = top if step >= own_room else lesser(rising + step, top)
        lowered = clamp(falling + counter_move(model, now, riser, step, faller), bottom, falling)
        lowered = bottom if step >= partner_room else lowered
        if raised == rising and lowered == falling:
            return False
        if not (level or model.lossy or model.with_growth):
            break
        gain, noise = _gain(model, now, riser, raised, faller, lowered)
        if gain > (noise if level else -noise):
            break
        if not gain <= -noise or noise == 0.0:
            return False
        step *= 0.5
    now.power[riser], now.power[faller] = raised, lowered
    if model.lossy:
        reweigh(model, now, riser, raised - rising, faller, lowered - falling)
    for unit in (riser, faller):
        take_drop(model, now, unit)
        survey(model, now, unit)
    return True
