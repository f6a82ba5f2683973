"""The input that the detector hands to a model for one assessment."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from stream_poc.counting.victim_store import VictimStore
from stream_poc.counting.victim_visits import VictimVisits
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.messages import Alert
from stream_poc.domain.rulings import by_present_ids, with_dismissed
from stream_poc.domain.scopes import Scope
from stream_poc.settings import BlameableVisits


class Request(NamedTuple):
    """The victims, analysts' decisions and options for one run of a model."""

    victims: VictimStore
    rulings: Sequence[Ruling]
    horizon: int  # the first week kept
    alerted: Sequence[Alert] = ()  # the open ones, which may stay on less evidence
    from_week: int = 0  # the first week judged
    cold: bool = False
    grown: Sequence[Scope] | None = None  # if counts are said to have changed: those that did most
    may_lag: bool = False  # The caller runs fits from scratch meanwhile, which bring the new days.

    def visits_of(self, cards: Iterable[str]) -> VictimVisits:
        """Return these cards' visits, for fraud victims only, flagging any analysts ruled out."""
        found = self.victims.visits_of(cards)
        if all(each.confirmed for each in self.rulings):
            return found
        used = np.unique(found.till)
        tills = found.tills[used]
        bearing = by_present_ids(self.rulings, tills)
        is_ruled = np.zeros(len(used), np.bool_)
        for level in {each.level for each in bearing}:
            dismissed = [each.id for each in bearing if each.level == level and not each.confirmed]
            is_ruled |= tills[level].is_in(dismissed).fill_null(False).to_numpy()
        if len(rows := np.flatnonzero(np.isin(found.till, used[is_ruled]))):
            found.dismissed[rows] = with_dismissed(found.frame(rows), self.rulings)["dismissed"]
        return found


def judged_visits(
    victims: pl.DataFrame, visits: pl.DataFrame, rulings: Sequence[Ruling], which: BlameableVisits
) -> pl.DataFrame:
    """Return the victims' visits with `fraud_time`, and whether each could be the theft."""
    joined = with_dismissed(visits, rulings).join(victims.select("card", "fraud_time"), on="card")
    return with_blameable(joined, which)


def with_blameable(visits: pl.DataFrame, which: BlameableVisits) -> pl.DataFrame:
    """Add the column `blameable`: whether the card could have been stolen at this visit.

    The visit must not be dismissed by an analyst, and must precede the fraud unless `which` is
    "all".
    """
    in_time = pl.lit(which == "all") | (pl.col("time") < pl.col("fraud_time"))
    return visits.with_columns(blameable=in_time & ~pl.col("dismissed"))
