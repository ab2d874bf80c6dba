"""The read-only model of many periods, and the schedule being worked on.

A schedule is stored period by period, each padded to whole blocks. An *extended* day has limits or prices that change
by period, a store or a reserve. Only kernels with the trait "extended" hold any code for those.
"""

from ..descent import repair
from ..machine.compiling import inlined
from ..machine.packed import Column, ConstantInt, Contents, Packed, Table, padded, shape_of
from ..machine.spans import Floats, Ints, part
from ..model.state import State
from ..model.tables import Model

EXTENDED = ("exponential", "extended")  # one variant serves such a day with and without a price on emissions
TIGHT = 1e-8  # MW: less room than this is none


class Stores(Table):
    unit: Ints
    start: Floats  # the level before the first period, in MWh
    charging: Floats  # the MWh that it gains in a period for each MW taken ...
    discharging: Floats  # ... and that it loses for each MW given


class Levels(Table):
    """After each period, for each store in turn."""

    least: Floats
    most: Floats
    low: Floats  # the part of that range from which the later periods can keep theirs
    high: Floats


class Extension(Packed):
    n_stores: ConstantInt
    n_priced: ConstantInt
    has_reserve: ConstantInt
    # For each period and unit.
    floor: Floats  # the stated limits
    ceiling: Floats
    low: Floats  # what the ramps and the zones leave of them
    high: Floats
    linear: Floats  # added to the unit's linear coefficient
    planned: Floats  # the optimum on the curves' convex envelopes
    # For each period.
    constant: Floats  # added to its cost
    room: Floats  # the most that the outputs above the knees may add up to
    # For each unit.
    knee: Floats  # above it, the unit's reserve falls MW for MW
    store: Ints  # its number among the stores, or -1
    priced: Ints  # the units whose `linear` is not 0
    stores: Stores
    levels: Levels

    @classmethod
    def plan(cls, sizes: object) -> Contents:
        return dict.fromkeys(shape_of(cls).members, 0)


class Horizon(Model):
    """With more than one period, the units' limits are pmin and pmax."""

    n_periods: ConstantInt
    has_feasible_power: int  # whether `feasible_power` is known
    demand: Floats
    ramp_up: Floats  # never more than the unit's range
    ramp_down: Floats
    first_low: Floats  # the limits of the first period
    first_high: Floats
    feasible_power: Floats  # a feasible schedule
    knots: Floats  # the outputs worth trying, ascending for each unit
    first_knot: Ints
    extension: Extension


def cells(model: Horizon) -> int:
    return model.n_periods * padded(model.n_units)


class Kept(Packed):
    """Of the period in hand, while something else is tried."""

    power: Column
    low: Column  # its window
    high: Column


class Schedule(Packed):
    first: int  # the periods that a method may change
    end: int
    is_stalled: int  # whether the last descent ended short of a local minimum
    power: Floats
    stale: Ints  # the periods that may gain from another descent
    state: State  # the period in hand
    repair: repair.Scratch
    # With the trait "extended".
    demand_shift: float  # added to each demand, so that one period serves any
    levels: Floats  # as in `Levels`
    period_tables: Floats  # a copy of the model, at the prices of the period in hand
    kept: Kept

    @classmethod
    def plan(cls, model: Horizon) -> Contents:
        end_of_model = model.buffer.view(int)[shape_of(Horizon).members["demand"].slot]
        return {
            "end": model.n_periods,
            "power": cells(model),
            "stale": model.n_periods,
            "levels": model.n_periods * model.extension.n_stores,
            "period_tables": model.buffer[: end_of_model if len(model.extension.knee) else 0],
        }


@inlined
def row(model: Horizon, table: Floats, period: int) -> Floats:
    size = model.units.lower.size
    return part(table, period * size, size)


@inlined
def rows(model: Horizon, table: Floats, first: int, end: int) -> Floats:
    size = model.units.lower.size
    return part(table, first * size, (end - first) * size)
