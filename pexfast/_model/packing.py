"""Pack validated units and losses into the tables that the kernels read."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..kernels.machine.packed import padded
from ..kernels.model import tables
from .losses import Losses
from .pieces import (
    Columns,
    curve_columns,
    fuel_thresholds,
    growth_at,
    layered_segments,
    piece_table,
    snap_of,
    term_sizes,
)
from .reach import reach_sets
from .units import Units

_EMITTED = ("quadratic", "linear", "constant", "growth", "growth_rate")
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def _ranking(
    pieces: Columns, emitted: Columns, first_piece: np.ndarray, single_fuel: np.ndarray
) -> tuple[list[int], list[int]]:
    """Chains of units whose outputs ascend in some optimum.

    If two units have the same allowed outputs, valve term and emission, and one's slope is nowhere higher,
    swapping outputs so that it has the larger one never costs more.
    """
    shape = np.column_stack([pieces[name] for name in ("low", "high", "amplitude", "rate", "growth", "growth_rate")])
    shape = np.column_stack(
        [shape, pieces["origin"] * (pieces["amplitude"] > 0), *(emitted.get(name, pieces["low"]) for name in _EMITTED)]
    )
    smooth = np.column_stack([pieces[name] for name in ("quadratic", "linear", "constant")])
    families = defaultdict(list)
    for unit in range(len(single_fuel)):
        first, end = first_piece[unit : unit + 2]
        fuels = b"" if single_fuel[unit] else (smooth[first:end] - [0, 0, smooth[first, 2]]).tobytes()
        quadratic, linear, _ = smooth[first].tolist()
        slopes = (2 * quadratic * shape[first, 0] + linear, 2 * quadratic * shape[end - 1, 1] + linear)
        families[shape[first:end].tobytes(), fuels].append((slopes, quadratic, linear, unit))
    ranking, kinship = [], []
    for family in families.values():
        before = None
        for member in sorted(family, reverse=True):
            if before is None or member[0][1] > before[0][1]:
                kinship.append(tables.UNRELATED)
            else:
                kinship.append(tables.IDENTICAL if member[1:3] == before[1:3] else tables.NO_DEARER)
            ranking.append(member[3])
            before = member
    return ranking, kinship


def _zone_tables(units: Units) -> dict[str, Any]:
    zoned, sets = reach_sets(units.bands)
    edges = np.cumsum([len(totals) for totals in sets])
    bands, reach = np.array([band for own in units.bands for band in own]), np.concatenate(sets)
    return {
        "n_zoned": len(zoned),
        "zoned": {"unit": zoned, "first_reach": edges[:-1], "end_reach": edges[1:]},
        "bands": {"low": bands[:, 0], "high": bands[:, 1]},
        "reach": {"low": reach[:, 0], "high": reach[:, 1]},
    }


def _scales(pieces: Columns, lower: np.ndarray, upper: np.ndarray) -> dict[str, float]:
    largest, rate = np.maximum(abs(pieces["low"]), abs(pieces["high"])), pieces["growth_rate"]
    growth_slope = growth_at(pieces, pieces["low"], pieces["high"]) * abs(rate)
    middle_growth = growth_at(pieces, (pieces["low"] + pieces["high"]) / 2) * rate
    bend = 2 * abs(pieces["quadratic"]) + pieces["steepness"] * np.pi * pieces["rate"] + growth_slope * abs(rate)
    middle_slope = pieces["quadratic"] * (pieces["low"] + pieces["high"]) + pieces["linear"] + middle_growth
    slope_size = (
        2 * abs(pieces["quadratic"]) * largest + abs(pieces["linear"]) + pieces["steepness"] + abs(middle_growth)
    )
    typical_size = np.median(slope_size[slope_size > 0]) if slope_size.any() else 1.0
    price = np.median(middle_slope)
    return {
        "slope_noise": 2e-15 * (slope_size + growth_slope + bend * largest).max(),
        "least_stiffness": max(1e-6 * typical_size / max((upper - lower).max(), 1e-30), 1e-200),
        "typical_price": price,
        "price_spread": max(np.median(abs(middle_slope - price) + 0.25 * pieces["steepness"]), 1e-3 * typical_size),
        "cost_size": np.maximum(term_sizes(pieces, pieces["low"]), term_sizes(pieces, pieces["high"])).sum(),
    }


def _is_convex(pieces: Columns, units: dict[str, Any]) -> bool:
    bend = 2 * pieces["quadratic"] - pieces["steepness"] * np.pi * pieces["rate"]
    return bool(bend.min() >= 0 and np.min(units.get("loss_below", 0)) >= 0)


def model_contents(
    units: Units, losses: Losses | None, demand_range: tuple[float, float], emitted: dict[str, Any]
) -> dict[str, Any]:
    """What `Model.build` takes. `emitted` is empty, or the contents of the model of the emission alone."""
    size, rows = len(units.labels), padded(len(units.labels))
    lower, upper = units.extreme_outputs()
    curves, snap = curve_columns(units), snap_of(units)
    thresholds = fuel_thresholds(units, curves, snap)
    layers, segments = layered_segments(units, curves, thresholds)
    first_piece, pieces = piece_table(units, curves, thresholds, snap)
    first_band = np.cumsum([0, *map(len, units.bands)])
    split = np.flatnonzero(np.diff(first_piece) > 1)
    rippled = np.maximum.reduceat(pieces["amplitude"], first_piece[:-1]) > 0

    unit_table: dict[str, Any] = {
        "lower": lower,
        "upper": upper,
        "first_piece": first_piece[:-1],
        "last_piece": first_piece[1:] - 1,
        "first_band": first_band[:-1],
        "last_band": first_band[1:] - 1,
        "jitter": 1 + 0.25 * (np.arange(rows) * _GOLDEN_RATIO % 1) * np.append(rippled, np.zeros(rows - size)),
    }
    if losses is None:
        matrix, least_loss, most_loss = np.empty(0), 0.0, 0.0
        unit_table["ranking"], unit_table["kinship"] = _ranking(
            pieces, emitted.get("pieces", {}), first_piece, np.diff(units.first_segment) == 1
        )
    else:
        matrix = np.pad(losses.matrix, ((0, size % 2), (0, rows - size))).ravel()
        least, most = losses.gradient_range(lower, upper)
        least_loss, most_loss = least.min(), most.max()
        unit_table["loss_below"], unit_table["loss_above"] = losses.diagonal_bounds()
        unit_table |= {"loss_linear": losses.linear, "loss_own": losses.matrix.diagonal(), "ranking": np.arange(size)}

    return dict(
        n_units=size,
        n_split=len(split),
        lossy=losses is not None,
        loss_constant=0.0 if losses is None else losses.constant,
        rippled=rippled.any(),
        seamed=(seamed := (pieces["seam"] >= 0).any()),
        convex=not seamed and _is_convex(pieces, unit_table) and bool(emitted.get("convex", True)),
        snap=snap,
        balance_noise=min(1e-15 * np.maximum(abs(lower), abs(upper)).sum(), 5e-8),
        least_demand=demand_range[0],
        most_demand=demand_range[1],
        least_weight=1 - most_loss,
        most_weight=1 - least_loss,
        iteration_effort=40 + size + len(pieces["low"]) / 4 + matrix.size / 8,
        **_scales(pieces, lower, upper),
        **_zone_tables(units),
        layers=layers,
        segments=segments,
        pieces=pieces,
        units=unit_table,
        split=split,
        loss_matrix=matrix,
        emitted=emitted,
    )
