"""Random convex days that a known schedule meets, with ties, zero ramps, fixed units, and scales from kW to GW."""

import numpy as np

from pexfast import Case, DynamicCase, Storage


def awkward_convex_day(seed):
    """Return the keywords of `Case`, the demands, the keywords of `DynamicCase`, and a feasible schedule."""
    rng = np.random.default_rng([seed, 24])
    size, periods = int(rng.integers(1, 14)), int(rng.integers(2, 30))
    scale = 10.0 ** (rng.integers(-3, 4) if rng.random() < 0.7 else rng.integers(-3, 4, size)) * np.ones(size)
    pmin = rng.choice([0, 0, 1, 2.5], size) * scale
    span = rng.choice([0, 4, 4, 10, *rng.uniform(1, 10, 6)], size) * scale
    ramp = rng.choice([0, 0.1, 0.25, 0.25, np.inf, *rng.uniform(0.02, 1, 4)], (2, size)) * np.maximum(span, scale)
    ramp[1] = np.where(rng.random(size) < 0.6, ramp[0], ramp[1])
    linear = rng.choice([0, 10, 20, 20, *rng.uniform(5, 60, 5)], size)
    quadratic = rng.choice([0, 0, 0.5, *rng.uniform(0, 2, 2)], size) / scale * (rng.random() < 0.6)
    walk = [pmin + span * rng.choice([0, 1, *rng.random(3)], size)]
    tightness = rng.choice([0, 0.3, 0.9])
    for _ in range(periods):
        low, high = np.maximum(walk[-1] - ramp[1], pmin), np.minimum(walk[-1] + ramp[0], pmin + span)
        walk.append(np.where(rng.random(size) < tightness, rng.choice([low, high]), rng.uniform(low, high)))
    previous, walk = walk[0], np.array(walk[1:])
    labels = [f"G{unit}" for unit in range(size)]
    rows = [[label, *row, 0.0] for label, *row in zip(labels, pmin, pmin + span, quadratic, linear, strict=True)]
    for unit in np.flatnonzero((span > 0) & (rng.random(size) < 0.2)):  # These get a second, dearer piece.
        middle, jump = pmin[unit] + span[unit] / 2, rng.choice([0, 5.0])
        rows.append([labels[unit], middle, rows[unit][2], quadratic[unit], linear[unit] + jump, -jump * middle])
        rows[unit][2] = middle
    ramps = [[None if each == np.inf else each for each in side] for side in ramp]
    previous = list(previous) if rng.random() < 0.4 else [None] * size
    extras = {"pmax": {}, "linear": {}, "storage": {}}
    largest = scale.max()

    def add(label, low, high, outputs, limit=None):
        nonlocal walk
        rows.append([label, low, high, 0.0, 0.0, 0.0])
        for column, value in ((ramps[0], limit), (ramps[1], limit), (previous, None)):
            column.append(value)
        walk = np.column_stack([walk, outputs])

    if rng.random() < 0.3:
        offered = (pmin + span - walk).clip(max=ramp[0]).sum(axis=1)
        extras["reserve"] = np.maximum(offered, 0) * rng.choice([1, 0.9, 0.5], periods)
    if rng.random() < 0.3:
        add("wind", 0.0, 8 * largest, rng.uniform(0, 4, periods) * largest * (rng.random(periods) < 0.7))
        extras["pmax"]["wind"] = walk[:, -1] * rng.choice([1, 1.5, 2], periods)
    if rng.random() < 0.3:
        add("grid", -3 * largest, 3 * largest, rng.uniform(-3, 3, periods) * largest, 6 * largest)
        extras["linear"]["grid"] = rng.choice([10, 20, *rng.uniform(5, 60, 3)], periods)
    for store in range(rng.choice([0, 0, 0, 1, 1, 2])):
        own = rng.uniform(-1, 1, periods) * largest
        add(f"S{store}", -2 * largest, 2 * largest, own, rng.choice([None, None, 2 * largest]))
        charge, discharge = rng.choice([1, 0.95, 0.8], 2)
        levels = np.append(0, -np.where(own < 0, own * charge, own / discharge).cumsum())
        levels -= levels.min()
        extras["storage"][f"S{store}"] = Storage(
            energy_max=levels.max() * rng.choice([1, 1.5]),
            energy_start=levels[0],
            energy_end=levels[-1],
            charge_efficiency=charge,
            discharge_efficiency=discharge,
        )
    data = dict(zip(("unit", "pmin", "pmax", "quadratic", "linear", "constant"), zip(*rows, strict=True), strict=True))
    order = list(dict.fromkeys(data["unit"]))
    for name, column in (("ramp_up", ramps[0]), ("ramp_down", ramps[1]), ("previous", previous)):
        data[name] = [column[order.index(label)] for label in data["unit"]]
    return data, walk.sum(axis=1), extras, walk


def made(drawn):
    data, demand, extras, _ = drawn
    return DynamicCase(Case(**data), demand, **extras)
