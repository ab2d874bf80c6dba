"""Put a price on emissions: the curves become `share·cost + price·emission`."""

from math import inf

from ..machine.compiling import compiled, inlined
from ..machine.lanes import fma, where
from ..machine.spans import Index, blocks
from .seams import join_pieces
from .tables import Curves, Model


@inlined
def mix_curves(target: Curves, at: Index, costs: Curves, share: float, emitted: Curves, price: float) -> None:
    """All three have the same rows. The target keeps its valve points."""
    target.quadratic[at] = fma(price, emitted.quadratic[at], share * costs.quadratic[at])
    target.linear[at] = fma(price, emitted.linear[at], share * costs.linear[at])
    target.constant[at] = fma(price, emitted.constant[at], share * costs.constant[at])
    target.amplitude[at], target.steepness[at] = share * costs.amplitude[at], share * costs.steepness[at]
    target.growth[at], target.growth_rate[at] = price * emitted.growth[at], emitted.growth_rate[at]


@compiled
def reprice(target: Model, model: Model, price: float) -> None:
    """`target` is a writable copy of `model`. An infinite price leaves the emission alone."""
    emitted, share, price = model.emitted, where(price < inf, 1.0, 0.0), where(price < inf, price, 1.0)
    for at in blocks(model.segments.start.size):
        mix_curves(target.segments, at, model.segments, share, emitted.segments, price)
    for at in blocks(model.pieces.low.size):
        mix_curves(target.pieces, at, model.pieces, share, emitted.pieces, price)
        seam = model.pieces.seam[at]
        target.pieces.seam[at] = where(seam < 0.0, seam, share * seam + price * emitted.pieces.seam[at])
    if model.n_split:
        join_pieces(target.pieces, model.units.last_piece[model.n_units - 1] + 1, model.snap)
    target.slope_noise = share * model.slope_noise + price * emitted.slope_noise
    target.least_stiffness = share * model.least_stiffness + price * emitted.least_stiffness
    target.cost_size = share * model.cost_size + price * emitted.cost_size
    target.typical_price = share * model.typical_price + price * emitted.typical_price
    target.price_spread = share * model.price_spread + price * emitted.price_spread
