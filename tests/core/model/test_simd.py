"""The compiled logarithms and exponentials, against NumPy's."""

import numba
import numpy as np
import pytest

from stream_poc.arrays.simd import take_exps, take_logs


def test_logs_and_exponentials_are_exact_to_twelve_digits():
    values, exponents = np.geomspace(1e-300, 1e300, 100_001), np.linspace(-70, 0, 100_001)
    both = numba.njit(lambda one, other: (take_logs(one.copy()), take_exps(other.copy())))
    logs, exps = both(values, exponents)
    np.testing.assert_allclose(logs, np.log(values), rtol=1e-12)
    np.testing.assert_allclose(exps, np.exp(exponents.clip(-60)), rtol=1e-12)
    assert take_logs(np.zeros(1)) == pytest.approx([-709], abs=0.5)
