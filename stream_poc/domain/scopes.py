"""Scopes: the sets of visits that one breach could reach, such as a terminal's stripe reads."""

from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array
from stream_poc.domain.messages import Level
from stream_poc.domain.visits import Way

EVERY_WAY = tuple(map(int, Way))
ANY_WAY = EVERY_WAY[: Way.STORED]  # every way in which the card itself is presented
MOST_LEFT_OUT = 2000  # the most merchants in a scope's `without`, which must fit a Kafka record

Spot = tuple[Level, str]  # a place: its level and its id


@cache
def by_way(ways: tuple[int, ...]) -> Array:
    """Return a lookup table, indexed by way of paying (`Way`), that is true for these ways."""
    return np.isin(EVERY_WAY, ways)


class Scope(NamedTuple):
    """The payments at one terminal, merchant, brand or processor, in given entry modes."""

    level: Level  # also the column of the visits that holds the id
    id: str
    ways: tuple[int, ...] = ANY_WAY
    without: tuple[str, ...] = ()  # merchants of a brand or a processor that it leaves out

    @property
    def is_catch_all(self) -> bool:
        """Whether this is a processor, through which the victims of any other breach pass too.

        So it is no evidence against a processor that its victims' fraud shares a time or a shop.
        """
        return self.level == "processor"

    @property
    def has_stored_cards(self) -> bool:
        """Whether these payments include those with cards that the shop holds on file."""
        return Way.STORED in self.ways

    def holds_any(self) -> pl.Expr:
        """Return a Polars filter for the payments at this place, in any entry mode."""
        return pl.col(self.level).eq_missing(self.id)

    def holds(self) -> pl.Expr:
        """Return a Polars filter for the payments at this place, in these entry modes."""
        within = self.holds_any() & pl.col("way").is_in(self.ways)
        if self.without:
            within &= ~pl.col("merchant").is_in(self.without).fill_null(False)
        return within


class Span(NamedTuple):
    """The payments at one place during a range of weeks, both ends included."""

    scope: Scope
    first_week: int
    last_week: int
