"""A plain evaluator of commitments and a brute-force optimum, written apart from the package."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

import pexfast


def random_units(rng, count, periods, ramps=False, curved=False):
    """Return the keywords of a small committable fleet, and a demand."""
    pmax = rng.uniform(40, 120, count).round(2)
    pmin = (pmax * rng.uniform(0.1, 0.5, count)).round(2)
    hot = rng.uniform(0, 300, count).round()
    initial = rng.choice([-4, -2, -1, 1, 2, 4], count)
    units = {
        "pmin": pmin,
        "pmax": pmax,
        "quadratic": rng.uniform(0.001, 0.05, count) * curved,
        "linear": rng.uniform(10, 30, count),
        "constant": rng.uniform(0, 300, count),
        "committable": True,
        "min_up": rng.integers(0, 4, count),
        "min_down": rng.integers(0, 4, count),
        "initial_hours": initial,
        "start_cost": hot,
        "warm_start_cost": 1.5 * hot,
        "cold_start_cost": 3 * hot,
        "warm_after": np.full(count, 2),
        "cold_after": rng.integers(3, 6, count),
        "stop_cost": rng.uniform(0, 50, count).round(),
    }
    if ramps:
        units["ramp_up"], units["ramp_down"] = rng.uniform(0.25, 0.8, (2, count)) * pmax
        units["start_limit"], units["stop_limit"] = rng.uniform(pmin, 1.1 * pmax, (2, count))
        units["previous"] = np.where(initial > 0, rng.uniform(pmin, pmax), 0.0)
    return units, rng.uniform(0.3, 0.65, periods) * pmax.sum()


def switching_cost(units, unit, statuses):
    """Return the cost of one unit's starts and stops, or infinity if it breaks a minimum time."""
    was_on = units["initial_hours"][unit] > 0
    hours = abs(units["initial_hours"][unit])
    cost = 0.0
    for is_on in statuses:
        if is_on != was_on:
            if hours < units["min_up" if was_on else "min_down"][unit]:
                return math.inf
            tier = (
                "cold_" if hours >= units["cold_after"][unit] else "warm_" * (hours >= units["warm_after"][unit]).item()
            )
            cost += units[f"{tier}start_cost" if is_on else "stop_cost"][unit]
            hours = 0
        was_on = is_on
        hours += 1
    return cost


def _by_bisection(units, on, demand):
    low, high = units["pmin"] * on, units["pmax"] * on
    below, above = np.full((len(on), 1), -1e3), np.full((len(on), 1), 1e3)
    for _ in range(60):
        price = (below + above) / 2
        power = np.clip((price - units["linear"]) / (2 * units["quadratic"]), low, high)
        is_short = power.sum(axis=1, keepdims=True) < demand[:, None]
        below, above = np.where(is_short, price, below), np.where(is_short, above, price)
    is_met = abs(power.sum(axis=1) - demand).max() < 1e-6
    return ((units["quadratic"] * power + units["linear"]) * power).sum() if is_met else math.inf


def _by_linear_programme(units, on, demand, store):
    """The store is lossless, so that it never gains by charging while it discharges."""
    periods, count = on.shape
    place = np.arange(periods * (count + 1)).reshape(periods, -1)
    rate, capacity = store or (0.0, 0.0)
    low = np.column_stack([units["pmin"] * on, np.full(periods, -rate)])
    high = np.column_stack([units["pmax"] * on, np.full(periods, rate)])
    identity = np.eye(place.size)
    drawn = identity[place[:, -1]].cumsum(axis=0)
    rows, limits = [*drawn, *-drawn, drawn[-1]], [*[capacity / 2] * (2 * periods), 0.0]
    for period, unit in np.ndindex(on.shape) if "ramp_up" in units else ():
        was_on = on[period - 1, unit] if period else units["initial_hours"][unit] > 0
        before = 0.0 if period else units["previous"][unit]
        if on[period, unit] and was_on:
            rise = identity[place[period, unit]] - (identity[place[period - 1, unit]] if period else 0)
            rows += [rise, -rise]
            limits += [units["ramp_up"][unit] + before, units["ramp_down"][unit] - before]
        elif on[period, unit]:
            high[period, unit] = min(high[period, unit], units["start_limit"][unit])
        elif was_on and period:
            high[period - 1, unit] = min(high[period - 1, unit], units["stop_limit"][unit])
        elif was_on and before > units["stop_limit"][unit]:
            return math.inf
    prices = np.tile([*units["linear"], 0.0], periods)
    bounds = np.column_stack([low.ravel(), high.ravel()])
    found = linprog(prices, rows, limits, identity[place].sum(axis=1), demand, bounds)
    return found.fun if found.status == 0 else math.inf


def commitment_cost(units, on, demand, reserve=0.0, store=None):
    """Return the least cost of one commitment. `store` is a rate and a capacity, and excludes a reserve."""
    rate = store[0] if store else 0.0
    fixed = sum(switching_cost(units, unit, own) for unit, own in enumerate(on.T)) + (on @ units["constant"]).sum()
    if (
        fixed == math.inf
        or (on @ units["pmax"] + rate < demand + reserve).any()
        or (on @ units["pmin"] - rate > demand).any()
    ):
        return math.inf
    if units["quadratic"].any():
        return fixed + _by_bisection(units, on, demand)
    return fixed + _by_linear_programme(units, on, demand, store)


def allowed_commitments(units, periods):
    """Return every commitment that keeps the minimum times."""
    runs = list(itertools.product([False, True], repeat=periods))
    own = [
        [each for each in runs if switching_cost(units, unit, each) < math.inf] for unit in range(len(units["pmin"]))
    ]
    return np.array(list(itertools.product(*own))).transpose(0, 2, 1)


def day_of(units, demand, reserve=0.0, store=None):
    """Return the package's case for the same problem."""
    if store is None:
        return pexfast.DynamicCase(pexfast.Case(**units), demand, reserve=reserve)
    count = len(units["pmin"])
    own = {"pmin": -store[0], "pmax": store[0], "quadratic": 0, "linear": 0, "constant": 0, "committable": False}
    columns = {name: [*np.broadcast_to(values, count).tolist(), own.get(name)] for name, values in units.items()}
    storage = {str(count + 1): pexfast.Storage(energy_max=store[1], energy_start=store[1] / 2)}
    return pexfast.DynamicCase(pexfast.Case(**columns), demand, storage=storage)
