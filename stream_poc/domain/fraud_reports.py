"""Works out what a card's fraud reports and retractions amount to, in whatever order they came."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from stream_poc.domain.history import REPORT_DETAILS, with_details
from stream_poc.domain.visits import WAY_OF_MODE, Way
from stream_poc.domain.weeks import DAY_S

CLOSING_TYPES = ("lost", "stolen", "never_received", "application", "closed")
# Frauds on one card that follow each other within this time are put down to one theft. It is over
# a month, so that one thief's frauds in two monthly loads of reports stay together.
SAME_THEFT_S = 45 * DAY_S

_FRAUD = pl.Schema(
    {
        "fraud_time": pl.Int64,
        "fraud_way": pl.UInt8,
        "fraud_merchant": pl.String,
        "fraud_terminal": pl.String,
    }
)
_REPEATS = pl.List(pl.Struct({**_FRAUD, "calm_since": pl.Int64}))
STANDINGS = pl.Schema(
    {"card": pl.String(), **_FRAUD, "closed_time": pl.Int64(), "repeats": _REPEATS}
)


class Claim(NamedTuple):
    """One fraud report or retraction, cut down to what detection needs."""

    time: int
    id: str | None
    is_fraud: bool
    retracted: bool
    way: int = 0  # the Way in which the fraudulent use was made
    version: int = 0  # if not 0, it replaces the lower versions of its case
    merchant: str | None = None  # where the fraudulent use was made
    terminal: str | None = None

    @property
    def case(self) -> str | int:
        """The key of this report's fraud case at the bank: its id, or else its time."""
        return self.time if self.id is None else self.id


class Repeat(NamedTuple):
    """The first fraud of a later theft of a card, which had stayed open after an earlier one."""

    fraud_time: int
    fraud_way: int
    fraud_merchant: str | None
    fraud_terminal: str | None
    calm_since: int  # the time of the earlier theft's last fraud


class Standing(NamedTuple):
    """What is known of a card that has seen fraud or is closed, and so is not worth reissuing."""

    fraud_time: int | None  # None if it is only closed
    fraud_way: int = 0  # of that first fraud
    fraud_merchant: str | None = None
    fraud_terminal: str | None = None
    closed_time: int | None = None  # when the number stopped working, if not after its fraud
    repeats: tuple[Repeat, ...] = ()


def claims_in(reports: pl.DataFrame) -> Iterator[tuple[str, Claim]]:
    """Yield each row of a frame of fraud reports as its card and a `Claim` record."""
    closing = pl.col("type").str.strip_chars().str.to_lowercase().is_in(CLOSING_TYPES)
    way = pl.col("entry_mode").replace_strict(
        WAY_OF_MODE, default=Way.UNKNOWN, return_dtype=pl.UInt8
    )
    rows = with_details(reports, REPORT_DETAILS).select(
        "card",
        "time",
        "id",
        ~closing.fill_null(False),
        "retracted",
        way,
        pl.col("version").fill_null(0),
        "merchant",
        "terminal",
    )
    return ((row[0], Claim(*row[1:])) for row in rows.iter_rows())


def standing_reports(claims: Collection[Claim]) -> list[Claim]:
    """Return those of a card's reports that are neither retracted nor replaced, in their order.

    A retraction withdraws the report with its id. It also withdraws those at its time, unless the
    ids show that it means another report.
    """
    if any(claim.version for claim in claims):
        claims = _without_replaced(claims)
    reports = [claim for claim in claims if not claim.retracted]
    if len(reports) == len(claims):
        return reports
    retractions = [claim for claim in claims if claim.retracted]
    named = {claim.id for claim in retractions} & {claim.id for claim in reports} - {None}
    times = {claim.time for claim in retractions}
    unnamed_times = {claim.time for claim in retractions if claim.id not in named}
    return [
        report
        for report in reports
        if report.id not in named
        and report.time not in (times if report.id is None else unnamed_times)
    ]


def standing(claims: Collection[Claim], closed_time: int | None = None) -> Standing | None:
    """Return a card's first fraud, later thefts and closure, or None if it has none of them.

    `closed_time` is when the bank's card records say that it was closed, if they do.
    """
    reports = standing_reports(claims)
    closings = {closed_time, *(report.time for report in reports if not report.is_fraud)}
    closed_time = min((time for time in closings if time is not None), default=None)
    frauds = sorted((report for report in reports if report.is_fraud), key=_first_and_fullest)
    if not frauds:
        return None if closed_time is None else Standing(None, closed_time=closed_time)
    first, open_until = frauds[0], math.inf if closed_time is None else closed_time
    repeats = tuple(
        Repeat(fraud.time, fraud.way, fraud.merchant, fraud.terminal, last.time)
        for last, fraud in pairwise(frauds)
        if min(fraud.time, open_until) - last.time > SAME_THEFT_S
    )
    if closed_time is not None and closed_time >= first.time:
        closed_time = None
    return Standing(first.time, first.way, first.merchant, first.terminal, closed_time, repeats)


def _first_and_fullest(fraud: Claim) -> tuple[object, ...]:
    place = ((each is None, each or "") for each in (fraud.merchant, fraud.terminal))
    return fraud.time, fraud.way == Way.UNKNOWN, fraud.way, *place


def _without_replaced(claims: Collection[Claim]) -> list[Claim]:
    """Keep only the latest version of each fraud report, and none if that is a deletion."""
    latest = {claim.case: claim.version for claim in sorted(claims, key=lambda each: each.version)}
    return [
        claim
        for claim in claims
        if (not claim.version if claim.retracted else claim.version == latest[claim.case])
    ]


def standings(reports: pl.DataFrame, portfolio: pl.DataFrame | None = None) -> pl.DataFrame:
    """Return a row for each card that has seen fraud or is closed.

    `portfolio` has at most one row for a card, as `portfolio.current` gives them.
    """
    by_card: defaultdict[str, set[Claim]] = defaultdict(set)
    for card, claim in claims_in(reports):
        by_card[card].add(claim)
    closed = STANDINGS.to_frame() if portfolio is None else portfolio.drop_nulls("closed_time")
    closed = closed.select("card", "closed_time", fraud_way=pl.lit(0, pl.UInt8))
    has_claims = pl.col("card").is_in(pl.Series(list(by_card), dtype=pl.String).implode())
    times = dict(closed.filter(has_claims).select("card", "closed_time").iter_rows())
    found = ((card, standing(claims, times.get(card))) for card, claims in by_card.items())
    rows = pl.DataFrame([(card, *each) for card, each in found if each], STANDINGS, orient="row")
    return pl.concat([rows, closed.filter(~has_claims)], how="diagonal")
