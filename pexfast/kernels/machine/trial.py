"""A short check of known answers, which Numba's private parts must pass on a version that the tests have not seen.

It takes each thing that pexfast asks of them through one small kernel: helpers, a routine, views, lanes and the cache.
"""

import numpy as np
from numba import float64

from .compiling import compiled, inlined, kernel, opener, routine
from .lanes import greater, splat, total
from .loading import trials
from .packed import ConstantInt, Packed
from .spans import Floats, blocks


class _Numbers(Packed):
    count: ConstantInt
    calls: int
    values: Floats


_open_numbers = opener(_Numbers)


@inlined
def _raise_negatives(values: Floats) -> None:
    for at in blocks(values.size):
        values[at] = greater(values[at], 0.0)


@compiled
def _sum_of_squares(numbers: _Numbers) -> float:
    sums = splat(0.0)
    for at in blocks(numbers.count):
        sums += numbers.values[at] * numbers.values[at]
    return total(sums)


@routine()
def _summarise(numbers: _Numbers, divisor: float) -> float:
    numbers.calls += 1
    _raise_negatives(numbers.values)
    return _sum_of_squares(numbers) / divisor


@kernel(float64[::1])
def trial_kernel(buffer: np.ndarray) -> tuple[float, float]:
    """Return the sum of the squares of the positive values, halved and divided by 0."""
    return _summarise(_open_numbers(buffer), 2.0), _summarise(_open_numbers(buffer), 0.0)


def _check_answers() -> None:
    numbers = _Numbers.build(count=11, values=np.arange(-3.0, 8.0))
    found = (*trial_kernel.built[0][0](numbers.buffer), numbers.calls, numbers.values.min())
    if found != (70.0, np.inf, 2, 0.0):
        raise ArithmeticError(f"a kernel with known answers gave {found}")


trials[trial_kernel] = _check_answers
