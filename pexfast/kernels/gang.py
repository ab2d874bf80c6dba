"""Take the rows of a batch through a method eight at a time, one to a lane. A lane is refilled as its row finishes.

The method's module has `clear`, `embark`, `advance`, `transfer` and `disembark`, as descent/paper.py does. Rows finish
out of order, so they wait in a *shift* and are written together: a pause or a failure then leaves no gap.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np

from .batch import ARGUMENTS, Task, should_pause
from .descent.repair import REPAIRED, UNTOUCHED, repair
from .dispatch import Work, dispatch_task, is_no_worse, kernel_module, with_scratch
from .machine.compiling import Kernel, inlined, opener
from .machine.lanes import LANES, lesser, lowest_bit
from .machine.packed import Packed, Table, padded
from .machine.spans import Floats, Ints, flat, part
from .methods import METHODS
from .model.balance import copy, copy_in, copy_out
from .model.progress import current_cost, interrupted
from .model.tables import BALANCE_TOLERANCE, Model

_MOST_ROWS, _MOST_OUTPUTS = 2048, 1 << 16  # in a shift
_LONGEST_SHIFT = 4e8  # effort
_BURST = 1024


class Reports(Table):
    cost: Floats
    initial_cost: Floats
    iterations: Ints
    converged: Ints
    status: Ints


class Shift(Packed):
    size: int
    row: Ints  # in each lane, counted from the shift's first
    reports: Reports
    power: Floats

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        size = int(np.clip(_MOST_OUTPUTS // padded(model.n_units), LANES, _MOST_ROWS))
        return {"size": size, "row": LANES, "reports": size, "power": size * padded(model.n_units)}


class GangWork(Work):
    shift: Shift


@inlined
def _stored(model: Model, shift: Shift, row: int) -> Floats:
    return part(shift.power, row * model.units.lower.size, model.units.lower.size)


@inlined
def _admit(model: Model, work: GangWork, row: int, source: Floats, demand: float) -> int:
    now, reports = work.now, work.shift.reports
    copy_in(source, now.power)
    reports.status[row] = repair(model, now, work.repair, work.run, demand, BALANCE_TOLERANCE)
    reports.cost[row] = reports.initial_cost[row] = current_cost(model, now)
    copy(now.power, _stored(model, work.shift, row))
    work.run.effort += 6.0 * model.iteration_effort
    return reports.status[row]


@inlined
def _release(model: Model, work: GangWork, row: int, demand: float) -> None:
    cost, reports = current_cost(model, work.now), work.shift.reports
    if is_no_worse(model, work, demand, cost, reports.initial_cost[row]):
        reports.cost[row] = cost
        copy(work.now.power, _stored(model, work.shift, row))


@inlined
def _write(model: Model, shift: Shift, count: int, out: Floats, reports: Any, first: int) -> None:
    for row in range(count):
        copy_out(_stored(model, shift, row), part(out, (first + row) * model.n_units, model.n_units))
        report, own = reports[first + row], shift.reports
        report.cost, report.initial_cost, report.iterations = own.cost[row], own.initial_cost[row], own.iterations[row]
        report.converged, report.repaired = own.converged[row] != 0, own.status[row] == REPAIRED


class _Gang(Task):
    least_rows = 4 * LANES

    @cached_property
    def kernel(self) -> Kernel:
        open_model, open_work = self.open_problem, self.open_work
        method = kernel_module(METHODS[self.name.removeprefix("gang_")].module)
        clear, embark, advance, disembark = method.clear, method.embark, method.advance, method.disembark
        transfer, open_alone = method.transfer, opener(method.Scratch)

        @inlined
        def finish(model: Model, work: Any, own: Any, lane: int, row: int, demands: Floats) -> None:
            reports = work.shift.reports
            reports.iterations[row], reports.converged[row] = disembark(model, work.now, own, work.run, lane)
            _release(model, work, row, demands[row if demands.size > 1 else 0])

        @inlined
        def run_shift(model: Model, work: Any, rows: Floats, demands: Floats, count: int) -> tuple[int, int]:
            """Returns the rows finished, and the status of the next."""
            run, shift, size, admitted, busy, status = work.run, work.shift, model.n_units, 0, 0, UNTOUCHED
            clear(work.own)
            while (busy or admitted < count) and not interrupted(run):
                count = admitted if run.effort > lesser(0.25 * run.allowance, _LONGEST_SHIFT) else count
                while admitted < count and busy != (1 << LANES) - 1:
                    demand = demands[admitted if demands.size > 1 else 0]
                    status = _admit(model, work, admitted, part(rows, admitted * size, size), demand)
                    if status > REPAIRED:
                        count = admitted
                        break
                    lane = lowest_bit(~busy)
                    embark(model, work.now, work.own, run, lane)
                    shift.row[lane], busy, admitted = admitted, busy | 1 << lane, admitted + 1
                others = busy & (busy - 1)
                if busy and not others & (others - 1):  # the last two are quicker by themselves
                    alone, lane = open_alone(work.alone), lowest_bit(busy)
                    transfer(model, work.own, lane, alone)
                    while advance(model, work.now, alone, run, _BURST)[1] and not interrupted(run):
                        run.effort += _BURST * model.iteration_effort
                    finish(model, work, alone, 0, shift.row[lane], demands)
                    busy = busy if interrupted(run) else others
                    continue
                made, going = advance(model, work.now, work.own, run, _BURST)
                run.effort += 2.0 * made * model.iteration_effort
                finished, busy = busy & ~going, busy & going
                while finished:
                    finish(model, work, work.own, lowest_bit(finished), shift.row[lowest_bit(finished)], demands)
                    finished &= finished - 1
            for lane in range(LANES):
                admitted = lesser(shift.row[lane], admitted) if busy >> lane & 1 else admitted
            return admitted, status if status > REPAIRED and not interrupted(run) else UNTOUCHED

        def run_rows(
            tables: np.ndarray,
            workspace: np.ndarray,
            rows: np.ndarray,
            goals: np.ndarray,
            out: np.ndarray,
            reports: Any,
            history: np.ndarray,
            options: tuple[int, float, float, float],
            allowance: float,
        ) -> tuple[int, int]:
            model, work = open_model(tables), open_work(workspace)
            run, size, first, status = work.run, model.n_units, 0, UNTOUCHED
            run.max_iterations, run.step, run.shrink, run.tolerance = options
            run.effort, run.allowance, run.iterations = 0.0, allowance, 0
            while first < rows.shape[0] and not (status or should_pause(run) or interrupted(run)):
                count = lesser(rows.shape[0] - first, work.shift.size)
                demands = part(flat(goals), first, count) if goals.size > 1 else flat(goals)
                count, status = run_shift(model, work, part(flat(rows), first * size, count * size), demands, count)
                _write(model, work.shift, count, flat(out), reports, first)
                first += count
            return first, status

        return Kernel(run_rows, ARGUMENTS, name=self.name)


@cache
def gang_task(method: str) -> Task:
    """It records no history."""
    name, single = f"gang_{method}", dispatch_task(method)
    scratch = kernel_module(METHODS[method].module).Scratch
    layout = with_scratch(GangWork, name, scratch, alone=scratch)
    return _Gang(name, Model, layout, ("gang",), single.treat, single.state, single.costs)
