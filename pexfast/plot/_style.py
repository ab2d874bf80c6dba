"""What all the pictures share."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

from .._model.errors import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BEFORE = "#d55e00"
AFTER = "#0072b2"
GREY = "#888888"


def pyplot() -> ModuleType:
    """Import pyplot, or say which extra brings it."""
    return require("matplotlib.pyplot", "plot", "plotting")


def axes_or_new(ax: Axes | None) -> Axes:
    """Return these axes, or those of a new figure."""
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def plain(text: str) -> str:
    """Return a text that Matplotlib shows as it stands."""
    return text.replace("$", r"\$")  # two of them would start a formula
