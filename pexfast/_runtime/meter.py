"""A count, for each thread, of the points at which solvers of days have computed a unit's cost or slope."""

import threading


class _Meter(threading.local):
    points = 0.0  # It only rises, so the work of a step is the difference of two readings.


meter = _Meter()
