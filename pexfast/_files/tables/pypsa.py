"""A folder that PyPSA's `export_to_csv_folder` wrote, as one bus.

A file `generators.csv` has a row for each generator, and a column for each attribute that is not at its default. A file
`generators-p_max_pu.csv` has a row for each snapshot, and a column for each generator whose value changes.
"""

from math import inf, nan
from pathlib import Path

import numpy as np

from ..._model import limits
from ..._model.arrays import FloatArray
from ..._model.text import label_text, listed
from ..formats.numerals import read_number
from ..formats.sheet import Cell, Keywords, is_blank, note
from ..formats.sources import csv_columns
from .vocabulary import flag

# The attributes that change an optimum, with their defaults.
_USED: dict[str, float] = {"active": 1, "p_nom": 0, "p_max_pu": 1, "marginal_cost": 0, "marginal_cost_quadratic": 0}
_USED |= {"ramp_limit_up": nan, "ramp_limit_down": nan, "p_init": nan, "up_time_before": 1, "max_hours": 1}
_USED |= {"state_of_charge_initial": 0, "efficiency_store": 1, "efficiency_dispatch": 1}
_NOT_MODELLED = {"p_nom_extendable": 0, "p_set": nan, "sign": 1, "committable": 0, "maintainable": 0}
_NOT_MODELLED |= {"e_sum_min": -inf, "e_sum_max": inf, "cyclic_state_of_charge": 0, "standing_loss": 0, "inflow": 0}
_NOT_MODELLED |= {"marginal_cost_storage": 0, "state_of_charge_set": nan, "p_dispatch_set": nan, "p_store_set": nan}
_MAY_CHANGE = {"generators": ("p_min_pu", "p_max_pu", "marginal_cost"), "storage_units": ("p_min_pu", "p_max_pu")}
_OTHER_PARTS = ("links", "stores", "processes", "global_constraints", "investment_periods", "scenarios")


def _columns(folder: Path, name: str) -> dict[str, list[Cell]]:
    return csv_columns(folder / f"{name}.csv") if (folder / f"{name}.csv").exists() else {}


def _numbers(cells: list[Cell], default: float, where: str) -> FloatArray:
    def number(cell: Cell) -> float:
        if is_blank(cell):
            return default
        return float(bool(flag(cell))) if cell in ("True", "False") else read_number(cell, ".", where)

    return np.array(list(map(number, cells)))


class _Components:
    """Those of one kind."""

    def __init__(self, folder: Path, kind: str, snapshots: list[Cell]) -> None:
        self.folder = folder
        self.kind = kind
        self.snapshots = snapshots
        self.columns = _columns(folder, kind)
        self.names = list(map(label_text, next(iter(self.columns.values()), [])))
        self.is_active = self.static("active") > 0
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"{kind}.csv has a name twice")

    def static(self, attribute: str, default: float | None = None) -> FloatArray:
        default = _USED[attribute] if default is None else default
        return _numbers(self.columns.get(attribute, [""] * len(self.names)), default, f"{self.kind}.csv, {attribute}")

    def series(self, attribute: str, default: float) -> dict[int, FloatArray]:
        """For the active ones, by their place."""
        file = f"{self.kind}-{attribute}.csv"
        columns = list(_columns(self.folder, file.removesuffix(".csv")).items())
        if not columns:
            return {}
        index = columns[0][1]
        counted = [str(at) for at in range(len(self.snapshots) or len(index))]
        if index not in (counted, self.snapshots or index):
            raise ValueError(f"the rows of {file} are not the {len(counted)} snapshots, in their order")
        places = {name: at for at, name in enumerate(self.names)}
        if unknown := [name for name, _ in columns[1:] if name not in places]:
            raise ValueError(f"{file} has a column for {listed(unknown)}, which {self.kind}.csv lacks")
        return {
            places[name]: _numbers(cells, default, file) for name, cells in columns[1:] if self.is_active[places[name]]
        }

    def refuse(self, what: str, places: np.ndarray | list[int]) -> None:
        if len(places):
            names = listed(self.names[at] for at in places)
            raise ValueError(f"pexfast cannot model {what}, which is set for {names} among its {self.kind}")

    def require_defaults(self, defaults: dict[str, float]) -> None:
        for attribute, default in defaults.items():
            values = dict(enumerate(self.static(attribute, default))) | self.series(attribute, default)
            is_set = {at: not np.allclose(own, default, 0, 0, equal_nan=True) for at, own in values.items()}
            self.refuse(attribute, [at for at in is_set if is_set[at] and self.is_active[at]])


def _snapshots(folder: Path) -> tuple[list[Cell], float]:
    """Their names, and the hours of each."""
    columns = _columns(folder, "snapshots")
    names = columns.get("snapshot", next(iter(columns.values()), []))
    kinds = ("weightings",) if "weightings" in columns else ("objective", "stores")
    kinds = kinds if (folder / "storage_units.csv").exists() else kinds[:1]
    weights = {each for kind in kinds for each in _numbers(columns.get(kind, [""]), 1.0, "snapshots.csv").tolist()}
    if len(weights) > 1:
        raise ValueError("pexfast cannot model snapshots whose weightings differ: make them all the same")
    return names, weights.pop() if weights else 1.0


def _demand(loads: _Components) -> FloatArray | None:
    loads.require_defaults({"sign": -1})
    values = dict(enumerate(loads.static("p_set", 0) * loads.is_active)) | loads.series("p_set", 0)
    return sum(values.values(), np.zeros(len(loads.snapshots) or 1)) if values else None


def _add_units(units: _Components, hours: float, rows: list[Keywords], for_day: Keywords) -> None:
    is_store = units.kind == "storage_units"
    defaults = _USED | {"p_min_pu": -1 if is_store else 0}
    units.require_defaults(_NOT_MODELLED)
    static = {attribute: units.static(attribute, default) for attribute, default in defaults.items()}
    series = {attribute: units.series(attribute, default) for attribute, default in defaults.items()}
    for attribute in [each for each in series if each not in _MAY_CHANGE[units.kind]]:
        units.refuse(f"a series of {attribute}", list(series[attribute]))
    has_ramps = ~np.isnan(np.fmax(static["ramp_limit_up"], static["ramp_limit_down"])) & units.is_active
    units.refuse(
        "a ramp from standstill (up_time_before=0)", np.flatnonzero(has_ramps & (static["up_time_before"] == 0))
    )
    taken = {row["unit"] for row in rows}
    for at, name in enumerate(units.names):
        label = f"{name} store" if name in taken else name
        own = {attribute: values[at].item() for attribute, values in static.items()}
        size = own["p_nom"] if units.is_active[at] else 0.0
        row = {"unit": label, "linear": own["marginal_cost"], "quadratic": own["marginal_cost_quadratic"]}
        row["pmin"] = size * np.min(series["p_min_pu"].get(at, own["p_min_pu"]))
        row["pmax"] = size * np.max(series["p_max_pu"].get(at, own["p_max_pu"]))
        for keyword, attribute in (("pmin", "p_min_pu"), ("pmax", "p_max_pu"), ("linear", "marginal_cost")):
            if at in series[attribute]:
                for_day.setdefault(keyword, {})[label] = series[attribute][at] * (1 if keyword == "linear" else size)
        if has_ramps[at]:  # PyPSA's are for a snapshot, however long
            ramps = {f"ramp_{way}": size * own[f"ramp_limit_{way}"] / hours for way in ("up", "down")}
            row |= {word: value for word, value in (ramps | {"previous": own["p_init"]}).items() if not np.isnan(value)}
        if is_store and size:
            row |= {
                "energy_max": size * own["max_hours"],
                "energy_start": own["state_of_charge_initial"],
                "energy_end": 0,
            }
            row |= {"charge_efficiency": own["efficiency_store"], "discharge_efficiency": own["efficiency_dispatch"]}
        if is_store and row["pmin"] < 0 and (row["linear"] or row["quadratic"]):  # it pays only while it discharges
            rows.append(row | {"pmax": min(row["pmax"], 0.0), "linear": 0.0, "quadratic": 0.0})
            rows += [row | {"pmin": 0.0}] if row["pmax"] > 0 else []
        else:
            rows.append(row)


def _read(folder: Path) -> Keywords:
    others = [f"{name}.csv" for name in _OTHER_PARTS if any(_columns(folder, name).values())]
    others += [file.name for file in folder.glob("*-marginal_cost-pw.csv")]
    if others:
        raise ValueError(f"pexfast cannot model what {listed(others)} holds")
    buses = _columns(folder, "buses")
    if len({"AC" if carrier in ("", "DC") else carrier for carrier in buses.get("carrier", ())}) > 1:
        raise ValueError("its buses have several carriers, so they cannot be taken as one bus")
    snapshots, hours = _snapshots(folder)
    limits.enforce(len(snapshots), limits.PERIODS, "the number of snapshots")
    rows: list[Keywords] = []
    for_day: Keywords = {} if hours == 1 else {"hours": hours}
    for kind in _MAY_CHANGE:
        _add_units(_Components(folder, kind, snapshots), hours, rows, for_day)
    if not rows:
        raise ValueError("it holds no generators")
    keywords = {word: [row.get(word) for row in rows] for word in {word for row in rows for word in row}}
    return keywords | {"constant": 0.0, "demand": _demand(_Components(folder, "loads", snapshots)), "day": for_day}


def is_network(path: str | Path) -> bool:
    return (Path(path).expanduser() / "generators.csv").is_file()


def read_network(path: str | Path) -> Keywords:
    """As `read_units`, with the keywords of `DynamicCase` under "day"."""
    try:
        keywords = _read(Path(path).expanduser())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    note(f"{path}: took the network as one bus, so no line limits a flow")
    return keywords


def require_alone(path: str | Path) -> None:
    """Refuse a network's table of generators, if more of them stands beside it."""
    file = Path(path).expanduser()
    if file.name != "generators.csv":
        return
    names = [f"generators-{attribute}.csv" for attribute in (*_USED, *_NOT_MODELLED, "p_min_pu")]
    if beside := [name for name in names if (file.parent / name).exists()]:
        raise ValueError(f"{path}: {listed(beside)} beside it changes these units: give the folder, {file.parent}")
    if (file.parent / "storage_units.csv").exists():
        note(f"{path}: did not use storage_units.csv beside it; to use that, give the folder, {file.parent}")
