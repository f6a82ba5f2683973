"""What every baseline starts from and ends with."""

from typing import NamedTuple

import polars as pl

LOCATION = ("terminal", "week")


class Candidates(NamedTuple):
    """The locations that enough fraud cards can blame, and those cards' edges to them."""

    locations: pl.DataFrame  # terminal, week, merchant, cards, fraud_cards
    edges: pl.DataFrame  # card, terminal, week


class Scored(NamedTuple):
    locations: pl.DataFrame  # the candidates, with score and theta
    blames: pl.DataFrame  # card, terminal, week, blame; a card's blames sum to 1


def blame_by_theta(candidates: Candidates, scored: pl.DataFrame) -> Scored:
    """For a baseline with no blames of its own: a card's is split in proportion to θ."""
    edges = candidates.edges.join(scored.select(*LOCATION, "theta"), on=LOCATION)
    share = pl.col("theta") / pl.col("theta").sum().over("card")
    # Sorted, so that the sums do not depend on the order of the input.
    return Scored(scored, edges.sort("card", *LOCATION).select("card", *LOCATION, blame=share))
