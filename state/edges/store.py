"""The store of one ledger's payments, fraud reports and portfolio.

Ids, reports and each week's list of pages are held in memory. Payments are read from RocksDB.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np
import polars as pl

from stream_poc.domain.fraud_reports import Claim, Standing, standing
from stream_poc.domain.weeks import DAY_S, week_of, week_start
from stream_poc.state.blocks import Visits
from stream_poc.state.edges.arrays import Ints, Mask, distinct, mask_of
from stream_poc.state.edges.numbering import Numbering, Tills
from stream_poc.state.edges.rows import Rows
from stream_poc.state.edges.weeks import Growth, Week
from stream_poc.state.format import pack, unpack
from stream_poc.state.portfolio import DescribedCard, Portfolio, PortfolioChanges
from stream_poc.state.rocks import KeyValueStore, Puts

LoggedClaim = tuple[bytes, Claim, int]  # card, claim and changelog offset

_PROGRESS_KEY = b"s"


class StoredProgress(NamedTuple):
    """The next offset that a payment store reads from its Kafka log, and its oldest week."""

    position: int = 0  # the next changelog offset to read
    horizon: int = 0  # the first week kept


@dataclass
class Additions:
    """The pending writes for one batch of payments, fraud reports and card details.

    None of it can be read from the store until it is written.
    """

    position: int
    puts: Puts = field(default_factory=dict)
    weeks: dict[int, Week] = field(default_factory=dict)
    growth: list[Growth] = field(default_factory=list)
    claims: dict[tuple[int, Claim], int] = field(default_factory=dict)
    portfolio: PortfolioChanges = field(default_factory=PortfolioChanges)


class EdgeStore:
    """Stores one card partition's fraud reports, and which card paid where in which week.

    A card at a terminal in a week is called an edge.
    """

    claims: dict[int, dict[Claim, int]]  # by card, each with its first offset in the changelog
    _weeks: dict[int, Week]

    def __init__(
        self, store: KeyValueStore, begin_at: StoredProgress | None = None, held_to: int = 0
    ) -> None:
        """Open the store of payments, and load its ids and fraud reports into memory.

        `begin_at` and `held_to` are only for migrating the oldest format: where to start replaying
        the changelog, and the offset up to which the old keys hold its events.
        """
        self._store = store
        (stored,) = store.get_many([_PROGRESS_KEY])
        self.position, self.horizon = (
            unpack(stored, StoredProgress) if stored else begin_at or StoredProgress()
        )
        self._held_to = held_to
        self.cards = Numbering(store.scan(b"c"))
        self._load()
        self.claims = {}
        for key, offset in store.scan(b"r"):
            card, claim = msgspec.msgpack.decode(key[2:], type=tuple[int, Claim])
            self.claims.setdefault(card, {})[claim] = int.from_bytes(offset)
        self._index_older_runs()

    @property
    def edge_count(self) -> int:
        """The number of distinct combinations of card, terminal and week."""
        return sum(self.edges_by_week.values())

    @property
    def edges_by_week(self) -> dict[int, int]:
        """The number of distinct card-terminal pairs in each week that has any."""
        return {number: week.edges for number, week in sorted(self._weeks.items()) if week.edges}

    @property
    def edges_by_day(self) -> dict[int, int]:
        """The number of distinct card-terminal pairs on each day that has any."""
        return {
            day: edges
            for number, week in self._weeks.items()
            for day, edges in enumerate(week.edges_by_day, week_start(number) // DAY_S)
            if edges
        }

    @property
    def stored_to(self) -> int:
        """The changelog offset before which all events are stored, in whichever format."""
        return max(self.position, self._held_to)

    @property
    def first_needed_offset(self) -> int:
        """The first offset of the store's Kafka backup (changelog) that a restore still needs.

        Every earlier record has expired, or has a later copy.
        """
        offsets = self._first_offset_from(self.horizon), self.portfolio.backup.first_offset
        return min(each for each in offsets if each is not None)

    def standing(self, card: int) -> Standing | None:
        """Return when a card first saw fraud and when it was closed, or None if neither."""
        claims, closed_time = self.claims.get(card, ()), self.portfolio.closed_times.get(card)
        if claims:
            return standing(claims, closed_time)
        return None if closed_time is None else Standing(None, closed_time=closed_time)

    def standings(self, cards: list[int] | None = None) -> pl.DataFrame:
        """Return a table of each card's first `fraud_time` and its `closed_time`.

        Without `cards`, it covers every card that has a fraud report or was closed.
        """
        chosen = list({*self.claims, *self.portfolio.closed_times}) if cards is None else cards
        found = map(self.standing, chosen)
        rows = [(each.fraud_time, each.closed_time) if each else (None, None) for each in found]
        times = pl.DataFrame(rows, {"fraud_time": pl.Int64, "closed_time": pl.Int64}, orient="row")
        return times.with_columns(card=pl.Series(chosen, dtype=pl.Int64))

    def read(self, week: int, terminals: Ints | None = None) -> Iterator[Rows]:
        """Yield a week's payment rows, unmerged: all, or at least those at `terminals`.

        `terminals` must be sorted.
        """
        return self._weeks[week].read(self._store, terminals)

    def rows_of_cards(self, cards: Ints) -> Rows:
        """Return these cards' payment rows from all weeks, maybe with repeats.

        `cards` holds their numbers, sorted.
        """
        weeks = self._weeks.values() if len(cards) else ()
        lots = (lot for week in weeks for lot in week.read_cards(self._store, cards))
        is_wanted = mask_of(cards, len(self.cards))
        return Rows.joined(lot[is_wanted.take(lot.card)] for lot in lots)

    def holds(self, visits: Visits) -> Mask:
        """Return, for each payment, whether its card is stored at its terminal in its week."""
        rows, held = self._rows_of(visits), np.zeros(len(visits.cards), np.bool_)
        for number in self._weeks.keys() & distinct(rows.week).tolist():
            stored = self._weeks[number].rows_of(self._store, distinct(rows.edge))
            held |= (rows.week == number) & np.isin(rows.edge, stored.edge)
        return held

    def prepare(
        self,
        visits: Visits,
        claims: Iterable[LoggedClaim],
        position: int,
        described: Sequence[DescribedCard] = (),
    ) -> Additions:
        """Return the writes that would store these payments, reports and card details.

        Nothing is stored yet. `position` is the changelog offset that follows them.
        """
        additions = Additions(position)
        for number, rows in self._rows_of(visits).by_week().items():
            week, growth = self._week(number).grown(self._store, rows, additions.puts)
            additions.weeks[number] = week
            additions.growth.append(growth)
        for id, claim, offset in claims:
            card, number = self.cards.add_one(id), week_of(claim.time)
            if claim not in self.claims.get(card, ()) and (card, claim) not in additions.claims:
                additions.claims[card, claim] = offset
                key = b"r" + number.to_bytes(2) + msgspec.msgpack.encode((card, claim))
                additions.puts[key] = offset.to_bytes(8)
                if number not in self._weeks and number not in additions.weeks:
                    week = additions.weeks[number] = self._week(number)
                    additions.puts[week.key] = pack(week)
        additions.portfolio = self.portfolio.prepare(described, self.position, additions.puts)
        return additions

    def write(self, additions: Additions) -> None:
        """Store what `prepare` worked out, atomically and together with the changelog offset."""
        progress = {_PROGRESS_KEY: pack(StoredProgress(additions.position, self.horizon))}
        self._store.write(additions.puts | self.cards.puts(b"c") | self.tills.puts() | progress)
        self._weeks = self._weeks | additions.weeks  # Other threads read the old dict.
        for (card, claim), offset in additions.claims.items():
            self.claims.setdefault(card, {})[claim] = offset
        self.portfolio.note(additions.portfolio)
        self.position = additions.position

    def expire(self, horizon: int) -> None:
        """Delete the data of weeks before `horizon`, and card and terminal ids left unused.

        The numbers that stood for those ids can then be used again.
        """
        puts: Puts = {_PROGRESS_KEY: pack(StoredProgress(self.position, horizon))}
        if min(self._weeks, default=horizon) < horizon:
            expired = [(kind, kind + horizon.to_bytes(2)) for kind in (b"e", b"r", b"w")]
            oldest = week_start(horizon)
            for card, claims in list(self.claims.items()):
                for claim in [each for each in claims if each.time < oldest]:
                    del claims[claim]
                if not claims:
                    del self.claims[card]
            self._store.write(puts | self._forget_ids(horizon), expired)
            self._store.compact()
            self._load()
        else:
            self._store.write(puts)
        self.horizon = horizon

    def _forget_ids(self, horizon: int) -> Puts:
        closings = self.portfolio.closed_times.items()
        kept = [card for card, time in closings if week_of(time) >= horizon]
        kept += self.claims
        cards, tills = mask_of(kept, len(self.cards)), mask_of([], len(self.tills.ids))
        for week in self._weeks:
            for rows in self.read(week) if week >= horizon else ():
                cards[rows.card] = tills[rows.till] = True
        of_portfolio = self.portfolio.expiry(cards, self._first_offset_from(horizon))
        return self.cards.forget(b"c", cards) | self.tills.forget(tills) | of_portfolio

    def _first_offset_from(self, horizon: int) -> int:
        kept = (week.first_offset for week in self._weeks.values() if week.number >= horizon)
        return min(kept, default=self.position)

    def _load(self) -> None:
        self.tills = Tills(self._store)
        self.portfolio = Portfolio(self._store, self.cards)
        weeks = (unpack(value, Week) for _, value in self._store.scan(b"w"))
        self._weeks = {week.number: week for week in weeks}

    def _index_older_runs(self) -> None:
        """Add the index by card that payments stored in older formats lack.

        Each week is written on its own, so that a kill loses little work.
        """
        for number, week in self._weeks.items():
            puts: Puts = {}
            self._weeks[number] = week.indexed(self._store, puts)
            if puts:
                self._store.write(puts)

    def _week(self, number: int) -> Week:
        return self._weeks.get(number) or Week(number, first_offset=self.position)

    def _rows_of(self, visits: Visits) -> Rows:
        till, numbers = self.tills.add(visits.tills), visits.numbers
        terminal, card = self.tills.place_of["terminal"][till], self.cards.add(visits.cards)
        return Rows.of_visits(terminal, card, till, numbers["way"], numbers["time"])
