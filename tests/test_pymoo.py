import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.es import ES
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.isres import ISRES
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

from pexfast import check, load_case, load_dynamic_case, refine, repair
from pexfast.pymoo import Problem, Repair

from .support.systems import OPTIMA, oracle_of, uniform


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


class Own(ElementwiseProblem):
    """No constraint: an individual that escapes repair wins by generating too little."""

    def __init__(self, fleet):
        super().__init__(n_var=fleet.n_units, n_obj=1, xl=fleet.lower.copy(), xu=fleet.upper.copy())
        self.cost = fleet.cost

    def _evaluate(self, x, out):
        out["F"] = self.cost(x)


@pytest.mark.parametrize("algorithm", [GA, DE, PSO, NSGA2])
def test_repair_takes_the_case_for_a_problem_of_ones_own(walters3, algorithm):
    first = {"sampling": repair(walters3, uniform(walters3, 30))} if algorithm is PSO else {}
    found = minimize(
        Own(walters3), algorithm(pop_size=30, repair=Repair(case=walters3), **first), ("n_gen", 10), seed=1
    )
    assert oracle_of("walters3").feasible(found.X).all()
    assert found.F.min() == pytest.approx(8234.07173, abs=0.01)


@pytest.mark.parametrize("algorithm", [GA, DE, PSO, ES, ISRES, CMAES, NSGA2])
def test_a_refining_problem_works_in_every_algorithm(sinha40, algorithm):
    found = minimize(Problem(sinha40, method="local"), algorithm(), ("n_gen", 8), seed=1)
    oracle = oracle_of("sinha40")
    assert oracle.feasible(found.X).all()
    assert oracle.cost(found.X).min() == pytest.approx(found.F.min())
    assert found.F.min() < 1.025 * 121412.53552


@pytest.mark.parametrize("algorithm", [GA, DE, PSO, ES, ISRES, CMAES, NSGA2])
def test_a_problem_of_ones_own_can_refine_as_it_evaluates(walters3, algorithm):
    class Refining(Own):
        def _evaluate(self, x, out):
            out["X"] = x = refine(walters3, x).power
            super()._evaluate(x, out)

    found = minimize(Refining(walters3), algorithm(), ("n_gen", 5), seed=1)
    assert oracle_of("walters3").feasible(found.X).all()
    assert oracle_of("walters3").cost(found.X).min() == pytest.approx(found.F.min())


def test_misuse_is_named(walters3):
    with pytest.raises(ValueError, match=r"Own holds no pexfast case.*Repair\(case=case\)"):
        minimize(Own(walters3), GA(repair=Repair()), ("n_gen", 1))
    with pytest.raises(TypeError, match="by keyword"):
        Repair(walters3)
    for algorithm in (ES, ISRES):
        with pytest.warns(UserWarning, match="only its first generation.*method='local'"):
            minimize(Problem(walters3), algorithm(repair=Repair()), ("n_gen", 1))


def test_moead():
    from pymoo.algorithms.moo.moead import MOEAD

    case = load_case("basu10")
    weights = np.column_stack([np.linspace(0, 1, 20), np.linspace(1, 0, 20)])
    found = minimize(Problem(case, method="local", emission=True), MOEAD(weights), ("n_gen", 3), seed=1)
    assert check(case, found.X).feasible.all()


def test_a_day_with_a_store_and_a_reserve():
    day = load_dynamic_case("soroudi4", reserve=140)
    assert (Problem(day).evaluate(day.upper.reshape(1, -1))[1] > 0).all()
    result = minimize(Problem(day), GA(pop_size=8, repair=Repair("paper")), ("n_gen", 2), seed=1)
    assert check(day, result.pop.get("X")).feasible.all()
