"""A wrong count of separators would send regular blocks to the slow reader, unnoticed."""

import numpy as np
import pytest

from stream_poc.inputs.files.tables.marks import Marks


@pytest.mark.parametrize("length", [1, 63, 64, 65, 1000])
def test_the_marks_before_each_byte_are_those_of_a_plain_count(length):
    is_marked = np.random.default_rng(length).random(length) < 0.6
    expected = [sum(is_marked[:position]) for position in range(length)]
    assert Marks(is_marked).before(np.arange(length)).tolist() == expected
