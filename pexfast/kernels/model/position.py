"""Where each unit stands: its piece, its slopes and its neighbouring valve points."""

from math import inf

from ..machine.compiling import compiled, inlined, only_with
from ..machine.lanes import LANES, Real, greater, lesser, where
from ..machine.spans import Floats, Index, blocks
from ..machine.views import copy_row
from .balance import weigh
from .curve import smooth_slope, surroundings
from .state import State
from .tables import Model


@inlined
def piece_from(model: Model, unit: int, power: float) -> int:
    """The unit's first piece that ends at or above `power`; its last piece if none does."""
    piece = model.units.first_piece[unit]
    for earlier in range(piece, model.units.last_piece[unit]):
        piece += power > model.pieces.high[earlier]
    return piece


@inlined
def allowed_piece(model: Model, unit: int, power: float) -> int:
    """The piece that holds `power`, or -1."""
    piece = piece_from(model, unit, power)
    return where((model.pieces.low[piece] <= power) & (power <= model.pieces.high[piece]), piece, -1)


@inlined
def segment_of(model: Model, unit: int, power: float) -> int:
    """The row of the fuel on which this output is billed."""
    row, end = model.layers[unit // LANES] + unit % LANES, model.layers[unit // LANES + 1]
    while row + LANES < end and power >= model.segments.threshold[row + LANES]:
        row += LANES
    return row


@only_with("windows", otherwise=lambda now, at, low, high: (low, high))
def narrowed(now: State, at: Index, low: Real, high: Real) -> tuple[Real, Real]:
    return greater(low, now.window_low[at]), lesser(high, now.window_high[at])


@only_with("windows", otherwise=lambda model, now: (model.units.lower, model.units.upper))
def allowed_range(model: Model, now: State) -> tuple[Floats, Floats]:
    return now.window_low, now.window_high


@only_with("windows", otherwise=lambda now, unit: None)
def _cut_to_window(now: State, unit: int) -> None:
    held = now.held
    if now.window_low[unit] >= held.low[unit]:
        held.low[unit], held.fall_beyond[unit], held.drop_below[unit] = now.window_low[unit], -inf, -inf
    if now.window_high[unit] <= held.high[unit]:
        held.high[unit], held.rise_beyond[unit], held.drop_above[unit] = now.window_high[unit], inf, inf


@only_with("windows", otherwise=lambda model, now: None)
def _renew_windows(model: Model, now: State) -> None:
    for at in blocks(model.n_units):
        now.held.low[at], now.held.high[at] = narrowed(now, at, model.units.lower[at], model.units.upper[at])
    for position in range(model.n_split):
        now.piece[model.split[position]] = -1


@compiled
def hold(model: Model, now: State, unit: int, piece: int) -> None:
    now.piece[unit] = piece
    copy_row(now.held, unit, model.pieces, piece)
    _cut_to_window(now, unit)


@compiled
def locate(model: Model, now: State) -> None:
    """Put every unit of a feasible dispatch on its piece."""
    _renew_windows(model, now)
    for position in range(model.n_split):
        unit = model.split[position]
        piece = piece_from(model, unit, now.power[unit])
        if piece != now.piece[unit]:
            hold(model, now, unit, piece)


@compiled
def cross(model: Model, now: State, unit: int, direction: int) -> None:
    """Step over a fuel boundary, which takes one float."""
    hold(model, now, unit, now.piece[unit] + direction)
    now.power[unit] = now.held.low[unit] if direction > 0 else now.held.high[unit]


@inlined
def take_drop(model: Model, now: State, unit: int) -> None:
    """A unit that has reached a cheaper fuel switches to it."""
    if now.power[unit] >= now.held.drop_above[unit]:
        cross(model, now, unit, 1)
    elif now.power[unit] <= now.held.drop_below[unit]:
        cross(model, now, unit, -1)


@inlined
def survey(model: Model, now: State, at: Index) -> None:
    held = now.held
    power = now.power[at]
    if model.rippled:
        left, right, now.knot_below[at], now.knot_above[at] = surroundings(held, at, power, model.snap)
    else:
        left = right = smooth_slope(held, at, power)
    now.rise[at] = where(power < held.high[at], right, held.rise_beyond[at])
    now.fall[at] = where(power > held.low[at], left, held.fall_beyond[at])


@compiled
def survey_in_place(model: Model, now: State) -> None:
    weigh(model, now, now.power)
    for at in blocks(model.n_units):
        survey(model, now, at)


@inlined
def survey_all(model: Model, now: State) -> None:
    for position in range(model.n_split if model.seamed else 0):
        take_drop(model, now, model.split[position])
    survey_in_place(model, now)
