"""Summarises the advice on cards for the HTML report: totals, and each alert's riskiest cards."""

from collections.abc import Collection, Iterable
from datetime import date
from operator import attrgetter

import polars as pl
from msgspec import Struct

from stream_poc.domain.card_numbers import masked_card
from stream_poc.domain.messages import Reissue

REISSUES = pl.Schema(
    {
        "revision": pl.Int64(),
        "card": pl.String(),
        "action": pl.String(),
        "risk": pl.Float64(),
        "expected_saving": pl.Float64(),
        "alerts": pl.List(pl.String),
        "as_of": pl.Datetime(time_zone="UTC"),
        "reason": pl.String(),
        "avoidable_risk": pl.Float64(),
        "channel": pl.Categorical(),
        "watch_until": pl.Date(),
        "issuer": pl.Categorical(),
        "recall": pl.Categorical(),
        "fraud_loss": pl.Float64(),
        "reissue_cost": pl.Float64(),
        "patterns": pl.List(pl.String),
    }
)

# A page is for reading, and must stay small enough to mail. The full list is a CSV file.
_LISTED_IN_ALL = 50_000
_LISTED_PER_ALERT = range(10, 501)

# A listed card: its masked id, action, risk, avoidable risk, saving, and the end of its watch.
Listed = tuple[str, str, float, float | None, float, date | None]


class CardTotals(Struct, frozen=True):
    """How many cards to reissue and to monitor, and the saving, for one alert or for all."""

    reissue: int = 0
    monitor: int = 0
    saving: float = 0.0  # expected from the reissues that are credited here, net of their cost
    shared: int = 0  # cards that are under more than one alert
    riskiest: list[Listed] = []
    withdrawn: dict[str, int] = {}  # by reason
    patterns_alone: int = 0  # cards that only fraud patterns put at risk, and no alert


class AdviceIndex:
    """A table with each card's latest advice, with its totals, indexed by alert."""

    def __init__(self, reissues: pl.DataFrame) -> None:
        self.reissues, self.totals = reissues, all_cards(reissues)
        pairs = _by_alert(reissues.select("alerts").with_row_index())
        rows = pairs.group_by("alert").agg("index").collect()
        self._rows: dict[str, pl.Series] = dict(zip(rows["alert"], rows["index"], strict=True))

    def under(self, alert_ids: Iterable[str]) -> pl.DataFrame:
        """Return the advice on the cards that name any of these alerts, withdrawn ones too."""
        parts = [self._rows[id] for id in alert_ids if id in self._rows]
        return self.reissues[pl.concat(parts).unique().sort()] if parts else self.reissues.clear()


def reissue_frame(messages: list[Reissue]) -> pl.DataFrame:
    """Convert reissue messages to a Polars frame, with a row for each message."""
    columns = []
    for name, dtype in REISSUES.items():
        values = list(map(attrgetter(name), messages))
        if dtype.is_nested() or dtype.is_temporal():  # These convert slowly, and few differ.
            rows = {value: row for row, value in enumerate(dict.fromkeys(values))}
            column = pl.Series(name, list(rows), dtype).gather([rows[each] for each in values])
        else:
            column = pl.Series(name, values, dtype)
        columns.append(column)
    return pl.DataFrame(columns)


def names_any(alert_ids: Collection[str]) -> pl.Expr:
    """Return an expression for whether a card's `alerts` column has any of these alert ids."""
    ids = pl.Series(list(alert_ids), dtype=pl.String).implode()
    return pl.col("alerts").list.eval(pl.element().is_in(ids)).list.any()


def credited(reissues: pl.DataFrame, waiting: Collection[str] = ()) -> pl.DataFrame:
    """Add a column `credit`: the one alert for which each card's saving counts, or null.

    A card's message does not say how much of its risk comes from each alert, so the credit goes to
    the alert whose cards are riskiest on average. Alerts that are `waiting` for a confirmation
    cause no reissue. So they come last for a reissued card, and first for any other.
    """
    if "credit" in reissues.columns:
        return reissues
    credit, is_shared = reissues["alerts"].list.first(), reissues["alerts"].list.len() > 1
    if is_shared.any():
        mean_risk = pl.col("risk").mean().round(6).alias("mean_risk")
        risks = _standing(_by_alert(reissues)).group_by("alert").agg(mean_risk)
        waits = pl.col("alert").is_in(pl.Series(list(waiting), dtype=pl.String).implode())
        best = (
            _by_alert(reissues.select("alerts", "action").with_row_index().filter(is_shared))
            .join(risks, on="alert", how="left")
            .sort(
                waits == (pl.col("action") == "reissue"),
                -pl.col("mean_risk").fill_null(-1),
                "alert",
            )
            .unique("index", keep="first")
            .sort("index")
            .collect()
        )
        credit = credit.scatter(best["index"], best["alert"])
    return reissues.with_columns(credit=credit.cast(pl.Categorical))


def all_cards(reissues: pl.DataFrame) -> CardTotals:
    """Return the totals over all cards whose advice stands, counting each card once."""
    unlisted = (pl.col("alert_count") == 0).sum().alias("patterns_alone")
    totals = _standing(_counted(reissues)).select(*_totals(pl.lit(True)), unlisted)
    return CardTotals(**totals.collect().row(0, named=True))


def totals_by_alert(reissues: pl.DataFrame) -> dict[str, CardTotals]:
    """Return each alert's counts of cards and its expected saving, without listing any card.

    A card is counted under each of its alerts, but its saving under only one.
    """
    is_credited = pl.col("credit").cast(pl.String) == pl.col("alert")
    under = _standing(_by_alert(credited(reissues))).with_columns(is_credited=is_credited)
    totals = under.group_by("alert").agg(_totals(pl.col("is_credited"))).collect()
    return {alert: CardTotals(*row) for alert, *row in totals.iter_rows()}


def cards_by_alert(reissues: pl.DataFrame, alert_ids: Collection[str]) -> dict[str, CardTotals]:
    """Return the totals of each of these alerts, with its riskiest cards, their ids masked.

    Withdrawn cards are counted by reason, if `reissues` has a `reason` column.
    """
    fair_share = _LISTED_IN_ALL // max(len(alert_ids), 1)
    listed = max(_LISTED_PER_ALERT[0], min(fair_share, _LISTED_PER_ALERT[-1]))
    under = _by_alert(reissues).filter(pl.col("alert").is_in(list(alert_ids)))
    risks, saving = pl.col("risk", "avoidable_risk").round(4), pl.col("expected_saving").round(2)
    # Only a card that is as risky as the last one listed needs sorting by its id.
    urgency = pl.col("risk") + (pl.col("action") == "reissue")
    riskiest = (
        _standing(under)
        .filter(urgency >= urgency.top_k(listed).min().over("alert"))
        .sort("action", "risk", "card", descending=[True, True, False])
        .group_by("alert")
        .head(listed)
        .select("alert", "card", "action", risks, saving, "watch_until")
    )
    totals = totals_by_alert(reissues)
    cards = {id: totals.get(id, CardTotals()) for id in alert_ids}
    for alert, card, action, risk, avoidable, net, until in riskiest.collect().iter_rows():
        masked = masked_card(card, "•••• ")
        cards[alert].riskiest.append((masked, action, risk, avoidable, net, until))
    if "reason" in reissues.columns:
        gone = under.filter(action="withdrawn").group_by("alert", pl.col("reason").fill_null(""))
        for alert, reason, count in gone.len().sort("reason").collect().iter_rows():
            cards[alert].withdrawn[reason] = count
    return cards


def _counted(reissues: pl.DataFrame) -> pl.LazyFrame:
    return reissues.lazy().with_columns(alert_count=pl.col("alerts").list.len())


def _by_alert(reissues: pl.DataFrame) -> pl.LazyFrame:
    """Return a row for each pair of a card and one of its alerts."""
    named = _counted(reissues).filter(pl.col("alert_count") > 0)
    return named.rename({"alerts": "alert"}).explode("alert")


def _standing(reissues: pl.LazyFrame) -> pl.LazyFrame:
    return reissues.filter(pl.col("action") != "withdrawn")


def _totals(is_credited: pl.Expr) -> list[pl.Expr]:
    is_reissue = pl.col("action") == "reissue"
    return [
        is_reissue.sum().alias("reissue"),
        (~is_reissue).sum().alias("monitor"),
        (pl.col("expected_saving") * (is_reissue & is_credited)).sum().round(2).alias("saving"),
        (pl.col("alert_count") > 1).sum().alias("shared"),
    ]
