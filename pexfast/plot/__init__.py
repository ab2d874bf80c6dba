"""Pictures of cases and results. Needs the extra pexfast[plot]."""

from ._results import convergence, costs, front, history
from ._schedule import commitment, schedule
from ._units import unit, units

__all__ = ["commitment", "convergence", "costs", "front", "history", "schedule", "unit", "units"]
