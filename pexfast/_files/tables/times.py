"""Columns that say when: hours, clock times or timestamps, and the order that they give the periods."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ..._model.text import key, label_text

_NAME = re.compile(
    r"(time)?(h|hrs?|hours?|t|periods?|intervals?|steps?|stamp|slot)?(no|index|ofday|ending)?|date(time)?|snapshots?"
)
_COUNTED = re.compile(r"(?:h|hr|hour|t|period)?[ _]?(\d{1,9})(?:\.0*)?(?: ?h|[-–]\d{1,2})?", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,2})(?::(\d\d)(?::00)?)? ?([ap]m)?(?: ?[-–] ?\d{1,2}:\d\d)?", re.IGNORECASE)
_STAMPS = [
    f"{date} %H:%M{seconds}" for date in ("%d.%m.%Y", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y") for seconds in ("", ":%S")
]
_EPOCH = datetime(2000, 1, 1)


def is_time_name(name: Any) -> bool:
    return bool(key(name) and _NAME.fullmatch(key(name)))


def _clock_hours(found: Any) -> float:
    return (int(found[1]) % 12 + 12 * (found[3].lower() == "pm") if found[3] else int(found[1])) + int(
        found[2] or 0
    ) / 60


def _stamp_hours(texts: list[str]) -> list[float] | None:
    readings = []
    for form in (None, *_STAMPS):
        try:
            stamps = [datetime.strptime(text, form) if form else datetime.fromisoformat(text) for text in texts]
        except ValueError:
            continue
        plain = (stamp.astimezone(UTC).replace(tzinfo=None) if stamp.tzinfo else stamp for stamp in stamps)
        readings.append([(stamp - _EPOCH).total_seconds() / 3600 for stamp in plain])
    return min(readings, key=np.ptp, default=None)  # of day first and month first, the one that keeps them together


def read_times(cells: Sequence[Any]) -> tuple[np.ndarray, bool] | None:
    """The times in hours and True; or numbers that count periods and False; or None if the cells are neither."""
    texts = [label_text(cell) for cell in cells]
    if all(counts := list(map(_COUNTED.fullmatch, texts))):
        return np.array([float(found[1]) for found in counts if found]), False
    if all(clocks := list(map(_CLOCK.fullmatch, texts))):
        return np.array(list(map(_clock_hours, clocks))), True
    hours = _stamp_hours(texts)
    return None if hours is None else (np.array(hours), True)


def counts_periods(cells: Sequence[Any]) -> bool:
    """Whether these are the whole numbers from 0 or 1, in any order, or those again for each day."""
    found = read_times(cells)
    if found is None or found[1] or len(cells) < 2:
        return False
    first = found[0].min()
    steps = np.arange(len(cells))
    return first <= 1 and bool((np.sort(found[0]) == first + steps).all() or (found[0] == first + steps % 24).all())


def time_order(cells: Sequence[Any]) -> tuple[np.ndarray, float | None]:
    """The rows in order of time, and the hours from one to the next if the cells tell."""
    found, given = read_times(cells), np.arange(len(cells))
    if found is None or len(cells) < 2:
        return given, None
    times, in_hours = found
    steps = np.diff(times)
    if steps.min() <= 0 and (np.median(steps) > 0 or (len(steps) == 1 and times[0] >= 23)):  # perhaps past midnight
        for day in (24.0, np.ptp(times) + np.median(steps)):
            forward = np.where(steps < 0, steps + day, steps)
            repeats = len(set(times)) < len(times)
            if forward.min() > 0 and np.ptp(forward) < 1e-6 and (repeats or (in_hours and day == 24)):
                return given, float(forward[0]) if in_hours else None
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    for at in np.flatnonzero((steps == 0) | (steps > steps[steps > 0].min(initial=np.inf) + 1e-6))[:1]:
        one, other = (label_text(cells[row]) for row in order[at : at + 2])
        fault = f"{one} comes twice" if steps[at] == 0 else f"one is missing between {one} and {other}"
        raise ValueError(f"the periods must follow each other evenly, but {fault}")
    return order, float(steps[0]) if in_hours else None
