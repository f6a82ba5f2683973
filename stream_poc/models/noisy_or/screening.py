"""Picks the places worth a full posterior, from weekly counts alone."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from stream_poc.counting.questions import MIN_VICTIMS
from stream_poc.counting.runs import differs_from_last, distinct_pairs, numbers_in
from stream_poc.counting.scopes import ANY_WAY, Scope, by_way
from stream_poc.counting.visits import Way
from stream_poc.graph.columns import Array
from stream_poc.messages import GROUPS, LEVELS, Level
from stream_poc.models.noisy_or.groups.large_stores import CUTS, LargeStores
from stream_poc.models.noisy_or.numerics import DECIMALS, TINY, poisson_ratio, ratio
from stream_poc.models.noisy_or.priors import Sizes
from stream_poc.models.noisy_or.timeline import Timeline
from stream_poc.models.noisy_or.victims import Victims

GIANT_SHARE = 0.25  # of the victims: a place that so many can blame is a giant

_RUN_WEEKS = (1, 2, 4, 7, 12, 27)  # lengths to try, each about twice the last
_LAG_BANDS = ((1, 10), (7, 24), (18, 42), (35, 70), (1, np.inf))  # days from visit to fraud
_SUSPECTS, _VICTIMS_A_SUSPECT = 300, 6  # at most so many, and one more for every so many victims
_GIANTS = 6  # the largest are suspects whatever their ratio
# A group's ratio is thinned by the stores that were spared. So for every so many suspects, the next
# best brand and processor are suspects whatever their ratio.
_SUSPECTS_A_GROUP = 80
_DISPERSION, _LEAST_DISPERSION = 0.03, 0.003  # σ² before it is measured, and at least
_BUSY_VICTIMS = 6  # expected at a terminal: with fewer, it is counted only if it has an excess
_RECENT_LAG_DAYS = 42  # a victim is a terminal's customer for so long after a visit
_LARGEST_EXCESS = 1.5  # times the expected victims: more is a breach, and no clientele
_SMALL_STORES_GAIN = 4.0  # in a group's ratio, from which its small stores are tried alone
# The ways of paying that a breach may keep to. A visit of unknown way is in each.
_WAY_SETS: dict[Level, tuple[tuple[Way, ...], ...]] = {
    "terminal": ((Way.STRIPE,),),
    "merchant": ((Way.STRIPE,), (Way.STRIPE, Way.CHIP), (Way.REMOTE,)),
    "brand": ((Way.STRIPE,), (Way.STRIPE, Way.CHIP)),
    "processor": ((Way.STRIPE, Way.CHIP), (Way.REMOTE,)),
}
_ON_RECORD = tuple(map(int, (Way.UNKNOWN, Way.REMOTE, Way.STORED)))  # in a shop's database


class Screen:
    def __init__(self, victims: Victims, timeline: Timeline, weekly: pl.DataFrame) -> None:
        self._victims, self._timeline = victims, timeline
        weeks = timeline.weeks
        self._week, self._weeks = (weeks - weeks[0])[victims.day], int(weeks[-1] - weeks[0]) + 1
        weekly = weekly.filter(pl.col("week").is_between(weeks[0], weeks[-1]))
        weekly = weekly.with_columns(pl.col("week") - weeks[0])
        self._cards = {level: self._table(level, weekly) for level in LEVELS}
        # Weekly counts count a card once for each terminal and week: these visits.
        terminal = victims.places["terminal"]
        edges = (each[terminal.order] for each in (terminal.code, victims.victim, self._week))
        self._is_edge = np.zeros(len(victims.day), np.bool_)
        self._is_edge[terminal.order] = differs_from_last(*edges)
        self._edges = {  # by place
            level: places.order[(self._is_edge & (places.code >= 0))[places.order]]
            for level, places in victims.places.items()
        }
        edges_a_visit = ratio(self._is_edge.sum(), victims.counted.sum())
        self._all_edges = edges_a_visit * np.bincount(weeks - weeks[0], timeline.visits)  # by week

    def suspects(self) -> list[tuple[Scope, ...]]:
        """The likeliest first: each place's whole scope, then the parts a breach may keep to."""
        victims = self._victims
        ratios = {level: self._best_ratios(level, victims.blameable) for level in LEVELS}
        ratios["merchant"][self._same_as_its_terminal()] = -1
        spared: dict[tuple[Level, str], tuple[str, ...]] = {}
        for level in GROUPS:
            ratios[level], without = self._with_small_stores(level, ratios[level])
            spared |= {(level, id): stores for id, stores in without.items()}
        ratios["brand"][self._stores_of_each_brand() < 2] = -1

        # Victims are at a giant about as often as anyone, breached or not. Only its cards can tell.
        shares = {level: self._victims_at(level) / max(len(victims), 1) for level in LEVELS}
        for level, share in shares.items():
            share[(share <= GIANT_SHARE) | (ratios[level] < 0)] = -1
        most = _SUSPECTS + len(victims) // _VICTIMS_A_SUSPECT
        groups = (self._best({level: ratios[level]}, most // _SUSPECTS_A_GROUP) for level in GROUPS)
        places = dict.fromkeys(
            chain(self._best(shares, _GIANTS), *groups, self._best(ratios, most))
        )
        suspects = [tuple(self._scopes(*place, spared.get(place, ()))) for place in places]
        copies = [(Scope(*place, _ON_RECORD),) for place in places]
        pairs = zip(suspects, copies, strict=True)
        return [each for pair in pairs for each in pair if self._has_victims(each[0])]

    def sizes(self, level: Level) -> Sizes:
        edges = self._all_edges.sum()
        return Sizes(self._cards[level], self._victims_at(level), edges, self._timeline)

    def dispersion(self, unexplained: Array, blameable: Array) -> float:
        """σ²: how much the background always differs between the customers of different terminals.

        `unexplained` says how likely each victim is to be one of the background. This is the
        covariance of the excess among earlier victims and among later ones, so that neither chance
        nor a breach not yet found adds to it.
        """
        victims, terminals = self._victims, self._victims.places["terminal"]
        if not len(victims):
            return _DISPERSION
        weighted = [
            (rows, unexplained[victims.victim[rows]] * blameable[rows]) for rows in self._halves
        ]
        seen = np.array(
            [
                np.bincount(terminals.code[rows], weights, len(terminals.ids))
                for rows, weights in weighted
            ]
        )
        usual = np.array(
            [self._usual(self._week[rows], weights) for rows, weights in weighted], np.float32
        )
        expected = usual @ self._cards["terminal"].T
        busy = expected.min(axis=0) > _BUSY_VICTIMS
        excess = (seen[:, busy] / expected[:, busy] - 1).clip(max=_LARGEST_EXCESS)
        precision = (1 / (1 + 1 / (_DISPERSION * expected[:, busy]))).prod(axis=0)
        covariance = (excess.prod(axis=0) @ precision + _DISPERSION) / (precision.sum() + 1)
        return max(float(covariance), _LEAST_DISPERSION)

    @cached_property
    def _halves(self) -> tuple[Array, Array]:
        """The recent edges of the later victims, and of the earlier."""
        victims = self._victims
        rows = np.flatnonzero(self._is_edge & (victims.lag <= _RECENT_LAG_DAYS))
        is_late = (victims.fraud_day > np.median(victims.fraud_day))[victims.victim[rows]]
        return rows[is_late], rows[~is_late]

    def _best(self, scores: Mapping[Level, Array], count: int) -> list[tuple[Level, str]]:
        """The places with the highest scores, of those not below 0. Ties go by name."""
        ranked = []
        for level, of_level in scores.items():
            ids, rounded = self._victims.places[level].ids, of_level.round(DECIMALS)
            best = np.argsort(-rounded, kind="stable")[:count].tolist()
            ranked += [(-rounded[code], level, ids[code]) for code in best if rounded[code] >= 0]
        return [(level, id) for _, level, id in sorted(ranked)[:count]]

    def _table(self, level: Level, weekly: pl.DataFrame) -> Array:
        """Cards by place and week."""
        ids = self._victims.places[level].ids
        rows = weekly.filter(level=level)
        rows = rows.with_columns(id=numbers_in(ids, rows["id"])).filter(pl.col("id") >= 0)
        table = np.zeros((len(ids), self._weeks), np.float32)
        table[rows["id"].to_numpy(), rows["week"].to_numpy()] = rows["cards"].to_numpy()
        return table

    def _victims_at(self, level: Level) -> Array:
        victims, places = self._victims, self._victims.places[level]
        rows = places.order[(victims.blameable & (places.code >= 0))[places.order]]
        distinct = rows[differs_from_last(places.code[rows], victims.victim[rows])]
        return np.bincount(places.code[distinct], minlength=len(places.ids))

    def _usual(self, weeks: Array, weights: Array) -> Array:
        """For each week, these edges' share of all edges."""
        return ratio(np.bincount(weeks, weights, self._weeks), self._all_edges)

    @cached_property
    def _usual_by_band(self) -> list[Array]:
        lags, weeks = self._victims.lag[self._is_edge], self._week[self._is_edge]
        return [self._usual(weeks, (lags >= low) & (lags <= high)) for low, high in _LAG_BANDS]

    def _best_ratios(self, level: Level, among: Array, cards: Array | None = None) -> Array:
        """Each place's best Poisson ratio over runs of weeks and lags; -1 with too few victims."""
        victims, places = self._victims, self._victims.places[level]
        cards = self._cards[level] if cards is None else cards
        counted = np.append(cards.any(axis=1), False)
        rows = self._edges[level]
        rows = rows[among[rows] & counted[places.code[rows]]]
        codes, cards = np.flatnonzero(counted), cards[counted[:-1]]
        # A cell is a counted place and a week.
        origins = (np.cumsum(counted) - 1)[places.code[rows]] * self._weeks
        cells, victim, lags = origins + self._week[rows], victims.victim[rows], victims.lag[rows]
        best = np.full(len(counted) - 1, -1.0)
        for (shortest, longest), usual in zip(_LAG_BANDS, self._usual_by_band, strict=True):
            expected_by = np.append(0, np.cumsum(cards * usual))
            band = np.flatnonzero((lags >= shortest) & (lags <= longest))
            cell, origin = cells[band], origins[band]
            since = np.where(differs_from_last(origin, victim[band]), origin, np.roll(cell, 1) + 1)
            # A run is worth trying only from a week with a victim's visit.
            by_cell = np.bincount(cell, minlength=cards.size)
            starts = np.flatnonzero(by_cell)
            starts_before = np.append(0, np.cumsum(by_cell > 0))
            edges_by = np.append(0, np.cumsum(by_cell[starts]))
            weeks_left = self._weeks - starts % self._weeks
            for weeks in _RUN_WEEKS:
                ends = starts + np.minimum(weeks, weeks_left)
                edges = edges_by[starts_before[ends]] - edges_by[:-1]
                # A visit is its victim's first in the runs that start after its previous one.
                earliest = starts_before[np.maximum(cell - weeks + 1, since)]
                opens = np.bincount(earliest, minlength=len(starts) + 1)
                seen = np.cumsum(opens)[:-1] - edges_by[:-1]
                run = np.flatnonzero(seen >= MIN_VICTIMS)
                expected = expected_by[ends[run]] - expected_by[starts[run]]
                # Regulars come in several of the weeks, and chance victims would do so as often.
                expected = expected * seen[run] / edges[run] + TINY
                ratios = poisson_ratio(seen[run], expected)
                np.maximum.at(best, codes[starts[run] // self._weeks], ratios)
        return best

    def _same_as_its_terminal(self) -> Array:
        """By merchant: whether one terminal has all its cards, and so stands for it."""
        places = self._victims.places
        merchant, terminal = places["merchant"].code, places["terminal"].code
        known = merchant >= 0
        totals = {level: self._cards[level].sum(axis=1) for level in ("merchant", "terminal")}
        same = totals["merchant"][merchant[known]] == totals["terminal"][terminal[known]]
        return np.bincount(merchant[known], ~same, len(places["merchant"].ids)) == 0

    def _stores_of_each_brand(self) -> Array:
        brands = self._victims.places["brand"]
        known = brands.code >= 0
        brand, _, _ = distinct_pairs(brands.code[known], self._victims.shop[known])
        return np.bincount(brand, minlength=len(brands.ids))

    def _has_victims(self, scope: Scope) -> bool:
        """A shop's database is a suspect only by the victims whose cards it held on file."""
        if not scope.has_stored_cards:
            return self._has_enough(self._victims.rows_in(scope))
        on_file = scope._replace(ways=(Way.STORED,))
        return scope.level in LEVELS[:2] and self._has_enough(self._victims.rows_in(on_file))

    def _has_enough(self, rows: Array) -> bool:
        """Whether these visits, which are in order, can be blamed by enough victims."""
        victim = self._victims.victim[rows[self._victims.blameable[rows]]]
        return len(victim) >= MIN_VICTIMS and differs_from_last(victim).sum() >= MIN_VICTIMS

    def _with_small_stores(
        self, level: Level, whole: Array
    ) -> tuple[Array, dict[str, tuple[str, ...]]]:
        """The groups' best ratios, and the stores without which a group stands out far more."""
        groups, stores = self._victims.places[level], self._victims.places["merchant"]
        large = LargeStores(groups.code, stores.code, self._cards[level], self._cards["merchant"])
        blameable = self._victims.blameable
        by_cut = [
            self._best_ratios(level, blameable & large.visits_left(cut), large.cards_left(cut))
            for cut in CUTS
        ]
        best, cuts = np.max(by_cut, axis=0), np.argmax(np.round(by_cut, DECIMALS), axis=0)
        stand_out = best > whole.clip(0) + _SMALL_STORES_GAIN
        without = {
            groups.ids[code]: tuple(stores.ids.gather(large.left_out(code, CUTS[cuts[code]])))
            for code in np.flatnonzero(stand_out).tolist()
        }
        return np.where(stand_out, best, whole), without

    def _scopes(self, level: Level, id: str, spared: tuple[str, ...]) -> Iterator[Scope]:
        victims = self._victims
        rows = victims.places[level].rows_of(id)
        rows = rows[victims.blameable[rows]]
        yield Scope(level, id)
        for ways in _WAY_SETS[level] if victims.way[rows].any() else ():
            if self._has_enough(rows[by_way(ways)[victims.way[rows]]]):
                yield Scope(level, id, tuple(map(int, (Way.UNKNOWN, *ways))))
        if spared:
            yield Scope(level, id, ANY_WAY, spared)
