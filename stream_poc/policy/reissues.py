"""What to do with a card that was seen at an accused location and is so far unharmed."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from stream_poc.messages import Action
from stream_poc.settings import DetectionSettings


class Exposure(NamedTuple):
    """What a visit to one accused location means for a card."""

    alert: str
    first_week: int  # of the alert
    risk: float


class Advice(NamedTuple):
    action: Action
    risk: float
    expected_saving: float
    alerts: tuple[str, ...]


def reissue_id(card: str) -> str:
    """Made of the card id itself: an unkeyed hash of a card number would only seem to hide it."""
    return f"reissue-{card}"


def break_even_risk(settings: DetectionSettings) -> float:
    """Cards above this risk are reissued. The paper's rule reissues every exposed card."""
    return settings.reissue_cost / settings.fraud_loss if settings.model == "noisy-or" else -1.0


def advise(exposures: Iterable[Exposure], settings: DetectionSettings) -> Advice:
    exposures = sorted(exposures)
    risk = 1 - math.prod(1 - exposure.risk for exposure in exposures)
    return Advice(
        "reissue" if risk > break_even_risk(settings) else "monitor",
        round(risk, 6),
        round(risk * settings.fraud_loss - settings.reissue_cost, 2),
        tuple(sorted({exposure.alert for exposure in exposures})),
    )


def advise_all(exposures: pl.DataFrame, settings: DetectionSettings) -> pl.DataFrame:
    """`advise` by columns: from `card`, `alert` and `risk` to a row a card, riskiest first."""
    risk = pl.col("risk")
    worth_it = risk > break_even_risk(settings)
    return (
        exposures.group_by("card")
        .agg(risk=1 - (1 - risk).sort().product(), alerts=pl.col("alert").unique().sort())
        .select(
            "card",
            action=pl.when(worth_it).then(pl.lit("reissue")).otherwise(pl.lit("monitor")),
            risk=risk.round(6),
            expected_saving=(risk * settings.fraud_loss - settings.reissue_cost).round(2),
            alerts="alerts",
        )
        .sort("risk", "card", descending=[True, False])
    )
