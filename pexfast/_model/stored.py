"""What pickles hold: plain data with a version, under public names."""

from dataclasses import MISSING, fields
from typing import Any

from .losses import Losses
from .units import Units
from .zones import allowed_bands

VERSION = 2

State = dict[str, Any]


def stamped(**entries: object) -> State:
    return {"version": VERSION, **entries}


def readable(state: State) -> State:
    if state["version"] > VERSION:
        raise ValueError(f"this pickle has format version {state['version']}, from a later pexfast: upgrade to open it")
    return state


class Record:
    """A base for dataclasses of results. A field that an earlier release lacked gets its default."""

    __slots__ = ()

    def __getstate__(self: Any) -> State:
        return stamped(**{each.name: getattr(self, each.name) for each in fields(self)})

    def __setstate__(self: Any, state: Any) -> None:
        entries = state[1] if isinstance(state, tuple) else readable(state)  # version 1 is Python's own form
        for each in fields(self):
            value = entries[each.name] if each.default is MISSING else entries.get(each.name, each.default)
            setattr(self, each.name, value)


def case_state(units: Units, losses: Losses | None, demand: float) -> State:
    kept = ("labels", "segments", "first_segment", "lower", "upper", "zones", "ramps")
    return stamped(**{name: getattr(units, name) for name in kept}, losses=losses and tuple(losses), demand=demand)


def _from_version_1(units: tuple[object, ...], losses: object, demand: float) -> State:
    names = ("labels", "segments", "first_segment", "pmin", "pmax", "lower", "upper", "zones", "bands")
    return dict(zip(names, units, strict=True)) | {"ramps": None, "losses": losses, "demand": demand}


def case_parts(stored: State | tuple[Any, ...]) -> tuple[Units, Losses | None, float]:
    state = _from_version_1(*stored) if isinstance(stored, tuple) else readable(stored)
    segments = state["segments"]
    first = state["first_segment"]
    lower = state["lower"]
    upper = state["upper"]
    zones = state["zones"]
    pmin = segments["pmin"][first[:-1]]
    pmax = segments["pmax"][first[1:] - 1]
    bands = list(map(allowed_bands, lower.tolist(), upper.tolist(), zones))
    units = Units(state["labels"], segments, first, pmin, pmax, lower, upper, zones, bands, state["ramps"])
    return units, state["losses"] and Losses(*state["losses"]), state["demand"]
