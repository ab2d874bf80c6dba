"""Where each unit stands: its piece, its slopes and its neighbouring valve points."""

from .curve import surroundings
from .layout import Fleet
from .machine.compiling import compiled, inlined
from .machine.lanes import where
from .machine.packed import copy_row
from .machine.spans import Index


@inlined
def piece_from(fleet: Fleet, unit: int, power: float) -> int:
    """The unit's first piece that ends at or above `power`; its last piece if none does."""
    piece = fleet.units.first_piece[unit]
    for earlier in range(piece, fleet.units.last_piece[unit]):
        piece += power > fleet.pieces.high[earlier]
    return piece


@inlined
def allowed_piece(fleet: Fleet, unit: int, power: float) -> int:
    """The piece that holds `power`, or -1."""
    piece = piece_from(fleet, unit, power)
    return where((fleet.pieces.low[piece] <= power) & (power <= fleet.pieces.high[piece]), piece, -1)


@compiled
def hold(fleet: Fleet, unit: int, piece: int) -> None:
    fleet.now.piece[unit] = piece
    copy_row(fleet.held, unit, fleet.pieces, piece)


@compiled
def locate(fleet: Fleet) -> None:
    """Put every unit of a feasible dispatch on its piece."""
    for position in range(fleet.n_split):
        unit = fleet.split[position]
        piece = piece_from(fleet, unit, fleet.now.power[unit])
        if piece != fleet.now.piece[unit]:
            hold(fleet, unit, piece)


@compiled
def cross(fleet: Fleet, unit: int, direction: int) -> None:
    """Step over a fuel boundary, which takes one float."""
    hold(fleet, unit, fleet.now.piece[unit] + direction)
    fleet.now.power[unit] = fleet.held.low[unit] if direction > 0 else fleet.held.high[unit]


@inlined
def take_drop(fleet: Fleet, unit: int) -> None:
    """A unit that has reached a cheaper fuel switches to it."""
    if fleet.now.power[unit] >= fleet.held.drop_above[unit]:
        cross(fleet, unit, 1)
    elif fleet.now.power[unit] <= fleet.held.drop_below[unit]:
        cross(fleet, unit, -1)


@inlined
def survey(fleet: Fleet, at: Index) -> None:
    held, now = fleet.held, fleet.now
    power = now.power[at]
    left, right, below, above = surroundings(held, at, power, fleet.snap)
    now.knot_below[at], now.knot_above[at] = below, above
    now.rise[at] = where(power < held.high[at], right, held.rise_beyond[at])
    now.fall[at] = where(power > held.low[at], left, held.fall_beyond[at])
