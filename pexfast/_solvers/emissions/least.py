"""The least emission, below which no cap can be met."""

from ..._model.emissions import tolerated
from ..._model.errors import InfeasibleError
from ..._runtime.problems import PackedFleet
from ..answer import Answer
from ..period.optimum import solve_period

# At the very end of the front the emission multiplier has no limit. So a cap this near to the least emission, as a
# share of it, is raised by about as much.
END_GAP = 1e-10


def least_emission(fleet: PackedFleet, demand: float, seconds: float, where: str = "") -> Answer:
    """Its `cost` is the emission."""
    return solve_period(fleet.emission_only, demand, END_GAP, seconds, where, before_caps=True)


def attainable(cap: float, least: Answer, where: str = "") -> float:
    """The cap to work with."""
    margin = END_GAP * max(abs(least.cost), least.least_scale)
    loosest = float(tolerated(cap))
    if loosest >= least.cost:
        return max(cap, min(least.cost + margin, loosest))
    if loosest < least.lower_bound or least.gap <= 10 * END_GAP:
        found = "the least emission is" if least.gap <= 1e-6 else "the least emission found is"
        raise InfeasibleError(f"{where}an emission cap of {cap:.10g} cannot be met: {found} {least.cost:.10g}")
    raise ValueError(
        f"{where}the search reached its limit without deciding whether an emission cap of {cap:.10g} can be met: the "
        f"least emission lies between {least.lower_bound:.10g} and {least.cost:.10g}"
    )
