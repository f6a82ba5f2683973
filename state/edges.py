"""One ledger's edges and reports, as a set: order and repeats of events change nothing.

Every key starts with its week, so that expiry is one range deletion:

    week c card ¦ terminal   → second of the week of the earliest visit
    week l terminal ¦ card   → nothing
    week n terminal          → number of cards, then the merchant
    week r card ¦ claim      → its first offset in the changelog
    week w                   → number of edges, and the first changelog offset holding the week
"""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np

from stream_poc.reports import Claim
from stream_poc.state.blocks import Visits
from stream_poc.state.rocks import Store
from stream_poc.weeks import WEEK_S, week_of, week_start

Place = tuple[int, bytes]  # week and terminal
Count = tuple[int, bytes]  # cards and merchant
LoggedClaim = tuple[bytes, Claim, int]  # card, claim and changelog offset

_SEPARATOR = b"\xff"  # never part of UTF-8
_PROGRESS_KEY = b"\xff\xffprogress"  # above every week
_PAIR = struct.Struct(">QQ")


class _Week(NamedTuple):
    edges: int
    first_offset: int


@dataclass
class Additions:
    """What a batch adds to the store. Nothing is kept until it is written."""

    position: int
    puts: dict[bytes, bytes] = field(default_factory=dict)
    weeks: dict[int, _Week] = field(default_factory=dict)
    counts: dict[Place, Count] = field(default_factory=dict)
    edges: list[tuple[bytes, Place]] = field(default_factory=list)  # new, or now earlier


class EdgeStore:
    def __init__(self, store: Store) -> None:
        self._store = store
        (progress,) = store.get_many([_PROGRESS_KEY])
        # The next changelog offset to read, and the first week kept.
        self.position, self.horizon = _PAIR.unpack(progress) if progress else (0, 0)
        self._weeks = dict(self._read_weeks())

    @property
    def edge_count(self) -> int:
        return sum(week.edges for week in self._weeks.values())

    @property
    def weeks(self) -> list[int]:
        return sorted(self._weeks)

    @property
    def first_needed_offset(self) -> int:
        """The changelog before this offset holds expired weeks only."""
        return min((week.first_offset for week in self._weeks.values()), default=self.position)

    def prepare(self, visits: Visits, claims: list[LoggedClaim], position: int) -> Additions:
        """Work out what is new among the events of the changelog up to `position`."""
        additions = Additions(position)
        weeks = week_of(np.array(visits.times, np.int64)).tolist()
        places = list(zip(weeks, visits.terminals, strict=True))
        new_at = self._add_edges(visits, places, additions)
        self._add_counts(_merchants(places, visits.merchants), Counter(new_at), additions)
        for card, claim, offset in claims:
            week = week_of(claim.time)
            key = _prefix(week, b"r") + card + _SEPARATOR + msgspec.msgpack.encode(claim)
            additions.puts[key] = offset.to_bytes(8)
            self._grow_week(week, 0, additions)
        return additions

    def write(self, additions: Additions) -> None:
        puts = additions.puts
        puts |= {_prefix(week, b"w"): _PAIR.pack(*row) for week, row in additions.weeks.items()}
        puts[_PROGRESS_KEY] = _PAIR.pack(additions.position, self.horizon)
        self._store.write(puts)
        self._weeks |= additions.weeks
        self.position = additions.position

    def expire(self, horizon: int) -> None:
        self._store.write({_PROGRESS_KEY: _PAIR.pack(self.position, horizon)}, _prefix(horizon))
        self._weeks = {week: row for week, row in self._weeks.items() if week >= horizon}
        self.horizon = horizon

    def visits_of(self, card: bytes, weeks: Iterable[int]) -> Iterator[tuple[Place, int]]:
        for week in weeks:
            for terminal, second in self._store.scan(_prefix(week, b"c") + card + _SEPARATOR):
                yield (week, terminal), week_start(week) + int.from_bytes(second)

    def cards_at(self, place: Place, after: bytes = b"") -> Iterator[bytes]:
        week, terminal = place
        prefix = _prefix(week, b"l") + terminal + _SEPARATOR
        return (card for card, _ in self._store.scan(prefix, after))

    def counts(self, after: Place = (0, b"")) -> Iterator[tuple[Place, Count]]:
        for week in self.weeks:
            if week >= after[0]:
                start = after[1] if week == after[0] else b""
                for terminal, value in self._store.scan(_prefix(week, b"n"), start):
                    yield (week, terminal), (int.from_bytes(value[:4]), value[4:])

    def claims(self) -> Iterator[LoggedClaim]:
        for week in self.weeks:
            for key, offset in self._store.scan(_prefix(week, b"r")):
                card, _, claim = key.partition(_SEPARATOR)
                yield card, msgspec.msgpack.decode(claim, type=Claim), int.from_bytes(offset)

    def _add_edges(self, visits: Visits, places: list[Place], additions: Additions) -> list[Place]:
        """Returns the location of each new edge. This loop is the worker's hottest."""
        week_zero, times = week_start(0), visits.times
        keys = [
            b"%bc%b\xff%b" % (week.to_bytes(2), card, terminal)
            for card, (week, terminal) in zip(visits.cards, places, strict=True)
        ]
        latest_first = sorted(range(len(keys)), key=times.__getitem__, reverse=True)
        earliest_row = {keys[row]: row for row in latest_first}
        distinct = sorted(earliest_row)
        puts, new_at = additions.puts, []
        for key, stored in zip(distinct, self._store.get_many(distinct), strict=True):
            row = earliest_row[key]
            second = ((times[row] - week_zero) % WEEK_S).to_bytes(3)
            if stored is None:
                place = places[row]
                puts[b"%bl%b\xff%b" % (key[:2], place[1], visits.cards[row])] = b""
                new_at.append(place)
            elif stored <= second:
                continue
            puts[key] = second
            additions.edges.append((visits.cards[row], places[row]))
        return new_at

    def _add_counts(
        self, merchants: dict[Place, bytes], new_cards: Counter[Place], additions: Additions
    ) -> None:
        keys = [b"%bn%b" % (week.to_bytes(2), terminal) for week, terminal in merchants]
        new_edges: Counter[int] = Counter()
        rows = zip(merchants.items(), keys, self._store.get_many(keys), strict=True)
        for (place, merchant), key, stored in rows:
            cards = new = new_cards.get(place, 0)
            if stored is not None:
                cards += int.from_bytes(stored[:4])
                merchant = first_merchant(merchant, stored[4:])
            if (value := cards.to_bytes(4) + merchant) != stored:
                additions.puts[key] = value
                additions.counts[place] = (cards, merchant)
                new_edges[place[0]] += new
        for week, new in new_edges.items():
            self._grow_week(week, new, additions)

    def _grow_week(self, week: int, edges: int, additions: Additions) -> None:
        row = additions.weeks.get(week) or self._weeks.get(week) or _Week(0, self.position)
        additions.weeks[week] = row._replace(edges=row.edges + edges)

    def _read_weeks(self) -> Iterator[tuple[int, _Week]]:
        """Hop from each week that has a key to the next."""
        week = 0
        while found := next(self._store.scan(b"", after=_prefix(week)), None):
            if found[0] == _PROGRESS_KEY:
                return
            week = int.from_bytes(found[0][:2])
            (row,) = self._store.get_many([_prefix(week, b"w")])
            assert row is not None
            yield week, _Week(*_PAIR.unpack(row))
            week += 1


def _prefix(week: int, kind: bytes = b"") -> bytes:
    return week.to_bytes(2) + kind


def first_merchant(one: bytes, other: bytes) -> bytes:
    """Of a location's merchants, the smallest known id counts, whichever came first."""
    return one if not other or (one and one < other) else other


def _merchants(places: list[Place], merchants: list[bytes]) -> dict[Place, bytes]:
    chosen = dict(zip(places, merchants, strict=True))
    if list(map(chosen.__getitem__, places)) != merchants:
        for place, merchant in zip(places, merchants, strict=True):
            chosen[place] = first_merchant(chosen[place], merchant)
    return chosen
