"""Telling the frames of pandas and Polars apart, without importing either."""

from typing import Any


def is_polars(value: object) -> bool:
    return type(value).__module__.startswith("polars.")


def is_frame(value: object) -> bool:
    return hasattr(value, "iloc") or is_polars(value)


def in_order_of_time(values: Any) -> Any:
    """A pandas Series whose index holds times is sorted by them."""
    has_times = hasattr(values, "iloc") and (values.index.dtype.kind in "Mm" or hasattr(values.index, "to_timestamp"))
    return values.sort_index(kind="stable") if has_times else values
