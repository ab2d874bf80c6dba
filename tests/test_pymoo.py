import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.optimize import minimize

from pexfast import load_case
from pexfast.pymoo import Problem, Repair

from .systems import OPTIMA, oracle_of


def evolve(name, method):
    return minimize(Problem(load_case(name)), GA(pop_size=30, repair=Repair(method)), ("n_gen", 12), seed=1)


@pytest.mark.parametrize(("name", "method"), [("walters3", "local"), ("gaing6", "local"), ("sinha40", "deep")])
def test_coinciding_minima_do_not_stall_the_algorithm(name, method):
    result = evolve(name, method)
    assert result.algorithm.evaluator.n_eval == 30 * 12
    assert oracle_of(name).feasible(result.pop.get("X")).all()
    assert result.F[0] == pytest.approx(next(iter(OPTIMA[name].values())), abs=0.01)


def test_refining_beats_repairing():
    assert evolve("sinha40", "local").F[0] < 0.97 * evolve("sinha40", "repair").F[0]


def test_the_constraint_is_the_violation_in_megawatts(walters3):
    _, violation = Problem(walters3).evaluate(np.array([[400.0, 300, 150], [400, 300, 140], [300, 410, 140]]))
    assert violation.ravel().tolist() == [0, 10, 10]
