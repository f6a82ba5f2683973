"""The fraud victims and their visits, as NumPy arrays for the model.

A victim keeps its number, and a visit's row never changes. A victim that is replaced gets new rows
at the end, and its old ones are only left out of the searches. So what was worked out from them can
still be read.
"""

import copy
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array, Columns, placed, spans
from stream_poc.arrays.runs import differs_from_last, numbered, numbers_in, rows_in_order
from stream_poc.counting.victim_visits import VictimVisits
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.messages import LEVELS, Level
from stream_poc.domain.rulings import by_present_ids
from stream_poc.domain.scopes import Scope, by_way
from stream_poc.domain.visits import Way
from stream_poc.domain.weeks import DAY_S, week_of
from stream_poc.models.noisy_or.data.card_use import CardUse
from stream_poc.models.noisy_or.data.places import NOWHERE, Places
from stream_poc.models.noisy_or.data.shops import ShopNumbers
from stream_poc.models.noisy_or.data.thefts import Thefts
from stream_poc.models.noisy_or.data.timeline import Timeline
from stream_poc.models.noisy_or.parameters import Parameters

_VISITS_AT_ONCE = 1 << 18  # A sort of all of them would set the solver's peak of memory.


class VictimChange(NamedTuple):
    """The victims that an update touched, with the rows of their old and new visits."""

    victims: Array  # that were added, replaced or removed
    old_rows: Array
    new_rows: Array


class Victims:
    """The cards that saw fraud after at least one known visit, and all their visits.

    Victims are numbered from 0, and their visits are the rows of the arrays below. A card that is
    stolen again is a further victim, whose entry in `cards` has a suffix.
    """

    # These arrays have one entry for each visit.
    victim: Array
    till: Array
    way: Array
    day: Array
    time: Array
    lag: Array  # days to the fraud
    dismissed: Array
    blameable: Array
    in_evidence: Array  # blameable, or on the day of the fraud but before it
    counted: Array  # the counts of all cards have one visit for each card, terminal and day
    is_edge: Array  # weekly counts have one visit for each card, terminal and week
    shop: Array

    def __init__(self, found: VictimVisits, timeline: Timeline, params: Parameters) -> None:
        self._timeline, self._tills = timeline, found.tills
        self._params, self._thefts = params, Thefts(found, timeline, params)
        found = self._thefts.of(found)
        tills = np.flatnonzero(np.bincount(found.till))
        self.places = {level: Places(found.tills[level], tills, found.till) for level in LEVELS}
        self._shops = ShopNumbers()
        self._rows = Columns(
            **dict.fromkeys(("victim", "till", "day", "lag", "shop"), np.int32),
            **dict.fromkeys(("dismissed", "blameable", "in_evidence"), np.bool_),
            **dict.fromkeys(("counted", "is_edge"), np.bool_),
            way=np.uint8,
            time=np.int64,
        )
        self.cards, self._card_ids = found.victims["name"], found.victims["card"]
        self.is_as_built = True
        # These arrays are by victim. `fraud_shop` is -1 if its report names none of the shops.
        self.fraud_day, self.fraud_way, self.fraud_shop = np.zeros((3, 0), np.int64)
        self._fraud_time, self._first_row, self._row_count = np.zeros((3, 0), np.int64)
        self.reports_naming = np.zeros(0, np.int64)  # by shop
        self.fraud_ways = np.zeros(len(Way), np.int64)  # victims, by way
        self._visits_by_day = np.zeros(timeline.days, np.int64)
        self._append(found, np.arange(len(self)))

        # Fraud on the day of a closing is more likely its reason than an attempt on a closed card.
        closed = found.victims["closed_time"].to_numpy() / DAY_S - timeline.first_day
        self.attempts = int((timeline.earliest[self.fraud_day] > closed).sum())
        self.compare_with(np.ones(timeline.days))

    def compare_with(self, comparable: Array) -> None:
        """Work out how much each victim's card was used, as a share of the visits of like cards.

        `comparable` is, by day, the share of all visits made by cards that could become victims.
        """
        days = self.day[self.counted & (self.lag <= 0)]
        fallen = np.bincount(days, minlength=self._timeline.days)
        self.card_use = CardUse(self._timeline, comparable, fallen, self._params)
        self.use = self.card_use.shares(self.fraud_day, self.victim, self.lag * self.counted)

    def __len__(self) -> int:
        """Return the number of victims, counting those that were removed."""
        return len(self.cards)

    @property
    def shop_count(self) -> int:
        return self._shops.total

    @property
    def visits_by_week(self) -> dict[int, int]:
        """The number of victims' visits before their fraud, by week, if all cards were alike."""
        weeks, visits = self._timeline.weeks, self._visits_by_day / self.card_use.comparable
        counts = np.bincount(weeks - weeks[0], visits).astype(int)
        return dict(enumerate(counts.tolist(), int(weeks[0])))

    def __getstate__(self) -> dict[str, object]:
        """Pickle without the per-visit arrays: they are views, and would be stored twice."""
        return {name: vars(self)[name] for name in vars(self).keys() - self._rows.keys()}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        vars(self).update(self._rows)

    def copy(self) -> "Victims":
        """Return a copy in which victims can be replaced. Only one copy may be in use at a time."""
        other = copy.copy(self)
        other._rows = self._rows.copy()
        other.places = {level: places.copy() for level, places in self.places.items()}
        return other

    def replace(self, cards: Collection[str], found: VictimVisits) -> VictimChange:
        """Replace these cards' visits with the new ones in `found`, and return what changed.

        A card that is not in `found` is no longer a victim. The estimate of how many cards are in
        use stays as it was, and so does `attempts`, the count of frauds tried on closed cards.
        """
        found = self._thefts.of(found)
        gone = np.flatnonzero(self._card_ids.is_in(list(cards)).to_numpy())
        old_rows, self.is_as_built, self._tills = self.rows_of(gone), False, found.tills
        self._count(gone[self.are_present(gone)], old_rows, -1)
        self._row_count = placed(self._row_count, gone, 0)

        numbers = np.append(gone, -1)[numbers_in(self.cards.gather(gone), found.victims["name"])]
        new = found.victims.filter(numbers < 0)
        numbers[numbers < 0] = len(self) + np.arange(len(new))
        self.cards = pl.concat([self.cards, new["name"]], rechunk=True)
        self._card_ids = pl.concat([self._card_ids, new["card"]], rechunk=True)
        for level, places in self.places.items():
            places.add(found.tills[level], found.till, len(self._rows))
        rows = self._append(found, numbers)
        lag = self.lag[rows] * self.counted[rows]
        use = self.card_use.shares(self.fraud_day[numbers], found.victim, lag)
        self.use = placed(self.use, numbers, use)
        return VictimChange(np.union1d(gone, numbers), old_rows, np.arange(rows.start, rows.stop))

    def are_present(self, victims: Array) -> Array:
        """Return, for each victim's number, whether it has not been removed."""
        return self._row_count[victims] > 0

    def rows_of(self, victims: Array) -> Array:
        """Return the rows of these victims' visits."""
        return spans(self._first_row[victims], self._row_count[victims])

    def codes(self, level: Level, rows: Array) -> Array:
        """Return the number of each visit's terminal, merchant, brand or processor, or NOWHERE."""
        codes: Array = self.places[level].of_till[self.till[rows]]
        return codes

    def rows_at(self, level: Level, codes: Array) -> Array:
        """Return the rows of the visits at these sorted place codes, by place, victim and day."""
        return self._current(level, self.places[level].rows_at(codes))

    def rows_at_places(self, level: Level, ids: Iterable[str]) -> Array:
        """Return the rows of the visits at the places with these ids, by place, victim and day."""
        codes = self.places[level].codes_of(ids)
        return self.rows_at(level, np.sort(codes[codes != NOWHERE]))

    def rows_at_place(self, level: Level, id: str) -> Array:
        """Return the rows of the visits at one place, by victim and day."""
        places = self.places[level]
        return self._current(level, places.rows_of(places.code_of.get(id, len(places))))

    def rows_in(self, scope: Scope) -> Array:
        """Return the rows of the victims' visits at one place, in the given entry modes."""
        rows = self.rows_at_place(scope.level, scope.id)
        rows = rows[by_way(scope.ways)[self.way[rows]]]
        if scope.without:
            left_out = self.places["merchant"].codes_of(scope.without)
            rows = rows[~np.isin(self.codes("merchant", rows), left_out[left_out != NOWHERE])]
        return rows

    def rows_ruled_on(self, rulings: Sequence[Ruling]) -> Array:
        """Return the sorted rows of the visits at these decisions' places, on their days."""
        ruled = [np.zeros(0, np.intp)]
        for each in by_present_ids(rulings, self._tills):
            rows = self.rows_at_place(each.level, each.id)
            day = self.time[rows] // DAY_S
            ruled.append(rows[(each.first_day <= day) & (day <= each.last_day)])
        return np.unique(np.concatenate(ruled))

    def frame(self, rows: Array) -> pl.DataFrame:
        """Return these visits as a frame, with fraud times and whether each may be the theft."""
        return self._tills[self.till[rows]].with_columns(
            card=self._card_ids.gather(self.victim[rows]),
            way=self.way[rows],
            time=self.time[rows],
            fraud_time=self._fraud_time[self.victim[rows]],
            dismissed=self.dismissed[rows],
            blameable=self.in_evidence[rows],
        )

    def tills_of(self, rows: Array) -> pl.DataFrame:
        """Return the distinct terminals of these visits, with merchant, brand and processor."""
        return self._tills[np.unique(self.till[rows])]

    def _current(self, level: Level, rows: Array) -> Array:
        """Drop the outdated visits from these row numbers, and sort by place and victim."""
        if self.is_as_built:
            return rows
        victim = self.victim[rows]
        rows = rows[(rows >= self._first_row[victim]) & self.are_present(victim)]
        return rows[np.lexsort((self.victim[rows], self.codes(level, rows)))]

    def _append(self, found: VictimVisits, numbers: Array) -> slice:
        """Append the visits in `found` to the arrays, and return the slice of rows they fill.

        `numbers` has the number to give each of their victims.
        """
        timeline, first = self._timeline, self._rows.grow(len(found.victim))
        vars(self).update(self._rows)
        rows, fraud_time = slice(first, len(self._rows)), found.victims["fraud_time"].to_numpy()
        counts = np.bincount(found.victim, minlength=len(numbers))
        self._row_count = placed(self._row_count, numbers, counts)
        self._first_row = placed(self._first_row, numbers, first + np.cumsum(counts) - counts)
        self.visit_count = int(self._row_count.sum())
        self._fraud_time = placed(self._fraud_time, numbers, fraud_time)
        self.fraud_day = placed(self.fraud_day, numbers, timeline.place(fraud_time // DAY_S))
        self.fraud_way = placed(self.fraud_way, numbers, found.victims["fraud_way"].to_numpy())

        self.victim[rows], self.till[rows] = numbers[found.victim], found.till
        self.way[rows], self.dismissed[rows] = found.way, found.dismissed
        self.day[rows] = found.time // DAY_S - timeline.first_day
        self.time[rows] = found.time
        self.lag[rows] = self.fraud_day[self.victim[rows]] - self.day[rows]
        # On the day of the fraud, the thief's payments cannot be told from the cardholder's.
        self.blameable[rows] = (self.lag[rows] > 0) & ~found.dismissed
        is_before = found.time < fraud_time[found.victim]
        self.in_evidence[rows] = self.blameable[rows] | is_before & ~found.dismissed
        terminal = self.places["terminal"].of_till[found.till]
        self.counted[rows] = differs_from_last(found.victim, self.day[rows], terminal)
        self.is_edge[rows] = _are_firsts(found.victim, found.time, terminal)
        self._shops = self._shops.with_new(self.places)
        self.shop[rows] = self._shops.of_tills(found.till, self.places)
        self.fraud_shop = placed(self.fraud_shop, numbers, self._shops_named(found.victims))
        self._count(numbers, rows, +1)
        return rows

    def _shops_named(self, victims: pl.DataFrame) -> Array:
        """Return the shop that each victim's report names as the place of its fraud, or -1."""
        merchant = self.places["merchant"].codes_of(victims["fraud_merchant"])
        shops = np.append(self._shops.of_merchant, -1)[merchant]
        terminals, named = numbered(victims["fraud_terminal"])
        rows = (self.rows_at_place("terminal", id) for id in terminals)
        of_terminal = np.array([*(self.shop[each].max(initial=-1) for each in rows), -1])
        return np.where(shops >= 0, shops, of_terminal[named])

    def _count(self, victims: Array, rows: Array | slice, sign: int) -> None:
        """Add (`sign` 1) or subtract (-1) these victims in the totals by day, shop and mode."""
        kept = self.in_evidence[rows]
        victim, day, till = (each[rows][kept] for each in (self.victim, self.day, self.till))
        days = day[differs_from_last(victim, day, self.places["terminal"].of_till[till])]
        by_day = np.bincount(days, minlength=self._timeline.days)
        self._visits_by_day = self._visits_by_day + sign * by_day
        named = self.fraud_shop[victims]
        naming = np.bincount(named[named >= 0], minlength=self.shop_count)
        earlier = np.pad(self.reports_naming, (0, len(naming) - len(self.reports_naming)))
        self.reports_naming = earlier + sign * naming
        ways = np.bincount(self.fraud_way[victims], minlength=len(Way))
        self.fraud_ways = self.fraud_ways + sign * ways


def _are_firsts(victim: Array, time: Array, terminal: Array) -> Array:
    """Return whether each of the sorted visits is its card's first at its terminal that week."""
    firsts = np.zeros(len(victim), np.bool_)
    for start, stop in pairwise([*victim.searchsorted(victim[::_VISITS_AT_ONCE]), len(victim)]):
        run = np.cumsum(differs_from_last(victim[start:stop], week_of(time[start:stop])))
        order = rows_in_order(run, own := terminal[start:stop])
        firsts[start + order] = differs_from_last(run[order], own[order])
    return firsts
