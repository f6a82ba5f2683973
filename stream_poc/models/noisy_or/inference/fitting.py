"""The state of a model fit: the possible breaches so far, and the rate of other fraud.

The modules `cold`, `warm` and `incremental` decide which breaches to score, and in what order.
"""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.domain.incidents import Gang
from stream_poc.domain.messages import LEVELS
from stream_poc.models.noisy_or.data.suspects import Suspect
from stream_poc.models.noisy_or.data.victims import VictimChange
from stream_poc.models.noisy_or.gangs.habits import Habits
from stream_poc.models.noisy_or.inference.problem import Problem
from stream_poc.models.noisy_or.likelihood.background import Background
from stream_poc.models.noisy_or.likelihood.delays import delays_of
from stream_poc.models.noisy_or.likelihood.episodes import (
    Episode,
    Member,
    Scoring,
    episode_of,
    scoring_of,
)
from stream_poc.models.noisy_or.likelihood.explanations import Explanations
from stream_poc.models.noisy_or.likelihood.marks import Marks
from stream_poc.models.noisy_or.likelihood.posterior import Conditions
from stream_poc.models.noisy_or.likelihood.priors import (
    NOTHING_FOUND,
    Found,
    Prior,
    delay_chances,
    prior_for,
)
from stream_poc.models.noisy_or.likelihood.summing import Sum
from stream_poc.models.noisy_or.lookalikes.claims import ClaimedVictims, Claims
from stream_poc.models.noisy_or.lookalikes.tried_cards import TriedCards
from stream_poc.models.noisy_or.lookalikes.waves import Waves
from stream_poc.models.noisy_or.numerics import HALF

PLAIN = 0.0  # in log odds: an episode above it is likelier than not


class Key(NamedTuple):
    """Identifies one possible breach: its place, and its number among the breaches there."""

    suspect: str
    number: int  # of the episode there


class Fit:
    """The possible breaches, unrelated fraud and learned priors that explain the victims."""

    waves: Waves
    background: Background
    _explanations: Explanations
    _claims: Claims

    def __init__(self, problem: Problem) -> None:
        self.problem, self.params = problem, problem.params
        self.episodes: dict[Key, Episode] = {}
        self.testing: dict[Key, Episode] = {}  # shops where thieves try cards
        self.set_aside: set[Key] = set()  # the episodes that were ever taken for testing
        self.residuals: list[float] = []
        self.scored: set[Key] = set()
        # Each suspect's log odds when last scored, and its victims over all victims' visits.
        self.last_scored: dict[str, tuple[float, float]] = {}
        # Each suspect's best rival: the log odds of another shop, had that been scored first.
        self.runners_up: dict[str, float] = {}
        self.members: dict[Key, Member] = {}
        self.gangs: list[Gang] = []  # Each member has its gang's index here.
        self.marks = Marks(problem.victims, problem.timeline.days, self.params)
        self._tried = TriedCards(problem.victims)
        self._by_brands = np.zeros(len(problem.victims))  # the brands' part of q_i
        self._sizes = {level: problem.screen.sizes(level) for level in LEVELS}
        self._found = dict.fromkeys(LEVELS, NOTHING_FOUND)
        self._set_background(np.ones(len(problem.victims)), np.zeros(len(problem.victims)), 0.0)

    @property
    def unexplained(self) -> Array:
        """The probability that each victim's fraud was not caused by any breach."""
        return self._explanations.usual / self._explanations.q

    @property
    def rates(self) -> Array:
        """Each victim's rate of fraud from all causes, q_i."""
        return self._explanations.q

    def breaches_by(self, gang: int) -> list[Episode]:
        """Return those of a gang's breaches that are now in the fit."""
        keys = (key for key, each in self.members.items() if each.gang == gang)
        return [each for key in keys if (each := self.episodes.get(key)) and each.member]

    def habits_of(self, gang: int) -> Habits:
        """Return what a gang's breaches have in common."""
        return Habits(self.breaches_by(gang), self.problem.timeline.days, self.params)

    def standing_above(self, log_odds: float) -> dict[Key, Episode]:
        """Return the possible breaches above these log odds, even those taken for card testing.

        What is found later can change whether they look like testing.
        """
        return above(log_odds, self.episodes | self.testing)

    def episodes_of(self, suspect: str) -> dict[Key, Episode]:
        """Return the possible breaches at a place, including any set aside as card testing."""
        keys = (Key(suspect, number) for number in range(self.params.max_episodes + 1))
        return {
            key: each for key in keys if (each := self.episodes.get(key, self.testing.get(key)))
        }

    def next_key(self, suspect: str) -> Key:
        """Return a free key for another breach at a place, or that of an unlikely one there."""
        keys = (Key(suspect, number) for number in itertools.count())
        likely = above(PLAIN, self.episodes_of(suspect))
        return next(key for key in keys if key not in likely and key not in self.testing)

    def copy(self) -> "Fit":
        """Return a copy that can be changed while this fit stays as it is."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list | set | np.ndarray | Explanations | TriedCards):
                setattr(other, name, value.copy())
        return other

    def score(
        self, key: Key, suspect: Suspect, last: Episode | None = None, days: range | None = None
    ) -> Episode:
        """Score a possible breach at a place against the rest of the fit, without adding it.

        A place's second breach is scored as if its first were certain, and so on.
        """
        with self._conditions_for(key, suspect) as given:
            scoring = self._scoring(key, suspect, given, last, days)
            sums = [work() for work in scoring.sums]
            return episode_of(scoring, sums, given, self.members.get(key))

    def with_marks(self, key: Key, episode: Episode) -> Episode:
        """Score an unlikely breach again if its victims' marks may make it worth keeping up.

        A first score cannot use them, as it does not yet know who the victims are.
        """
        lifts = self.marks.lifts(episode.victims, episode.blames)
        gain = np.log1p(episode.blames * (lifts - 1)).sum()
        # The gain grows as the blames gather on the victims whose marks agree.
        is_due = episode.log_odds < self.params.refit_log_odds < episode.log_odds + 2 * gain
        is_due &= gain > self.params.least_marks_gain
        return self.score(key, episode.suspect, episode) if is_due else episode

    def begin_scoring(self, key: Key, suspect: Suspect, last: Episode | None) -> Scoring:
        """Return functions, safe to run on any thread, that rescore one possible breach.

        They treat the breach as if it had been taken out of the fit.
        """
        counted, testing = self.episodes.get(key), self.testing.get(key)
        self.withdraw(key)
        with self._conditions_for(key, suspect) as given:
            scoring = self._scoring(key, suspect, given, last, None)
        if counted:
            self.count(key, counted)
        elif testing:
            self.admit(key, testing)
        return scoring

    def finish_scoring(self, key: Key, scoring: Scoring, sums: Sequence[Sum]) -> Episode | None:
        """Turn the results of `begin_scoring` into a scored breach, or None if out of date."""
        with self._conditions_for(key, scoring.suspect) as given:
            member = self.members.get(key)
            delays = scoring.delays if member else delay_chances(self._found, self.params)
            holds = scoring.holds(sums, given, delays)
            return episode_of(scoring, sums, given, member) if holds else None

    def score_with_background(self, key: Key, suspect: Suspect, unexplained: Array) -> Episode:
        """Score a possible breach while refitting the rate of unrelated fraud, on a copy.

        This is thread-safe.
        """
        trial = copy.copy(self)
        for _ in range(self.params.background_steps):
            trial.refit_background(unexplained)
            episode = trial.score(key, suspect)
            if episode.log_odds < self.params.refit_log_odds:
                break  # The first guess at the background is the kindest to the breach.
            unexplained = trial.unexplained
            unexplained[episode.victims] *= 1 - episode.blames
        return episode

    def admit(self, key: Key, episode: Episode) -> None:
        """Add a scored breach to the fit, or set it aside if it is thieves testing cards."""
        if episode.is_testing:
            self.testing[key] = episode
            self.set_aside.add(key)
            self._tried.add(key, episode, self.params)
            return
        if not key.number:
            self.note(episode.suspect, episode.log_odds)
        self.count(key, episode)

    def count(self, key: Key, episode: Episode) -> None:
        """Add a possible breach to the fit: to its victims' fraud rates and the learned priors."""
        self.episodes[key] = episode
        self._add(episode, +1)

    def withdraw(self, key: Key) -> None:
        """Take the possible breach with this key out of the fit, if it is there."""
        if self.testing.pop(key, None):
            self._tried.remove(key)
        elif episode := self.episodes.pop(key, None):
            self._add(episode, -1)

    def take_in(self, problem: Problem, change: VictimChange) -> None:
        """Update the fit for changed victims, without refitting the rate of unrelated fraud."""
        self.problem, victims = problem, problem.victims
        changed, self._tried = change.victims, self._tried.among(victims, change.new_rows)
        self._by_brands = np.pad(self._by_brands, (0, len(victims) - len(self._by_brands)))
        self.waves = self.waves.among(victims, problem.community, changed)
        self.background = self.background.among(victims, changed)
        self._claims, self.marks = self._claims.among(len(victims)), self.marks.among(victims)
        rates, are_present = self.background.rates[changed], victims.are_present(changed)
        self._explanations.replace(changed, rates, are_present, self.waves)

    def refit_background(self, unexplained: Array | None = None) -> None:
        """Refit the rates of other fraud, local waves too, to victims no breach explains."""
        unexplained = self.unexplained if unexplained is None else unexplained
        attempts = self.background.attempts + sum(each.attempts for each in self.episodes.values())
        self._set_background(unexplained, self._explanations.stolen, attempts)

    def note_claims(self) -> None:
        """Record which likely breach best explains each victim, to help detect card testing.

        A processor's breach is left out, since most cards have passed through any processor.
        """
        claims = [
            ClaimedVictims(each.victims, each.rates, each.suspect.shops)
            for _, each in sorted(self.episodes.items())
            if each.probability > HALF and not each.suspect.place.is_catch_all
        ]
        self._claims = Claims(claims, self._explanations.usual)

    def note(self, suspect: Suspect, log_odds: float) -> None:
        """Record a place's score, from which later updates tell when it is worth rescoring."""
        share = suspect.victims.size / (self.problem.victims.visit_count + 1)
        self.last_scored[suspect.name] = log_odds, share

    def _set_background(self, unexplained: Array, stolen: Array, attempts: float) -> None:
        """Fit the rate of fraud that no breach explains, and refresh what depends on it.

        `attempts` is the expected number of frauds tried on closed cards, reported or not.
        """
        timeline, victims, community, screen, *_ = self.problem
        self.waves = Waves(victims, community, timeline.days, unexplained, self.params)
        unexplained = unexplained / self.waves.lifts
        share = float(np.clip(victims.attempts / (attempts + 1), *self.params.attempt_shares))
        self.background = Background(victims, timeline, unexplained, self.params, share)
        self._explanations = Explanations(self.background.rates, self.waves, stolen)
        self.note_claims()
        self.delays = delays_of(timeline, self.background.tempo, self.params)
        self._dispersion = screen.dispersion(unexplained, self._tried.blameable)

    def _add(self, episode: Episode, sign: int) -> None:
        level, victims = episode.suspect.place.level, episode.victims
        self._explanations.add(victims, sign * episode.rates)
        if level == "brand":
            self._by_brands[victims] = (self._by_brands[victims] + sign * episode.rates).clip(0)
        self._found[level] = self._found[level].plus(
            episode.episode_counts, sign * episode.prior_weight
        )

    @contextmanager
    def _conditions_for(self, key: Key, suspect: Suspect) -> Iterator[Conditions]:
        self.scored.add(key)
        raised = self._raised_for(key, suspect)
        for victims, rates in raised:
            self._explanations.add(victims, rates)
        yield Conditions(
            params=self.params,
            victims=self.problem.victims,
            background=self.background,
            waves=self.waves,
            community=self.problem.community,
            claims=self._claims,
            dispersion=self._dispersion,
            delays=self.delays,
            blameable=self._tried.blameable,
            others=self._explanations,
            may_be_guessed=key in self.set_aside,
        )
        for victims, rates in raised:
            self._explanations.add(victims, -rates)

    def _raised_for(self, key: Key, suspect: Suspect) -> list[tuple[Array, Array]]:
        """Return (victims, extra fraud rates) pairs that strengthen this breach's competitors.

        The place's earlier breaches count as certain, and a breach of its brand as having reached
        it.
        """
        earlier = (self.episodes.get(Key(key.suspect, number)) for number in range(key.number))
        raised = [(each.victims, each.rates_at(1.0) - each.rates) for each in earlier if each]
        # A brand's θ is spread over all its stores, but a store that has victims was not spared.
        if suspect.place.level != "brand" and suspect.brand is not None:
            visitors, extra = suspect.visitors, 1 / self.params.brand_breached_share - 1
            raised.append((visitors, extra * self._by_brands[visitors]))
        return raised

    def _scoring(
        self,
        key: Key,
        suspect: Suspect,
        given: Conditions,
        last: Episode | None,
        days: range | None,
    ) -> Scoring:
        """Return the work of scoring a possible breach, under its gang's prior if it has one."""
        victims, blames = (
            (last.victims, last.blames) if last else (np.zeros(0, np.intp), np.zeros(0))
        )
        if not (member := self.members.get(key)):
            prior = self.prior_of(suspect)
            lifts = self.marks.lifts(victims, blames) if last else blames
        else:
            gang = self.habits_of(member.gang)
            prior = self.prior_of(suspect, {suspect.place.level: gang.counts})
            odds = max(gang.size, 1) * member.chance * gang.start_chances
            prior = prior._replace(daily_odds=odds)
            given = given._replace(delays=gang.with_sales(self.delays, self.problem.timeline.now))
            lifts = self.marks.lifts(
                np.append(gang.victims, victims), np.append(gang.blames, blames)
            )
            lifts = lifts[len(gang.victims) :]
        return scoring_of(suspect, prior, given, last, lifts, days)

    def prior_of(self, suspect: Suspect, found: Found | None = None) -> Prior:
        """Return a place's prior, as the breaches `found` teach it: by default, all of no gang."""
        place, sizes = suspect.place, self._sizes[suspect.place.level]
        size = sizes.by_day(self.problem.screen.cards(place.level, place.id))
        others = above(PLAIN, self.episodes_of(suspect.name)).values()
        lasted = sum(len(each.likeliest.window) for each in others)
        return prior_for(place, size, sizes.shares, found or self._found, self.params, lasted)


def above(log_odds: float, episodes: Mapping[Key, Episode]) -> dict[Key, Episode]:
    """Return the possible breaches whose log odds exceed the given value."""
    return {key: each for key, each in episodes.items() if each.log_odds > log_odds}
