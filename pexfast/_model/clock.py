"""The times of a day's periods, and their length."""

import warnings
from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from .arrays import Given
from .errors import ReadingNote
from .frames import has_times, in_order_of_time

_HOUR = np.timedelta64(1, "h")


def in_hours(length: Given) -> Given:
    """Return a time span as a number of hours, and anything else as it is."""
    if isinstance(length, timedelta):
        return length.total_seconds() / 3600
    return length / _HOUR if isinstance(length, np.timedelta64) else length


def _wall_clock(times: Given) -> np.ndarray:
    """Return times as their own zone's clocks show them."""
    if hasattr(times, "to_timestamp") and not hasattr(times, "iloc"):
        times = times.to_timestamp()
    if hasattr(times, "tz_localize") and not hasattr(times, "iloc"):
        times = times.tz_localize(None)
    if np.asarray(times).dtype.kind in "iufb":
        raise ValueError("they are numbers")
    if np.asarray(times).dtype == object:
        times = [each.replace(tzinfo=None) if getattr(each, "tzinfo", None) else each for each in times]
    return np.array(times, "M8[s]")


def _instants(index: Given) -> np.ndarray:
    """Return the times of a pandas index in UTC, if it has a zone."""
    return _wall_clock(index.tz_convert(None) if getattr(index, "tz", None) else index)


def _index_of(values: Given) -> Given:
    is_dated = has_times(values) and values.index.dtype.kind != "m"
    return in_order_of_time(values).index if is_dated else None


def _warn(text: str) -> None:
    warnings.warn(text, ReadingNote, stacklevel=4)


def times_of(times: Given, demand: Given, periods: int, hours: float, series: Mapping[str, Given]) -> np.ndarray | None:
    """Return the stated times, or else those of the first pandas index. Warn where an index belies the day."""
    given = {"the demand": demand}
    for name, entries in series.items():
        by_unit = entries.items() if isinstance(entries, Mapping) else ()
        given |= {f"the {name} of unit {label}": each for label, each in by_unit} or {f"the {name}": entries}
    indexes = {name: index for name, each in given.items() if (index := _index_of(each)) is not None}
    first_name, first = next(iter(indexes.items()), ("", None))
    for name, index in indexes.items():
        if not np.array_equal(_instants(index), _instants(first)):
            _warn(
                f"{name} has other times than {first_name}: it starts at {index[0]}, and that at "
                f"{indexes[first_name][0]}. They are matched by position: align them first, as with "
                "series.reindex(demand.index)"
            )
    steps = np.unique(np.diff(_instants(first)) / _HOUR) if first is not None else np.empty(0)
    if len(steps) > 1:
        _warn(f"the times of {first_name} are not evenly spaced, but each period lasts {hours:g} h: resample it first")
    elif len(steps) and abs(steps[0] - hours) > 1e-3 * hours:
        _warn(
            f"the periods of {first_name} last {60 * steps[0]:g} minutes, but each is taken for {60 * hours:g}: "
            f"hours={steps[0]:.10g} sets their length"
        )
    if times is None and first is None:
        return None
    try:
        found = _wall_clock(first if times is None else times)
    except (ValueError, TypeError) as error:
        raise ValueError(f"times must be dates with times, such as '2031-03-04 06:00': {error}") from None
    if found.shape != (periods,) or np.isnat(found).any():
        raise ValueError(f"times must hold a time for each of the {periods} periods")
    found.flags.writeable = False
    return found


def times_after(times: np.ndarray, passed: int, periods: int, hours: float) -> np.ndarray:
    """Return the times of a later horizon of so many periods, which may reach past the last of `times`."""
    beyond = np.arange(1, passed + periods - len(times) + 1) * np.timedelta64(round(3600 * hours), "s")
    return np.append(times, times[-1] + beyond)[passed : passed + periods]
