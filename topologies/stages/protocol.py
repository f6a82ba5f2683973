"""What the solver and a ledger say to each other.

The solver asks, one survey at a time, and the ledger answers with what changed since its last
answer. Neither stores this conversation. If their cursors differ, because either restarted or
moved, the ledger begins again from nothing; so any message may be lost or repeated.
"""

from typing import NamedTuple

from msgspec import Struct, field

from stream_poc.policy.reissues import Exposure

PAGE_BYTES = 500_000  # of ids and numbers: half of what Kafka takes in a record by default
ROW_BYTES = 24  # at most, beside its ids

SurveyId = tuple[int, int]  # the solver's epoch, and a serial number
Cursor = tuple[int, SurveyId]  # the ledger's epoch, and the survey that it answered last


class Verdict(Struct):
    """Changes to the accused locations. Cards are reviewed once the last part has come."""

    exposures: list[tuple[int, bytes, Exposure | None]]  # by week and terminal
    last: bool
    frozen_before: int  # alerts that begin before this week end by expiry, not by exoneration
    as_of: int


class Cut(NamedTuple):
    """Changelog offsets. Each payment that preceded such a report is among such visits."""

    reports_before: int
    visits_through: int


class Survey(Struct):
    id: SurveyId
    cursor: Cursor | None
    horizon: int  # the first week to keep
    cut: Cut | None = None  # without one, only counts are told
    verdict: Verdict | None = None


class Counts(Struct, array_like=True):
    """A ledger's own cards at each location: absolute numbers, which only grow."""

    weeks: list[int] = field(default_factory=list)
    terminals: list[bytes] = field(default_factory=list)
    merchants: list[bytes] = field(default_factory=list)
    cards: list[int] = field(default_factory=list)


class Edges(Struct, array_like=True):
    cards: list[bytes] = field(default_factory=list)
    terminals: list[bytes] = field(default_factory=list)
    times: list[int] = field(default_factory=list)


class Answer(Struct):
    ledger: int
    cursor: Cursor
    fresh: bool  # forget what this ledger said before
    complete: bool = False  # it has read through the cut, and so tells of victims
    more: bool = False  # the page is full: ask again
    counts: Counts = field(default_factory=Counts)
    fraud_times: dict[bytes, int | None] = field(default_factory=dict)  # None: no victim now
    edges: Edges = field(default_factory=Edges)  # all of those cards', maybe over several pages
