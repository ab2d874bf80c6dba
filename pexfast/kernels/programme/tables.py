"""A convex quadratic programme in the standard form that the interior-point method takes.

    minimise    constant + Σ slope·x + ½·curvature·x²        over 0 ≤ x ≤ width
    chain rows  state[t + 1] − retention·state[t] − change[t] = need[t]     for each chain and stage t
    sum rows    Σ coefficient·x = need[t]                                   a few for each stage t

A *stage* is a period. A *chain* is a quantity that passes from one stage to the next: a unit's output, whose change
the ramps limit, or a store's level, which changes by what the store gives and takes. A chain's state and its change
are each a sum of some variables of one stage. The sum rows are the balance, the reserve and their like.

Eight chains share a block of SIMD lanes. A stage's variables lie in layers of eight: first those that make up the
states of a block, then those that make up its changes, and then those of the next block. A variable whose width is 0
fills a lane that is not used.
"""

from ..machine.compiling import inlined
from ..machine.lanes import LANES
from ..machine.packed import ConstantInt, Packed, Table
from ..machine.spans import Floats, Index, Ints, block_at

STATE = 0
CHANGE = 1


class Variables(Table):
    """The variables of every stage."""

    width: Floats
    slope: Floats
    curvature: Floats
    value: Floats
    headroom: Floats  # This is width − value, kept apart so that it stays precise near the upper bound.
    lower_price: Floats  # These two are the multipliers of the bounds.
    upper_price: Floats
    reduced_cost: Floats  # This is the slope of the Lagrangian of the rows.
    weight: Floats  # This is the inverse of the variable's diagonal entry in the Newton system.
    move: Floats
    correction: Floats  # This is the predictor's move, from which the corrector takes its second-order term.


class Chains(Table):
    """The chain rows of every stage, after one blank stage. newton.py defines the symbols."""

    need: Floats
    is_free: Floats  # This is 1 where the row is left out, as for a ramp that cannot bind.
    price: Floats
    residual: Floats
    state_weight: Floats  # Vs
    change_weight: Floats  # Vc
    inverse: Floats  # 1 / F
    share: Floats  # β
    pull: Floats  # κ
    later_weight: Floats  # U[t + 1]
    state_force: Floats  # Each variable of the state moves by its weight times this.
    change_force: Floats  # The same holds for the change. The row's price moves by minus this.


class Rows(Table):
    """The sum rows of every stage."""

    need: Floats
    price: Floats
    residual: Floats
    inverse_pivot: Floats
    move: Floats  # This is the move of the price.


class Couplings(Table):
    """How each sum row of each stage meets each chain. newton.py defines the symbols."""

    state: Floats  # hs
    change: Floats  # hc
    total: Floats  # H
    gain: Floats  # K


class Programme(Packed):
    n_stages: ConstantInt
    n_chains: ConstantInt  # This is a whole number of blocks.
    n_variables: ConstantInt  # These two count those of one stage.
    n_rows: ConstantInt
    has_matrix: ConstantInt  # This says whether newton.py keeps M as a matrix, or else as a list of vectors.
    constant: float
    price_scale: float  # This is a typical slope.
    size_scale: float  # This is a typical width.
    iterations: int
    objective: float
    bound: float  # This is the lower bound that the prices prove.
    rounding: float  # The bound has been lowered by this much, for rounding.
    infeasibility: float  # This is the largest residual of a row.
    layers: Ints  # These are the places in a stage where each block's states and changes start, and the end.
    retention: Floats
    coefficients: Floats  # They are stored by stage, then by sum row, then by variable.
    variables: Variables
    chains: Chains
    rows: Rows
    couplings: Couplings
    triangles: Floats  # Each stage has a unit lower triangle, which factors its sum rows.
    explained: Floats  # M
    first_weight: Floats  # This is U of the first stage.
    carried: Floats  # A pass over the stages carries this vector, with an entry for each chain.


@inlined
def layers_of(programme: Programme, block: Index, part: int) -> tuple[int, int]:
    """Return where the STATE or CHANGE variables of a block of chains start and end within a stage."""
    place = 2 * (block.start // LANES) + part
    return programme.layers[place], programme.layers[place + 1]


@inlined
def chains_at(programme: Programme, stage: int, block: Index) -> Index:
    """Return the place of a block of chains in `programme.chains`. The stage may be −1."""
    return block_at((stage + 1) * programme.n_chains + block.start)


@inlined
def couplings_at(programme: Programme, row: int, block: Index) -> Index:
    """Return the place of a block of chains in `programme.couplings`. The row is counted through all stages."""
    return block_at(row * programme.n_chains + block.start)


@inlined
def coefficients_of(programme: Programme, row: int, layer: int) -> Floats:
    """Return a sum row's coefficients on one layer of its stage. The row is counted through all stages."""
    return programme.coefficients[block_at(row * programme.n_variables + layer)]
