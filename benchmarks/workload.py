"""A bank's workload: an issuer's book of any size, in records as a processor would send them.

Cards have 16 digits and are pseudonymised with a key, terminal ids have 24 characters, a record has
about 300 bytes, and most terminals see a few cards a week.
"""

import polars as pl

from harness.events import json_lines
from stream_poc.domain.decisions import Decision
from stream_poc.domain.history import History
from stream_poc.domain.weeks import DAY_S, to_datetime, week_of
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


def town_of_victims(victims: int, visits: float = 28, victim_share: float = 1 / 3) -> History:
    """A town in which that many cards have been reported, each after about so many `visits`.

    No bank is so unlucky. But the victims set the solver's work, and this brings the paper's number
    of them within reach of one machine. Each thousand cards have 40 terminals and one breach.
    """
    cards = round(victims / victim_share)
    plan = TownPlan(
        cards=cards,
        weeks=TOWN_WEEKS,
        visits_per_week=3 * visits / 28,
        terminals=cards // 25,
        compromises=cards // 1000,
        stolen_share=0.3,
        noise=0,
        unrelated_victims=victims,
    )
    history = simulate(plan).history
    reports = history.reports.sample(victims, seed=0).sort("reported_at", "card")
    return _with_bank_ids(History(history.transactions, reports))


def first_hours(history: History, days: int) -> pl.DataFrame:
    """Return some payments of a day so much later. A town's history ends on a Sunday."""
    last = history.transactions.filter(pl.col("time") > pl.max("time") - 3 * 3600)
    unharmed = last.join(history.reports, on="card", how="anti")
    return unharmed.with_columns(pl.col("time") + days * DAY_S)


def decisions(dismissed: str, confirmed: str) -> list[Decision]:
    """Return a dismissal of one terminal and a confirmation of another, both for all time."""
    return [
        Decision(id="one", action="dismiss", terminal=dismissed, start=to_datetime(0)),
        Decision(id="other", action="confirm", terminal=confirmed, start=to_datetime(0)),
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


def _with_bank_ids(history: History) -> History:
    transactions = history.transactions.sort("time").with_columns(
        card=_card_number(),
        terminal="term_" + _digits("terminal", 19),
        merchant=_digits("merchant", 12),
    )
    return History(transactions, history.reports.with_columns(card=_card_number()))


def _card_number() -> pl.Expr:
    return "4" + _digits("card", 15)


def _digits(id: str, count: int) -> pl.Expr:
    return (pl.col(id).hash() % pl.lit(10**count, pl.UInt64)).cast(pl.String).str.zfill(count)
