"""The places that a cheap first pass picked for scoring, with their cards and victims."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.arrays.runs import differs_from_last
from stream_poc.counting.returns import Returns
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.scopes import Scope
from stream_poc.domain.weeks import week_of_day
from stream_poc.models.noisy_or.data.timeline import Timeline
from stream_poc.models.noisy_or.data.victims import Victims

NEVER = -(10**6)  # the day of a previous visit that did not take place


class ScopeVisits(NamedTuple):
    """The victims' visits to one place: one for each victim and day, sorted by victim and day."""

    rows: Array
    victim: Array
    day: Array
    previous: Array  # the same victim's day before that, or NEVER


class ClosedCards(NamedTuple):
    """Counts of the cards that paid at a place and were later closed with no fraud."""

    day: Array
    previous: Array
    week: Array  # of the closing, counted from the timeline's first
    cards: Array


_NO_DAYS = np.zeros(0, np.int64)
_NONE_CLOSED = ClosedCards(_NO_DAYS, _NO_DAYS, _NO_DAYS, np.zeros(0))


class ScopeCounts:
    """One place's daily counts of paying cards, and the fraud victims' visits there.

    Both may be limited to part of its payments, such as stripe reads. `day`, `previous` and `cards`
    are columns of one table: so many cards paid at the place on `day`, having last paid there on
    `previous`.
    """

    def __init__(
        self, scope: Scope, returns: Returns, victims: Victims, timeline: Timeline
    ) -> None:
        self.scope, self._victims, self._first_day = scope, victims, timeline.first_day
        self.returns = returns.within(range(self._first_day, self._first_day + timeline.days))
        self.total = int(self.returns.cards.sum())
        self._closing_days = len(timeline.closings)

    @property
    def day(self) -> Array:
        return self.returns.day - self._first_day

    @property
    def previous(self) -> Array:
        previous = self.returns.previous - self._first_day
        return np.where(previous < 0, NEVER, previous)

    @property
    def cards(self) -> Array:
        return self.returns.cards.astype(float)

    @property
    def closed(self) -> ClosedCards:
        """Counts of this place's cards that the bank closed during the weeks being modelled."""
        if not self._closing_days:
            return _NONE_CLOSED
        first, week = week_of_day(self._first_day), week_of_day(self.returns.closed)
        last = week_of_day(self._first_day + self._closing_days - 1)
        rows = np.flatnonzero((first <= week) & (week <= last))
        return ClosedCards(
            self.day[rows], self.previous[rows], week[rows] - first, self.cards[rows]
        )

    def refreshed(self, victims: Victims | None = None) -> "ScopeCounts":
        """Return a copy with the same card counts, but without the cached visits of victims."""
        other = copy.copy(self)
        other._victims = self._victims if victims is None else victims
        for name in ("visits", "brand"):
            vars(other).pop(name, None)
        return other

    def __getstate__(self) -> dict[str, object]:
        """Pickle without the cached visits, which are large, if they would come out the same."""
        kept = vars(self).keys() - ({"visits"} if self._victims.is_as_built else set())
        return {name: vars(self)[name] for name in kept}

    @cached_property
    def visits(self) -> ScopeVisits:
        """The fraud victims' visits among this place's counted payments, one per card and day."""
        victims, rows = self._victims, self._victims.rows_in(self.scope)
        rows = rows[differs_from_last(victims.victim[rows], victims.day[rows])]
        victim, day = victims.victim[rows].astype(np.intp), victims.day[rows].astype(np.intp)
        previous = np.where(differs_from_last(victim), NEVER, day[np.arange(-1, len(day) - 1)])
        return ScopeVisits(rows, victim, day, previous)

    @cached_property
    def brand(self) -> str | None:
        """The brand at which all the victims' visits were made, or None if they differ."""
        ids = self._victims.places["brand"].ids
        codes = self._victims.codes("brand", self.visits.rows)
        return ids[int(codes[0])] if len(codes) and codes.min() == codes.max() >= 0 else None

    @property
    def shops(self) -> Array:
        """The shop number of each of the victims' visits."""
        return self._victims.shop[self.visits.rows]

    @property
    def lags(self) -> Array:
        """The days from each of the victims' visits to that card's fraud."""
        return self._victims.lag[self.visits.rows]

    def has_victims_of(self, earlier: "ScopeCounts", renumbered: Array) -> bool:
        """Return whether the victims' visits to this place are the same as in `earlier`.

        `renumbered` maps the victims' earlier numbers to their present ones.
        """
        now, then = self.visits, earlier.visits
        pairs = (
            (now.victim, renumbered[then.victim]),
            (now.day, then.day),
            (self.lags, earlier.lags),
            (self._victims.blameable[now.rows], earlier._victims.blameable[then.rows]),
        )
        return self.scope == earlier.scope and all(np.array_equal(*pair) for pair in pairs)


@dataclass(frozen=True)
class Suspect:
    """A place to be scored for a breach, with counts of the cards that paid there.

    The first of `scopes` is the whole place, and the others are parts that a breach could be
    limited to, such as its stripe reads. The cards that a place holds on file are a `Suspect` of
    their own.
    """

    scopes: tuple[ScopeCounts, ...]
    ruled: Array  # by day: whether an analyst has ruled it out
    confirmed: Ruling | None = None

    @property
    def place(self) -> Scope:
        return self.scopes[0].scope

    def refreshed(self, victims: Victims | None = None) -> "Suspect":
        """Return a copy of this suspected place, without the cached visits of its victims."""
        return replace(self, scopes=tuple(each.refreshed(victims) for each in self.scopes))

    @property
    def brand(self) -> str | None:
        return self.scopes[0].brand

    @property
    def shops(self) -> Array:
        return self.scopes[0].shops

    @property
    def has_open_days(self) -> bool:
        """Whether a breach here is still possible, given the days that analysts have dismissed.

        A theft of the card database reaches back to the first day, so dismissing that day rules it
        out.
        """
        return not (self.ruled[0] if self.place.has_stored_cards else self.ruled.all())

    @cached_property
    def name(self) -> str:
        """A key made of the place and the days that analysts have dismissed there."""
        return repr((self.confirmed or self.place[:3], np.flatnonzero(self.ruled).tolist()))

    @cached_property
    def visitors(self) -> Array:
        """The numbers of the victims that paid at this place at any time."""
        visits = self.scopes[0].visits
        return visits.victim[visits.previous == NEVER]

    @cached_property
    def victims(self) -> Array:
        """The numbers of the victims that paid at this place before their fraud."""
        visits = self.scopes[0].visits
        return visits.victim[(visits.previous == NEVER) & (self.scopes[0].lags > 0)]
