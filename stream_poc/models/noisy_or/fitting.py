"""A fit of all episodes together, in which each is weighed in turn against the others.

The routes in `fits` decide which to weigh, and in what order.
"""

import copy
import heapq
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream_poc.counting.scopes import Scope
from stream_poc.graph.columns import Array
from stream_poc.messages import LEVELS
from stream_poc.models.noisy_or.background import Background
from stream_poc.models.noisy_or.delays import Delays
from stream_poc.models.noisy_or.episodes import Episode, weigh
from stream_poc.models.noisy_or.explanations import Explanations
from stream_poc.models.noisy_or.lookalikes.claims import Claim, Claims
from stream_poc.models.noisy_or.lookalikes.waves import Waves
from stream_poc.models.noisy_or.numerics import DECIMALS, HALF
from stream_poc.models.noisy_or.posterior import Circumstances
from stream_poc.models.noisy_or.priors import NOTHING_FOUND, Prior, prior_for
from stream_poc.models.noisy_or.screening import Screen
from stream_poc.models.noisy_or.suspects import Suspect
from stream_poc.models.noisy_or.timeline import Timeline
from stream_poc.models.noisy_or.victims import Victims

PLAIN = 0.0  # in log odds: an episode above it is likelier than not
WORTH_REFITTING = -4.0  # in log odds: an episode below it takes too little blame to move others
BACKGROUND_STEPS = 3  # the background and the blames depend on each other, and settle in so many

_FEW_SUSPECTS = 50  # so many are always among the leading ones, as they cost little
_BREACHED_STORES = 0.4  # of a breached brand, typically
_MAYBE_TESTED = 0.1  # the chance that a visit was a test
_MAX_EPISODES = 8  # at one place, which bounds the work


class Key(NamedTuple):
    suspect: str
    number: int  # of the episode there


class Problem(NamedTuple):
    timeline: Timeline
    victims: Victims
    community: Array  # by victim
    screen: Screen
    suspects: Sequence[Suspect]  # the likeliest first
    digest: object  # equal only for equal data

    def leading(self, share: float) -> Sequence[Suspect]:
        return self.suspects[: max(_FEW_SUSPECTS, int(share * len(self.suspects)))]


class Fit:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.episodes: dict[Key, Episode] = {}
        self.testing: dict[Key, Episode] = {}  # shops where thieves try cards
        self.set_aside: set[Key] = set()  # those that have ever been among them
        self.residuals: list[float] = []
        self.weighed: set[Key] = set()
        # By suspect, when last weighed: its log odds, and its victims over all victims' visits.
        self.last_weighed: dict[str, tuple[float, float]] = {}
        # By suspect: the log odds that another shop would have had, had it been weighed first.
        self.runners_up: dict[str, float] = {}
        self._blameable = problem.victims.blameable.copy()
        self._tests = np.zeros(len(self._blameable), np.int8)  # by visit: episodes that call it one
        self._by_brands = np.zeros(len(problem.victims))  # the brands' part of q_i
        self._sizes = {level: problem.screen.sizes(level) for level in LEVELS}
        self._found = dict.fromkeys(LEVELS, NOTHING_FOUND)
        self._set_background(np.ones(len(problem.victims)), np.zeros(len(problem.victims)))

    @property
    def unexplained(self) -> Array:
        """The chance that each victim's fraud was no episode's: background, or a wave."""
        return self._explanations.usual / self._explanations.q

    def standing_above(self, log_odds: float) -> dict[Key, Episode]:
        """Those taken for testing too, since what is found later can change their signs."""
        return above(log_odds, self.episodes | self.testing)

    def next_key(self, suspect: str) -> Key:
        """For one more episode there. It may be that of a try that came to nothing."""
        keys = (Key(suspect, number) for number in itertools.count())
        return next(key for key in keys if not self._stands(key))

    def copy(self) -> "Fit":
        """One that can be changed while this one stays as it is."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list | set | np.ndarray | Explanations):
                setattr(other, name, value.copy())
        return other

    def trust(self, place: Scope) -> None:
        """Let the place be blamed, even if it was taken for a shop where thieves test cards."""
        for key, episode in list(self.testing.items()):
            if episode.suspect.place[:2] == place[:2]:
                self.withdraw(key)

    def sweep(self, due: Mapping[Key, Episode]) -> float:
        """Weigh them again, the strongest first. Returns the largest change in a probability."""
        moves, queue = [0.0], [_turn(key, last) for key, last in due.items()]
        heapq.heapify(queue)
        while queue:
            _, key, last = heapq.heappop(queue)
            self.withdraw(key)
            episode = self.weigh(key, last.suspect, last)
            moves.append(abs(episode.probability - (key in due) * last.probability))
            further = Key(key.suspect, key.number + 1)  # a place may be breached more than once
            self.admit(key, episode)
            if self._is_worth_trying(further, episode, due):
                episode = self.weigh(further, last.suspect)
                if episode.log_odds > PLAIN:
                    heapq.heappush(queue, _turn(further, episode))
                else:
                    self.admit(further, episode)
                    moves.append(episode.probability)
        self.residuals.append(sum(moves))
        return max(moves)

    def weigh(
        self, key: Key, suspect: Suspect, last: Episode | None = None, days: range | None = None
    ) -> Episode:
        """A place's second episode is weighed as if its first were certain, and so on."""
        self.weighed.add(key)
        raised = self._raised_for(key, suspect)
        for victims, rates in raised:
            self._explanations.add(victims, rates)
        given = Circumstances(
            victims=self.problem.victims,
            background=self.background,
            waves=self.waves,
            community=self.problem.community,
            claims=self._claims,
            dispersion=self._dispersion,
            delays=self.delays,
            blameable=self._blameable,
            others=self._explanations,
            may_be_guessed=key in self.set_aside,
        )
        episode = weigh(suspect, self._prior(suspect), given, last, days)
        for victims, rates in raised:
            self._explanations.add(victims, -rates)
        return episode

    def weigh_with_background(self, key: Key, suspect: Suspect, unexplained: Array) -> Episode:
        """Fit the episode and a background of its own to each other."""
        trial = copy.copy(self)
        for _ in range(BACKGROUND_STEPS):
            trial.refit_background(unexplained)
            episode = trial.weigh(key, suspect)
            unexplained = trial.unexplained
            unexplained[episode.victims] *= 1 - episode.blames
        return episode

    def admit(self, key: Key, episode: Episode) -> None:
        """Count the episode among the explanations, unless it is thieves trying cards."""
        if episode.is_testing:
            self.testing[key] = episode
            self.set_aside.add(key)
            self._leave_out_tests(episode, +1)
            return
        if not key.number:
            share = episode.suspect.victims.size / (len(self._blameable) + 1)
            self.last_weighed[key.suspect] = episode.log_odds, share
        self.count(key, episode)

    def count(self, key: Key, episode: Episode) -> None:
        self.episodes[key] = episode
        self._add(episode, +1)

    def withdraw(self, key: Key) -> None:
        if episode := self.testing.pop(key, None):
            self._leave_out_tests(episode, -1)
        elif episode := self.episodes.pop(key, None):
            self._add(episode, -1)

    def refit_background(self, unexplained: Array | None = None) -> None:
        unexplained = self.unexplained if unexplained is None else unexplained
        self._set_background(unexplained, self._explanations.stolen)

    def note_claims(self) -> None:
        """Most cards are in a processor's scope, so its claim says nothing."""
        claims = [
            Claim(each.victims, each.rates, each.suspect.shops)
            for _, each in sorted(self.episodes.items())
            if each.probability > HALF and each.suspect.place.level != "processor"
        ]
        self._claims: Claims = Claims(claims, self._explanations.usual)

    def _set_background(self, unexplained: Array, stolen: Array) -> None:
        timeline, victims, community, screen, *_ = self.problem
        self.waves: Waves = Waves(victims, community, timeline.days, unexplained)
        unexplained = unexplained / self.waves.lifts
        self.background: Background = Background(victims, timeline, unexplained)
        self._explanations: Explanations = Explanations(self.background.rates, self.waves, stolen)
        self.note_claims()
        self.delays = Delays(timeline, self.background.tempo)
        self._dispersion = screen.dispersion(unexplained, self._blameable)

    def _add(self, episode: Episode, sign: int) -> None:
        level, victims = episode.suspect.place.level, episode.victims
        self._explanations.add(victims, sign * episode.rates)
        if level == "brand":
            self._by_brands[victims] = (self._by_brands[victims] + sign * episode.rates).clip(0)
        self._found[level] = self._found[level].plus(episode.tally, sign * episode.prior_weight)

    def _raised_for(self, key: Key, suspect: Suspect) -> list[tuple[Array, Array]]:
        """Victims whose q_i is higher when this episode is weighed, and by how much."""
        earlier = (self.episodes.get(Key(key.suspect, number)) for number in range(key.number))
        raised = [(each.victims, each.rates_at(1.0) - each.rates) for each in earlier if each]
        # A brand's θ is spread over all its stores, but a store that has victims was not spared.
        if suspect.place.level != "brand" and suspect.brand is not None:
            visitors = suspect.visitors
            raised.append((visitors, (1 / _BREACHED_STORES - 1) * self._by_brands[visitors]))
        return raised

    def _leave_out_tests(self, episode: Episode, sign: int) -> None:
        """A test is the thief's visit, so neither its shop nor that shop's processor is blamed."""
        victims, place, posterior = self.problem.victims, episode.suspect.place, episode.likeliest
        rows = victims.places[place.level].rows_of(place.id)
        in_time = rows[np.isin(victims.day[rows], posterior.victims_days)]
        tests = np.union1d(in_time, posterior.rows[posterior.blames > _MAYBE_TESTED])
        self._tests[tests] += sign
        self._blameable[tests] = victims.blameable[tests] & (self._tests[tests] == 0)

    def _stands(self, key: Key) -> bool:
        return key in self.testing or (key in self.episodes and self.episodes[key].log_odds > PLAIN)

    def _is_worth_trying(self, further: Key, before: Episode, due: Mapping[Key, Episode]) -> bool:
        is_new = not any(further in each for each in (due, self.episodes, self.testing))
        is_found = before.log_odds > PLAIN and not before.suspect.confirmed
        return is_new and is_found and further.number < _MAX_EPISODES

    def _prior(self, suspect: Suspect) -> Prior:
        level, id = suspect.place[:2]
        sizes, place = self._sizes[level], self.problem.victims.places[level].code_of.get(id)
        return prior_for(suspect.place, sizes.by_day(place), sizes.shares, self._found)


def above(log_odds: float, episodes: Mapping[Key, Episode]) -> dict[Key, Episode]:
    return {key: each for key, each in episodes.items() if each.log_odds > log_odds}


def _turn(key: Key, episode: Episode) -> tuple[float, Key, Episode]:
    """The order of a sweep. Of two episodes with the same victims, the first keeps them."""
    return -round(episode.log_odds, DECIMALS), key, episode
