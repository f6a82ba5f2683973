"""Shops where thieves test or spend cards. Fraud follows a visit there, but is not its result."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from stream_poc.graph.columns import Array
from stream_poc.messages import ThiefShop
from stream_poc.models.noisy_or.episodes import Episode
from stream_poc.models.noisy_or.posterior import poisson_ratio
from stream_poc.models.noisy_or.victims import Victims

_SPENDING_DAYS = 2  # after the day of the first fraud
_SPENDING_EXCESS, _SPENDING_RATIO = 3.0, 12.0  # times the expected victims; log likelihood ratio


def thief_shops(victims: Victims, testing: Iterable[Episode]) -> dict[ThiefShop, frozenset[str]]:
    """Each shop with its victims, most victims first. A shop is its merchant, if that is known."""
    rows = {"spending": _spending_visits(victims), "testing": np.zeros(0, np.int64)}
    for episode in testing:
        posterior = episode.likeliest
        rows["testing"] = np.append(rows["testing"], posterior.rows[posterior.blames > 0.5])
    shops = (
        pl.concat(victims.visits[each].with_columns(use=pl.lit(use)) for use, each in rows.items())
        .group_by(id=pl.coalesce("merchant", "terminal"), known=pl.col("merchant").is_not_null())
        .agg(pl.col("merchant_name").min(), pl.col("use").max(), pl.col("card").unique())
        .sort(-pl.col("card").list.len().cast(pl.Int64), "id")
    )
    return {
        ThiefShop("merchant" if known else "terminal", id, name, use, len(cards)): frozenset(cards)
        for id, known, name, use, cards in shops.iter_rows()
    }


def _spending_visits(victims: Victims) -> Array:
    """The visits from the fraud on, at shops that see far more of the victims then than before."""
    shop, shops = victims.shop, victims.shop.max(initial=0) + 1
    after = (victims.lag <= 0) & (victims.lag >= -_SPENDING_DAYS)
    pairs = np.unique(shop[after].astype(np.int64) * len(victims) + victims.victim[after])
    seen = np.bincount(pairs // max(len(victims), 1), minlength=shops)
    before = np.bincount(shop[victims.lag > 0], minlength=shops)
    expected = seen.sum() * (before + 2) / (before.sum() + 2) + 0.05
    spending = (seen > _SPENDING_EXCESS * expected) & (
        poisson_ratio(seen, expected) > _SPENDING_RATIO
    )
    return np.flatnonzero(after & spending[shop])
