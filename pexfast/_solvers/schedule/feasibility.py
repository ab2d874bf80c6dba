"""Whether the ramps can follow a profile: find one feasible schedule, or prove that there is none.

The kernel's repair settles most profiles. Around the periods that it leaves short, a linear programme minimises the MW
that are lacking. Zones are branched on. Losses are linearised, again and again to find a schedule, and with a band
that holds their whole error for a proof.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.day import NO_DEMANDS, Day, Ramps
from ..._model.errors import InfeasibleError
from ..._model.fleet import Fleet
from ..._model.text import listed, period_name
from ..._model.tolerances import BALANCE_TOLERANCE
from ..._runtime.batches import Batch
from ..._runtime.packing.horizon import from_blocks
from ..._runtime.problems import Feasibility, PackedDay, PackedFleet
from ..._runtime.rows import NO_HISTORY, NO_OPTIONS, NO_REPORTS
from ...kernels.descent.repair import REPAIRED
from .interior import Programme, Solution, optimise

_MARGINS = (24, 96, 384)  # periods on each side of those that are short
_LONGEST = 1500  # periods in one programme
_EFFORT = 40_000  # in periods of programmes: some tens of seconds
_LINEARISATIONS = 12
_MET = 0.5 * BALANCE_TOLERANCE
_INSIDE = 1e-8  # MW: an output less deep in a zone is on its edge


def _spans(periods: np.ndarray) -> list[np.ndarray]:
    return np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)


def _named(span: np.ndarray) -> str:
    return period_name(span[0], span[-1])


class _Search:
    def __init__(self, fleet: Fleet, demand: FloatArray, ramps: Ramps) -> None:
        self.fleet, self.demand, self.ramps, self.effort = fleet, demand, ramps, 0.0
        self.gaps = [
            (unit, below[1], above[0])
            for unit, bands in enumerate(fleet.units.bands)
            for below, above in pairwise(bands)
        ]

    def _tightened(self, low: FloatArray, high: FloatArray) -> bool:
        """Carry the box along the ramps, and its ends out of the zones. False if it is empty."""
        count = np.arange(len(low))[:, None]
        for _ in range(20):
            for edge, sign, ahead, back in (
                (high, 1, self.ramps.up, self.ramps.down),
                (low, -1, self.ramps.down, self.ramps.up),
            ):
                reach = np.minimum.accumulate(sign * edge - count * ahead) + count * ahead
                reach = np.minimum.accumulate((reach + count * back)[::-1])[::-1] - count * back
                np.copyto(edge, sign * reach, where=reach < sign * edge - 1e-10)
            moved = False
            for unit, start, end in self.gaps:
                for edge, allowed in ((low[:, unit], end), (high[:, unit], start)):
                    inside = (edge > start + _INSIDE) & (edge < end - _INSIDE)
                    edge[inside], moved = allowed, moved or bool(inside.any())
            if not moved:
                break
        empty = (low > high + _INSIDE).any()
        np.minimum(low, high, out=low)
        return not empty

    def _relaxed(self, window: slice, low: FloatArray, high: FloatArray, around: FloatArray, band: bool) -> Solution:
        """Without the zones, and with the losses linearised `around` a schedule."""
        factors = self.fleet.delivery_factors(around)
        need = self.demand[window] - self.fleet.delivered(around) + (factors * around).sum(axis=1)
        up, down = self.ramps.up, self.ramps.down
        if band and self.fleet.losses:  # one more unit, without ramps, stands for the error
            reach, (below, above) = np.maximum(high - around, around - low), self.fleet.losses.diagonal_bounds()
            most = ((reach @ abs(self.fleet.losses.matrix)) * reach).sum(axis=1)
            less, more = (np.minimum(reach**2 @ np.maximum(side, 0), most) for side in (above, -below))
            low, high, factors = (
                np.column_stack(pair) for pair in ((low, -less), (high, more), (factors, 1 + 0 * more))
            )
            up, down = (np.append(ramp, less.max() + more.max()) for ramp in (up, down))
        self.effort += len(low) * (1 + low.size / 2000)
        return optimise(Programme(low, high, up, down, factors, need))

    def _nearest(self, window: slice, low: FloatArray, high: FloatArray) -> tuple[Solution, FloatArray]:
        """The schedule that lacks least, and what it truly lacks."""
        power, before = (low + high) / 2, np.inf
        for _ in range(_LINEARISATIONS if self.fleet.losses else 1):
            found = self._relaxed(window, low, high, power, band=False)
            power, shortfall = found.power, self.demand[window] - self.fleet.delivered(found.power)
            if abs(shortfall).max() < _MET or abs(before - abs(shortfall).sum()) < 1e-3 * before < np.inf:
                break
            before = abs(shortfall).sum()
        if 0.1 * _MET < abs(shortfall).max() < 1e-3:  # a small box is solved more precisely
            near = np.maximum(power - 1e-3, low), np.minimum(power + 1e-3, high)
            found = found._replace(power=self._relaxed(window, *near, power, band=False).power)
            shortfall = self.demand[window] - self.fleet.delivered(found.power)
        return found, shortfall

    def _proves(self, window: slice, low: FloatArray, high: FloatArray, found: Solution) -> bool:
        if self.fleet.losses:
            found = self._relaxed(window, low, high, (low + high) / 2, band=True)
        return abs(found.shortfall).sum() - found.error > BALANCE_TOLERANCE

    def _zone_split(self, power: FloatArray) -> tuple[int, int, float, float] | None:
        """The output that is deepest in a zone: its period, its unit, and the zone."""
        deepest, split = _INSIDE, None
        for unit, start, end in self.gaps:
            depth = np.minimum(power[:, unit] - start, end - power[:, unit])
            if depth.max() > deepest:
                deepest, split = depth.max(), (int(depth.argmax()), unit, start, end)
        return split

    def run(
        self, window: slice, low: FloatArray, high: FloatArray, finish: Callable[[FloatArray], bool]
    ) -> tuple[bool | None, str]:
        """Whether the window can be met, or None if that is not decided; and if not, what is lacking."""
        boxes, decided, give_up = [(low.copy(), high.copy())], True, self.effort + _EFFORT / 3
        cause = ""
        while boxes and self.effort < give_up:
            low, high = boxes.pop()
            if not self._tightened(low, high):
                continue
            found, shortfall = self._nearest(window, low, high)
            met = abs(shortfall).max() < 2 * _MET
            cause = cause or self._cause(window, found, shortfall, met)
            split = self._zone_split(found.power) if met else None
            if met and finish(found.power):
                return True, ""
            if not met and self._proves(window, low, high, found):
                continue
            if not met and self.fleet.losses:
                width = (high - low) * (abs(found.price) > 1e-6)[:, None]
                period, unit = divmod(int(width.argmax()), width.shape[1])
                middle = (low[period, unit] + high[period, unit]) / 2
                split = (period, unit, middle, middle) if width.max() > 1e-3 else None
            if split is None:
                decided = False
                continue
            period, unit, start, end = split
            lower, upper = (low.copy(), high.copy()), (low, high)
            lower[1][period, unit], upper[0][period, unit] = start, end
            boxes += [upper, lower] if found.power[period, unit] < (start + end) / 2 else [lower, upper]
        return (False if decided and not boxes else None), cause

    def _cause(self, window: slice, found: Solution, shortfall: FloatArray, met: bool) -> str:
        if met:
            return "the prohibited zones stand in the way"
        tied = np.flatnonzero((abs(found.price) > 1e-4) | (abs(shortfall) > _MET))
        short = [(span, abs(shortfall[span]).sum()) for span in _spans(tied)]
        return listed(
            (
                f"{amount:.6g} MW are lacking in {_named(span + window.start)}"
                for span, amount in short
                if amount > _MET
            ),
            4,
        )


def _find_schedule(
    fleet: Fleet, demand: FloatArray, ramps: Ramps, repair: Callable[[FloatArray], tuple[FloatArray, bool]]
) -> Feasibility:
    """`repair` gives a schedule that keeps the ramps and zones, and says whether it also meets every demand."""
    least, most = fleet.delivered(ramps.low), fleet.delivered(ramps.high)
    share = np.clip((demand - least) / np.maximum(most - least, 1e-300), 0, 1)[:, None]
    draft, feasible = repair(ramps.low + share * (ramps.high - ramps.low))
    search, count = _Search(fleet, demand, ramps), len(demand)

    verdict: bool | None = None
    cause = ""

    def short_in(schedule: FloatArray) -> np.ndarray:
        return np.flatnonzero(abs(fleet.delivered(schedule) - demand) > BALANCE_TOLERANCE)

    def mend(window: slice) -> bool:
        nonlocal verdict, cause

        def finish(power: FloatArray) -> bool:
            nonlocal draft, feasible
            trial, whole = repair(np.concatenate([draft[: window.start], power, draft[window.stop :]]))
            if not (whole or short_in(trial).min(initial=count) >= window.stop < count):
                return False
            draft, feasible = trial, whole
            return True

        low, high = ramps.low[window].copy(), ramps.high[window].copy()
        for edge, beside, rise, fall in (
            (0, window.start - 1, ramps.up, ramps.down),
            (-1, window.stop, ramps.down, ramps.up),
        ):
            if 0 <= beside < count:
                low[edge], high[edge] = (
                    np.maximum(low[edge], draft[beside] - fall),
                    np.minimum(high[edge], draft[beside] + rise),
                )
        verdict, cause = search.run(window, low, high, finish)
        if not verdict and len(low) < count:  # only free ends prove anything
            verdict, cause = search.run(window, ramps.low[window], ramps.high[window], lambda _: True)
            return False
        return bool(verdict)

    while not feasible:
        short, search.effort = short_in(draft), 0.0
        first = int(short[0]) if len(short) else 0
        for margin in _MARGINS:
            end = first + 1
            while len(near := short[(short >= end) & (short < end + margin)]) and end - first < _LONGEST - 2 * margin:
                end = int(near[-1]) + 1
            window = slice(max(first - margin, 0), min(end + margin, count))
            mended = mend(window)
            if mended or verdict is False or window == slice(0, count) or search.effort > _EFFORT:
                break
        if not mended:
            if "MW" not in cause and len(short):
                shortfall = abs(fleet.delivered(draft) - demand)
                spans = (f"{shortfall[span].sum():.6g} MW in {_named(span)}" for span in _spans(short))
                cause = f"{cause or 'no schedule was found'}; the nearest that was tried lacks {listed(spans, 4)}"
            if verdict is False:
                raise InfeasibleError(f"the ramps cannot follow the profile: {cause}")
            limit = "the search reached its limit without deciding whether the ramps can follow the profile"
            return Feasibility(reason=f"{limit}: {cause}")
    return Feasibility(draft)


def feasibility_of(day: Day, first: PackedFleet) -> Feasibility:
    """Raises `InfeasibleError` if it proves that no schedule is feasible."""
    unaided = PackedDay(day, first, Feasibility())
    task = unaided.task("repair")
    work = unaided.workspaces.borrow(task.layout)

    def repair(start: FloatArray) -> tuple[FloatArray, bool]:
        rows = np.ascontiguousarray(start).reshape(1, -1)
        batch = Batch(task, unaided.workspaces, rows, NO_DEMANDS, rows.copy(), NO_REPORTS, NO_HISTORY, NO_OPTIONS)
        status = batch.run(work, 0, 1, math.inf).status
        return from_blocks(work.schedule.power, *day.shape), status <= REPAIRED

    return _find_schedule(day.fleet, day.demand, day.ramps, repair)
