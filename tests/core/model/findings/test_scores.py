"""The scores of terminal-weeks and the victims' blames, where several episodes overlap."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from stream_poc.counting.questions import LOCATIONS
from stream_poc.domain.incidents import BLAMES, Accused
from stream_poc.domain.scopes import Scope
from stream_poc.models.noisy_or.findings.incidents import Listed, with_locations
from stream_poc.models.noisy_or.findings.scores import Blames, ranking_of
from stream_poc.models.noisy_or.inference.fitting import Fit, Key
from stream_poc.models.noisy_or.lookalikes.causes import Causes
from stream_poc.models.noisy_or.numerics import logit
from tests.core.detector.worlds import WEEK, history
from tests.core.model.by_hand import FIRST_DAY
from tests.core.model.histories import crowd, problem_of, shop
from tests.core.policy.test_alert_registry import incident

# Three victims paid at A in its first week, and one at B too. A fourth came after its fraud.
VISITS = [("x", "A", 1), ("y", "A", 2), ("z", "A", 3), ("x", "B", 4), ("y", "B", 9), ("z", "B", 9)]
VISITS += [("late", "shop0", 0), ("late", "A", 6), *shop("A", 2, range(14)), *crowd(14, 30)]


@pytest.fixture(scope="module")
def problem():
    return problem_of(history(VISITS, {"x": 11, "y": 12, "z": 13, "late": 5}), ["A", "B"])


def episode_at(problem, number, probability, blame):
    """An episode that blames each of its visits in only one of two scopes, which has 0.8."""
    episode = Fit(problem).score(Key("", 0), problem.suspects[number])
    visits = np.flatnonzero(episode.likeliest.counts.lags > 0)
    parts = tuple(
        (chance, replace(episode.likeliest, visits=visits, blames=np.full(len(visits), each)))
        for chance, each in ((0.8, blame), (0.2, 0.0))
    )
    return replace(episode, log_odds=logit(probability), causes=Causes(), parts=parts)


def test_a_cards_blames_are_scaled_down_only_while_they_add_up_to_more_than_one(problem):
    at_a, at_b = episode_at(problem, 0, 0.75, 1.0), episode_at(problem, 1, 0.5, 0.5)
    again, blames, victims = episode_at(problem, 1, 0.875, 1.0), Blames(), problem.victims

    def of_x(*episodes, terminals=None):
        found = blames.of(episodes, victims, terminals).filter(card="x")
        return pytest.approx(dict(found.select("terminal", "blame").rows()), abs=1e-5)

    blames.replace([], [at_a, at_b], victims)
    assert of_x(at_a, at_b) == {"A": 0.6, "B": 0.2}
    assert of_x(at_a, at_b, terminals=pl.Series(["B"])) == {"B": 0.2}
    blames.replace([at_b], [again], victims)
    assert of_x(at_a, again) == {"A": 0.6 / 1.3, "B": 0.7 / 1.3}


def listed(place, weeks, locations=None):
    return Listed(SimpleNamespace(place=place, weeks=weeks), locations)


def locations_of(*rows):
    names = "terminal", "week", "cards"
    frame = pl.DataFrame([dict(zip(names, row, strict=False)) for row in rows], LOCATIONS)
    return frame.with_columns(chance=pl.Series([row[-1] for row in rows]))


def test_a_terminal_week_is_breached_if_its_own_episode_or_its_brands_reached_it(problem):
    own = listed(Scope("terminal", "A"), [(WEEK, 0.5, 0.1)])
    stores = locations_of(("A", WEEK, 18, 0.75), ("B", WEEK + 1, 2, 1.0))
    brand = listed(Scope("brand", "chain"), [(WEEK, 0.8, 0.2), (WEEK + 1, 0.4, 0.3)], stores)
    ranking = ranking_of([own, brand], problem, BLAMES.to_frame())
    assert ranking.select("terminal", "week", "score", "theta", "cards", "fraud_cards").rows() == [
        ("A", WEEK, pytest.approx(1 - 0.5 * (1 - 0.8 * 0.75)), pytest.approx(1 - 0.9 * 0.8), 18, 3),
        ("B", WEEK + 1, 0.4, 0.3, 2, 2),
    ]


def test_an_incident_lists_only_the_scored_terminal_weeks_within_its_window():
    rows = [("A", WEEK + week, 10, 1.0) for week in range(5)]
    ranked = {row[:2]: Accused(*row[:2], 0.9, 0.1, 10, 1, 1.0) for row in rows[:2] + rows[3:]}
    part = incident(first_day=FIRST_DAY + 13, last_day=FIRST_DAY + 21)
    found = with_locations(Listed(None, locations_of(*rows), part), ranked)
    assert [each.week - WEEK for each in found.locations] == [1, 3]
