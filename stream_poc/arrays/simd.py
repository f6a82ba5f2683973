"""Logarithms and exponentials of whole arrays, for compiled code.

Numba calls the C library for one number at a time. These series compile to SIMD instructions, which
are about ten times as fast. They are exact to 12 digits.
"""

import math

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.arrays.kernels import inner

_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023  # of a float64
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_2 = math.log(2)
_LEAST_EXPONENT = -60.0  # Arithmetic on numbers near the smallest float32 is very slow.


@inner
def take_logs(values: Array) -> Array:
    """Replace the numbers in a contiguous array by their logs, and return it. Zero gives −709."""
    flat = values.reshape(-1)
    for at in range(len(flat)):
        bits = np.float64(flat[at]).view(np.int64)
        twos = (bits - _ROOT_OF_HALF) >> _FRACTION_BITS
        rest = np.int64(bits - (twos << _FRACTION_BITS)).view(np.float64)  # between √½ and √2
        ratio, series = (rest - 1) / (rest + 1), 0.0
        for term in range(8):
            series = series * (ratio * ratio) + 2 / (15 - 2 * term)
        flat[at] = twos * _LOG_2 + ratio * series
    return values


@inner
def take_exps(values: Array) -> Array:
    """Replace each x ≤ 0 in a contiguous array by exp(x), at least exp(−60), and return it."""
    flat = values.reshape(-1)
    for at in range(len(flat)):
        exponent = max(np.float64(flat[at]), _LEAST_EXPONENT)
        twos = np.rint(exponent * (1 / _LOG_2))
        rest, series = exponent - twos * _LOG_2, 1.0
        for term in range(10):
            series = 1 + series * (rest * (1 / (10 - term)))
        power = np.int64((np.int64(twos) + _EXPONENT_BIAS) << _FRACTION_BITS).view(np.float64)
        flat[at] = series * power
    return values
