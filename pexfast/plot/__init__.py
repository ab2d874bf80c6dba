"""Pictures of cases and results. Needs the extra pexfast[plot]."""

from ._results import costs, front, history
from ._schedule import schedule
from ._units import unit, units

__all__ = ["costs", "front", "history", "schedule", "unit", "units"]
