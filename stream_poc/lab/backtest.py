"""Replays a history, and counts what its reissues would have saved.

A replay does not change the history: fraud that comes after a new card would have arrived is
counted as prevented, and is still reported to the model. In `lab/acting`, orders do change it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from stream_poc.domain.decisions import Decision
from stream_poc.domain.fraud_reports import Claim, claims_in, standing_reports, standings
from stream_poc.domain.history import History
from stream_poc.domain.messages import Alert
from stream_poc.domain.portfolio import current
from stream_poc.domain.weeks import DAY_S, WEEK_S, week_of, week_start
from stream_poc.jobs.replay import Day
from stream_poc.jobs.scan.run import scan
from stream_poc.lab.markdown import Figures, Money
from stream_poc.policy.advice import card_cost
from stream_poc.settings import DetectionSettings

HORIZON_DAYS = 91  # fraud later than this after a delivery is put down to some new theft

RISKS = pl.Schema({"card": pl.String, "risk": pl.Float64})  # the risk that an order would avoid


class AdviceSnapshot(NamedTuple):
    """The alerts and reissues that a model gave at one time, from the reports up to then."""

    time: int
    alerts: Sequence[Alert]
    reissues: pl.DataFrame  # the cards to reissue, with the columns of RISKS


def scan_times(history: History, every_weeks: int = 1) -> list[int]:
    """Return when to scan: the last second of every Nth week, counted back from the last week.

    Stretches without a transaction or a report are skipped.
    """
    times = pl.concat([history.transactions["time"], history.reports["reported_at"]])
    weeks = times.to_frame("time").select(week_of(pl.col("time")).unique().sort()).to_series()
    due = {week + (weeks[-1] - week) % every_weeks for week in weeks}
    return [week_start(week) + WEEK_S - 1 for week in sorted(due)]


def replay(
    history: History,
    settings: DetectionSettings,
    every_weeks: int = 1,
    decisions: Sequence[Decision] = (),
) -> Iterator[AdviceSnapshot]:
    """Scan the history as it stood every few weeks. A decision counts from its `time`."""
    for time in scan_times(history, every_weeks):
        made = [each for each in decisions if each.time and each.time.timestamp() <= time]
        result = scan(history.as_of(time), settings, made)
        reissues = result.reissues.filter(action="reissue").select("card", risk="avoidable_risk")
        yield AdviceSnapshot(time, result.alerts, reissues)


def snapshots_of(days: Iterable[Day]) -> Iterator[AdviceSnapshot]:
    """Yield the accusations and the advice to reissue that each day of a daily replay published."""
    for day in days:
        advice = [(at.card, at.avoidable_risk) for at in day.reissues if at.action == "reissue"]
        firsts = pl.DataFrame(advice, RISKS, orient="row").unique("card", keep="first")
        yield AdviceSnapshot(day.time, [at for at in day.alerts if at.status != "cleared"], firsts)


def first_reissues(snapshots: Iterable[AdviceSnapshot], delivery_days: float) -> pl.DataFrame:
    """Return each card ever advised for reissue, with its first advice's `risk` and time.

    That time is `ordered_at`, and `at` is when the new card arrives and the old number stops.
    """
    advised = (
        each.reissues.with_columns(ordered_at=pl.lit(each.time, pl.Int64)) for each in snapshots
    )
    nobody = pl.DataFrame(schema=RISKS | {"ordered_at": pl.Int64})
    firsts = pl.concat([nobody, *advised]).sort("ordered_at").unique("card", keep="first")
    return firsts.with_columns(at=pl.col("ordered_at") + round(delivery_days * DAY_S))


def prevented_by(reissues: pl.DataFrame, frauds: pl.DataFrame) -> int:
    """Count the frauds prevented: those within HORIZON_DAYS after a new card's arrival."""
    return reissues.join(frauds, on="card").filter(_follows(pl.col("at"))).height


def settle_up(
    history: History,
    reissues: pl.DataFrame,
    settings: DetectionSettings,
    frauds: pl.DataFrame | None = None,
) -> Figures:
    """Return what the reissued cards cost, and the fraud losses that they prevented.

    `reissues` comes from `first_reissues`. Frauds and their amounts are taken from the history's
    reports, unless `frauds` gives each `card` and the `time` of its first. A fraud without an
    amount costs the card's `fraud_loss`.
    """
    if frauds is None:
        frauds = standings(history.reports).join(_amounts(history.reports), on="card", how="left")
    else:
        frauds = frauds.with_columns(fraud_time="time", amount=None)
    cards = (
        history.transactions.group_by("card")
        .agg(seen=pl.col("time").min())
        .join(history.reports.group_by("card").agg(pl.min("reported_at")), on="card", how="left")
        .join(frauds.select("card", "fraud_time", "amount"), on="card", how="left")
        .join(current(history.portfolio), on="card", how="left")
        .with_columns(
            loss=pl.coalesce("amount", card_cost("fraud_loss", settings)),
            cost=card_cost("reissue_cost", settings),
        )
    )
    ordered = reissues.join(cards, on="card")
    prevented = ordered.filter(_follows(pl.col("at")))
    saved, spent = float(prevented["loss"].sum()), float(ordered["cost"].sum())
    return {
        "Cards reissued": reissues.height,
        "Of which would have seen fraud after delivery": prevented.height,
        "As a share": f"{prevented.height / reissues.height:.1%}" if reissues.height else None,
        "Fraud prevented": Money(saved),
        "Reissue cost": Money(spent),
        "Net savings": Money(saved - spent),
        "The same, from as many cards at random": Money(_savings_at_random(cards, reissues)),
    }


def _amounts(reports: pl.DataFrame) -> pl.DataFrame:
    """Return each card's summed `amount` of fraud, without the reports corrected or retracted."""
    reports = reports.sort("reported_at", maintain_order=True)
    by_card: defaultdict[str, dict[Claim, float | None]] = defaultdict(dict)
    for (card, claim), amount in zip(claims_in(reports), reports["amount"].abs(), strict=True):
        by_card[card][claim] = amount
    rows = []
    for card, claims in by_card.items():
        frauds = (each for each in standing_reports(claims) if each.is_fraud)
        cases = {each.case: amount for each in frauds if (amount := claims[each]) is not None}
        rows += [(card, sum(cases.values()))] if cases else []
    return pl.DataFrame(rows, {"card": pl.String, "amount": pl.Float64}, orient="row")


def _follows(time: pl.Expr | int) -> pl.Expr:
    """Return a filter for the frauds that replacing a card at this time would prevent."""
    return (pl.col("fraud_time") - time).is_between(1, HORIZON_DAYS * DAY_S).fill_null(False)


def _savings_at_random(cards: pl.DataFrame, reissues: pl.DataFrame) -> float:
    """Return the expected net savings of reissuing as many random cards at the same times.

    Each draw is among the cards that have been seen, and not yet reported or drawn.
    """
    cards = cards.with_columns(undrawn=1.0)  # the chance that the card has not been drawn yet
    savings = 0.0
    for time, arrival, cards_due in reissues.group_by("ordered_at", "at").len().sort("at").rows():
        in_use = (pl.col("seen") <= time) & (pl.col("reported_at") > time).fill_null(True)
        eligible = pl.col("undrawn") * in_use
        drawn = eligible * (cards_due / eligible.sum()).clip(upper_bound=1)
        saving = _follows(arrival) * pl.col("loss") - pl.col("cost")
        savings += cards.select((drawn * saving).sum()).item()
        cards = cards.with_columns(pl.col("undrawn") - drawn)
    return savings
