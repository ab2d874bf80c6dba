"""Telling the frames of pandas and Polars apart, without importing either."""


def is_polars(value: object) -> bool:
    return type(value).__module__.startswith("polars.")


def is_frame(value: object) -> bool:
    return hasattr(value, "iloc") or is_polars(value)
