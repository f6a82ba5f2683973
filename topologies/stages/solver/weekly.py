"""Caches how many cards paid each week at each place that the model has asked about.

There are too many places to hold as Python objects, so places and counts are kept in sorted arrays.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from stream_poc.arrays.runs import fingerprint
from stream_poc.counting.questions import PLACES, WEEKLY
from stream_poc.domain.messages import Level
from stream_poc.state.edges.arrays import Ints, Mask
from stream_poc.state.sorted_runs import add_run
from stream_poc.topologies.stages.tally import SparseCounts

_RUN_RATIO = 8
_UNKNOWN = -1


class _PlaceRun:
    """A batch of places sorted by hash, each with an integer id and a recently-used flag."""

    def __init__(self, prints: Ints, numbers: Ints, used: Mask) -> None:
        order = np.argsort(prints, kind="stable")
        self.prints, self.numbers, self.used = prints[order], numbers[order], used[order]

    def __len__(self) -> int:
        return len(self.prints)

    @staticmethod
    def joined(runs: Sequence["_PlaceRun"]) -> "_PlaceRun":
        """Merge several sorted batches of places into one."""
        columns = zip(*((run.prints, run.numbers, run.used) for run in runs), strict=True)
        return _PlaceRun(*map(np.concatenate, columns))


class WeeklyCounts:
    """Caches how many cards, of all partitions, paid each week at each place asked about."""

    def __init__(self) -> None:
        self._places: list[_PlaceRun] = []
        self._tallies: list[SparseCounts] = []  # by number and week; the counts are their sum

    def new_among(
        self, asked: pl.DataFrame, numbers: Iterator[int], most: int
    ) -> dict[int, tuple[Level, str]]:
        """Mark these places as in use; return up to `most` uncached ones, by new integer ids."""
        if asked.is_empty():
            return {}
        prints, rows = _distinct_prints(asked)
        unknown = np.flatnonzero(self._use(prints) == _UNKNOWN)
        if not len(unknown):
            return {}
        unknown = unknown[np.argsort(rows[unknown])[:most]]  # Numbers follow the order asked.
        given = list(itertools.islice(numbers, len(unknown)))
        run = _PlaceRun(prints[unknown], np.array(given), np.ones(len(given), bool))
        add_run(self._places, run, _PlaceRun.joined, _RUN_RATIO)
        return dict(zip(given, asked[rows[unknown]].iter_rows(), strict=True))

    def add(self, change: SparseCounts) -> None:
        """Add one partition's changes to the counts of cards, keyed by place id and week."""
        add_run(self._tallies, change, SparseCounts.summed, _RUN_RATIO)

    def answer(self, asked: pl.DataFrame) -> pl.DataFrame:
        """Return a row for each asked place and week, with its number of cards."""
        if asked.is_empty():
            return WEEKLY.to_frame()
        prints, rows = _distinct_prints(asked)
        numbers = self._use(prints)
        order = np.argsort(numbers)
        numbers, rows = numbers[order], rows[order]
        tally = SparseCounts.summed(run.only(numbers) for run in self._tallies)
        weeks_of_place = np.diff(tally.major.searchsorted(numbers), append=len(tally))
        return asked[np.repeat(rows, weeks_of_place)].hstack(
            [pl.Series("week", tally.minor), pl.Series("cards", tally.counts.astype(np.int64))]
        )

    def drop_unused(self) -> list[int]:
        """Forget the places not asked about since the last call; return their integer ids."""
        if not self._places:
            return []
        every = _PlaceRun.joined(self._places)
        kept, dropped = every.used, sorted(every.numbers[~every.used].tolist())
        self._places = []
        run = _PlaceRun(every.prints[kept], every.numbers[kept], np.zeros(kept.sum(), bool))
        add_run(self._places, run, _PlaceRun.joined, _RUN_RATIO)
        self._tallies = [SparseCounts.summed(self._tallies).without(dropped)]
        return dropped

    def _use(self, prints: Ints) -> Ints:
        """Mark the places with these hashes as used; return their integer ids, or -1 if new."""
        numbers = np.full(len(prints), _UNKNOWN)
        for run in self._places:
            at = np.minimum(run.prints.searchsorted(prints), len(run) - 1)
            found = run.prints[at] == prints
            numbers[found], run.used[at[found]] = run.numbers[at[found]], True
        return numbers


def _distinct_prints(places: pl.DataFrame) -> tuple[Ints, Ints]:
    """Return the places' distinct 64-bit hashes in order, and the first row that has each."""
    prints = places.select(fingerprint(*PLACES)).to_series().to_numpy().view(np.int64)
    return np.unique(prints, return_index=True)
