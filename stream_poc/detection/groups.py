"""An incident of a brand or a processor, cut down to the stores that it probably reached."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from stream_poc.counting.runs import numbers_in
from stream_poc.counting.scopes import Scope
from stream_poc.detection.dated_episodes import DatedEpisode
from stream_poc.detection.incidents import Incident
from stream_poc.detection.risk_profiles import RiskProfile
from stream_poc.messages import Store
from stream_poc.models.noisy_or.fitting import Fit
from stream_poc.models.noisy_or.numerics import TINY, ratio
from stream_poc.models.noisy_or.stores import Group, breached_stores
from stream_poc.weeks import week_of_day

ACCUSED_ABOVE = 0.5  # the chance that a store was breached, if its group was
_WORTH_MONITORING = 0.1
_MOST_LEFT_OUT = 2000  # of the spared stores, the largest first: a scope must fit a record

STORES = pl.Schema(
    {
        "merchant": pl.String,
        "merchant_name": pl.String,
        "cards": pl.Float64,
        "blame": pl.Float64,
        "chance": pl.Float64,
    }
)


def is_group(episode: DatedEpisode) -> bool:
    """A confirmation stands for every store."""
    return episode.place.level in ("brand", "processor") and not episode.confirmed


def stores_of(episode: DatedEpisode, fit: Fit, locations: pl.DataFrame) -> pl.DataFrame:
    """STORES, from the LOCATIONS of its span."""
    victims, posterior = fit.problem.victims, episode.episode.likeliest
    weeks = fit.problem.timeline.weeks
    inside = np.bincount(weeks - weeks[0], episode.inside / episode.inside.max()) / 7
    weight = pl.Series(inside).gather(locations["week"] - weeks[0])
    stores = (
        locations.with_columns(pl.col("cards") * weight)
        .drop_nulls("merchant")
        .group_by("merchant")
        .agg(pl.min("merchant_name"), pl.col("cards").sort().sum())
        .sort("merchant")
    )
    rows = victims.rows_in(posterior.counts.scope)
    day = fit.problem.timeline.first_day + victims.day[rows]
    rows = rows[victims.blameable[rows] & (episode.first_day <= day) & (day <= episode.last_day)]
    edges = (
        victims.visits[rows]
        .select("merchant", "terminal", victim=victims.victim[rows], day=victims.day[rows])
        .join(stores, on="merchant", how="semi")
        .with_columns(week=week_of_day(pl.col("day") + fit.problem.timeline.first_day))
        .unique(["victim", "terminal", "week"])
    )
    links = edges.select("merchant", "victim").unique().sort("merchant", "victim")
    # A card counts at each location, and so do the victims, whose repeats stand for everyone's.
    cards = stores["cards"].to_numpy() * ratio(links.height, edges.height)
    blames = np.bincount(victims.victim[posterior.rows], posterior.blames, len(victims))
    victim, store = links["victim"].to_numpy(), numbers_in(stores["merchant"], links["merchant"])
    blames = blames.clip(0, 1 - TINY) * (np.bincount(victim, minlength=len(victims)) > 0)
    all_cards = float(posterior.chances.sum(axis=1) @ posterior.window_cards)
    chances = breached_stores(Group(cards, all_cards, blames, victim, store))
    blame = np.bincount(store, blames[victim], len(cards))
    return stores.with_columns(cards=cards, blame=blame, chance=chances).cast(STORES)


def at_its_stores(incident: Incident, episode: DatedEpisode, stores: pl.DataFrame) -> Incident:
    """The risk moves from the spared stores' cards to the others'. If none stands out, it stays."""
    accused = stores.filter(pl.col("chance") > ACCUSED_ABOVE).sort(-pl.col("blame"), "merchant")
    if accused.is_empty():
        return incident
    listed = accused.select("merchant", (pl.col("chance") * incident.probability).round(4))
    incident = replace(incident, stores=tuple(Store(*row) for row in listed.rows()))
    if incident.scope.level == "brand":
        incident = replace(
            incident, **accused.select("merchant", "merchant_name").row(0, named=True)
        )
    if accused.height == stores.height:
        return incident
    return replace(
        incident,
        scope=_without(incident.scope, stores, ACCUSED_ABOVE),
        profiles=tuple(_profiles(episode, stores, accused)),
    )


def _profiles(
    episode: DatedEpisode, stores: pl.DataFrame, accused: pl.DataFrame
) -> Iterator[RiskProfile]:
    """The doubtful stores' cards are monitored, and keep a reissue that they have."""
    stolen = pl.col("chance").dot("cards")
    theirs = accused.select(stolen).item() / stores.select(stolen).item()
    all_visits = float(stores["cards"].sum())
    stores_a_card = max(all_visits / (episode.episode.likeliest.window_cards.mean() + 1), 1)
    reached = 1 - (1 - float(accused["cards"].sum()) / all_visits) ** stores_a_card
    elsewhere = min((1 - theirs) / (1 - reached + TINY), 1)
    for profile in episode.profiles:
        risks = np.array(profile.risks)
        yield profile._replace(
            scope=_without(profile.scope, stores, ACCUSED_ABOVE),
            risks=tuple((risks * theirs / reached).clip(0, 1).round(5).tolist()),
        )
        yield profile._replace(
            scope=_without(profile.scope, stores, _WORTH_MONITORING),
            risks=tuple((risks * elsewhere).round(5).tolist()),
            tentative=True,
        )


def _without(scope: Scope, stores: pl.DataFrame, chance: float) -> Scope:
    spared = stores.filter(pl.col("chance") <= chance).sort(-pl.col("cards"), "merchant")
    return scope._replace(without=tuple(sorted({*scope.without, *spared[:_MOST_LEFT_OUT, 0]})))
