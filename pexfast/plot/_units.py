"""Cost curves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._api.case import Case, fleet_of, packed_fleet
from .._model import arrays
from .._model.arrays import FloatArray
from .._model.text import label_text
from .._runtime import evaluation
from ._style import AFTER, BEFORE, GREY, axes_or_new, plain, pyplot

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ZONE = "#cc3311"
_FUELS = ("#333333", "#009e73", "#e69f00", "#cc79a7")
_MOST_PANELS = 48


def _one_dispatch(case: Case, p: ArrayLike | None) -> FloatArray | None:
    rows = None if p is None else arrays.as_rows(arrays.dispatch_array(p, case.labels))
    if rows is not None and len(rows) != 1:
        raise ValueError(f"a plot of the units shows one dispatch, not {len(rows)}")
    return None if rows is None else rows[0]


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
    ax = axes_or_new(ax)
    data = fleet_of(case).units
    at = case.labels.index(label_text(label))
    fuels = range(*data.first_segment[at : at + 2])
    low = data.segments["pmin"]
    high = data.segments["pmax"]

    def cost_on(fuel: int, power: FloatArray) -> FloatArray:
        return evaluation.segment_costs(packed_fleet(case), np.full(len(power), fuel), power)

    for count, fuel in enumerate(fuels):
        arcs = (high[fuel] - low[fuel]) * abs(data.segments["valve_frequency"][fuel]) / np.pi
        power = np.linspace(low[fuel], high[fuel], int(np.clip(40 * arcs, 300, 4000)))
        has_fuels = len(fuels) > 1 and at not in data.uncertain  # whose segments are those of its fitted cost
        name = f"fuel segment {count + 1}" if has_fuels else None
        colour = _FUELS[count % len(_FUELS) if has_fuels else 0]
        ax.plot(power, cost_on(fuel, power), color=colour, linewidth=1.2, label=name)
    shaded = [(start, end, _ZONE, "prohibited zone") for start, end in data.zones[at]]
    shaded.append((-np.inf, data.lower[at], GREY, "beyond the ramps"))
    shaded.append((data.upper[at], np.inf, GREY, "beyond the ramps"))
    for start, end, colour, name in shaded:
        start = max(start, data.pmin[at])
        end = min(end, data.pmax[at])
        if start < end:
            ax.axvspan(start, end, color=colour, alpha=0.18, linewidth=0, label=name)
    marks = {"before": (before, BEFORE, "none", 9), "after": (after, AFTER, AFTER, 5)}
    for name, (p, colour, fill, size) in marks.items():
        if (dispatch := _one_dispatch(case, p)) is not None:
            output = dispatch[at : at + 1]
            within = np.clip(output[0], data.pmin[at], data.pmax[at])
            cost = min(cost_on(fuel, output)[0] for fuel in fuels if low[fuel] <= within <= high[fuel])
            ax.plot(output, cost, "o", color=colour, markerfacecolor=fill, markersize=size, label=name)
    ax.set_title(plain(f"unit {case.labels[at]}" if case.labels[at][:1].isdecimal() else case.labels[at]))
    ax.set(xlabel=plain(f"output ({case.measure})"), ylabel=plain(f"cost ({case.currency}/h)"))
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


def figure_size(case: Case) -> tuple[float, float]:
    """Return the size in inches of a figure of a case's units."""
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
    figure = figure or pyplot().figure(figsize=figure_size(case), layout="constrained")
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
