import numpy as np
import pytest

from stream_poc.counting.returns import Returns


def returns(*rows):
    return Returns.of(*np.array(rows, np.int64).reshape(-1, 3).T)


def rows(found):
    return list(zip(found.day, found.previous, found.cards, strict=True))


@pytest.mark.parametrize("cards", [127, 128, -128, -129, 2**15 - 1, 2**15, 2**31])
def test_no_count_wraps_around_in_its_small_type(cards):
    once = returns((47_482, 47_481, cards))  # in the year 2100
    assert rows(once) == [(47_482, 47_481, cards)]
    assert rows(Returns.summed([once, once])) == [(47_482, 47_481, 2 * cards)]


def test_equal_counts_are_equal_returns_by_whatever_changes_they_came():
    changes = [returns((9, 0, 300), (9, 7, 1)), returns(), returns((7, 0, 1), (9, 0, -300))]
    assert Returns.summed(changes) == returns((7, 0, 1), (9, 7, 1))
    assert Returns.summed([returns((9, 0, 1)), returns((9, 0, -1))]) == Returns() == returns()


def test_a_part_of_the_days_keeps_its_previous_visits_and_the_whole_is_not_copied():
    whole = returns((7, 0, 1), (9, 7, 1), (12, 0, 2))
    assert rows(whole.within(range(8, 12))) == [(9, 7, 1)]
    assert whole.within(range(7, 13)) is whole
