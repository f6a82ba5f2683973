"""The victims and their visits, as arrays over the timeline."""

from typing import NamedTuple

import numpy as np
import polars as pl

from stream_poc.counting.runs import differs_from_last, numbered, numbers_in
from stream_poc.counting.scopes import Scope, by_way
from stream_poc.counting.visits import Way
from stream_poc.graph.columns import Array
from stream_poc.messages import LEVELS
from stream_poc.models.noisy_or.numerics import TINY
from stream_poc.models.noisy_or.timeline import Timeline
from stream_poc.weeks import DAY_S

NEVER = -(10**6)  # the day of a previous visit that did not take place

_POOL_DAYS = 10  # the cards in use are judged from the visits of about so many days around
_POOL_RANGE = 10  # times the usual number, either way: beyond it, the data has a gap
_RECENT_DAYS = 60  # a visit's weight in its card's use falls by e in so many


class ScopeVisits(NamedTuple):
    """Victims' visits to one scope: one for each victim and day, by victim and then by day."""

    rows: Array  # in Victims.visits
    victim: Array
    day: Array
    previous: Array  # the same victim's day before that, or NEVER


class Victims:
    """The victims that have a visit before their fraud. The data often leaves out the others."""

    def __init__(self, victims: pl.DataFrame, visits: pl.DataFrame, timeline: Timeline) -> None:
        """`visits` also says which are `dismissed`."""
        fraud_days = timeline.place(victims["fraud_time"].to_numpy() // DAY_S)
        victims = victims.with_columns(fraud_day=fraud_days).sort("card")
        card = numbers_in(victims["card"], visits["card"])
        day = visits["time"].to_numpy() // DAY_S - timeline.first_day
        within = (day >= 0) & (day < timeline.days)
        is_victim = np.zeros(len(victims), np.bool_)
        is_victim[card[within & (day < victims["fraud_day"].to_numpy()[card])]] = True
        rows = np.flatnonzero(within & is_victim[card])
        numbers = {level: numbered(visits[level].gather(rows)) for level in LEVELS}
        victim, day = (np.cumsum(is_victim) - 1)[card[rows]], day[rows]
        terminals, terminal = numbers["terminal"]
        keys = (victim * timeline.days + day) * len(terminals) + terminal
        order = np.argsort(keys * len(Way) + visits["way"].to_numpy()[rows], kind="stable")
        self.visits = visits = visits[rows[order]]
        self.victim, self.day = victim[order], day[order]
        self.way = visits["way"].to_numpy()
        each = victims.filter(is_victim)
        self.cards = each["card"]
        self.fraud_day, self.fraud_way = each["fraud_day"].to_numpy(), each["fraud_way"].to_numpy()
        self.lag = self.fraud_day[self.victim] - self.day
        # On the day of the fraud, the thief's payments cannot be told from the cardholder's.
        self.blameable = (self.lag > 0) & ~visits["dismissed"].to_numpy()
        self.places = {level: _Places(ids, code[order]) for level, (ids, code) in numbers.items()}
        merchants, merchant = len(self.places["merchant"].ids), self.places["merchant"].code
        # By visit: the number of its merchant, or of its terminal where that is not known.
        self.shop = np.where(merchant >= 0, merchant, merchants + self.places["terminal"].code)
        self.fraud_shop = self._shops_named(each)  # by victim; -1 if its report names none of them
        shops = self.shop.max(initial=0) + 1
        self.reports_naming = np.bincount(self.fraud_shop + 1, minlength=shops + 1)[1:]  # by shop
        self.fraud_ways = np.bincount(self.fraud_way, minlength=len(Way))  # victims, by way
        # The counts of all cards have one visit for each card, terminal and day: these rows.
        self.counted = differs_from_last(self.victim, self.day, terminal[order])
        fallen = np.bincount(self.day, self.counted & (self.lag <= 0), timeline.days)
        at_risk = np.maximum(timeline.visits - fallen, 0)
        self.pool = _pool(at_risk)
        self.use = self._share_of_recent_visits(at_risk / self.pool, timeline)

    def __len__(self) -> int:
        return len(self.cards)

    def rows_in(self, scope: Scope) -> Array:
        rows = self.places[scope.level].rows_of(scope.id)
        rows = rows[by_way(scope.ways)[self.way[rows]]]
        if scope.without:
            merchants = self.places["merchant"]
            left_out = [merchants.code_of[id] for id in scope.without if id in merchants.code_of]
            rows = rows[~np.isin(merchants.code[rows], left_out)]
        return rows

    def at(self, scope: Scope) -> ScopeVisits:
        rows = self.rows_in(scope)
        rows = rows[differs_from_last(self.victim[rows], self.day[rows])]
        victim, day = self.victim[rows], self.day[rows]
        previous = np.where(differs_from_last(victim), NEVER, np.roll(day, 1))
        return ScopeVisits(rows, victim, day, previous)

    def _shops_named(self, victims: pl.DataFrame) -> Array:
        merchants, terminals = self.places["merchant"], self.places["terminal"]
        shop_of_terminal = np.full(len(terminals.ids) + 1, -1)
        shop_of_terminal[terminals.code] = self.shop
        merchant = numbers_in(merchants.ids, victims["fraud_merchant"])
        terminal = numbers_in(terminals.ids, victims["fraud_terminal"])
        return np.where(merchant >= 0, merchant, shop_of_terminal[terminal])

    def _share_of_recent_visits(self, visits: Array, timeline: Timeline) -> Array:
        """A share, so that neither the history's start nor a gap in it makes a card look idle."""
        days = np.inf if timeline.undated else _RECENT_DAYS
        recency = np.append(0, np.exp(-np.arange(timeline.days) / days))
        weights = recency[self.lag.clip(0)] * self.counted
        own = np.bincount(self.victim, weights, len(self))
        everyone = np.convolve(visits, recency)[self.fraud_day]
        return own / np.maximum(everyone, own)


def _pool(visits: Array) -> Array:
    """By day, the cards that could still see fraud over their usual number, judged by visits."""
    around = 1 / (1 + np.square(np.arange(-len(visits), len(visits) + 1) / _POOL_DAYS)) ** 2
    total, days = (np.convolve(each, around, "valid")[1:-1] for each in (visits, visits > 0))
    usual = (visits.sum() + 1) / (np.count_nonzero(visits) + TINY)
    return (total / np.where(days, days, 1) / usual).clip(1 / _POOL_RANGE, _POOL_RANGE)


class _Places:
    """The places of the visits at one level, numbered in the order of their ids."""

    def __init__(self, ids: pl.Series, code: Array) -> None:
        self.ids, self.code = ids, code
        self.code_of = dict(zip(ids.to_list(), range(len(ids)), strict=True))
        rows = np.arange(len(code))  # for a stable argsort, in a third of the time
        self.order = np.sort(code.astype(np.int64) * len(rows) + rows) % len(rows)
        self._starts = np.searchsorted(self.code[self.order], np.arange(len(self.ids) + 1))

    def rows_of(self, id: str) -> Array:
        if (code := self.code_of.get(id)) is None:
            return self.order[:0]
        return self.order[self._starts[code] : self._starts[code + 1]]
