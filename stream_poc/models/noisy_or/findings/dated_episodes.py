"""Puts a possible breach on the calendar: its window, its weeks and its cards' risks."""

from functools import cached_property

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.domain.decisions import OPEN_END
from stream_poc.domain.messages import FraudChannel
from stream_poc.domain.risk_profiles import RiskProfile
from stream_poc.domain.scopes import Span
from stream_poc.domain.visits import Way
from stream_poc.models.noisy_or.inference.fitting import Fit
from stream_poc.models.noisy_or.likelihood.episodes import Episode
from stream_poc.models.noisy_or.numerics import TINY, logit


class DatedEpisode:
    """A possible breach with its first and last day, and whether it is worth an alert."""

    def __init__(self, episode: Episode, fit: Fit, any_cause: bool = False) -> None:
        """Work out the first and last day of a possible breach in a fitted model.

        With `any_cause`, its cards' risks hold even if the cause is no breach, such as card
        testing.
        """
        self.episode, self.place, self._params = episode, episode.suspect.place, fit.params
        self.probability = episode.chance if any_cause else episode.probability
        self._runner_up = fit.runners_up.get(episode.suspect.name, -np.inf)
        self._fraud_ways = fit.problem.victims.fraud_way[episode.victims]
        # A gang's rate of theft is known from all its places.
        gang = fit.breaches_by(episode.member.gang) if episode.member else ()
        by_gang = sum(each.probability * each.blames.sum() for each in gang)
        self._victims = by_gang or episode.blames.sum()
        self.confirmed = episode.suspect.confirmed
        self.timeline = timeline = fit.problem.timeline
        self._parts = [
            (chance, posterior, posterior.outlook.until(timeline.days))
            for chance, posterior in episode.parts
            if chance > self._params.advised_day_chance / 2
        ]
        self.inside: Array = np.sum([chance * each.inside for chance, _, each in self._parts], 0)
        if run := self.confirmed:
            today = timeline.first_day + timeline.days - 1
            self.first_day, self.last_day = run.first_day, run.last_day
            if run.last_day == OPEN_END:
                self.last_day = today
            self.ongoing = run.last_day >= today
            return
        self.ongoing = bool(self.inside[-1] > self._params.ongoing_chance)
        # A day on which nobody paid there says nothing, so no window begins or ends on one.
        traded = np.unique(episode.suspect.scopes[0].day)
        inside = self.inside[traded]
        likely = traded[inside >= self._params.window_day_share * inside.max()]
        self.first_day = timeline.first_day + int(likely[0])
        self.last_day = timeline.first_day + int((traded if self.ongoing else likely)[-1])

    @cached_property
    def may_open(self) -> bool:
        """Whether the possible breach is likely enough to raise an alert and reissue cards.

        While it has few victims, it needs higher odds if it is recent, and must beat the next best
        place.
        """
        episode, params = self.episode, self._params
        if self.probability <= params.open_chance:
            return False
        by_chance = (params.chance_victims / max(episode.blames.sum(), params.chance_victims)) ** 2
        runner_up = np.logaddexp(0, min(self._runner_up, episode.log_odds))
        needed = logit(params.open_chance) + by_chance * params.young_margin * (1 - self._shown)
        of_its_cause = logit(min(self.probability / episode.chance, params.sure_cause_chance))
        is_breach = of_its_cause >= min(needed, logit(params.sure_cause_chance))
        needed += params.member_margin * bool(episode.member)
        return bool(is_breach and episode.log_odds - by_chance * runner_up > needed)

    @cached_property
    def may_stand(self) -> bool:
        """Whether the possible breach is likely enough to keep an existing alert open."""
        spent = self._params.keep_spent_chance * self._shown
        return self.probability > self._params.keep_chance and self.probability > spent

    @cached_property
    def _shown(self) -> float:
        """The share of this breach's eventual fraud that should have been seen by now."""
        used = sum(chance * each.used.sum() for chance, _, each in self._parts)
        to_come = sum(chance * each.to_come.sum() for chance, _, each in self._parts)
        return float(used / (used + to_come + TINY))

    @cached_property
    def weeks(self) -> list[tuple[int, float, float]]:
        """A (week, score, share of cards misused) tuple for each week the breach may touch."""
        probability, weeks = self.probability, self.timeline.weeks
        used = 1 - np.exp(-sum(chance * outlook.used for chance, _, outlook in self._parts))
        starts = np.flatnonzero(np.diff(weeks, prepend=-1))
        inside = np.maximum.reduceat(self.inside, starts) / self.inside.max()
        shares = np.add.reduceat(used, starts) / np.diff(starts, append=len(weeks))
        is_listed = probability > self._params.listed_chance
        kept = inside > (self._params.advised_day_chance if is_listed else 0.5)
        rows = weeks[starts][kept], probability * inside[kept], probability * shares[kept]
        return list(zip(*(each.tolist() for each in rows), strict=True))

    @property
    def span(self) -> Span:
        """The place and entry modes most likely breached, and the weeks that it may span."""
        return Span(self.episode.likeliest.counts.scope, self.weeks[0][0], self.weeks[-1][0])

    @property
    def _channel(self) -> FraudChannel | None:
        """Whether the fraud so far was mostly remote or card-present, or None if it is unclear."""
        by_way = np.bincount(self._fraud_ways, self.episode.blames, len(Way))
        present, remote = by_way[Way.STRIPE : Way.REMOTE].sum(), by_way[Way.REMOTE :].sum()
        if max(present, remote) < max(2 * min(present, remote), 1):
            return None
        return "remote" if remote > present else "present"

    @cached_property
    def profiles(self) -> tuple[RiskProfile, ...]:
        """The fraud risk that this breach gives a card, by the day on which it paid there.

        There is a profile for each likely extent of the breach, such as all payments or only stripe
        reads.
        """
        may_go_on = not self.confirmed or self.confirmed.last_day == OPEN_END
        params, profiles = self._params, []
        most = params.max_rate_per_victim * np.sqrt(self._victims + 1)
        for chance, posterior, outlook in self._parts:
            if not len(days := np.flatnonzero(chance * outlook.inside > params.advised_day_chance)):
                continue
            first, last = int(days[0]), int(days[-1])
            inside, begun, _, to_come = (each[first : last + 1] for each in outlook)
            rate = to_come / np.maximum(inside, 1e-9)
            stolen = inside * (1 - np.exp(-rate / (1 + rate / most)))
            later = posterior.delays.still_to_come(np.arange(first, last + 1), params).round(4)
            profile = RiskProfile(
                posterior.counts.scope,
                self.timeline.first_day + first,
                tuple((self.probability * chance * stolen).round(5).tolist()),
                tuple(begun.clip(1e-3, 1).round(3).tolist()),
                may_go_on and last == self.timeline.days - 1,
                tentative=not self.may_open,
                exposed=tuple((self.probability * chance * inside).round(3).tolist()),
                later=() if self.timeline.undated else tuple(map(tuple, later.tolist())),
                channel=self._channel,
            )
            profiles.append(profile)
        return tuple(profiles)
