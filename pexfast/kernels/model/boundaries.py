"""What lies beyond the ends of each piece: a wall, a drop in cost, or more of the same."""

from math import inf

from ..machine.compiling import compiled
from ..machine.lanes import where
from .curve import cost_at, slopes_and_valve_points
from .tables import Pieces


@compiled
def join_pieces(pieces: Pieces, count: int, valve_tolerance: float) -> None:
    """Set the slope and the jump that each piece meets beyond its ends."""
    for piece in range(count):
        pieces.rise_beyond[piece] = inf
        pieces.drop_above[piece] = inf
        pieces.fall_beyond[piece] = -inf
        pieces.drop_below[piece] = -inf
        below = piece - 1
        if piece and pieces.jump_tolerance[below] >= 0.0:
            end = pieces.high[below]
            start = pieces.low[piece]
            noise = pieces.jump_tolerance[below]
            jump = cost_at(pieces, piece, start) - cost_at(pieces, below, end)
            pieces.drop_above[below] = where(jump < -noise, end, inf)
            pieces.drop_below[piece] = where(jump > noise, start, -inf)
            if abs(jump) <= noise and start < pieces.high[piece]:
                pieces.rise_beyond[below] = slopes_and_valve_points(pieces, piece, start, valve_tolerance)[1]
            if abs(jump) <= noise and pieces.low[below] < end:
                pieces.fall_beyond[piece] = slopes_and_valve_points(pieces, below, end, valve_tolerance)[0]
