"""The odds that some breaches are one gang's, against plain loops over the manual's signs."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stream_poc.models.noisy_or.gangs.habits import blurred
from stream_poc.models.noisy_or.gangs.search import Search
from stream_poc.models.noisy_or.gangs.targets import TargetSurvey
from stream_poc.models.noisy_or.likelihood.delays import PACES
from tests.core.detector.gangs import DAYS
from tests.core.model.gangs.crew import scored_alone


class Plain:
    """Judges a group of episodes one pair and one victim at a time. Episodes go by their keys."""

    def __init__(self, fit):
        self.fit, self.survey = fit, TargetSurvey(fit.problem)
        self.priors = {key: fit.prior_of(each.suspect) for key, each in fit.episodes.items()}
        self.targets = {k: self.survey.of([e.suspect.place[:2]]) for k, e in fit.episodes.items()}
        self.likeness = cache(self.likeness)

    def cores(self, **changes):
        fit = self.fit.copy()
        fit.params = replace(fit.params, **changes)
        return list(Search(fit, fit.episodes, self.survey).cores())

    def victims_of(self, key):
        episode = self.fit.episodes[key]
        return [(v, b) for v, b in zip(episode.victims, episode.blames, strict=True) if b > 0.1]

    def likeness(self, model, key):
        """For each sign, how much likelier an episode is as it is after a model than at random."""
        one, two = self.fit.episodes[model], self.fit.episodes[key]
        start = blurred(one.dates[0], (3, 10)) @ two.dates[0] / (1 / DAYS)
        by_delay = one.episode_counts.delays * two.episode_counts.delays
        usual = next(iter(self.priors.values())).delays
        habit = sum(by_delay / usual)
        # Two unrelated lots are sold on one day about once in twice the mean wait of 40 days.
        sale = blurred(one.dates[1], (1.5,)) @ two.dates[1] / (usual[PACES] / 80)
        delay = sum(by_delay[:PACES] / usual[:PACES]) + sale
        kinds = [each.episode_counts.thetas.sum(axis=1) for each in (one, two)]
        length = sum(kinds[0] * kinds[1] / np.mean([p.kinds for p in self.priors.values()], axis=0))
        size, traits = self.targets[key].likeness(self.targets[model], 0.8).ravel()
        return np.array([start, delay, habit, length, size, traits])

    def odds(self, key, known, group):
        """An episode's odds as the next of the `known` ones: the gang's, and anything else.

        In a whole `group`, each victim is predicted from those before it. Without one, the
        episode's victims are predicted from the known episodes' alone.
        """
        fit, episode = self.fit, self.fit.episodes[key]
        strays = np.array([0.3, 0.3, 0.3, 1, 1, 1])
        alike = (sum(self.likeness(model, key) for model in known) + strays) / (len(known) + strays)
        start, delay, habit, length, size, traits = alike
        at_random = self.targets[key].shares[0] / self.priors[key].daily_odds.sum()
        chosen = math.exp(episode.log_odds) * at_random * len(known) * length * size * traits

        links = [
            (owner, victim, blame if group or owner != key else 0)
            for owner in group or [*known, key]
            for victim, blame in self.victims_of(owner)
        ]
        owners, victims, weights = zip(*links, strict=True)
        own = [at for at, owner in enumerate(owners) if owner == key]
        its_victims, blames = map(np.array, zip(*self.victims_of(key), strict=True))

        def factor(lifts):
            return np.prod(1 - blames + blames * lifts)

        lifts = fit.marks.of_shops(np.array(victims), np.array(weights), in_turn=bool(group))
        shops = factor(lifts[own]) / factor(fit.marks.of_shops(its_victims, blames))

        week, calmer = fit.problem.victims.fraud_day // 7, []
        for at in own:
            background = fit.unexplained[week == week[victims[at]]].sum() + 10
            taken = sum(
                weight * fit.unexplained[victim] * (1 - fit.episodes[owner].chance)
                for owner, victim, weight in links[:at]
                if week[victim] == week[victims[at]]
            )
            calmer.append(background / (background - taken))
        tempo = factor(np.array(calmer)) ** (1 - episode.chance)

        like_thieves = 1.5 * episode.chance * chosen * habit * (1 + 0.1 * shops)
        return chosen * start * delay * shops * tempo, 1 + math.exp(episode.log_odds) + like_thieves

    def whole(self, group):
        """The log odds of a group as one gang, and as anything else."""
        alone = math.exp(self.fit.episodes[group[0]].log_odds)
        each = [self.odds(key, group[:at], group) for at, key in enumerate(group) if at]
        return np.log([(0.2 * alone, 1 + alone), *each]).sum(axis=0)


@pytest.fixture(scope="module")
def plain():
    return Plain(scored_alone())


def test_a_gangs_log_odds_are_those_of_each_breach_given_the_ones_before_against_no_link(plain):
    (core,) = plain.cores()
    unlinked = sum(math.log1p(math.exp(each.log_odds)) for each in plain.fit.episodes.values())
    assert len(core.keys) == 6
    assert core.log_odds == pytest.approx(plain.whole(core.keys)[0] - unlinked, abs=0.01)


def test_a_gang_must_beat_chance_and_unrelated_thieves_who_work_alike(plain):
    (core,) = plain.cores(gang_seeds=1)
    own, others = plain.whole(core.keys)
    assert plain.cores(gang_seeds=1, least_gang_log_odds=own - others - 0.01)
    assert not plain.cores(gang_seeds=1, least_gang_log_odds=own - others + 0.01)


def test_a_gang_needs_its_least_number_of_places(plain):
    assert plain.cores(least_gang_places=6)
    assert not plain.cores(least_gang_places=7)


def test_a_gang_grows_from_the_breach_most_like_other_likely_ones_always_by_the_best_fit(plain):
    (core,) = plain.cores()
    likely = {key: 1 / (1 + math.exp(-4 - e.log_odds)) for key, e in plain.fit.episodes.items()}

    def promise(key):
        alike = (
            np.delete(plain.likeness(key, k), 2).prod() * likely[k] for k in likely if k != key
        )
        return likely[key] * sum(alike)

    grown = [max(likely, key=promise)]
    while others := likely.keys() - grown:
        grown.append(max(others, key=lambda key: np.divide(*plain.odds(key, grown, None))))
    assert core.keys == grown


def test_a_neighbour_that_rests_on_a_members_victims_does_not_join_too(plain):
    fit, key = plain.fit, next(iter(plain.fit.episodes))
    twins = fit.episodes | {key._replace(suspect="twin"): fit.episodes[key]}
    (core,) = Search(fit, twins, plain.survey).cores()
    assert len(core.keys) == 6
