"""Put the units, losses, emissions and profile of a case together."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._api.case import Case, fleet_of
from .._api.dynamic_case import DynamicCase
from .._model import limits
from .._model.arrays import Given, PerRow, real_array, real_number
from .._model.errors import InfeasibleError, MissingFileError
from .._model.text import listed
from .._model.units import EMISSION_COLUMNS
from .bundled import BUNDLED, data_folder
from .formats.sheet import Keywords, Source, note
from .formats.sources import is_path, opened
from .tables.emissions import in_megawatts, read_emissions
from .tables.losses import read_losses
from .tables.matpower import find_case, read_matpower
from .tables.measures import Measures
from .tables.profiles import Profile, Reading, read_profile
from .tables.pypsa import is_network, read_network, require_alone
from .tables.special_units import take_special_units
from .tables.unit_header import Columns, Lenient, holds_units
from .tables.units import read_units, row_labels
from .tables.vocabulary import IGNORE, chosen_meaning
from .tables.workspace import unit_sheet


def _named(source: Source) -> str:
    return str(source) if is_path(source) else "the unit table"


def _losses_beside(path: Source) -> Path | None:
    beside = Path(f"{os.path.splitext(path)[0]}_losses.csv")
    return beside if os.path.isfile(beside) else None


def _unit_keywords(
    source: Source, columns: Columns, measures: Measures, encoding: str | None, decimal: str | None
) -> Keywords:
    if isinstance(source, str) and source.lower() in BUNDLED:
        path = data_folder() / f"{source.lower()}.csv"
        system = BUNDLED[source.lower()]
        profile = Profile(system.demand)
        if system.demand is None:
            profile = read_profile(data_folder() / f"{source.lower()}_demand.csv", Reading(labels=()))
        usual = {"demand": profile.demand, "day": profile.series, "losses": _losses_beside(path), "lossy": system.lossy}
        return _unit_keywords(path, columns, measures, None, None) | usual
    if isinstance(source, str) and "." not in source and not os.path.exists(source):
        raise MissingFileError(f"{source!r} is neither a file nor a bundled case ({', '.join(BUNDLED)})")
    if is_path(source) and is_network(source):
        if columns:
            raise ValueError(f"{source}: a PyPSA network names its own columns, so leave columns= (--columns) out")
        return read_network(source)
    if is_path(source):
        require_alone(source)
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


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    try:
        yield
    except InfeasibleError:
        raise
    except ValueError as error:
        raise ValueError(f"{source}: {error}" if is_path(source) else str(error)) from None


@dataclass
class CaseData:
    source: Source
    units: Keywords  # for `Case`
    day: Keywords  # for `DynamicCase`
    demand: PerRow  # the source's own demand or profile, or None

    @property
    def name(self) -> str:
        return _named(self.source)

    def needs_periods(self) -> list[str]:
        """What only a `DynamicCase` can hold."""
        return [word if word == "storage" else f"{word} by period" for word in self.day if word != "hours"]

    def _case(self, demand: float | None, reserve: float | None = None) -> Case:
        with _naming(self.source):
            return Case(**self.units, demand=demand, reserve=reserve)

    def case(self, demand: float | None, reserve: float | None) -> Case:
        if needs := self.needs_periods():
            raise ValueError(
                f"{self.name} has {listed(needs)}, which needs periods: read it with load_dynamic_case (--profile)"
            )
        return self._case(demand, reserve)

    def dynamic_case(self, demand: Source, reading: Reading, reserve: Given, copies: int = 1) -> DynamicCase:
        """Make the day of these units and a profile."""
        return DynamicCase(**self.day_keywords(demand, reading, reserve, copies))

    def day_keywords(self, demand: Source, reading: Reading, reserve: Given, copies: int = 1) -> Keywords:
        """Return the keywords of `DynamicCase`. A given profile replaces the source's own, series by series."""
        case = self._case(None)
        day = dict(self.day)
        if reading.hours is not None and day.setdefault("hours", reading.hours) != reading.hours:
            raise ValueError(f"hours is {reading.hours}, but {self.name} states periods of {day['hours']:g} h")
        if demand is None:
            profile = Profile(np.atleast_1d(self.demand) * copies)
        else:
            profile = read_profile(demand, replace(reading, labels=case.labels, hours=day.get("hours")))
        for word, values in profile.series.items():
            day[word] = day.get(word, {}) | values if isinstance(values, dict) else values
        if reserve is not None:
            day["reserve"] = reserve
        if copies == 1:
            return {"case": case, "demand": profile.demand, **day}
        copied = case.replicate(copies)
        for word in [word for word, values in day.items() if isinstance(values, dict)]:
            by_unit = fleet_of(case).units.by_label(word, day[word])
            day[word] = {label: by_unit[at] for at in by_unit for label in copied.labels[at :: case.n_units]}
        return {"case": copied, "demand": profile.demand, **day}


def read_case_data(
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
) -> CaseData:
    keywords = _keywords(source, columns, emissions, Measures(**measures), encoding, decimal)
    with _naming(source):
        day = keywords.pop("day", {}) | take_special_units(keywords)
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

    if np.size(own_demand) > 1:
        own_demand = real_array(own_demand, "the table's demand")
    elif own_demand is not None:
        own_demand = real_number(np.squeeze(own_demand), "the table's demand")
    return CaseData(source, keywords, day, own_demand)
