"""Incidents, scores of locations and blames, from noisy-or's episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from stream_poc.counting.questions import LOCATIONS, Asking, Counts, Questions, Where
from stream_poc.counting.scopes import Scope
from stream_poc.decisions import OPEN_END, Ruling
from stream_poc.detection.by_location import rank
from stream_poc.detection.dated_episodes import KEEP_ABOVE, WORTH_LISTING, DatedEpisode
from stream_poc.detection.groups import ACCUSED_ABOVE, at_its_stores, is_group, stores_by_episode
from stream_poc.detection.incidents import (
    BLAMES,
    Accused,
    Assessment,
    Incident,
    best_first,
    merged,
    touching,
)
from stream_poc.detection.rulings import Place, place_of
from stream_poc.detection.runner import Request
from stream_poc.models.noisy_or.fitting import Fit
from stream_poc.models.noisy_or.numerics import NEGLIGIBLE
from stream_poc.models.solve_stats import SolveStats
from stream_poc.weeks import DAY_S, week_of, week_of_day

_LOCATION = ["terminal", "week"]
_WEEKS = pl.Schema(
    {
        "episode": pl.Int64,
        "id": pl.String,
        "week": pl.Int64,
        "score": pl.Float64,
        "theta": pl.Float64,
    }
)


def assess_episodes(
    fit: Fit, request: Request, weekly: pl.DataFrame, unseen: Mapping[Ruling, Place]
) -> Asking[Assessment]:
    """Without the evidence. `unseen` are the confirmations of days outside the timeline."""
    episodes = [
        DatedEpisode(each, fit)
        for _, each in sorted(fit.episodes.items())
        if each.suspect.place.level == "terminal" or each.probability > WORTH_LISTING
    ]
    listed = [each for each in episodes if each.place.level != "terminal" or each.may_stand]
    locations = yield from _locations_of(listed)
    stores = stores_by_episode(fit, locations)
    locations = {each: _accused(rows, stores.get(each)) for each, rows in locations.items()}

    visits = request.visits.filter("blameable").with_columns(week=week_of(pl.col("time")))
    blames = _blames(fit)
    ranking = _ranking(episodes, locations, weekly, visits, blames)
    ranked = {row[:2]: Accused(*row) for row in ranking.select(Accused._fields).iter_rows()}
    parts = [
        _with_locations(_incident(each, locations[each], stores.get(each)), locations[each], ranked)
        for each in listed
        if each.may_stand
    ]
    today = fit.problem.timeline.today
    parts += (_unseen_incident(run, place, today) for run, place in unseen.items())
    incidents = _worth_an_alert(parts, request)
    return Assessment((today + 1) * DAY_S - 1, incidents, ranking, blames, (), SolveStats(0, 0.0))


def bare_incidents(fit: Fit, request: Request) -> Asking[list[Incident]]:
    """The fit's incidents with their places and profiles, but without their locations."""
    victims, parts = fit.problem.victims, []
    likely = (each for _, each in sorted(fit.episodes.items()) if each.probability > KEEP_ABOVE)
    episodes = [dated for each in likely if (dated := DatedEpisode(each, fit)).may_stand]
    locations = yield from _locations_of(list(filter(is_group, episodes)))
    stores = stores_by_episode(fit, locations)
    for episode in episodes:
        visits = victims.visits[victims.places[episode.place.level].rows_of(episode.place.id)]
        parts.append(_incident(episode, visits, stores.get(episode)))
    return _worth_an_alert(parts, request)


def _worth_an_alert(parts: Sequence[Incident], request: Request) -> list[Incident]:
    """A doubtful episode only keeps up an open alert that no likely one continues."""
    likely = [each for each in parts if not each.doubtful]
    doubtful = [each for each in parts if each.doubtful]
    continued = {alert.id for _, alert in touching(likely, request.alerted)}
    alone = (alert for alert in request.alerted if alert.id not in continued)
    kept = [doubtful[at] for at in sorted({number for number, _ in touching(doubtful, alone)})]
    return merged([*likely, *kept], request.from_week)


def _locations_of(episodes: Sequence[DatedEpisode]) -> Asking[dict[DatedEpisode, pl.DataFrame]]:
    spans = list(dict.fromkeys(each.span for each in episodes))
    answers = (yield Questions(locations=spans)) if spans else Counts()
    by_span = dict(zip(spans, answers.locations, strict=True))
    return {each: by_span[each.span] for each in episodes}


def _accused(locations: pl.DataFrame, stores: pl.DataFrame | None) -> pl.DataFrame:
    """Those at a group's accused stores, each with the `chance` of its store."""
    if stores is None or not (stores["chance"] > ACCUSED_ABOVE).any():
        return locations.with_columns(chance=1.0)
    return (
        locations.join(stores.select("merchant", "chance"), on="merchant", how="left")
        .with_columns(pl.col("chance").fill_null(1))
        .filter(pl.col("chance") > ACCUSED_ABOVE)
    )


def _incident(episode: DatedEpisode, rows: pl.DataFrame, stores: pl.DataFrame | None) -> Incident:
    """`rows` are visits or locations of its place, which tell whose it is."""
    place = place_of(episode.place, rows)
    if episode.place.level == "brand":  # its alert names a store
        place |= (
            rows.sort("merchant").select(pl.first("merchant", "merchant_name")).row(0, named=True)
        )
    incident = Incident(
        scope=episode.span.scope,
        brand=place.get("brand"),
        merchant=place.get("merchant"),
        processor=place.get("processor"),
        merchant_name=place.get("merchant_name"),
        probability=round(episode.probability, 6),
        first_day=episode.first_day,
        last_day=episode.last_day,
        locations=(),
        profiles=episode.profiles,
        lag_days=episode.episode.likeliest.lag_days,
        ongoing=episode.ongoing,
        doubtful=not episode.may_open,
        has_confirmed_part=episode.confirmed is not None,
        confirmed=episode.confirmed is not None,
    )
    return incident if stores is None else at_its_stores(incident, stores)


def _unseen_incident(run: Ruling, place: Place, today: int) -> Incident:
    return Incident(
        scope=Scope(run.level, run.id),
        brand=place.get("brand"),
        merchant=place.get("merchant"),
        processor=place.get("processor"),
        merchant_name=place.get("merchant_name"),
        probability=1.0,
        first_day=run.first_day,
        last_day=run.first_day if run.last_day == OPEN_END else run.last_day,
        locations=(),
        profiles=(),
        ongoing=run.last_day >= today,
        has_confirmed_part=True,
        confirmed=True,
    )


def _with_locations(
    incident: Incident, locations: pl.DataFrame, ranked: Mapping[Where, Accused]
) -> Incident:
    weeks = range(week_of_day(incident.first_day), week_of_day(incident.last_day) + 1)
    within = zip(locations["terminal"].to_list(), locations["week"].to_list(), strict=True)
    accused = (ranked[at] for at in within if at[1] in weeks and at in ranked)
    return replace(incident, locations=best_first(accused))


def _blames(fit: Fit) -> pl.DataFrame:
    visits = fit.problem.victims.visits
    blames = np.zeros(visits.height)
    for episode in fit.episodes.values():
        if episode.probability > NEGLIGIBLE:
            for chance, posterior in episode.parts:
                blames[posterior.rows] += episode.probability * chance * posterior.blames
    blame = pl.col("blame")
    return (
        visits.select("card", "terminal", week=week_of(pl.col("time")), blame=blames)
        .filter(blame > 1e-6)
        .group_by("card", *_LOCATION, maintain_order=True)
        .agg(blame.sum())
        .with_columns((blame / blame.sum().over("card").clip(1) * 1e6).floor() / 1e6)
        .filter(blame > 0)
        .select(*BLAMES)
        .sort("card", -blame, *_LOCATION)
    )


def _ranking(
    episodes: Sequence[DatedEpisode],
    locations: Mapping[DatedEpisode, pl.DataFrame],
    weekly: pl.DataFrame,
    visits: pl.DataFrame,
    blames: pl.DataFrame,
) -> pl.DataFrame:
    """Every location that an episode may touch. Those of a lone terminal need no question."""
    rows = [
        (number, each.place.id, *week)
        for number, each in enumerate(episodes)
        for week in each.weeks
    ]
    weeks = pl.DataFrame(rows, _WEEKS, orient="row")
    asked = [
        locations[each].with_columns(episode=pl.lit(number, pl.Int64))
        for number, each in enumerate(episodes)
        if each in locations
    ]
    asked_about = pl.concat(
        [LOCATIONS.to_frame().with_columns(chance=1.0, episode=pl.lit(0, pl.Int64)).clear(), *asked]
    )
    numbers = [number for number, each in enumerate(episodes) if each not in locations]
    lone = weeks.filter(pl.col("episode").is_in(numbers)).join(
        weekly.filter(level="terminal"), on=["id", "week"]
    )
    terminals = pl.concat([asked_about["terminal"], lone["id"]]).unique()
    visits = visits.filter(pl.col("terminal").is_in(terminals.implode()))
    victims = visits.group_by(_LOCATION).agg(
        pl.col("merchant", "merchant_name").min().name.prefix("seen_"),
        fraud_cards=pl.col("card").n_unique(),
    )
    return rank(
        pl.concat(
            [asked_about.join(weeks, on=["episode", "week"]), lone.rename({"id": "terminal"})],
            how="diagonal",
        )
        .with_columns(pl.col("score") * pl.col("chance").fill_null(1))
        .sort("episode")
        .group_by(_LOCATION)
        .agg(
            pl.col("merchant", "merchant_name").min(),
            pl.col("cards").max(),
            score=(1 - (1 - pl.col("score")).product()).round(6),
            theta=(1 - (1 - pl.col("theta")).product()).round(6),
        )
        .join(victims, on=_LOCATION, how="left")
        .join(blames.group_by(_LOCATION).agg(pl.col("blame").sum()), on=_LOCATION, how="left")
        .with_columns(
            pl.col("fraud_cards", "blame").fill_null(0),
            *(pl.coalesce(name, f"seen_{name}") for name in ("merchant", "merchant_name")),
        )
    )
