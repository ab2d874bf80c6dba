"""The least emission, below which no cap can be met."""

from .._model.errors import InfeasibleError
from .._model.fleet import Fleet
from .period import Answer, solve_period

# At the very end of the front the levy has no limit. A cap this near to the least emission is raised by about as much.
HAIR = 1e-10


def cleanest_dispatch(fleet: Fleet, demand: float, seconds: float, where: str = "") -> Answer:
    """Its `cost` is the emission."""
    return solve_period(fleet.cleanest, demand, HAIR, seconds, where)


def attainable(cap: float, least: Answer, where: str = "") -> float:
    """The cap to work with."""
    hair = HAIR * max(abs(least.cost), least.least_scale)
    if cap >= least.cost - hair:
        return max(cap, least.cost + hair)
    if cap < least.lower_bound or least.gap <= 10 * HAIR:
        found = "the least emission is" if least.gap <= 1e-6 else "the least emission found is"
        raise InfeasibleError(f"{where}an emission cap of {cap:.10g} cannot be met: {found} {least.cost:.10g}")
    raise ValueError(
        f"{where}the search reached its limit without deciding whether an emission cap of {cap:.10g} can be met: the "
        f"least emission lies between {least.lower_bound:.10g} and {least.cost:.10g}"
    )
