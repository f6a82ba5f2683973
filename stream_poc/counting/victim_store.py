"""Stores fraud victims and their visits, each of which can be updated on its own."""

import copy
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array
from stream_poc.arrays.runs import (
    differs_from_last,
    fingerprint,
    numbered,
    numbers_in,
    rows_in_order,
)
from stream_poc.counting.victim_visits import TILLS, VictimVisits
from stream_poc.domain.fraud_reports import STANDINGS
from stream_poc.domain.history import with_details
from stream_poc.domain.weeks import DAY_S

_VISIT = np.dtype([("till", np.int32), ("way", np.uint8), ("time", np.int64)])
_MOST_CHUNKS = 64  # of the tills' frame, which grows by one with each batch


class _Victim(NamedTuple):
    standing: tuple[Any, ...]  # a row of STANDINGS
    visits: bytes  # of _VISIT: the earliest for each day, till and way


class VictimStore:
    """The cards with reported fraud, each with its visits packed as bytes."""

    def __init__(self) -> None:
        self._victims: dict[str, _Victim] = {}
        self._tills = TILLS.to_frame()
        self._till_numbers: dict[int, int] = {}  # by fingerprint
        self._fraud_days = Counter[int]()  # of those that have a visit
        self._changed: set[str] = set()
        self.till_edition = 0  # This rises whenever the tills get new numbers.

    def __len__(self) -> int:
        return len(self._victims)

    @property
    def cards(self) -> Iterable[str]:
        return self._victims.keys()

    @property
    def digest(self) -> int:
        """A hash that tells whether the store holds what it held before, in whatever order."""
        return sum(hash((repr(each.standing), each.visits)) for each in self._victims.values())

    @property
    def fraud_days(self) -> Array:
        """The day of the first fraud of each theft, of the cards that have a visit, in order."""
        days = sorted(self._fraud_days)
        return np.repeat(np.array(days, np.int64), [self._fraud_days[day] for day in days])

    def set_victims(self, victims: pl.DataFrame, visits: pl.DataFrame) -> None:
        """Add or replace victims, each with all its visits. `victims` has a row for each card."""
        victims = with_details(victims, STANDINGS).select(*STANDINGS).cast(STANDINGS)
        victim = numbers_in(victims["card"], visits["card"])
        visits, victim = visits.filter(victim >= 0), victim[victim >= 0]
        _, terminal = numbered(visits["terminal"])
        rows = np.empty(len(victim), _VISIT)
        rows["till"] = self._numbers_of(visits.select(*TILLS).cast(TILLS))
        rows["way"], rows["time"] = visits["way"].to_numpy(), visits["time"].to_numpy()
        keys = victim, rows["time"] // DAY_S, terminal, rows["way"], rows["till"]
        order = rows_in_order(*keys, rows["time"] % DAY_S)
        order = order[differs_from_last(*(key[order] for key in keys))]
        bounds = np.searchsorted(victim[order], np.arange(len(victims) + 1)) * _VISIT.itemsize
        packed = rows[order].tobytes()
        for standing, start, stop in zip(victims.iter_rows(), bounds, bounds[1:], strict=False):
            self._put(standing[0], _Victim(standing, packed[start:stop]))

    def remove(self, cards: Iterable[str]) -> None:
        """Forget these cards, as when their reports are retracted."""
        for card in cards:
            self._put(card, None)

    def expire(self, before: int) -> None:
        """Drop the visits before a midnight. That does not count as a change to their cards."""
        for card, victim in self._victims.items():
            if old := np.frombuffer(victim.visits, _VISIT)["time"].searchsorted(before):
                kept = victim.visits[old * _VISIT.itemsize :]
                self._victims[card] = _Victim(victim.standing, kept)
                if not kept:
                    self._count(victim, -1)

    def shed_tills(self) -> None:
        """Drop the terminal records that no visit uses, once they are the larger part."""
        used = np.zeros(self._tills.height, np.bool_)
        for victim in self._victims.values():
            used[np.frombuffer(victim.visits, _VISIT)["till"]] = True
        if 2 * used.sum() >= len(used):
            return
        renumbered, self._tills = np.cumsum(used) - 1, self._tills.filter(used)
        self._till_numbers = {key: n for n, key in enumerate(_fingerprints(self._tills).tolist())}
        for card, victim in self._victims.items():
            rows = np.frombuffer(victim.visits, _VISIT).copy()
            rows["till"] = renumbered[rows["till"]]
            self._victims[card] = victim._replace(visits=rows.tobytes())
        self.till_edition += 1

    def copy(self) -> "VictimStore":
        """Return a store of the same victims, which later changes to this one leave alone."""
        other = VictimStore()
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def visits_of(self, cards: Iterable[str]) -> VictimVisits:
        """Return the visits of whichever of these cards are victims.

        Analysts' dismissals are not applied, so `dismissed` is false throughout.
        """
        held = [self._victims[card] for card in sorted(cards) if card in self._victims]
        victims = pl.DataFrame([each.standing for each in held], STANDINGS, orient="row")
        rows = np.frombuffer(b"".join(each.visits for each in held), _VISIT)
        sizes = [len(each.visits) // _VISIT.itemsize for each in held]
        victim = np.repeat(np.arange(len(held), dtype=np.int32), sizes)
        till, way, time = (rows[name].copy() for name in ("till", "way", "time"))
        return VictimVisits(victims, self._tills, victim, till, way, time, victim < 0)

    def take_changed(self) -> set[str]:
        """Return the cards that were added, changed or removed since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    def note_changes_since(self, earlier: "VictimStore") -> None:
        """Have `take_changed` return the cards that differ from those of an earlier `copy`."""
        then, now = earlier._victims, self._victims
        self._changed = {card for card in then | now if then.get(card) is not now.get(card)}

    def _count(self, victim: _Victim, sign: int) -> None:
        _, first_time, *_, repeats = victim.standing
        for time in (first_time, *(each["fraud_time"] for each in repeats or ())):
            self._fraud_days[time // DAY_S] += sign

    def _put(self, card: str, new: _Victim | None) -> None:
        if (old := self._victims.get(card)) == new:
            return
        self._changed.add(card)
        for victim, sign in ((old, -1), (new, +1)):
            if victim and victim.visits:
                self._count(victim, sign)
        if new:
            self._victims[card] = new
        else:
            del self._victims[card]

    def _numbers_of(self, tills: pl.DataFrame) -> Array:
        keys, firsts, key = np.unique(_fingerprints(tills), return_index=True, return_inverse=True)
        known = self._till_numbers
        numbers = np.array([known.setdefault(each, len(known)) for each in keys.tolist()], np.int32)
        if len(new := firsts[numbers >= self._tills.height]):
            is_ragged = self._tills.n_chunks() >= _MOST_CHUNKS
            self._tills = pl.concat([self._tills, tills[new]], rechunk=is_ragged)
        return numbers[key]


def _fingerprints(tills: pl.DataFrame) -> Array:
    return tills.select(fingerprint(*TILLS)).to_series().to_numpy()
