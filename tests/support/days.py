"""A slow, plain statement of many periods, and random profiles that a fleet can follow."""

import numpy as np
from hypothesis import strategies as st

from pexfast import Case, DynamicCase, load_dynamic_case

from .fleets import FEATURES, random_fleet
from .oracle import Oracle
from .systems import column, keywords, rows


class DayOracle:
    def __init__(self, data, demand):
        self.first, self.demand = Oracle(**data), np.asarray(demand)
        self.later = Oracle(**{name: value for name, value in data.items() if name != "previous"})
        self.up, self.down = (
            np.array([np.inf if ramp is None else ramp for ramp in data.get(name, [None] * self.first.n)])
            for name in ("ramp_up", "ramp_down")
        )

    def period(self, t):
        return self.later if t else self.first

    def cost(self, p):
        return self.later.cost(p).sum(axis=-1)

    def feasible(self, p):
        hours = [self.period(t).feasible(p[..., t, :], demand) for t, demand in enumerate(self.demand)]
        step = np.diff(p, axis=-2)
        return np.all(hours, axis=0) & ((step <= self.up + 1e-6) & (-step <= self.down + 1e-6)).all(axis=(-2, -1))

    def _states(self, t, steps):
        oracle, found = self.period(t), []
        for slack in range(oracle.n):
            axes = [oracle.lower[[i]] if i == slack else oracle.grid(i, steps) for i in range(oracle.n)]
            p = oracle.rebalanced(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, oracle.n), slack, self.demand[t])
            found.append(p[oracle.allowed(p) & (abs(oracle.delivered(p) - self.demand[t]) < 1e-10)])
        return np.concatenate(found)

    def grid_schedules(self, steps, seed=0, most=np.inf):
        """Every path through the grid, feasible or not; or a random sample of `most` of them."""
        states = [self._states(t, steps) for t in range(len(self.demand))]
        counts = list(map(len, states))
        total = np.prod(counts)
        paths = np.arange(total) if total <= most else np.random.default_rng(seed).integers(total, size=most)
        if not len(paths):
            return np.empty((0, len(counts), self.first.n))
        return np.stack([own[at] for own, at in zip(states, np.unravel_index(paths, counts), strict=True)], axis=1)

    def brute_force(self, steps, objective=None):
        """The least cost over every path through a grid of balanced dispatches."""
        objective = objective or self.later.cost
        states = self._states(0, steps)
        value = objective(states)
        for t in range(1, len(self.demand)):
            before, states = states, self._states(t, steps)
            step = states[:, None] - before
            allowed = ((step <= self.up) & (-step <= self.down)).all(axis=2)
            value = np.where(allowed, value, np.inf).min(axis=1, initial=np.inf) + objective(states)
        return value.min(initial=np.inf)


def random_day(seed, n_units, periods, features, steep, outputs=False):
    """Keywords for `Case`, and the demands of a random walk. A steep one mostly moves all units by whole ramps."""
    rng = np.random.default_rng([seed, periods])
    data = random_fleet(seed, n_units, features)
    for name in ("ramp_up", "ramp_down"):
        drawn = rng.choice([0, 15, 30, 30, rng.uniform(1, 60), rng.uniform(1, 60)], n_units)
        data[name] = [
            given if given is not None else None if rng.random() < 0.15 else float(own)
            for given, own in zip(data[name], drawn, strict=True)
        ]
    oracle = DayOracle(data, [])
    walk = [np.array([rng.choice(oracle.first.grid(i, 9)) for i in range(n_units)])]
    for _ in range(periods - 1):
        side, row = rng.choice([np.min, np.max]), []
        for i, power in enumerate(walk[-1]):
            low, high = (
                max(power - oracle.down[i], oracle.later.lower[i]),
                min(power + oracle.up[i], oracle.later.upper[i]),
            )
            points = np.append(np.linspace(low, high, 15), power)
            pick = side if steep and rng.random() < 0.9 else rng.choice
            row.append(pick(points[oracle.later.allows(i, points)]))
        walk.append(np.array(row))
    return data, np.array(walk) if outputs else oracle.later.delivered(np.array(walk))


def days(most_units=8, most_periods=10, least_units=1):
    features = st.builds(
        lambda seed: {each for each in FEATURES if np.random.default_rng([seed, *each.encode()]).random() < 0.35},
        st.integers(0, 2**32),
    )
    sizes = (st.integers(least_units, most_units), st.integers(2, most_periods))
    return st.builds(random_day, st.integers(0, 2**32), *sizes, features, st.booleans())


def both(drawn):
    data, demand = drawn
    return DynamicCase(Case(**data), demand), DayOracle(data, demand)


def uniform_schedules(day, count, seed=0):
    return np.random.default_rng(seed).uniform(day.lower, day.upper, (count, *day.lower.shape))


def bundled(name, lossy=False):
    oracle = DayOracle(keywords(name, lossy), column(rows(f"{name}_demand"), "demand"))
    return load_dynamic_case(name, losses=lossy), oracle
