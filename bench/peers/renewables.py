"""Days with wind, stores and a reserve, and stock solvers called on them directly."""

import logging
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.special import erfc, gamma, gammainc

import pexfast
from pexfast._api.case import fleet_of

from .convex import piqp_solver, random_day
from .model import model_of
from .slsqp import TOLERANCE, cost_and_gradient

CHARGING = 0.95
DISCHARGING = 0.9
HOURS_STORED = 4  # a store starts and ends half full


class WindyDay(NamedTuple):
    """A schedule has the thermal units, then the wind farms, then the stores."""

    thermal: dict[str, np.ndarray]
    demand: np.ndarray
    wind: np.ndarray  # the MW available, with a column a farm
    stores: np.ndarray  # their MW
    reserve: np.ndarray

    def case(self) -> pexfast.DynamicCase:
        farms = [f"wind{at}" for at in range(self.wind.shape[1])]
        stores = [f"store{at}" for at in range(len(self.stores))]
        pmax = np.append(self.wind.max(axis=0), self.stores)
        added = {"pmax": pmax, "pmin": np.append(np.zeros(len(farms)), -self.stores)}
        added |= dict.fromkeys(("ramp_up", "ramp_down"), np.full(len(pmax), np.inf))
        units = {name: np.append(values, added.get(name, 0 * pmax)) for name, values in self.thermal.items()}
        labels = [*range(len(self.thermal["pmin"])), *farms, *stores]
        storage = {
            label: pexfast.Storage(
                energy_max=HOURS_STORED * size,
                energy_start=HOURS_STORED * size / 2,
                charge_efficiency=CHARGING,
                discharge_efficiency=DISCHARGING,
            )
            for label, size in zip(stores, self.stores, strict=True)
        }
        case = pexfast.Case(**units, unit=labels, demand=self.demand[0])  # type: ignore[arg-type]
        available = dict(zip(farms, self.wind.T, strict=True))
        return pexfast.DynamicCase(case, self.demand, pmax=available, storage=storage, reserve=self.reserve)


def _with_wind(thermal: dict[str, np.ndarray], demand: np.ndarray, count: int, seed: int) -> WindyDay:
    """The farms are rated at 15% of the peak together, and the stores at 4%. There is no reserve yet."""
    rng = np.random.default_rng(seed)
    phase = np.arange(len(demand))[:, None] / rng.uniform(3, 8, count) + rng.uniform(0, 6, count)
    share = np.clip(0.5 + 0.4 * np.sin(phase) + rng.normal(0, 0.08, phase.shape), 0, 1)
    wind = (0.15 * demand.max() / count * share).round(1)
    return WindyDay(thermal, demand, wind, np.full(count, round(0.04 * demand.max() / count), float), 0 * demand)


def offered(day: WindyDay, power: np.ndarray) -> np.ndarray:
    """The reserve in each period."""
    thermal = day.thermal
    return np.minimum(thermal["pmax"] - power[:, : len(thermal["pmax"])], thermal["ramp_up"]).sum(axis=1)


def convex_week(seed: int = 0) -> WindyDay:
    """30 units, two farms and two stores, with a reserve of 8% of the demand."""
    units, demand = random_day(30, 168, seed=seed)
    thermal = {name: values for name, values in units.items() if "emission" not in name}
    return _with_wind(thermal, demand, 2, seed)._replace(reserve=0.08 * demand)


def windy(name: str, reserve_share: float, seed: int = 0) -> WindyDay:
    """A bundled day with a farm and a battery, and this share of the demand as its reserve."""
    day = pexfast.load_dynamic_case(name)
    units = fleet_of(pexfast.load_case(name, day.demand[0])).units
    assert units.ramps is not None
    columns = ("pmin", "pmax", "quadratic", "linear", "constant", "valve_amplitude", "valve_frequency")
    thermal = {each: units.segments[each] for each in columns}
    thermal |= {each: units.ramps[each] for each in ("ramp_up", "ramp_down")}
    return _with_wind(thermal, day.demand, 1, seed)._replace(reserve=reserve_share * day.demand)


class _Programme(NamedTuple):
    """In each period: the thermal outputs, the wind, the discharge, the charge, the levels and the reserves."""

    lower: np.ndarray
    upper: np.ndarray
    equalities: sparse.csc_matrix
    needs: np.ndarray
    inequalities: sparse.csc_matrix
    low: np.ndarray
    high: np.ndarray
    ends: np.ndarray  # of those six kinds


def _programme(day: WindyDay) -> _Programme:
    units = day.thermal
    periods = len(day.demand)
    sizes = [len(units["pmin"]), day.wind.shape[1], *[len(day.stores)] * 3, len(units["pmin"])]
    ends = np.cumsum(sizes)
    thermal, wind, given, taken, level, reserve = np.split(np.eye(ends[-1]), ends[:-1])
    lower = np.tile(units["pmin"] @ thermal, (periods, 1))
    lower[-1] += HOURS_STORED * day.stores / 2 @ level
    upper = units["pmax"] @ thermal + day.wind @ wind + day.stores @ (given + taken + HOURS_STORED * level)
    upper += units["ramp_up"] @ reserve
    each = sparse.eye(periods)
    before = sparse.eye(periods, k=-1)
    supply = np.vstack([thermal, wind, given, -taken]).sum(axis=0)
    levels = sparse.kron(each, level + given / DISCHARGING - CHARGING * taken, "csr") - sparse.kron(
        before, level, "csr"
    )
    start = np.append(HOURS_STORED * day.stores / 2, np.zeros((periods - 1) * len(day.stores)))
    steps = sparse.kron((each - before).tocsr()[1:], thermal, "csr")
    rows = [steps, sparse.kron(each, thermal + reserve, "csr"), sparse.kron(each, reserve.sum(axis=0), "csr")]
    low = [np.tile(-units["ramp_down"], periods - 1), np.full(periods * sizes[0], -np.inf), day.reserve]
    high = [np.tile(units["ramp_up"], periods - 1), np.tile(units["pmax"], periods), np.full(periods, np.inf)]
    equalities = sparse.vstack([sparse.kron(each, supply, "csr"), levels], "csc")
    limits = (np.concatenate(low), np.concatenate(high))
    return _Programme(
        lower.ravel(),
        upper.ravel(),
        equalities,
        np.append(day.demand, start),
        sparse.vstack(rows, "csc"),
        *limits,
        ends,
    )


def by_piqp(day: WindyDay) -> float:
    programme = _programme(day)
    spare = programme.ends[-1] - programme.ends[0]
    quadratic, linear = (
        np.tile(np.pad(day.thermal[term], (0, spare)), len(day.demand)) for term in ("quadratic", "linear")
    )
    solver = piqp_solver()
    solver.setup(sparse.diags(2 * quadratic, format="csc"), linear, *programme[2:7], programme.lower, programme.upper)
    solver.solve()
    return float(solver.result.info.primal_obj + len(day.demand) * day.thermal["constant"].sum())


def pypsa_optimiser(day: WindyDay, seconds: float) -> Callable[[], object]:
    """Without the reserve, by its default solver, HiGHS, which stops after this long."""
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    units = day.thermal
    size = units["pmax"]
    network = pypsa.Network()
    network.set_snapshots(range(len(day.demand)))
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=day.demand)
    network.add(
        "Generator",
        [f"unit{at}" for at in range(len(size))],
        bus="bus",
        p_nom=size,
        p_min_pu=units["pmin"] / size,
        marginal_cost=units["linear"],
        marginal_cost_quadratic=units["quadratic"],
        ramp_limit_up=units["ramp_up"] / size,
        ramp_limit_down=units["ramp_down"] / size,
    )
    for at, available in enumerate(day.wind.T):
        network.add("Generator", f"wind{at}", bus="bus", p_nom=available.max(), p_max_pu=available / available.max())
    for at, power in enumerate(day.stores):
        half = HOURS_STORED * power / 2
        network.add(
            "StorageUnit",
            f"store{at}",
            bus="bus",
            p_nom=power,
            max_hours=HOURS_STORED,
            state_of_charge_initial=half,
            state_of_charge_set=np.append(np.full(len(day.demand) - 1, np.nan), half),
            efficiency_store=CHARGING,
            efficiency_dispatch=DISCHARGING,
        )
    return lambda: network.optimize(solver_options={"output_flag": False, "time_limit": seconds}, progress=False)


def slsqp(day: WindyDay) -> Callable[[np.ndarray], np.ndarray]:
    """Its time goes as the cube of the variables, so it has only the outputs, with a store's in two parts."""
    case = day.case()
    units = day.thermal
    periods = len(day.demand)
    size = len(units["pmin"])
    curves = np.tile(model_of(pexfast.Case(**units, demand=units["pmin"].sum())).curves, periods)  # type: ignore[arg-type]
    ends = np.cumsum([size, day.wind.shape[1], len(day.stores), len(day.stores)])
    thermal, wind, given, taken = np.split(np.eye(ends[-1]), ends[:-1])
    is_thermal = np.tile(thermal.any(axis=0), periods)
    sums = np.kron(np.eye(periods), np.vstack([thermal, wind, given, -taken]).sum(axis=0))
    steps = np.kron(np.diff(np.eye(periods), axis=0), thermal)
    stored = np.kron(np.tri(periods), CHARGING * taken - given / DISCHARGING)
    half = np.tile(HOURS_STORED * day.stores / 2, periods)
    may_fall = np.append(half[len(day.stores) :], 0 * day.stores)
    sides = np.vstack([-steps, steps, -stored, stored])
    limits = np.concatenate(
        [np.tile(units["ramp_up"], periods - 1), np.tile(units["ramp_down"], periods - 1), half, may_fall]
    )
    is_free = (limits > 0) | (np.arange(len(limits)) >= 2 * len(steps))  # a fixed unit's ramps are implied
    sides = sides[is_free]
    limits = limits[is_free]
    in_period = np.kron(np.eye(periods), thermal.sum(axis=0))
    knees = np.tile((units["pmax"] - units["ramp_up"]) @ thermal, periods)
    upper = units["pmax"] @ thermal + day.wind @ wind + day.stores @ (given + taken)
    settings = {
        "bounds": Bounds(np.tile(units["pmin"] @ thermal, periods), upper.ravel()),
        "constraints": [
            {"type": "eq", "fun": lambda x: sums @ x - day.demand, "jac": lambda x: sums},
            {"type": "ineq", "fun": lambda x: sides @ x + limits, "jac": lambda x: sides},
            {
                "type": "ineq",
                "fun": lambda x: offered(day, x.reshape(periods, -1)) - day.reserve,
                "jac": lambda x: -in_period * (x > knees),
            },
        ],
        "options": {"ftol": TOLERANCE * case.cost((case.lower + case.upper) / 2), "maxiter": 1000},
    }

    def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(len(variables))
        cost, gradient[is_thermal] = cost_and_gradient(variables[is_thermal], curves)
        return cost, gradient

    def refine(start: np.ndarray) -> np.ndarray:
        others, stores = np.split(start, ends[1:2], axis=1)
        first = np.hstack([others, np.maximum(stores, 0), np.maximum(-stores, 0)])
        found = minimize(objective, first.ravel(), (), "SLSQP", True, **settings).x
        return found.reshape(periods, -1) @ np.vstack([thermal, wind, given - taken]).T

    return refine


def biswas3_slsqp() -> Callable[[np.ndarray], np.ndarray]:
    """On the closed forms of the expected costs, with their slopes."""
    case = pexfast.load_case("biswas3")
    segments = {name: values[:3] for name, values in fleet_of(case).units.segments.items() if name != "origin"}
    curves = model_of(pexfast.Case(**segments, demand=200)).curves  # type: ignore[arg-type]
    rating = np.array([75.0, 60.0])
    scale = np.array([9.0, 10.0])
    linear = np.array([1.6, 1.75, 1.6])
    stormy = np.exp(-((25 / scale) ** 2))

    def wind_shortage(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E[max(p − W, 0)], and its slope."""
        level = ((3 + 13 * power / rating) / scale) ** 2
        area = rating / 13 * scale * gamma(1.5) * (gammainc(0.5, level) - gammainc(0.5, (3 / scale) ** 2))
        return (1 + stormy) * power - area, 1 + stormy - np.exp(-level)

    def moments(irradiance: float) -> np.ndarray:
        """E[G^k; G ≤ irradiance] for k = 0, 1 and 2."""
        order = np.arange(3)
        return np.exp(6 * order + 0.18 * order**2) * erfc((6 + 0.36 * order - np.log(irradiance)) / 0.6 / 2**0.5) / 2

    at_knee = moments(120)

    def solar_shortage(power: float) -> tuple[float, float]:
        irradiance = max(16 * power, (1920 * max(power, 1e-12)) ** 0.5)
        below = moments(irradiance)
        made = below[2] / 1920 if irradiance < 120 else at_knee[2] / 1920 + (below[1] - at_knee[1]) / 16
        return power * below[0] - made, below[0]

    mean = np.append(rating - wind_shortage(rating)[0], 1e5 - solar_shortage(1e5)[0])

    def objective(p: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = cost_and_gradient(p[:3], curves)
        shortage, chance = np.column_stack([wind_shortage(p[3:5]), solar_shortage(p[5])])
        cost += linear @ p[3:] + (4.5 * shortage + 1.5 * (mean - p[3:])).sum()
        return cost, np.append(gradient, linear + 4.5 * chance - 1.5)

    middle = (case.lower + case.upper) / 2
    assert abs(objective(middle)[0] - case.cost(middle)) < 1e-4
    ones = np.ones(case.n_units)
    settings = {
        "bounds": Bounds(case.lower, case.upper),
        "constraints": {"type": "eq", "fun": lambda p: p.sum() - case.demand, "jac": lambda p: ones},
        "options": {"ftol": TOLERANCE * case.cost(middle)},
    }
    return lambda start: minimize(objective, start, (), "SLSQP", True, **settings).x
