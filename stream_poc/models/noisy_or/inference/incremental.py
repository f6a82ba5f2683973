"""Updates a fit for a few changed victims, at a cost independent of the rest.

What all victims share stays as it was fitted: the rate of unrelated fraud, its local waves, the
clusters of victims by where they shop, and the usual share of victims at a place.
"""

from collections import ChainMap, Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array, placed
from stream_poc.arrays.runs import distinct_pairs
from stream_poc.counting.victim_visits import VictimVisits
from stream_poc.domain.decisions import Ruling, changed_rulings
from stream_poc.domain.messages import LEVELS, Level
from stream_poc.domain.scopes import Scope, Spot
from stream_poc.models.noisy_or.data.places import NOWHERE
from stream_poc.models.noisy_or.data.suspects import Suspect
from stream_poc.models.noisy_or.data.victims import VictimChange
from stream_poc.models.noisy_or.inference.confirming import Confirmation, add_confirmations
from stream_poc.models.noisy_or.inference.fitting import PLAIN, Fit, Key, above
from stream_poc.models.noisy_or.inference.rivals import Rivals, contest
from stream_poc.models.noisy_or.inference.screening import Codes
from stream_poc.models.noisy_or.inference.warm import score_news
from stream_poc.models.noisy_or.likelihood.episodes import Episode
from stream_poc.models.noisy_or.lookalikes.communities import (
    communities_joined,
    communities_of_shops,
)

Episodes = dict[Spot, list[Episode]]


class Reach(NamedTuple):
    """What a change of the analysts' decisions touches."""

    cards: set[str]  # whose visits may have been dismissed, or restored
    dismissed: set[Spot]  # the places of those visits
    places: set[Spot]  # that were decided on, and those with a likely breach that they bear on


class IncrementalFit:
    """A copy of a fit that is updated in steps: `replace`, `screen`, `score` and `confirm`."""

    def __init__(self, fit: Fit) -> None:
        problem = fit.problem
        self._victims = victims = problem.victims.copy()
        self._screen = problem.screen.among(victims)
        self._of_shop = communities_of_shops(victims, problem.community)
        self.fit = fit.copy()
        self.fit.problem = problem._replace(victims=victims, screen=self._screen)
        self._rivals = Rivals(self.fit.problem)
        self._confirmed: dict[Spot, list[Suspect]] = {}
        for key, episode in fit.episodes.items():
            if episode.suspect.confirmed and not key.number:
                self._confirmed.setdefault(episode.suspect.place[:2], []).append(episode.suspect)
            elif episode.member:  # A gang may have a place that screening passed over.
                known = self._rivals.at.setdefault(episode.suspect.place[:2], [])
                if all(each.name != key.suspect for each in known):
                    known.append(episode.suspect)
        leading = problem.leading(fit.params.warm_leading_share)
        self._leading = {each.place[:2] for each in leading}
        is_full = len(leading) < len(problem.suspects)
        self._least_ratio = max(self._ratio(leading[-1].place[:2]), 0.0) if is_full else 0.0
        self._changes = Counter[tuple[Level, int]]()  # by place, since it was last looked at

    def reach_of(self, old: Sequence[Ruling], new: Sequence[Ruling]) -> Reach:
        """Return the cards and places that are touched if the `old` decisions become the `new`."""
        if not (changed := sorted(changed_rulings(old, new))):
            return Reach(set(), set(), set())
        victims, dismissals = self._victims, [each for each in {*old, *new} if not each.confirmed]
        rows = victims.rows_ruled_on(changed)
        places = set(filter(self._standing_at, self._places_of(rows)))
        places.update((each.level, each.id) for each in changed)
        rows = np.intersect1d(rows, victims.rows_ruled_on(dismissals))
        cards = set(victims.frame(rows)["card"])
        return Reach(cards, set(self._places_of(rows)), places)

    def replace(self, cards: Collection[str], found: VictimVisits, grown: Iterable[Spot]) -> Codes:
        """Replace these cards' visits with those in `found`, and return the places to recheck.

        They include any place with a likely breach that is in `grown`, because more cards have paid
        there.
        """
        victims, problem = self._victims, self.fit.problem
        change = victims.replace(cards, found)
        new = change.victims[change.victims >= len(problem.community)]
        community = placed(problem.community, new, communities_joined(victims, new, self._of_shop))
        self.fit.take_in(problem._replace(community=community), change)
        for place in self._places_of(np.append(change.old_rows, change.new_rows)):
            self._renew(place)

        moved, due = self._moved(change), {level: set[int]() for level in LEVELS}
        for level, id in grown:
            if self._standing_at((level, id)) and id in victims.places[level].code_of:
                due[level].add(victims.places[level].code_of[id])
        for level in LEVELS:
            code, _, _ = distinct_pairs(victims.codes(level, moved) + 1, victims.victim[moved])
            codes, changes = np.unique(code[code > 0] - 1, return_counts=True)
            sizes = victims.places[level].sizes(codes)
            for each, more, size in np.column_stack([codes, changes, sizes]).tolist():
                self._changes[level, each] += more
                if self._changes[level, each] * self.fit.params.visits_per_change >= size:
                    due[level].add(each)
                    del self._changes[level, each]
        return {level: np.array(sorted(codes), np.intp) for level, codes in due.items()}

    def screen(self, places: Codes, weekly: pl.DataFrame) -> dict[Spot, list[tuple[Scope, ...]]]:
        """Recheck these places for excess victims, and return what to score in full at each.

        That is a list of groups of `Scope`s, such as all the place's payments and only its stripe
        reads.
        """
        self._screen.rate(places, weekly)
        named = (
            (level, id)
            for level, codes in places.items()
            for id in self._victims.places[level].ids.gather(codes)
        )
        return {
            place: list(self._screen.suspects_at(*place)) if self._ratio(place) >= 0 else []
            for place in named
            if self._ratio(place) >= self._least_ratio
            or place in self._leading
            or self._standing_at(place)
        }

    def score(self, places: Collection[Spot], suspects: Sequence[Suspect]) -> Episodes:
        """Rescore these places, and return the possible breaches at each place that changed."""
        fit, by_name, due = self.fit, {each.name: each for each in suspects}, {}
        fit.scored, fit.residuals, changed = set(), [], set[Spot]()
        for place in places:
            for key, episode in self._episodes_at(place).items():
                changed.add(place)
                if key.suspect in by_name and episode.log_odds > fit.params.refit_log_odds:
                    due[key] = replace(episode, suspect=by_name[key.suspect])
                else:
                    fit.withdraw(key)
            self._rivals.at[place] = []
        for suspect in (each for each in suspects if not each.confirmed):
            self._rivals.at[suspect.place[:2]].append(suspect)
        score_news(fit, due, suspects)
        contest(fit, above(PLAIN, self._scored()).keys() - above(PLAIN, due).keys(), self._rivals)
        return self._fitted_at(changed)

    def confirm(self, confirmations: Sequence[Confirmation], places: set[Spot]) -> Episodes:
        """Bring the fit's confirmed breaches into line with all that analysts now confirm.

        Return the possible breaches at each place that changed, and at `places`.
        """
        fit, standing = self.fit, {each.suspect.name for each in confirmations}
        for place, suspects in self._confirmed.items():
            for undone in [each.name for each in suspects if each.name not in standing]:
                places.add(place)
                for key in fit.episodes_of(undone):
                    fit.withdraw(key)
            suspects[:] = (each for each in suspects if fit.episodes_of(each.name))
        # A confirmation that needed no breach of its own is looked at again only at these places.
        due = [
            each
            for each in confirmations
            if each.suspect.place[:2] in places and not fit.episodes_of(each.suspect.name)
        ]
        for suspect in add_confirmations(fit, due):
            self._confirmed.setdefault(suspect.place[:2], []).append(suspect)
        return self._fitted_at(places)

    def confirmed_at(self, place: Spot) -> list[Ruling]:
        """Return the analysts' confirmations at a place that were added to the fit as breaches."""
        return [each.confirmed for each in self._confirmed.get(place, ()) if each.confirmed]

    def _fitted_at(self, places: set[Spot]) -> Episodes:
        """Return the possible breaches at these places, and wherever one has just been scored."""
        counted = self.fit.episodes
        return {
            place: [e for key, e in sorted(self._episodes_at(place).items()) if key in counted]
            for place in sorted(places | {e.suspect.place[:2] for e in self._scored().values()})
        }

    def _scored(self) -> dict[Key, Episode]:
        episodes = ChainMap(self.fit.episodes, self.fit.testing)
        return {key: episodes[key] for key in self.fit.scored if key in episodes}

    def _episodes_at(self, place: Spot) -> dict[Key, Episode]:
        suspects = *self._rivals.at.get(place, ()), *self._confirmed.get(place, ())
        return {key: e for each in suspects for key, e in self.fit.episodes_of(each.name).items()}

    def _standing_at(self, place: Spot) -> bool:
        return bool(above(self.fit.params.refit_log_odds, self._episodes_at(place)))

    def _ratio(self, place: Spot) -> float:
        level, id = place
        return float(self._screen.ratios(level)[self._victims.places[level].code_of[id]])

    def _places_of(self, rows: Array) -> Iterator[Spot]:
        for level, places in self._victims.places.items():
            codes = np.unique(self._victims.codes(level, rows))
            yield from ((level, id) for id in places.ids.gather(codes[codes != NOWHERE]))

    def _renew(self, place: Spot) -> None:
        """Look up the victims' visits to a place again, after their row numbers have changed.

        Comparisons with rival places, and the marks on card tests, need the new rows.
        """
        testing = self.fit.testing
        if suspects := self._rivals.at.get(place):
            self._rivals.at[place] = [each.refreshed(self._victims) for each in suspects]
            names = {each.name for each in suspects}
            for key, episode in [each for each in testing.items() if each[0].suspect in names]:
                self.fit.withdraw(key)
                self.fit.admit(key, episode)

    def _moved(self, change: VictimChange) -> Array:
        """Return the rows of the visits that an update really added or removed.

        A victim's rows are all rewritten when it changes, so those that are the same are skipped.
        """
        victims, rows = self._victims, np.append(change.old_rows, change.new_rows)
        columns = victims.victim, victims.till, victims.way, victims.day, victims.lag
        visits = np.column_stack([each[rows] for each in (*columns, victims.in_evidence)])
        _, visit, counts = np.unique(visits, axis=0, return_inverse=True, return_counts=True)
        moved: Array = rows[counts[visit] == 1]
        return moved
