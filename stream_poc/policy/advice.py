"""Works out whether each card should be reissued today, whatever was advised before.

A card is worth ordering if the fraud that a new one would stop is worth more than it costs. It is
ordered today only if waiting for more reports would probably cost more than it saves.
"""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from stream_poc.domain.messages import FraudChannel
from stream_poc.domain.risk_profiles import days_until, share_after
from stream_poc.domain.weeks import DAY_S
from stream_poc.policy.exposures import TIMING, any_of, risk_shape
from stream_poc.settings import DetectionSettings

# About so many more days of reports tell a spared card from an exposed one.
_LEARNING_DAYS = 7
_WATCHED_SHARE = 0.9  # of the risk, which will have passed by `watch_until`
_CLEARLY = 1.1  # A lapsed card is ordered again only this far past break-even, to stop flapping.
_NEVER_DAYS = 10_000
_ONE_CHANNEL = 1 / 3  # The remoteness of a risk of which two thirds would come one way.


class Advice(NamedTuple):
    """One card's risk from all its alerts, and whether to reissue it.

    The defaults are for a card under no alert.
    """

    worth_ordering: bool = False
    clearly_worth_ordering: bool = False
    risk: float = 0.0
    avoidable_risk: float = 0.0
    expected_saving: float = 0.0
    channel: FraudChannel | None = None
    watch_until: date | None = None
    issuer: str | None = None
    break_even: float = 0.0  # the avoidable risk at which this card's order just pays
    fraud_loss: float | None = None
    reissue_cost: float | None = None
    is_on_order: bool = False  # The portfolio says that a new card is on its way.
    provisional: bool = False  # Some of its risk has not been through a cold fit of today.
    alerts: Sequence[str] = ()  # that cover the card
    grounds: Sequence[str] = ()  # the one that puts it most at risk, and any that alone is enough
    waiting: Sequence[str] = ()  # those that wait for an analyst to confirm one of its visits
    dismissed: Sequence[str] = ()  # alerts at whose places one of its visits is dismissed
    dismissed_days: int = 0
    week: int = 0  # of its first visit to any of them


def advise(
    exposures: pl.DataFrame, portfolio: pl.DataFrame, as_of: int, settings: DetectionSettings
) -> pl.DataFrame:
    """Combine each card's risks from all its alerts into one row of `Advice`.

    `portfolio` has at most one row for a card, as `portfolio.current` gives them. A risk can call
    for a reissue only if a fit from scratch gave it, and it awaits no analyst.
    """
    cards = _by_card(exposures, settings).join(portfolio, on="card", how="left")
    cards = _with_timing(cards, as_of, settings.delivery_days)
    loss, cost = card_cost("fraud_loss", settings), card_cost("reissue_cost", settings)
    avoidable = (pl.col("risk") * pl.col("avoidable")).round(6)
    remoteness = pl.col("remoteness")

    def is_worth_it(margin: float) -> pl.Expr:
        firm_loss = pl.col("firm_risk") * loss / margin
        pays = firm_loss * pl.col("avoidable") > cost
        # Waiting loses the fraud of those days, and saves the order if the card was spared.
        cannot_wait = firm_loss * pl.col("imminent") >= (1 - pl.col("exposed")) * cost
        # The paper's rule, for models that give no risk, reissues every exposed card.
        rule = pays & cannot_wait if settings.model == "noisy-or" else firm_loss.is_not_null()
        return rule.fill_null(False) & ~pl.col("is_on_order")

    return cards.with_columns(
        pl.col("risk").round(6),
        worth_ordering=is_worth_it(1),
        clearly_worth_ordering=is_worth_it(_CLEARLY),
        avoidable_risk=avoidable,
        expected_saving=(avoidable * loss - cost).round(2),
        break_even=cost / loss,
        fraud_loss=loss,
        reissue_cost=cost,
        channel=pl.when(remoteness > _ONE_CHANNEL)
        .then(pl.lit("remote"))
        .when(remoteness < -_ONE_CHANNEL)
        .then(pl.lit("present")),
    ).select("card", *Advice._fields)


def outline() -> pl.Expr:
    """Return an expression that hashes a card's advice, rounded, to detect real changes.

    While the hash stays the same, no message is due.
    """
    lists = pl.col("alerts", "grounds", "waiting", "dismissed").list.join(" ")
    money = "expected_saving", "fraud_loss", "reissue_cost"
    amounts = pl.col("risk", "avoidable_risk", *money).round_sig_figs(2)
    worth = "worth_ordering", "clearly_worth_ordering", "provisional"
    return pl.struct(*worth, "channel", "watch_until", "dismissed_days", amounts, lists).hash()


def _by_card(exposures: pl.DataFrame, settings: DetectionSettings) -> pl.DataFrame:
    alert, risk, firm = pl.col("alert"), pl.col("risk"), pl.col("firm_risk")
    covers = risk.is_not_null()
    return (
        exposures.sort("alert")
        .group_by("card")
        .agg(
            pl.col("dismissed_days").sum(),
            pl.col("week").min(),
            pl.col("provisional").any(),
            risk_shape(),
            risk=any_of(risk),
            firm_risk=pl.when(firm.count() > 0).then(any_of(firm)),
            # An old breach that has run its course makes a new one no surer.
            exposed=(pl.col("exposed") * risk).sum() / (risk.sum() + 1e-12),
            alerts=alert.filter(covers),
            grounds=alert.filter((firm == firm.max()) | (firm > settings.break_even_risk)),
            waiting=alert.filter(covers & pl.col("waits")),
            dismissed=alert.filter(pl.col("dismissed_days") > 0),
        )
    )


def _with_timing(cards: pl.DataFrame, as_of: int, delivery_days: float) -> pl.DataFrame:
    """Add columns for how much of a card's fraud risk a reissue would be in time to stop.

    `avoidable` is the share that an order today stops, and `imminent` the part of it lost by
    waiting.
    """
    timing = cards.select(TIMING).to_numpy()
    valid_days = ((cards["expires"] - as_of) / DAY_S).fill_null(_NEVER_DAYS).to_numpy()
    is_on_order = cards["status"].eq_missing("ordered")
    # Where timing is unknown, no share ever falls. All the risk counts as avoidable, and imminent.
    is_timed = timing[:, -1] < 1
    lost = share_after(timing, valid_days.clip(0)) * (valid_days < _NEVER_DAYS) * is_timed
    now, after_waiting = (
        (share_after(timing, days) - lost).clip(0) * (valid_days > days) * ~is_on_order.to_numpy()
        for days in (delivery_days, delivery_days + _LEARNING_DAYS)
    )
    watch_days = pl.Series(np.ceil(days_until(timing, 1 - _WATCHED_SHARE))).fill_nan(None)
    return cards.with_columns(
        is_on_order=is_on_order,
        avoidable=now,
        imminent=now - after_waiting * is_timed,
        watch_until=(as_of // DAY_S + watch_days.clip(0, _NEVER_DAYS)).cast(pl.Int32).cast(pl.Date),
    )


def card_cost(name: str, settings: DetectionSettings) -> pl.Expr:
    """Return a card's own loss or cost, or else its product's, or else the settings'."""
    by_product = {product: getattr(costs, name) for product, costs in settings.products.items()}
    of_product = pl.col("product").replace_strict(by_product, default=None, return_dtype=pl.Float64)
    return pl.coalesce(name, of_product, pl.lit(float(getattr(settings, name))))
