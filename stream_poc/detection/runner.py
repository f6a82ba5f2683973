"""What the detector hands to a model's runner."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import polars as pl

from stream_poc.decisions import Ruling
from stream_poc.detection.rulings import with_dismissed
from stream_poc.fraud_reports import STANDINGS
from stream_poc.messages import Alert
from stream_poc.settings import BlameableVisits

VICTIMS = STANDINGS  # but each has a fraud_time


class Request(NamedTuple):
    victims: pl.DataFrame  # VICTIMS
    visits: pl.DataFrame  # theirs, as `judged_visits` gives them
    take_changed: Callable[[], pl.Series]  # the cards that changed since it was last called
    rulings: Sequence[Ruling]
    alerted: Sequence[Alert]  # the open ones, which may stay on less evidence
    horizon: int  # the first week kept
    from_week: int  # the first week judged
    cold: bool


def judged_visits(
    victims: pl.DataFrame, visits: pl.DataFrame, rulings: Sequence[Ruling], which: BlameableVisits
) -> pl.DataFrame:
    """The victims' VISITS, with `fraud_time`, `dismissed` and `blameable`."""
    in_time = pl.lit(which == "all") | (pl.col("time") < pl.col("fraud_time"))
    joined = with_dismissed(visits, rulings).join(victims.select("card", "fraud_time"), on="card")
    return joined.with_columns(blameable=in_time & ~pl.col("dismissed"))
