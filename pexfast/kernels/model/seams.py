"""What lies beyond the ends of each piece: a wall, a drop in cost, or more of the same."""

from math import inf

from ..machine.compiling import compiled
from ..machine.lanes import where
from .curve import cost_at, surroundings
from .tables import Pieces


@compiled
def join_pieces(pieces: Pieces, count: int, snap: float) -> None:
    for piece in range(count):
        pieces.rise_beyond[piece], pieces.drop_above[piece] = inf, inf
        pieces.fall_beyond[piece], pieces.drop_below[piece] = -inf, -inf
        below = piece - 1
        if piece and pieces.seam[below] >= 0.0:
            end, start, noise = pieces.high[below], pieces.low[piece], pieces.seam[below]
            jump = cost_at(pieces, piece, start) - cost_at(pieces, below, end)
            pieces.drop_above[below] = where(jump < -noise, end, inf)
            pieces.drop_below[piece] = where(jump > noise, start, -inf)
            if abs(jump) <= noise and start < pieces.high[piece]:
                pieces.rise_beyond[below] = surroundings(pieces, piece, start, snap)[1]
            if abs(jump) <= noise and pieces.low[below] < end:
                pieces.fall_beyond[piece] = surroundings(pieces, below, end, snap)[0]
