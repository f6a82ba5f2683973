"""What the incidents have cost in fraud and reissues, and what they are still expected to cost.

Each figure counts a card for one incident only, so that the incidents add up to the total. Fraud
counts for the incident most likely to have caused it, and an order for the one that it was made on.
The other figures count for the alert whose cards are riskiest on average, or else a fraud pattern.
Each card's loss and cost are read from its advice, and are the console's only where that has none.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property

import polars as pl

from stream_poc.domain.messages import Alert
from stream_poc.domain.weeks import DAY_S, parse_week, week_of, week_start
from stream_poc.ops.batches.advice import among
from stream_poc.ops.batches.lists import incident_of_card
from stream_poc.ops.console.reading.amounts import Amounts
from stream_poc.ops.console.reading.snapshot import Snapshot
from stream_poc.ops.console.settings import CostSettings
from stream_poc.reporting.accused import pattern_text

FIGURES = {
    # These are measured, within the period.
    "victims": "Cards with reported fraud.",
    "victims_with_amount": "Those of them whose reports give an amount.",
    "fraud": "The sum of those amounts.",
    "missed_cards": "Victims that were advised for reissue before their fraud, and not ordered.",
    "missed_fraud": "The fraud reported on them.",
    "ordered_cards": "Cards in batches that are not cancelled.",
    "order_cost": "What they cost when they were ordered.",
    # These are expected. The period applies only to the first.
    "ordered_saving": "The saving expected of them then. A wrong order counts as its cost, lost.",
    "expected_loss": "The loss still expected on advised cards that are in no batch.",
    "unordered_cards": "Cards to reissue that are in no batch.",
    "unordered_saving": "The saving expected of ordering them today, after their cost.",
    "waiting_cards": "Cards that would repay a reissue, and wait for a confirmation.",
    "waiting_loss": "The loss expected on them.",
    "waiting_saving": "The saving expected of reissuing them.",
    "delay_cost": "The loss expected on them for each day that they wait.",
}
_LINES = pl.Schema({"alert": pl.String, **dict.fromkeys(FIGURES, pl.Float64)})
_PACE_WEEKS = 3  # The last of them has only begun, and its reports are still coming in.


@dataclass(frozen=True, eq=False)
class Accounts:
    """The losses, costs and expected savings of all incidents, over a period of days."""

    snapshot: Snapshot
    amounts: Amounts
    costs: CostSettings
    first_day: date = date.min
    last_day: date = date.max

    @cached_property
    def by_incident(self) -> pl.DataFrame:
        """A table of fraud, reissue costs and savings for each alert or fraud pattern.

        Its id is in the column `alert`.
        """
        parts = (self._fraud(), self._orders(), self._outlook())
        lines = pl.concat([_LINES.to_frame(), *parts], how="diagonal_relaxed")
        incident = pl.col("alert").replace(self.snapshot.survivors)
        sums = lines.group_by(incident).sum()
        paces = dict(self._paces())
        pace = pl.col("alert").replace_strict(paces, default=0, return_dtype=pl.Float64)
        share_a_day = (pace / pl.col("waiting_frauds")).fill_nan(0).clip(0, 1)
        sums = sums.with_columns(delay_cost=share_a_day * pl.col("waiting_loss"))
        # Rounding twice makes a half cent fall the same way, in whatever order cards were added.
        return sums.select("alert", pl.col(FIGURES).round(6).round(2))

    def total(self) -> dict[str, float]:
        """Return the losses, costs and expected savings, each summed over all incidents."""
        return self.by_incident.select(pl.col(FIGURES).sum().round(2)).row(0, named=True)

    def of_incident(self, alert_id: str) -> dict[str, object]:
        """Return one incident's losses, costs and savings, with the caveats that apply."""
        own = self.by_incident.filter(alert=alert_id).select(pl.col(FIGURES).sum())
        return own.row(0, named=True) | self._caveats([self.snapshot.alerts[alert_id]])

    def whole(self) -> dict[str, object]:
        """Return the money totals and every incident's figures, the largest fraud first."""
        entries = self.snapshot.entries
        patterns = {id: pattern_text(each) for id, each in self.snapshot.patterns.items()}
        lines = self.by_incident.filter(pl.any_horizontal(pl.col(FIGURES) != 0))
        order = "fraud", "victims", "expected_loss", "alert"
        return {
            "total": self.total() | self._caveats(list(self.snapshot.alerts.values())),
            "incidents": [
                line
                | {"incident": entries.get(line["alert"]), "pattern": patterns.get(line["alert"])}
                for line in lines.sort(order, descending=True, nulls_last=True).to_dicts()
            ],
        }

    def _fraud(self) -> pl.DataFrame:
        """Sum the period's reported fraud by the alert most likely to have caused it.

        An alert's list of victims may be cut short or deleted, so the cards whose advice to reissue
        was withdrawn because of fraud are added to it. A report may come weeks after its fraud, so
        a card counts as missed only if its fraud is known to have come after the advice.
        """
        snapshot = self.snapshot
        reported = snapshot.ended.filter(reason="reported")
        unlisted = reported.select("card", alert=incident_of_card(), blame=-1.0)
        fraud_time = pl.coalesce("fraud_time", pl.col("day").dt.epoch("s"))
        day = pl.from_epoch(fraud_time).dt.date().fill_null(pl.col("as_of"))
        return (
            pl.concat([snapshot.victims, unlisted], how="diagonal")
            .sort("blame", "alert", descending=[True, False])
            .unique("card", keep="first")
            .join(self.amounts.by_card, on="card", how="left")
            .join(reported["card", "card_hash", "advised_at", "as_of"], on="card", how="left")
            .filter(day.is_between(self.first_day, self.last_day))
            .with_columns(is_missed=(fraud_time > pl.col("advised_at")) & ~self._is_ordered())
            .group_by("alert")
            .agg(
                victims=pl.len(),
                victims_with_amount=pl.count("fraud"),
                fraud=pl.sum("fraud"),
                missed_cards=pl.sum("is_missed"),
                missed_fraud=pl.col("fraud").filter("is_missed").sum(),
            )
        )

    def _orders(self) -> pl.DataFrame:
        """Sum the count, cost and saving of the cards ordered in the period, by incident.

        Each order keeps the figures and the incident that it had when made. A needless order only
        loses its cost. A card that has since been closed or seen fraud is never recalled, so its
        order counts as needless if its incident has been cleared or dismissed.
        """
        snapshot, cost = self.snapshot, pl.col("reissue_cost").fill_null(self.costs.reissue_cost)
        causes = snapshot.alerts | snapshot.patterns
        cleared = [id for id, each in causes.items() if each.status == "cleared"]
        now = snapshot.ended.filter(self._is_ordered()).select("card", "action", "recall")
        is_wrong = pl.col("recall").is_not_null() | (
            (pl.col("action") == "withdrawn") & pl.col("alert").is_in(cleared)
        )
        return (
            snapshot.orders.filter(pl.col("ordered_on").is_between(self.first_day, self.last_day))
            .with_columns(alert=pl.col("incident").replace(snapshot.survivors))
            .join(now, on="card", how="left")
            .with_columns(saving=pl.when(is_wrong).then(-cost).otherwise("expected_saving"))
            .group_by("alert")
            .agg(ordered_cards=pl.len(), order_cost=cost.sum(), ordered_saving=pl.sum("saving"))
        )

    def _outlook(self) -> pl.DataFrame:
        """Sum by alert the expected fraud loss and reissue saving of cards not yet ordered."""
        loss = pl.col("risk") * pl.col("fraud_loss").fill_null(self.costs.fraud_loss)
        saving = pl.col("expected_saving")
        waiting = [id for id, entry in self.snapshot.entries.items() if entry.needs_confirmation]
        is_held = (pl.col("action") == "monitor") & (saving > 0) & pl.col("credit").is_in(waiting)
        return (
            self.snapshot.reissues.lazy()
            .filter(pl.col("action") != "withdrawn", ~self._is_ordered())
            .with_columns(is_due=pl.col("action") == "reissue", is_held=is_held.fill_null(False))
            .group_by("credit", "patterns")
            .agg(
                expected_loss=loss.sum(),
                unordered_cards=pl.sum("is_due"),
                unordered_saving=(saving * pl.col("is_due")).sum(),
                waiting_cards=pl.sum("is_held"),
                waiting_frauds=(pl.col("risk") * pl.col("is_held")).sum(),
                waiting_loss=(loss * pl.col("is_held")).sum(),
                waiting_saving=(saving * pl.col("is_held")).sum(),
            )
            .select(pl.exclude("credit", "patterns"), alert=incident_of_card())
            .collect()
        )

    def _is_ordered(self) -> pl.Expr:
        return among(self.snapshot.orders["card"])

    def _paces(self) -> Iterator[tuple[str, float]]:
        """Yield the id and daily fraud rate of each alert awaiting an analyst's confirmation."""
        alerts = self.snapshot.alerts.values()
        now = max((each.as_of for each in alerts), default=datetime.min)
        return ((each.id, _frauds_a_day(each, now)) for each in alerts if each.needs_confirmation)

    def _caveats(self, alerts: list[Alert]) -> dict[str, object]:
        """Return what makes the figures unsure: lists of victims cut short, or missing amounts."""
        listed = dict(self.snapshot.victims["alert"].value_counts().iter_rows())
        standing = ((each.id, each.evidence) for each in alerts if each.status != "cleared")
        return {
            "cut": sum(bool(e and e.victims > listed.get(id, 0)) for id, e in standing),
            "amounts_lack": self.amounts.lack,
        }


def _frauds_a_day(alert: Alert, now: datetime) -> float:
    """Return how many of an alert's cards fall to fraud a day, over the last three weeks.

    Only a card's first fraud counts, and the share that chance explains is taken off.
    """
    if not (evidence := alert.evidence) or not evidence.victims:
        return 0.0
    first_week = week_of(int(now.timestamp())) - _PACE_WEEKS + 1
    frauds = sum(each.frauds for each in evidence.timeline if parse_week(each.week) >= first_week)
    since = max(week_start(first_week), alert.exposure_start.timestamp())
    excess = max(1 - evidence.expected_victims / evidence.victims, 0)
    return frauds * excess / max((now.timestamp() - since) / DAY_S, 1)
