"""Random fleets with every feature of the model, and a demand that they can meet."""

from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

from .oracle import Oracle

FEATURES = (
    "valves", "fuels", "seamless", "zones", "ramps", "losses", "indefinite", "fixed", "linear", "negative",
    "identical", "unit_origin", "end_of_range", "round",
)  # fmt: skip


def _unit(rng, features):
    def has(feature, chance):
        return feature in features and rng.random() < chance

    def power(low, high, size=None):
        values = rng.uniform(low, high, size)
        return np.round(values / 5) * 5 if "round" in features else values

    low = power(0, 100)
    high = low if has("fixed", 0.3) else low + power(20, 200)
    cuts = np.unique([low, *power(low, high, rng.integers(3) if "fuels" in features else 0), high])
    rows, seamless = [], has("seamless", 0.8)
    for start, end in pairwise(cuts) if high > low else [(low, high)]:
        a, b, c = 10 ** rng.uniform(-4, -1), rng.uniform(5, 12), rng.uniform(0, 300)
        e, f = (10 ** rng.uniform(-1, 2.4), 10 ** rng.uniform(-1.8, -0.4)) if has("valves", 0.8) else (0, 0)
        if has("linear", 0.5):
            a, b = 0, round(b)
        a, b, c, e, f = (-value if has("negative", 0.3) else value for value in (a, b, c, e, f))
        if seamless:
            e = 0
            if rows:
                c = np.polyval(rows[-1][2:5], start) - a * start**2 - b * start
        rows.append([start, end, a, b, c, e, f])

    ramp = (None, None, None)
    if has("ramps", 0.6):
        ramp = (power(low, high), power(0, 80), power(0, 80))
    keep = ramp[0] if ramp[0] is not None else power(low, high)  # stays allowed
    zones = []
    for _ in range(rng.integers(4) if "zones" in features else 0):
        start = zones[-1][1] if zones and rng.random() < 0.3 else power(low - 20, high)
        end = start + power(5, 120)
        if not start < keep < end:
            zones.append((start, end))
    return rows, zones, ramp


def random_fleet(seed, n_units, features):
    """Keywords for `Case` and `Oracle`."""
    rng = np.random.default_rng(seed)
    units = []
    for _ in range(n_units):
        twin = units and "identical" in features and rng.random() < 0.6
        rows, zones, ramp = units[rng.integers(len(units))] if twin else _unit(rng, features)
        if twin and rng.random() < 0.5:
            rows = np.array(rows) + np.array([0, 0, 0, rng.choice([0, 0.3]), rng.uniform(0, 50), 0, 0])
        units.append((rows, zones, ramp))
    table = np.concatenate([rows for rows, _, _ in units])
    names = ("pmin", "pmax", "quadratic", "linear", "constant", "valve_amplitude", "valve_frequency")
    data = dict(zip(names, table.T, strict=True))
    data |= dict(zip(("previous", "ramp_up", "ramp_down"), zip(*(unit[2] for unit in units), strict=True), strict=True))
    data["unit"] = [f"G{i}" for i, (rows, _, _) in enumerate(units) for _ in rows]
    data["zones"] = [zones for _, zones, _ in units]
    data["valve_origin"] = "unit" if "unit_origin" in features else "segment"
    if features & {"losses", "indefinite"}:
        root = rng.normal(size=(n_units, n_units))
        matrix = root if "indefinite" in features else root @ root.T / n_units
        data["losses"] = (matrix * 1e-4 / n_units**0.5, rng.normal(size=n_units) * 1e-3, rng.uniform(0, 1))

    oracle = Oracle(**data, demand=0)
    pick = rng.choice([np.min, np.max]) if "end_of_range" in features else rng.choice
    data["demand"] = float(oracle.delivered(np.array([pick(oracle.grid(i, 9)) for i in range(n_units)])))
    return data


def fleets(most_units=9):
    features = st.sets(st.sampled_from(FEATURES)) | st.builds(
        lambda seed: {
            feature for feature in FEATURES if np.random.default_rng([seed, *feature.encode()]).random() < 0.4
        },
        st.integers(0, 2**32),
    )
    return st.builds(random_fleet, st.integers(0, 2**32), st.integers(1, most_units), features)


def with_emissions(data, seed):
    """Curves that may be concave, linear, steep, falling or the same for all, and that may jump between fuels."""
    rng, rows = np.random.default_rng(seed), len(data["pmin"])
    size, kinds = 1 if rng.random() < 0.2 else rows, rng.random(3) < 0.3
    curves = {
        "quadratic": 10 ** rng.uniform(-3, -1, size) * rng.choice([1, 1, 0, -0.3] if kinds[0] else [1], size),
        "linear": rng.uniform(-3, 3, size),
        "constant": rng.uniform(100, 400, size),
        "amplitude": rng.uniform(0, 2, size) * (not kinds[1]),
        "rate": rng.uniform(-0.03 * kinds[2], 0.03, size),
    }
    return data | {f"emission_{term}": np.resize(values, rows) for term, values in curves.items()}


def emitting_fleets(most_units=9):
    return st.builds(with_emissions, fleets(most_units), st.integers(0, 2**32))


def wild_starts(oracle, count=6):
    """Uniform draws, then draws far outside the limits, then every unit at the same output."""
    rng = np.random.default_rng(0)
    inside = rng.uniform(oracle.lower, oracle.upper, (count, oracle.n))
    far = rng.normal(size=(3, oracle.n)) * np.array([[300], [1e6], [1e300]])
    return np.vstack([inside, far, oracle.lower, oracle.upper, (oracle.lower + oracle.upper) / 2])


def hard_fleet():
    """Concave units of even size and an odd demand: the bound does not rise until nearly every subset is tried."""
    sizes = 2.0 * np.random.default_rng(0).permutation(np.arange(100, 160))
    curve = {"quadratic": np.full(60, -0.01), "linear": 8 + 0.01 * sizes, "constant": np.zeros(60)}
    return {"pmin": np.zeros(60), "pmax": sizes, **curve, "demand": 7777}
