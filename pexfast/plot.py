"""Pictures of cases and results. Needs the extra pexfast[plot]."""

from __future__ import annotations

import math
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ._api.case import Case, fleet_of, packed_fleet
from ._api.dynamic_case import DynamicCase, day_of
from ._api.front import Front
from ._api.refine import RefineResult
from ._model import arrays
from ._model.arrays import FloatArray, Given, real_array
from ._model.errors import require
from ._model.text import label_text
from ._model.tolerances import RAMP_TOLERANCE
from ._runtime import evaluation

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["costs", "front", "history", "schedule", "unit", "units"]

_BEFORE = "#d55e00"
_AFTER = "#0072b2"
_ZONE = "#cc3311"
_RAMP = "#888888"
_FUELS = ("#333333", "#009e73", "#e69f00", "#cc79a7")
_MOST_PANELS = 48
_MOST_LAYERS = 20
_SCHEDULE_SIZE = (9.0, 4.5)


def _pyplot() -> ModuleType:
    return require("matplotlib.pyplot", "plot", "plotting")


def _axes(ax: Axes | None) -> Axes:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def _one_dispatch(case: Case, p: ArrayLike | None) -> FloatArray | None:
    rows = None if p is None else arrays.as_rows(arrays.dispatch_array(p, case.labels))
    if rows is not None and len(rows) != 1:
        raise ValueError(f"a plot of the units shows one dispatch, not {len(rows)}")
    return None if rows is None else rows[0]


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # two of them would start a formula


def unit(
    case: Case,
    label: str | int,
    before: ArrayLike | None = None,
    after: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one unit's cost curve, with its fuels, zones and ramps.

    Parameters
    ----------
    case : Case
    label : str or int
    before, after : array_like, optional
        Two dispatches to mark.
    ax : Axes, optional
        The default is that of a new figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    ValueError
        If the case has no such unit.

    Examples
    --------
    >>> from pexfast import plot
    >>> case = pexfast.load_case("walters3")
    >>> plot.unit(case, 2, after=[300, 400, 150]).get_title()
    'unit 2'
    """
    if label_text(label) not in case.labels:
        raise ValueError(f"the case has no unit {label!r}")
    ax = _axes(ax)
    data = fleet_of(case).units
    at = case.labels.index(label_text(label))
    fuels = range(*data.first_segment[at : at + 2])
    low = data.segments["pmin"]
    high = data.segments["pmax"]

    def cost_on(fuel: int, power: FloatArray) -> FloatArray:
        return evaluation.unit_costs(packed_fleet(case), np.full(len(power), fuel), power)

    for count, fuel in enumerate(fuels):
        arcs = (high[fuel] - low[fuel]) * abs(data.segments["valve_frequency"][fuel]) / np.pi
        power = np.linspace(low[fuel], high[fuel], int(np.clip(40 * arcs, 300, 4000)))
        name = f"fuel segment {count + 1}" if len(fuels) > 1 else None
        ax.plot(power, cost_on(fuel, power), color=_FUELS[count % len(_FUELS)], linewidth=1.2, label=name)
    shaded = [(start, end, _ZONE, "prohibited zone") for start, end in data.zones[at]]
    shaded.append((-np.inf, data.lower[at], _RAMP, "beyond the ramps"))
    shaded.append((data.upper[at], np.inf, _RAMP, "beyond the ramps"))
    for start, end, colour, name in shaded:
        start = max(start, data.pmin[at])
        end = min(end, data.pmax[at])
        if start < end:
            ax.axvspan(start, end, color=colour, alpha=0.18, linewidth=0, label=name)
    marks = {"before": (before, _BEFORE, "none", 9), "after": (after, _AFTER, _AFTER, 5)}
    for name, (p, colour, fill, size) in marks.items():
        if (dispatch := _one_dispatch(case, p)) is not None:
            output = dispatch[at : at + 1]
            within = np.clip(output[0], data.pmin[at], data.pmax[at])
            cost = min(cost_on(fuel, output)[0] for fuel in fuels if low[fuel] <= within <= high[fuel])
            ax.plot(output, cost, "o", color=colour, markerfacecolor=fill, markersize=size, label=name)
    ax.set(title=_plain(f"unit {case.labels[at]}"), xlabel="output (MW)", ylabel=_plain("cost ($/h)"))
    if entries := _legend_entries([ax]):
        ax.legend(entries.values(), entries.keys())
    return ax


def _legend_entries(axes: list[Axes]) -> dict[str, Artist]:
    entries = {name: handle for ax in axes for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    return {name: entries[name] for name in sorted(entries)}


def _grid_size(case: Case) -> tuple[int, int]:
    panels = min(case.n_units, _MOST_PANELS)
    most_across = 8
    if panels <= 15:
        most_across = 3 if panels <= 6 else 5
    rows = math.ceil(panels / most_across)
    return rows, math.ceil(panels / rows)


def _figure_size(case: Case) -> tuple[float, float]:
    rows, columns = _grid_size(case)
    return max(2.5 * columns, 10), (2.0 if rows > 2 else 2.6) * rows + 1


def units(
    case: Case, before: ArrayLike | None = None, after: ArrayLike | None = None, figure: Figure | None = None
) -> Figure:
    """Draw a panel of `unit` for each unit; of more than 48, for those that moved most.

    Parameters
    ----------
    case : Case
    before, after : array_like, optional
        Two dispatches to mark.
    figure : Figure, optional
        The default is a new one.

    Returns
    -------
    matplotlib Figure

    Raises
    ------
    ValueError
        If `before` or `after` is not one dispatch.

    Examples
    --------
    >>> from pexfast import plot
    >>> case = pexfast.load_case("walters3")
    >>> len(plot.units(case).axes)
    3
    """
    start = _one_dispatch(case, before)
    end = _one_dispatch(case, after)
    moved = np.zeros(case.n_units) if start is None or end is None else abs(end - start)
    shown = np.sort(np.argsort(-moved, kind="stable")[:_MOST_PANELS])
    figure = figure or _pyplot().figure(figsize=_figure_size(case), layout="constrained")
    rows, columns = _grid_size(case)
    axes = [figure.add_subplot(rows, columns, panel + 1) for panel in range(len(shown))]
    for panel, (at, ax) in enumerate(zip(shown, axes, strict=True)):
        unit(case, case.labels[at], start, end, ax)
        ax.set_xlabel(ax.get_xlabel() if panel >= len(shown) - columns else "")
        ax.set_ylabel(ax.get_ylabel() if panel % columns == 0 else "")
        ax.tick_params(labelsize=8)
        ax.title.set_fontsize(10)
        if legend := ax.get_legend():
            legend.remove()
    if entries := _legend_entries(axes):
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=7, frameon=False)
    if len(shown) < case.n_units:
        figure.suptitle(
            f"{len(shown)} of {case.n_units} units: {'those that moved most' if moved.any() else 'the first'}"
        )
    return figure


def schedule(
    case: DynamicCase, p: ArrayLike, ax: Axes | None = None, *, marginal_cost: ArrayLike | None = None
) -> Axes:
    """Draw a schedule's outputs, stacked against the demand, with a mark where a ramp binds.

    Of more than 20 units, neighbours share a layer.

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
    ax = _pyplot().subplots(figsize=_SCHEDULE_SIZE, layout="constrained")[1] if ax is None else ax
    power = power.reshape(day.shape)
    edges = np.arange(case.n_periods + 1) + 0.5
    tops = power.cumsum(axis=1)
    colours = require("matplotlib", "plot", "plotting").colormaps["Set3" if case.n_units <= 12 else "tab20"].colors
    for colour, layer in zip(colours, np.array_split(np.arange(case.n_units), _MOST_LAYERS), strict=False):
        if len(layer):
            name = " to ".join(dict.fromkeys(case.labels[unit] for unit in layer[[0, -1]]))
            base = tops[:, layer[0]] - power[:, layer[0]]
            ax.stairs(tops[:, layer[-1]], edges, baseline=base, fill=True, color=colour, label=_plain(f"unit {name}"))
    ax.stairs(case.demand, edges, baseline=None, color="black", linewidth=1.5, label="demand")
    ramps = day.first.units.ramps
    rise = np.diff(power, axis=0, prepend=[ramps["previous"] if ramps else power[0]])
    size = 4 if case.n_periods <= 48 and case.n_units <= _MOST_LAYERS else 1.5
    for way, marker, step, limit in (("up", "^", rise, day.stated_up), ("down", "v", -rise, day.stated_down)):
        periods, bound = np.nonzero((step >= limit - RAMP_TOLERANCE) & (step > RAMP_TOLERANCE))
        if len(periods):
            middle = (tops - power / 2)[periods, bound]
            ax.plot(periods + 1, middle, marker, color="#333333", markersize=size, label=f"ramp {way} binds")
    ax.set(xlabel="period", ylabel="output (MW)", xlim=edges[[0, -1]])
    ax.locator_params("x", integer=True)
    handles, names = ax.get_legend_handles_labels()
    legend_at = 1.0
    if marginal_cost is not None:
        prices = real_array(marginal_cost, "marginal_cost")
        if prices.shape != (case.n_periods,):
            raise ValueError(f"marginal_cost has shape {prices.shape}, but there are {case.n_periods} periods")
        second = ax.twinx()
        handles.append(second.stairs(prices, edges, baseline=None, color="#b2182b", linestyle="--"))
        names.append("marginal cost")
        second.set_ylabel(_plain("marginal cost ($/MWh)"))
        legend_at = 1.1
    ax.legend(handles[::-1], names[::-1], loc="center left", bbox_to_anchor=(legend_at, 0.5), frameon=False, fontsize=8)
    return ax


def _cost_label(result: RefineResult | Front) -> str:
    return _plain("cost ($)" if result.n_periods else "cost ($/h)")


def front(result: Front, points: Given = None, ax: Axes | None = None) -> Axes:
    """Draw a front and its best compromise.

    Parameters
    ----------
    result : Front
    points : result or array_like, optional
        Yours, to draw over it: a result of `refine`, `solve` or `check`, or rows of (cost, emission).
    ax : Axes, optional
        The default is that of a new figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    ValueError
        If the points have no emission.

    Examples
    --------
    >>> from pexfast import plot
    >>> plot.front(pexfast.front(pexfast.load_case("basu10"), points=5)).get_xlabel()
    'emission'
    """
    if points is not None:
        if getattr(points, "emission", 0) is None:
            raise ValueError("the points have no emission")
        pairs = (np.ravel(points.cost), np.ravel(points.emission)) if hasattr(points, "emission") else None
        points = np.column_stack(pairs) if pairs else np.atleast_2d(arrays.real_array(points, "points"))
        if points.shape[1:] != (2,):
            raise ValueError(f"points must be a result, or rows of (cost, emission), but has shape {points.shape}")
    ax = _axes(ax)
    best = result.compromise
    ax.plot(result.emission, result.cost, ".", color=_AFTER, label="front")  # no line: it may have holes
    if not result.optimal.all():
        ax.plot(result.emission, result.lower_bound, "_", color=_RAMP, label="lower bound")
    ax.plot(result.emission[best], result.cost[best], "*", color="black", markersize=12, label="best compromise")
    if points is not None:
        ax.plot(points[:, 1], points[:, 0], "x", color=_BEFORE, markersize=4, label="your points")
    ax.set(xlabel="emission", ylabel=_cost_label(result))
    ax.locator_params("x", nbins=6)
    ax.ticklabel_format(useOffset=False)
    ax.legend()
    return ax


def history(result: RefineResult, optimum: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the cost by iteration.

    Parameters
    ----------
    result : RefineResult
        From ``refine(..., history=True)``.
    optimum : float, optional
        Drawn as a line.
    ax : Axes, optional
        The default is that of a new figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    ValueError
        If the result has no history.

    Examples
    --------
    >>> from pexfast import plot
    >>> case = pexfast.load_case("walters3")
    >>> plot.history(pexfast.refine(case, case.lower, history=True)).get_title()
    'cost by iteration'
    """
    if result.history is None:
        raise ValueError("the result has no history: refine one dispatch with history=True")
    ax = _axes(ax)
    ax.plot(result.history, color=_AFTER, marker="." if len(result.history) < 60 else None)
    if optimum is not None:
        ax.axhline(optimum, color="black", linestyle="--", linewidth=1, label="optimum")
        ax.legend()
    ax.set(title="cost by iteration", xlabel="iteration", ylabel=_cost_label(result))
    if result.emission_price is not None:
        ax.set(title="objective by iteration", ylabel="objective")
    ax.locator_params("x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def costs(result: RefineResult, optimum: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw histograms of a population's costs before and after.

    Parameters
    ----------
    result : RefineResult
    optimum : float, optional
        Drawn as a line.
    ax : Axes, optional
        The default is that of a new figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    ValueError
        If the result is empty.

    Examples
    --------
    >>> from pexfast import plot
    >>> case = pexfast.load_case("walters3")
    >>> plot.costs(pexfast.refine(case, [case.lower, case.upper])).get_ylabel()
    'dispatches'
    """
    before = np.ravel(result.initial_cost)
    after = np.ravel(result.cost)
    if not before.size:
        raise ValueError("the result has no dispatches to plot")
    ax = _axes(ax)
    low = min(after.min(), np.inf if optimum is None else optimum)
    high = before.max()
    edges = np.linspace(low, max(high, low + 1e-6 * (1 + abs(low))), 61)
    for values, colour, name in ((before, _BEFORE, "before"), (after, _AFTER, "after")):
        ax.stairs(np.histogram(values, edges)[0], edges, fill=True, color=colour, alpha=0.6, label=name)
    if optimum is not None:
        ax.axvline(optimum, color="black", linestyle="--", linewidth=1, label="optimum")
    ax.set(
        title="the population's costs",
        xlabel=_cost_label(result),
        ylabel="schedules" if result.n_periods else "dispatches",
    )
    ax.locator_params("y", integer=True)
    ax.locator_params("x", nbins=6)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.legend()
    return ax
