"""A schedule against its demand."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._api.dynamic_case import DynamicCase, day_of
from .._model.arrays import FloatArray, real_array
from .._model.day import Day
from .._model.errors import require
from .._model.storage import Stores
from .._model.tolerances import RAMP_TOLERANCE
from ._style import AFTER, GREY, plain, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LAYERS = 20
_LEVEL_STYLES = ("-", ":", "-.", "--")
_AXIS_WIDTH = 0.12  # of the plot
SCHEDULE_SIZE = (9.0, 4.5)


def _draw_layers(ax: Axes, day: Day, power: FloatArray, edges: FloatArray) -> FloatArray:
    """Outputs upwards from the axis, and charging downwards. Returns the middle of each unit's layer."""
    size = len(day.labels)
    colours = require("matplotlib", "plot", "plotting").colormaps["Set3" if size <= 12 else "tab20"].colors
    given = np.pad(np.maximum(power, 0.0).cumsum(axis=1), ((0, 0), (1, 0)))
    taken = np.pad(np.minimum(power, 0.0).cumsum(axis=1), ((0, 0), (1, 0)))
    for colour, layer in zip(colours, np.array_split(np.arange(size), min(size, _MOST_LAYERS)), strict=False):
        name = " to ".join(dict.fromkeys(day.labels[unit] for unit in layer[[0, -1]]))
        first = layer[0]
        end = layer[-1] + 1
        ax.stairs(given[:, end], edges, baseline=given[:, first], fill=True, color=colour, label=plain(f"unit {name}"))
        if power[:, layer].min() < 0:
            ax.stairs(taken[:, end], edges, baseline=taken[:, first], fill=True, color=colour)
    if power.min() < 0:
        ax.axhline(0, color="black", linewidth=0.6)
        ax.use_sticky_edges = False
    return np.where(power < 0, taken[:, 1:], given[:, 1:]) - power / 2


def _draw_curtailment(ax: Axes, day: Day, power: FloatArray, edges: FloatArray) -> None:
    """On top of the outputs: what is unused of the units that have a cost of curtailment, or a `pmax` by period."""
    series = day.series
    units = [*{*series.curtailment_cost, *(unit for unit in series.pmax if day.fleet.units.pmin[unit] >= 0)}]
    if not units:
        return
    unused = np.maximum(day.ceiling - power, 0.0)[:, units].sum(axis=1)
    top = np.maximum(power, 0.0).sum(axis=1)
    if unused.max() > RAMP_TOLERANCE:
        ax.stairs(
            top + unused,
            edges,
            baseline=top,
            fill=True,
            label="curtailed",
            facecolor="none",
            edgecolor=GREY,
            hatch="////",
        )


def _mark_ramps(ax: Axes, day: Day, power: FloatArray, middles: FloatArray) -> None:
    ramps = day.first.units.ramps
    rise = np.diff(power, axis=0, prepend=[ramps["previous"] if ramps else power[0]])
    size = 4 if day.n_periods <= 48 and len(day.labels) <= _MOST_LAYERS else 1.5
    for way, marker, step, limit in (("up", "^", rise, day.stated_up), ("down", "v", -rise, day.stated_down)):
        periods, units = np.nonzero((step >= limit - RAMP_TOLERANCE) & (step > RAMP_TOLERANCE))
        if len(periods):
            ax.plot(
                periods + 1,
                middles[periods, units],
                marker,
                color="#333333",
                markersize=size,
                label=f"ramp {way} binds",
            )


def _second_axis(axes: list[Axes], label: str) -> Axes:
    """On the right, beyond any that are there."""
    other = axes[0].twinx()
    other.spines["right"].set_position(("axes", 1 + _AXIS_WIDTH * (len(axes) - 1)))
    other.set_ylabel(plain(label))
    axes.append(other)
    return other


def _draw_levels(ax: Axes, day: Day, stores: Stores, power: FloatArray, edges: FloatArray) -> None:
    levels = np.vstack([stores.start, stores.levels(power)])
    if len(stores.unit) > len(_LEVEL_STYLES):
        ax.plot(edges, levels.sum(axis=1), color=AFTER, label="level of all stores")
    else:
        for unit, own, style in zip(stores.unit, levels.T, _LEVEL_STYLES, strict=False):
            ax.plot(edges, own, style, color=AFTER, label=plain(f"level of {day.labels[unit]}"))
    ax.set_ylim(bottom=min(levels.min(), 0))


def schedule(
    case: DynamicCase, p: ArrayLike, ax: Axes | None = None, *, marginal_cost: ArrayLike | None = None
) -> Axes:
    """Draw a schedule's outputs, stacked against the demand, with a mark where a ramp binds.

    Charging lies below the axis, curtailment is hatched, and the levels have an axis of their own. Of more than 20
    units, neighbours share a layer.

    Parameters
    ----------
    case : DynamicCase
    p : array_like
    ax : Axes, optional
        The default is that of a new figure.
    marginal_cost : array_like, optional
        One for each period, as `solve` gives them, to draw on a second axis.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    ValueError
        If `p` is not one schedule.

    Examples
    --------
    >>> from pexfast import plot
    >>> day = pexfast.load_dynamic_case("ded5")
    >>> plot.schedule(day, pexfast.repair(day, day.lower)).get_xlabel()
    'period'
    """
    day = day_of(case)
    power = day.by_period(p)
    if power.size != day.size:
        raise ValueError(f"a plot shows one schedule, not {power.size // day.size}")
    ax = pyplot().subplots(figsize=SCHEDULE_SIZE, layout="constrained")[1] if ax is None else ax
    power = power.reshape(day.shape)
    edges = np.linspace(0.5, case.n_periods + 0.5, case.n_periods + 1)
    middles = _draw_layers(ax, day, power, edges)
    _draw_curtailment(ax, day, power, edges)
    ax.stairs(case.demand, edges, baseline=None, color="black", linewidth=1.5, label="demand")
    _mark_ramps(ax, day, power, middles)
    ax.set(xlabel="period", ylabel="output (MW)", xlim=edges[[0, -1]])
    ax.locator_params("x", integer=True)
    axes = [ax]
    if day.stores is not None:
        _draw_levels(_second_axis(axes, "level (MWh)"), day, day.stores, power, edges)
    if marginal_cost is not None:
        prices = real_array(marginal_cost, "marginal_cost")
        if prices.shape != (case.n_periods,):
            raise ValueError(f"marginal_cost has shape {prices.shape}, but there are {case.n_periods} periods")
        second = _second_axis(axes, "marginal cost ($/MWh)")
        second.stairs(prices, edges, baseline=None, color="#b2182b", linestyle="--", label="marginal cost")
    handles = [handle for each in axes for handle in each.get_legend_handles_labels()[0]]
    beside = (1 + _AXIS_WIDTH * (len(axes) - 1), 0.5)
    ax.legend(handles=handles[::-1], loc="center left", bbox_to_anchor=beside, frameon=False, fontsize=8)
    return ax
