"""The one buffer that every kernel works on: the model, then scratch space for one dispatch at a time.

Each thread has its own copy. Tables are padded to whole blocks; a padding unit is fixed at 0 MW and costs nothing.
"""

from .machine.packed import ConstantFloat, ConstantInt, Packed, Table, opener
from .machine.spans import Floats, Ints

BALANCE_TOLERANCE = 1e-6  # MW
REACH_TOLERANCE = 0.9e-6  # a demand this close to an attainable one counts as attainable; the rest is for rounding

MOVES_AHEAD = 32  # in paper.py; a power of two

# Sizes of the dynamic programme in deep.py.
BUCKETS = 512
MOST_MOVES = 2048
MOST_STAGES = 256


class Curves(Table):
    """A row is `quadratic·p² + linear·p + constant + amplitude·|sin(π·rate·(p − origin))|`."""

    quadratic: Floats
    linear: Floats
    constant: Floats
    amplitude: Floats
    rate: Floats  # valve points per MW
    origin: Floats
    width: Floats  # MW between valve points
    steepness: Floats  # the valve term's slope at a valve point


class Segments(Curves):
    """Fuel segments in layers: a block of units' first fuels, then the same block's second fuels, and so on."""

    start: Floats  # infinite where the unit has no such fuel
    threshold: Floats  # the lowest output billed on this fuel: `start`, or the next float if the fuel below is cheaper


class Pieces(Curves):
    """Allowed outputs on one fuel: disjoint closed intervals, ascending. Adjoining fuels are one float apart."""

    low: Floats
    high: Floats
    low_cost: Floats
    high_cost: Floats
    rise_beyond: Floats  # the slope past `high` if the cost goes on without a jump, else +inf
    fall_beyond: Floats  # the slope below `low`, else -inf
    drop_above: Floats  # `high` if the cost jumps down just above it, else +inf
    drop_below: Floats  # `low` if the cost jumps down just below it, else -inf


class Intervals(Table):
    low: Floats
    high: Floats


class Units(Table):
    lower: Floats
    upper: Floats
    first_piece: Ints
    last_piece: Ints
    first_band: Ints
    last_band: Ints
    loss_linear: Floats  # B0
    loss_below: Floats  # a diagonal matrix at most B ...
    loss_above: Floats  # ... and one at least B
    jitter: Floats  # slightly above 1, different for each unit with valve points
    ranking: Ints  # the units in an order that puts interchangeable ones side by side
    kinship: Ints  # to the unit before, in that order: one of the three values below


UNRELATED, NO_DEARER, IDENTICAL = 0, 1, 2


class Zoned(Table):
    """The units that zones cut into several bands."""

    unit: Ints
    # Rows of `reach`: the totals above their lower limits that the later zoned units and all others can make.
    first_reach: Ints
    end_reach: Ints
    band: Ints
    next_below: Ints
    next_above: Ints


class State(Table):
    """The dispatch being worked on."""

    power: Floats
    start: Floats
    piece: Ints
    cost: Floats
    rise: Floats  # right-hand slope; +inf at a wall
    fall: Floats  # left-hand slope; -inf at a wall
    knot_above: Floats
    knot_below: Floats
    weight: Floats  # MW delivered per MW generated: 1 − ∂loss/∂p
    penalty: Floats  # 1 / weight
    listed: Ints
    next_ahead: Ints
    low: Floats  # a box of outputs, for repair and for the relaxation
    high: Floats
    anchor: Floats  # where the relaxation linearises the losses
    bend_up: Floats  # the diagonal that stands in for B at a positive price ...
    bend_down: Floats  # ... and at a negative one
    relaxed: Floats
    best: Floats
    trial: Floats
    under: Floats
    over: Floats
    difference: Floats


class Ahead(Table):
    """Where each unit's next moves in paper.py would take it."""

    power: Floats
    cost: Floats
    slope: Floats


class Ranks(Table):
    """The units by incremental cost, from row 1, between two keys of NaN at which every comparison stops."""

    unit: Ints
    key: Floats


class Responses(Table):
    """How each unit answers a price during a sweep."""

    gain: Floats
    offset: Floats
    tilt: Floats
    slack: Floats
    arc_low: Floats
    arc_high: Floats


class Runs(Table):
    """Identical units in the same box, which the relaxation prices once."""

    end: Ints  # in `units.ranking`
    unit: Ints
    count: Floats
    power: Floats
    cost: Floats
    under_power: Floats
    under_cost: Floats
    over_power: Floats
    over_cost: Floats


class Moves(Table):
    unit: Ints
    power: Floats
    toll: Floats
    shift: Ints


class Fleet(Packed):
    stamp: int  # these three serve pexfast.jit
    words: int
    demand: float

    n_units: ConstantInt
    n_split: ConstantInt
    n_zoned: ConstantInt
    lossy: ConstantInt
    loss_constant: ConstantFloat
    snap: ConstantFloat  # an output this close to a valve point is on it
    least_demand: float
    most_demand: float
    least_weight: float
    most_weight: float
    slope_noise: float  # rounding error of a slope
    balance_noise: float  # rounding error of a total output
    least_stiffness: float  # stands in for the curvature of linear and concave units
    cost_size: float
    typical_price: float
    price_spread: float
    iteration_effort: float  # very roughly in nanoseconds

    step: float
    shrink: float
    tolerance: float
    max_iterations: int
    iterations: int
    effort: float
    allowance: float
    cancelled: int  # set from another thread
    price: float
    best_cost: float
    n_runs: int
    marginal: int  # the unit that the relaxation leaves between two responses, or -1
    marginal_run: int

    layers: Ints  # where each block's layers start in `segments`
    segments: Segments
    pieces: Pieces
    bands: Intervals  # allowed outputs, regardless of fuel
    reach: Intervals
    units: Units
    split: Ints  # the units that have several pieces
    zoned: Zoned
    loss_matrix: Floats  # symmetric, row by row
    held: Pieces  # a copy of the piece that each unit is on
    now: State
    ahead: Ahead
    ranks: Ranks
    responses: Responses
    runs: Runs
    candidates: Floats
    moves: Moves
    stage_ends: Ints
    stages: Floats


open_fleet = opener(Fleet)
