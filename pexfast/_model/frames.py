"""Telling the frames of pandas and Polars apart, without importing either."""

from typing import Any


def is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars.")


def is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") or is_polars(value)
