"""`load_case`, `load_dynamic_case`, and the bundled systems."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from .._api.case import Case
from .._api.dynamic_case import DynamicCase
from .._model import limits
from .._model.arrays import real_array, real_number
from .._model.errors import InfeasibleError, MissingFileError
from .._model.fleet import LEAST_DEMAND
from .._model.units import EMISSION_COLUMNS
from .formats.sheet import Keywords, Source, note
from .formats.sources import is_path, opened
from .tables.emissions import in_megawatts, read_emissions
from .tables.losses import read_losses
from .tables.matpower import find_case, read_matpower
from .tables.measures import Measures
from .tables.profiles import Reading, read_profile
from .tables.unit_header import Columns, Lenient, holds_units
from .tables.units import read_units, row_labels
from .tables.vocabulary import IGNORE, chosen_meaning
from .tables.workspace import unit_sheet


class System(NamedTuple):
    demand: float | None  # None for a system with a profile
    origin: str
    lossy: bool = False  # whether its losses are on by default


BUNDLED = {
    "walters3": System(850, "Walters and Sheble 1993"),
    "gaing6": System(1263, "Gaing 2003", lossy=True),
    "chiang10": System(2700, "Chiang 2005"),
    "sinha13": System(1800, "Sinha, Chakrabarti and Chattopadhyay 2003"),
    "gaing15": System(2630, "Gaing 2003", lossy=True),
    "sinha40": System(10500, "Sinha, Chakrabarti and Chattopadhyay 2003"),
    "park140": System(49342, "Park et al. 2010"),
    "sinha13loss": System(2520, "sinha13, with the losses of Gaing 2003", lossy=True),
    "india19": System(2908, "Balamurugan and Subramanian 2008"),
    "taiwan38": System(6000, "Liang and Glover 1992"),
    "ieee118_54": System(4242, "IEEE 118-bus, from MATPOWER"),
    "abido6": System(283.4, "Abido 2003 and 2006"),
    "basu10": System(2000, "Basu 2011", lossy=True),
    "basu40": System(10500, "Basu 2011"),
    "ded5": System(None, "Panigrahi et al. 2006"),
    "ded10": System(None, "Attaviriyanupap et al. 2002"),
    "deed10": System(None, "Basu 2008"),
}


def data_folder() -> Path:
    """Inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def _named(source: Source) -> str:
    return str(source) if is_path(source) else "the unit table"


def _losses_beside(path: Any) -> Path | None:
    beside = Path(f"{os.path.splitext(path)[0]}_losses.csv")
    return beside if os.path.isfile(beside) else None


def _unit_keywords(
    source: Source, columns: Columns, measures: Measures, encoding: str | None, decimal: str | None
) -> Keywords:
    if isinstance(source, str) and source.lower() in BUNDLED:
        path = data_folder() / f"{source.lower()}.csv"
        system = BUNDLED[source.lower()]
        demand = system.demand or read_profile(data_folder() / f"{source.lower()}_demand.csv", Reading()).demand
        usual = {"demand": demand, "losses": _losses_beside(path), "lossy": system.lossy}
        return _unit_keywords(path, columns, measures, None, None) | usual
    if isinstance(source, str) and "." not in source and not os.path.exists(source):
        raise MissingFileError(f"{source!r} is neither a file nor a bundled case ({', '.join(BUNDLED)})")
    with opened(source, "the unit table", limits.MODEL_FILE_BYTES, encoding, decimal, holds_units) as (name, content):
        if (case := find_case(content, name)) is not None:
            return read_matpower(case, name)
        keywords = read_units(unit_sheet(content, name, columns), columns, decimal, measures)
        if is_path(keywords.get("losses")) and is_path(source):
            raise ValueError("its losses must be numbers; give a file of losses with losses= (--losses)")
        return keywords


def _keywords(
    source: Source, columns: Columns, emissions: Source, measures: Measures, encoding: str | None, decimal: str | None
) -> Keywords:
    """With a table of emissions, those `columns` that name emission terms are its own; to ignore goes for both."""
    if isinstance(columns, str):
        raise ValueError("columns must be a list of names, or a dict from the table's names to pexfast's")
    measures.require_positive()
    own = {}
    if emissions is not None and isinstance(columns, Mapping):
        own = {name: word for name, word in columns.items() if chosen_meaning(word) in (*EMISSION_COLUMNS, IGNORE)}
        columns = Lenient(
            {name: word for name, word in columns.items() if chosen_meaning(word) not in EMISSION_COLUMNS}
        )
    keywords = _unit_keywords(source, columns or None, measures, encoding, decimal)
    if emissions is not None:
        keywords = {word: values for word, values in keywords.items() if word not in EMISSION_COLUMNS}
        keywords |= read_emissions(emissions, keywords, Lenient(own), measures, encoding, decimal)
    return in_megawatts(keywords, measures)


def case_builder(
    source: Source,
    losses: Source,
    *,
    loss_base: float | None,
    columns: Columns,
    valve_origin: str | None,
    encoding: str | None,
    decimal: str | None,
    emissions: Source,
    **measures: float | None,
) -> tuple[Callable[[float], Case], Any]:
    """Read all but the demand. Returns a maker of the case, and the source's own demand, profile or None."""
    keywords = _keywords(source, columns, emissions, Measures(**measures), encoding, decimal)
    own_demand = keywords.pop("demand", None)
    own_losses = keywords.pop("losses", None)
    by_default = keywords.pop("lossy", True)
    declined = losses is False
    if losses is True:
        losses = own_losses if own_losses is not None or not is_path(source) else _losses_beside(source)
        if losses is None:
            raise ValueError(f"{_named(source)} has no losses of its own: give a file of them")
    elif losses is None or declined:
        losses = own_losses if by_default and not declined else None
    if losses is not None:
        keywords["losses"] = read_losses(losses, list(dict.fromkeys(row_labels(keywords))), encoding, decimal)
        if loss_base is not None and keywords["losses"].setdefault("base", loss_base) != loss_base:
            raise ValueError(f"loss_base is {loss_base}, but the losses state a base of {keywords['losses']['base']}")
    elif loss_base is not None:
        raise ValueError("a base for the losses was given, but no losses")
    elif is_path(source) and not declined and (beside := _losses_beside(source)):
        note(f"{source}: read without losses; to use {beside}, give it with losses= (--losses)")
    if valve_origin is not None:
        keywords["valve_origin"] = valve_origin

    if own_demand is not None:
        listed = np.size(own_demand) > 1
        own_demand = (
            real_array(own_demand, "the table's demand")
            if listed
            else real_number(np.squeeze(own_demand), "the table's demand")
        )

    def build(demand: float) -> Case:
        try:
            return Case(**keywords, demand=demand)
        except InfeasibleError:
            raise
        except ValueError as error:
            raise ValueError(f"{source}: {error}" if is_path(source) else str(error)) from None

    return build, own_demand


def load_case(
    source: Source,
    demand: float | None = None,
    losses: Source = None,
    *,
    loss_base: float | None = None,
    columns: Columns = None,
    valve_origin: Literal["segment", "unit"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    base: float | None = None,
    emissions: Source = None,
    emission_base: float | None = None,
    emission_scale: float | None = None,
) -> Case:
    """Read a case of one period. Whatever is inferred is said in a `ReadingNote` warning.

    Parameters
    ----------
    source : str, path, dict or DataFrame
        The name of a bundled system, a file, or a table in memory.
    demand : float, optional
        In MW. The default is the source's own.
    losses : path, array_like, tuple, dict or bool, optional
        A file, or what `Case` takes; True for the source's own, or False for none.
    loss_base : float, optional
        The losses' base in MVA, if they are per unit.
    columns : list or dict, optional
        Names the columns in order, or maps some of the table's names to pexfast's.
    valve_origin : {"segment", "unit"}, optional
        As for `Case`.
    encoding : str, optional
    decimal : {".", ","}, optional
        These two are found from the file, where it shows them.
    base : float, optional
        The base in MVA, if the whole table is per unit.
    emissions : path, dict or DataFrame, optional
        A table of emission curves.
    emission_base : float, optional
        Their base in MVA, if they are per unit.
    emission_scale : float, optional
        A factor on their polynomial.

    Returns
    -------
    Case

    Raises
    ------
    InfeasibleError
        If the demand is outside what the units can meet.
    ValueError
        If the source cannot be read without guessing. The message says what to state.

    Examples
    --------
    >>> pexfast.load_case("sinha13", demand=2520)
    Case(13 units, demand 2520 MW, valve points)
    """
    build, own_demand = case_builder(
        source,
        losses,
        loss_base=loss_base,
        columns=columns,
        valve_origin=valve_origin,
        encoding=encoding,
        decimal=decimal,
        emissions=emissions,
        base=base,
        emission_base=emission_base,
        emission_scale=emission_scale,
    )
    if demand is None and own_demand is None:
        raise ValueError(f"{_named(source)} states no demand: give one with demand=")
    if demand is None and np.ndim(own_demand):
        raise ValueError(
            f"{_named(source)} has {np.size(own_demand)} demands: read it with load_dynamic_case, or give the demand "
            "of one period with demand="
        )
    return build(own_demand if demand is None else demand)


def load_dynamic_case(
    source: Source,
    demand: Source = None,
    losses: Source = None,
    *,
    loss_base: float | None = None,
    columns: Columns = None,
    valve_origin: Literal["segment", "unit"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    base: float | None = None,
    emissions: Source = None,
    emission_base: float | None = None,
    emission_scale: float | None = None,
) -> DynamicCase:
    """Read a case of many periods.

    Parameters
    ----------
    source : str, path, dict or DataFrame
        The units, as for `load_case`.
    demand : array_like, path or DataFrame, optional
        The profile. The default is the source's own.
    losses, loss_base, columns, valve_origin, encoding, decimal, base, emissions, emission_base, emission_scale
        As for `load_case`.

    Returns
    -------
    DynamicCase

    Raises
    ------
    InfeasibleError
        If the units cannot follow the profile.
    ValueError
        If the source cannot be read without guessing. The message says what to state.

    Examples
    --------
    >>> pexfast.load_dynamic_case("ded5")
    DynamicCase(5 units, 24 periods, demand 410 to 740 MW, valve points, emissions, ramps)
    """
    build, own_demand = case_builder(
        source,
        losses,
        loss_base=loss_base,
        columns=columns,
        valve_origin=valve_origin,
        encoding=encoding,
        decimal=decimal,
        emissions=emissions,
        base=base,
        emission_base=emission_base,
        emission_scale=emission_scale,
    )
    if demand is None and not np.ndim(own_demand):
        raise ValueError(f"{_named(source)} states no profile: give a list or a file of demands with demand=")
    case = build(LEAST_DEMAND)
    return DynamicCase(
        case, own_demand if demand is None else read_profile(demand, Reading(encoding, decimal, case.labels)).demand
    )
