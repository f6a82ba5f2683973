"""Picks the places worth a full posterior, from weekly counts alone."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from stream_poc.counting.questions import MIN_VICTIMS
from stream_poc.counting.runs import differs_from_last
from stream_poc.counting.scopes import ANY_WAY, Scope
from stream_poc.counting.visits import Way
from stream_poc.graph.columns import Array
from stream_poc.messages import LEVELS, Level
from stream_poc.models.noisy_or.posterior import poisson_ratio
from stream_poc.models.noisy_or.sizes import Sizes
from stream_poc.models.noisy_or.timeline import Timeline
from stream_poc.models.noisy_or.victims import Victims

_RUN_WEEKS = (1, 2, 4, 7, 12, 27)
_LAG_BANDS = ((1, 10), (7, 24), (18, 42), (35, 70), (1, 35), (1, 10**6))  # days, visit to fraud
_SUSPECTS, _VICTIMS_A_SUSPECT = 150, 6  # at most so many, and one more for every so many victims
_GIANTS, _GIANT_SHARE = 6, 0.25  # the places that so many of the victims can blame
_BUSY_VICTIMS, _RECENT_LAG_DAYS = 6, 42
_DISPERSION = 0.03
_LARGE_WEEKLY_CARDS, _SMALL_SHOPS_RATIO = 40, 5.0
# The ways of paying that a breach may keep to. A visit of unknown way is in each.
_WAY_SETS: dict[Level, tuple[tuple[Way, ...], ...]] = {
    "terminal": ((Way.STRIPE,),),
    "merchant": ((Way.STRIPE,), (Way.STRIPE, Way.CHIP), (Way.REMOTE,)),
    "processor": ((Way.STRIPE, Way.CHIP), (Way.REMOTE,)),
}


class Screen:
    def __init__(self, victims: Victims, timeline: Timeline, weekly: pl.DataFrame) -> None:
        self._victims, self._timeline = victims, timeline
        weeks = timeline.weeks
        self._week = (weeks - weeks[0])[victims.day]
        self._weeks = int(weeks[-1] - weeks[0]) + 1
        weekly = weekly.with_columns(pl.col("week") - weeks[0]).filter(
            pl.col("week").is_between(0, self._weeks - 1)
        )
        self._cards = {level: self._table(level, weekly) for level in LEVELS}
        self._all_visits = np.bincount(weeks - weeks[0], timeline.visits)
        terminal = victims.places["terminal"]
        order = terminal.order
        # Weekly counts count a card once for each terminal and week.
        self._is_edge = np.zeros(len(order), np.bool_)
        self._is_edge[order] = differs_from_last(
            terminal.code[order], victims.victim[order], self._week[order]
        )
        self._edges_a_visit = (self._is_edge.sum() + 1) / (victims.counted.sum() + 1)

    def suspects(self) -> list[tuple[Scope, ...]]:
        """The likeliest first: each place's whole scope, then the parts a breach may keep to."""
        victims = self._victims
        most = _SUSPECTS + len(victims) // _VICTIMS_A_SUSPECT
        ranked, reach = [], []
        by_small_shops: set[str] = set()
        large = self._cards["merchant"].mean(axis=1) > _LARGE_WEEKLY_CARDS
        at_large = np.append(large, False)[victims.places["merchant"].code]
        for level in LEVELS:
            ratios = self._best_ratios(level, self._cards[level], victims.blameable)
            if level == "merchant":
                ratios[self._same_as_its_terminal()] = -1
            if level == "processor" and len(ratios):
                of_small = self._best_ratios(
                    level, self._without(large), victims.blameable & ~at_large
                )
                stand_out = (of_small > _SMALL_SHOPS_RATIO) & (of_small > ratios)
                by_small_shops = set(victims.places[level].ids.filter(stand_out))
                ratios = np.maximum(ratios, of_small)
            ids = list(victims.places[level].code_of)
            best = np.argsort(-ratios.round(3), kind="stable")[:most]
            ranked += [
                (-float(ratios[code].round(3)), level, ids[code])
                for code in best[ratios[best] >= 0].tolist()
            ]
            shares = self._victims_at(level) / max(len(victims), 1)
            reach += [
                (-float(shares[code]), level, ids[code])
                for code in np.flatnonzero((ratios >= 0) & (shares > _GIANT_SHARE)).tolist()
            ]
        chosen = sorted(ranked)[:most]
        # Victims are at a giant about as often as anyone, breached or not. Only its cards can tell.
        giants = sorted(reach)[:_GIANTS]
        places = dict.fromkeys((level, id) for _, level, id in giants + chosen)
        return [
            (
                *self._by_way(level, id),
                *(
                    [self._small_shops(id, at_large)]
                    if level == "processor" and id in by_small_shops
                    else []
                ),
            )
            for level, id in places
        ]

    def sizes(self, level: Level) -> Sizes:
        edges = self._edges_a_visit * self._all_visits.sum()
        return Sizes(self._cards[level], self._victims_at(level), edges, self._timeline)

    def dispersion(self, weights: Array) -> float:
        """σ²: how much the background differs between terminals' customers, for good.

        `weights` says of each visit how likely it is to be that of a victim of the background. This
        is the covariance of the excess among earlier victims and among later ones, so that neither
        chance nor a breach not yet found adds to it.
        """
        victims, terminals = self._victims, self._victims.places["terminal"]
        if not len(victims):
            return _DISPERSION
        weights = weights * self._is_edge * (victims.lag <= _RECENT_LAG_DAYS)
        is_late = (victims.fraud_day > np.median(victims.fraud_day))[victims.victim]
        halves = [weights * is_late, weights * ~is_late]
        seen = np.array([np.bincount(terminals.code, half, len(terminals.ids)) for half in halves])
        usual = np.array([self._usual(self._week, half) for half in halves], np.float32)
        expected = usual @ self._cards["terminal"].T
        # Only terminals with enough victims are counted, which would bias the small ones.
        busy = expected.min(axis=0) > _BUSY_VICTIMS
        excess = (seen[:, busy] / expected[:, busy] - 1).clip(max=1.5)
        precision = (1 / (1 + 5 * _BUSY_VICTIMS / expected[:, busy])).prod(axis=0)
        covariance = (excess.prod(axis=0) @ precision + _DISPERSION) / (precision.sum() + 1)
        return max(float(covariance), _DISPERSION / 10)

    def _table(self, level: Level, weekly: pl.DataFrame) -> Array:
        """Cards by place and week."""
        ids = self._victims.places[level].ids
        rows = (
            weekly.filter(level=level)
            .with_columns(pl.col("id").cast(pl.Enum(ids), strict=False).to_physical())
            .drop_nulls()
        )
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
        edges = self._edges_a_visit * self._all_visits
        shares: Array = (np.bincount(weeks, weights, self._weeks) + 0.1) / (edges + 1)
        return shares

    def _best_ratios(self, level: Level, cards: Array, among: Array) -> Array:
        """Each place's best Poisson ratio over runs of weeks and lags; -1 with too few victims."""
        victims, places = self._victims, self._victims.places[level]
        counted = np.append(cards.any(axis=1), False)
        rows = places.order[(among & self._is_edge & counted[places.code])[places.order]]
        codes, cards = np.flatnonzero(counted), cards[counted[:-1]]
        # A cell is a counted place and a week.
        origins = (np.cumsum(counted) - 1)[places.code[rows]] * self._weeks
        cells, victim, lags = origins + self._week[rows], victims.victim[rows], victims.lag[rows]
        edge_lags, edge_weeks = victims.lag[self._is_edge], self._week[self._is_edge]
        best = np.full(len(counted) - 1, -1.0)
        for shortest, longest in _LAG_BANDS:
            usual = self._usual(edge_weeks, (edge_lags >= shortest) & (edge_lags <= longest))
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
                expected = expected * seen[run] / edges[run] + 1e-3
                ratios = poisson_ratio(seen[run], expected) / (1 + _DISPERSION * expected)
                np.maximum.at(best, codes[starts[run] // self._weeks], ratios)
        return best

    def _same_as_its_terminal(self) -> Array:
        places = self._victims.places
        merchant, terminal = places["merchant"].code, places["terminal"].code
        known = merchant >= 0
        totals = {level: self._cards[level].sum(axis=1) for level in ("merchant", "terminal")}
        same = totals["merchant"][merchant[known]] == totals["terminal"][terminal[known]]
        alone: Array = np.bincount(merchant[known], ~same, len(places["merchant"].ids)) == 0
        return alone

    def _without(self, merchants: Array) -> Array:
        """The processors' cards, less those of these merchants."""
        places = self._victims.places
        processor, merchant = places["processor"].code, places["merchant"].code
        among = (processor >= 0) & np.append(merchants, False)[merchant]
        pairs = np.unique(processor[among].astype(np.int64) << 32 | merchant[among])
        processor, merchant = pairs >> 32, pairs & 0xFFFFFFFF
        cards = self._cards["processor"].copy()
        np.subtract.at(cards, processor, self._cards["merchant"][merchant])
        return cards.clip(0)

    def _by_way(self, level: Level, id: str) -> Iterator[Scope]:
        victims = self._victims
        rows = victims.places[level].rows_of(id)
        rows = rows[victims.blameable[rows]]
        yield Scope(level, id)
        for ways in _WAY_SETS[level] if victims.way[rows].any() else ():
            if len(set(victims.victim[rows[np.isin(victims.way[rows], ways)]])) >= MIN_VICTIMS:
                yield Scope(level, id, tuple(map(int, (Way.UNKNOWN, *ways))))

    def _small_shops(self, processor: str, at_large: Array) -> Scope:
        """Large merchants often connect to a processor in their own way, and escape its breach."""
        places = self._victims.places
        rows = places["processor"].rows_of(processor)
        large = np.unique(places["merchant"].code[rows[at_large[rows]]])
        return Scope("processor", processor, ANY_WAY, tuple(places["merchant"].ids.gather(large)))
