"""A bank's workload: an issuer's book of any size, in records as a processor would send them.

Cards have 16 digits and are pseudonymised with a key, terminal ids have 24 characters, a record has
about 300 bytes, and most terminals see a few cards a week.
"""

import polars as pl

from harness.events import json_lines
from stream_poc.domain.decisions import Decision
from stream_poc.domain.history import History
from stream_poc.domain.weeks import DAY_S, to_datetime, week_of, week_start
from stream_poc.lab.book import plain_plan, simulate_book
from stream_poc.lab.town import TownPlan, simulate

CARD_KEY = "a-key-for-the-benchmarks-alone"
TOWN_WEEKS = 16

_PAYMENTS_A_CARD_WEEK = 2.76  # what the book's three visits come to
_RFC_3339 = "%Y-%m-%dT%H:%M:%SZ"


def bank(payments: int, weeks: int = 26) -> History:
    """About that many payments, in the order of time. Each one exposes its card."""
    cards = round(payments / (_PAYMENTS_A_CARD_WEEK * weeks))
    scale = cards / plain_plan().cards
    plan = plain_plan(
        cards=cards,
        merchants=cards // 3,
        weeks=weeks,
        chain_breaches=0,
        **{f"{kind}_breaches": round(8 * scale) for kind in ("skimmer", "slow", "web")},
    )
    return _with_bank_ids(simulate_book(plan).history)


def town_of_victims(
    victims: int, visits: float = 28, victim_share: float = 1 / 3, seed: int = 0
) -> History:
    """A town in which that many cards have been reported, each after about so many `visits`.

    No bank is so unlucky. But the victims set the solver's work, and this brings the paper's number
    of them within reach of one machine. Each thousand victims have 120 terminals and three
    breaches. Towns of different seeds share no ids.
    """
    plan = TownPlan(
        seed=seed,
        cards=round(victims / victim_share),
        weeks=TOWN_WEEKS,
        visits_per_week=3 * visits / 28,
        terminals=3 * victims // 25,
        compromises=3 * victims // 1000,
        stolen_share=0.3,
        noise=0,
        unrelated_victims=round(1.1 * victims),  # Some are not reported in time.
    )
    history = simulate(plan).history
    reports = history.reports.sample(victims, seed=0).sort("reported_at", "card")
    return _with_bank_ids(History(history.transactions, reports), seed)


def first_hours(history: History, days: int) -> pl.DataFrame:
    """Return some payments of a day so much later. A town's history ends on a Sunday."""
    last = history.transactions.filter(pl.col("time") > pl.max("time") - 3 * 3600)
    unharmed = last.join(history.reports, on="card", how="anti")
    return unharmed.with_columns(pl.col("time") + days * DAY_S)


def decisions(accused: dict[str, int]) -> list[Decision]:
    """Dismiss the first of these terminals in its week. Confirm the second, for three weeks."""
    return [
        Decision(
            id=action,
            action=action,
            terminal=terminal,
            start=to_datetime(week_start(week)),
            end=to_datetime(week_start(week + weeks)),
        )
        for action, weeks, (terminal, week) in zip(
            ("dismiss", "confirm"), (1, 3), accused.items(), strict=False
        )
    ]


def edge_count(transactions: pl.DataFrame) -> int:
    return transactions.select("card", "terminal", week_of(pl.col("time"))).n_unique()


def records(frame: pl.DataFrame) -> list[bytes]:
    """Of payments or of reports. A payment also gets fields that stream-poc does not read."""
    if "terminal" in frame.columns:
        row = pl.struct("card", "terminal", "time")
        frame = frame.with_columns(
            entry_mode=pl.lit("chip"),
            id="txn_" + (row.hash() % 10**16).cast(pl.String).str.zfill(16),
            currency=pl.lit("USD"),
            mcc=pl.col("terminal").hash() % 9000 + 1000,
            auth_code=(row.hash(1) % 10**6).cast(pl.String).str.zfill(6),
        )
    return json_lines(frame.with_columns(pl.from_epoch("time").dt.strftime(_RFC_3339)))


def _with_bank_ids(history: History, seed: int = 0) -> History:
    def digits(id: str, count: int) -> pl.Expr:
        number = pl.col(id).hash(seed) % pl.lit(10**count, pl.UInt64)
        return number.cast(pl.String).str.zfill(count)

    card = "4" + digits("card", 15)
    transactions = history.transactions.sort("time").with_columns(
        card=card, terminal="term_" + digits("terminal", 19), merchant=digits("merchant", 12)
    )
    return History(transactions, history.reports.with_columns(card=card))
