"""The prior of a copied database, and of the other breaches that are sold wholesale."""

import numpy as np
import pytest

from stream_poc.domain.messages import LEVELS
from stream_poc.domain.scopes import EVERY_WAY, Scope
from stream_poc.models.noisy_or.likelihood.priors import NOTHING_FOUND, SIZE_CLASSES, prior_for
from stream_poc.models.noisy_or.likelihood.windows import copies_of
from tests.core.model.histories import PARAMS


def test_a_copy_is_made_on_any_third_day_or_today_and_holds_up_to_27_weeks_of_cards():
    first, last, chances = copies_of(300, PARAMS)
    assert last.tolist() == [*range(0, 300, 3), 299]
    assert (last - first + 1).tolist() == np.minimum(last + 1, 27 * 7).tolist()
    # A day has half the odds of a copy that it has of the start of any other breach.
    assert chances[:-1].sum(axis=0) == pytest.approx(300 / 2)


@pytest.mark.parametrize(
    ("place", "serial"),
    [
        (Scope("merchant", "M"), 0.05),
        (Scope("merchant", "M", EVERY_WAY), 0.7),
        (Scope("brand", "B"), 0.5),
    ],
)
def test_a_lot_of_a_database_or_a_brand_is_likelier_the_first_of_several(place, serial):
    found = dict.fromkeys(LEVELS, NOTHING_FOUND)
    prior = prior_for(place, np.full(30, 0.01), np.zeros(SIZE_CLASSES), found, PARAMS)
    assert prior.serial == serial
