"""Adds gangs to a fit from scratch, and scores their places again under each gang's prior."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stream_poc.domain.scopes import Spot
from stream_poc.models.noisy_or.data.suspects import Suspect
from stream_poc.models.noisy_or.gangs.description import described
from stream_poc.models.noisy_or.gangs.recruiting import SHOP_LEVELS, estimated_suspect, rough_scores
from stream_poc.models.noisy_or.gangs.search import Core, Search
from stream_poc.models.noisy_or.gangs.targets import TargetSurvey
from stream_poc.models.noisy_or.inference.fitting import Fit, Key, above
from stream_poc.models.noisy_or.inference.sweeps import Turn, score_each, sweep
from stream_poc.models.noisy_or.likelihood.episodes import Episode, Member
from stream_poc.models.noisy_or.numerics import DECIMALS, ratio


def link_gangs(fit: Fit) -> None:
    """Find the gangs among a fit's possible breaches at terminals and merchants."""
    params = fit.params
    alone = {
        key: each
        for key, each in sorted(fit.episodes.items())
        if not key.number and _may_join(each.suspect)
    }
    # The breaches that are most in doubt have most to gain.
    kept = above(params.keep_log_odds, alone)
    doubtful = sorted(kept, key=lambda key: round(abs(alone[key].log_odds), DECIMALS))
    if len(chosen := doubtful[: params.gang_candidates]) < 2:
        return
    linking = _Linking(fit, alone)
    for core in Search(fit, {key: alone[key] for key in chosen}, linking.survey).cores():
        linking.found(core)
    if fit.members:
        for round_number in range(params.max_sweeps):
            fit.refit_background()
            before = fit.unexplained.sum()
            linking.grow()
            drift = abs(ratio(fit.unexplained.sum(), before) - 1)
            if round_number and drift < params.settled_background_share:
                break
        fit.refit_background()
        # The gangs' breaches no longer teach the common prior, which had favoured their like.
        others, sure = fit.standing_above(params.refit_log_odds), params.sure_member_log_odds
        sweep(fit, {key: e for key, e in others.items() if not e.member and e.log_odds < sure})
    fit.gangs = [described(fit, fit.breaches_by(each)) for each in range(len(linking.log_odds))]


def _may_join(suspect: Suspect) -> bool:
    return suspect.place.level in SHOP_LEVELS and not suspect.place.has_stored_cards


class _Linking:
    """The gangs of a fit while their places are being settled."""

    def __init__(self, fit: Fit, alone: Mapping[Key, Episode]) -> None:
        self._fit, self._alone, self.survey = fit, alone, TargetSurvey(fit.problem)
        self._suspects = {e.place[:2]: e for e in fit.problem.suspects if _may_join(e)}
        self.log_odds: list[float] = []  # by gang
        self._founders: dict[Spot, int] = {}
        self._scored: set[Key] = set()
        self._settled: set[Spot] = set()  # No further round would change what became of these.

    def found(self, core: Core) -> None:
        """Add a gang. The search has judged its breaches, so they count as likely at first."""
        fit, member = self._fit, Member(len(self.log_odds), 0.0, np.inf)
        least = fit.params.least_gang_log_odds
        self.log_odds.append(core.log_odds)
        for key in core.keys:
            episode, fit.members[key] = self._alone[key], member
            self._founders[episode.suspect.place[:2]] = member.gang
            fit.withdraw(key)
            fit.count(key, replace(episode, log_odds=max(episode.log_odds, least), member=member))

    def grow(self) -> None:
        """Score each place that may be a gang's under the prior of the gang that it fits best."""
        fit, best = self._fit, dict[Spot, tuple[float, Member]]()
        for number in range(len(self.log_odds)):
            for place, log_odds, chance in self._candidates(number):
                if log_odds > best.get(place, (fit.params.recruit_log_odds,))[0]:
                    best[place] = log_odds, Member(number, chance, self.log_odds[number])
        ranked = sorted(
            best.keys() - self._settled, key=lambda place: (-round(best[place][0], DECIMALS), place)
        )
        turns = (turn for place in ranked if (turn := self._enlist(place, best[place][1])))
        for turn, episode in score_each(fit, turns):
            self._settle(turn.key, episode)

    def _candidates(self, number: int) -> Iterator[tuple[Spot, float, float]]:
        """Yield places with their rough log odds as one gang's, and its chance of choosing them."""
        fit, params, gang = self._fit, self._fit.params, self._fit.habits_of(number)
        if not gang.episodes:
            return
        rates = fit.rates.copy()
        for each in gang.episodes:
            rates[each.victims] -= each.rates
        own = [each.suspect.place[:2] for each in gang.episodes]
        scores = dict.fromkeys(own, 0.0) | rough_scores(fit, gang, rates)
        scores |= {place: np.inf for place, of in self._founders.items() if of == number}
        targets = self.survey.of(places := list(scores))
        likeness = targets.likeness(self.survey.of(own), params.gang_size_spread)
        # No place vouches for itself.
        weights = gang.weights[:, None] * [[one != other for other in places] for one in own]
        prior = params.gang_stray_places
        alike = ((likeness * weights).sum(axis=1) + prior) / (weights.sum(axis=0) + prior)
        for place, chance in zip(places, targets.shares * alike.prod(axis=0), strict=True):
            yield place, scores[place] + np.log(gang.size * chance), chance

    def _enlist(self, place: Spot, member: Member) -> Turn | None:
        """Put a place under a gang's prior, and return its turn to be scored.

        A breach that is sure alone, and that the search did not link, is another thief's.
        """
        fit = self._fit
        if not (suspect := self._suspects.get(place) or estimated_suspect(fit.problem, place)):
            return None
        key = Key(suspect.name, 0)
        alone = self._alone.get(key)
        is_sure = alone and alone.log_odds > fit.params.sure_alone_log_odds
        if key in fit.testing or (is_sure and place not in self._founders):
            return None
        most = float(np.logaddexp(member.most_log_odds, alone.log_odds if alone else -np.inf))
        fit.members[key] = member._replace(most_log_odds=most)
        return Turn(key, suspect, fit.episodes.get(key))

    def _settle(self, key: Key, episode: Episode) -> None:
        """Keep a place in its gang, unless its breach is unlikely so, or likelier alone."""
        fit, margin = self._fit, self._fit.params.member_margin
        alone = self._alone[key].log_odds if key in self._alone else -np.inf
        least = alone + (-margin if episode.suspect.place[:2] in self._founders else margin)
        is_sure = episode.log_odds > fit.params.sure_member_log_odds and key in self._scored
        if is_sure or episode.log_odds < fit.params.refit_log_odds:
            self._settled.add(episode.suspect.place[:2])
        self._scored.add(key)
        if episode.log_odds > max(least, fit.params.refit_log_odds) and not episode.is_testing:
            fit.admit(key, episode)
            return
        del fit.members[key]
        if key in self._alone:
            fit.admit(key, self._alone[key])
