"""A suspect: a place that screening has picked, with the counts of each scope that it may have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from stream_poc.counting.scopes import Scope
from stream_poc.decisions import Ruling
from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.timeline import Timeline
from stream_poc.models.noisy_or.victims import NEVER, ScopeVisits, Victims


class ScopeCounts:
    """One scope's cards by day and previous visit, and its victims' visits."""

    def __init__(
        self, scope: Scope, returns: pl.DataFrame, victims: Victims, timeline: Timeline
    ) -> None:
        self.scope = scope
        self._victims = victims
        day, previous, cards = (returns[name].to_numpy() for name in ("day", "previous", "cards"))
        day, previous = day - timeline.first_day, previous - timeline.first_day
        kept = (day >= 0) & (day < timeline.days)
        self.day, self.cards = day[kept], cards[kept]
        self.previous = np.where(previous < 0, NEVER, previous)[kept]
        self.total = int(self.cards.sum())

    @cached_property
    def visits(self) -> ScopeVisits:
        return self._victims.at(self.scope)

    @cached_property
    def brand(self) -> str | None:
        """Of its victims' visits, if they all have the same."""
        brands = self._victims.places["brand"]
        codes = brands.code[self.visits.rows]
        return brands.ids[int(codes[0])] if len(codes) and codes.min() == codes.max() >= 0 else None

    @property
    def shops(self) -> Array:
        """By visit."""
        return self._victims.shop[self.visits.rows]

    @property
    def lags(self) -> Array:
        """Days from each visit to the fraud."""
        return self._victims.lag[self.visits.rows]

    def has_victims_of(self, earlier: "ScopeCounts", renumbered: Array) -> bool:
        """Whether the same victims can blame the same days. `renumbered` is by earlier victim."""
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
    """The first scope is the whole place. The others are parts of it that a breach may keep to.

    A place's stored cards are a suspect of their own.
    """

    scopes: tuple[ScopeCounts, ...]
    ruled: Array  # by day: whether an analyst has ruled it out
    confirmed: Ruling | None = None

    @property
    def place(self) -> Scope:
        return self.scopes[0].scope

    @property
    def brand(self) -> str | None:
        return self.scopes[0].brand

    @property
    def shops(self) -> Array:
        return self.scopes[0].shops

    @property
    def has_open_days(self) -> bool:
        """A copied database reaches back to the first day."""
        return not (self.ruled[0] if self.place.has_stored_cards else self.ruled.all())

    @cached_property
    def name(self) -> str:
        """Changes with the rulings on it, so that a warm fit takes it for a new suspect."""
        return repr((self.confirmed or self.place[:3], np.flatnonzero(self.ruled).tolist()))

    @cached_property
    def visitors(self) -> Array:
        """The victims that came here at all."""
        visits = self.scopes[0].visits
        return visits.victim[visits.previous == NEVER]

    @cached_property
    def victims(self) -> Array:
        """The victims that came here before their fraud."""
        visits = self.scopes[0].visits
        return visits.victim[(visits.previous == NEVER) & (self.scopes[0].lags > 0)]
