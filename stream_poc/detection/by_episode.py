"""Incidents, scores of locations and blames, from noisy-or's episodes."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from stream_poc.counting.questions import LOCATIONS, Asking, Counts, Questions, Span, Where
from stream_poc.decisions import OPEN_END
from stream_poc.detection.by_location import rank
from stream_poc.detection.evidence import Grounds, evidence_questions, explained
from stream_poc.detection.incidents import BLAMES, Accused, Assessment, Incident, best_first, merged
from stream_poc.detection.rulings import place_of
from stream_poc.detection.runner import Request
from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.episodes import NEGLIGIBLE, Episode
from stream_poc.models.noisy_or.fitting import Fit
from stream_poc.models.noisy_or.outlook import outlook_of
from stream_poc.models.noisy_or.thief_shops import thief_shops
from stream_poc.models.solve_stats import SolveStats
from stream_poc.policy.risk_profiles import RiskProfile
from stream_poc.settings import DetectionSettings
from stream_poc.weeks import DAY_S, week_of, week_of_day

OPEN_ABOVE = 0.7
KEEP_ABOVE = 0.6  # a wider band would let the stream and scan end further apart

_LOCATION = ["terminal", "week"]
_WORTH_LISTING = 0.02  # a merchant or processor less likely than this has too many locations for it
_WORTH_ADVICE = 0.04  # the chance that a day is within the episode
_CONFIRMED_DAYS_AHEAD = 400
_WEEKS = pl.Schema(
    {
        "episode": pl.Int64,
        "id": pl.String,
        "week": pl.Int64,
        "score": pl.Float64,
        "theta": pl.Float64,
    }
)


class _Dated:
    """An episode on the calendar."""

    def __init__(self, episode: Episode, fit: Fit) -> None:
        self.episode, self.place = episode, episode.suspect.place
        self._timeline = fit.problem.timeline
        self._parts = [
            (chance, posterior.counts.scope, outlook_of(posterior, fit.delays))
            for chance, posterior in episode.parts
            if chance > _WORTH_ADVICE / 2
        ]
        self._inside: Array = np.sum([chance * each.inside for chance, _, each in self._parts], 0)
        self.ongoing = bool(self._inside[-1] > 0.5)
        is_likely = self._inside >= OPEN_ABOVE * self._inside.max()
        is_likely[-1] |= self.ongoing
        likely = np.flatnonzero(is_likely) + self._timeline.first_day
        paid = self._timeline.first_day + int(np.flatnonzero(self._timeline.visits).max(initial=0))
        self.first_day, self.last_day = (
            int(likely[0]),
            max(min(int(likely[-1]), paid), int(likely[0])),
        )
        if run := episode.suspect.confirmed:
            today = self._timeline.first_day + self._timeline.days - 1
            self.first_day = run.first_day
            self.last_day = max(today, run.first_day) if run.last_day == OPEN_END else run.last_day
            self.ongoing = run.last_day >= today

    @cached_property
    def weeks(self) -> list[tuple[int, float, float]]:
        """Each week that it may touch, with its score and the share of cards stolen and used."""
        probability, weeks = self.episode.probability, self._timeline.weeks
        used = 1 - np.exp(-sum(chance * outlook.used for chance, _, outlook in self._parts))
        starts = np.flatnonzero(np.diff(weeks, prepend=-1))
        inside = np.maximum.reduceat(self._inside, starts) / self._inside.max()
        shares = np.add.reduceat(used, starts) / np.diff(starts, append=len(weeks))
        kept = inside > (_WORTH_ADVICE if probability > _WORTH_LISTING else 0.5)
        rows = weeks[starts][kept], probability * inside[kept], probability * shares[kept]
        return list(zip(*(each.tolist() for each in rows), strict=True))

    @property
    def span(self) -> Span:
        return Span(self.episode.likeliest.counts.scope, self.weeks[0][0], self.weeks[-1][0])

    def incident(self, locations: pl.DataFrame, ranked: Mapping[Where, Accused]) -> Incident:
        place = place_of(self.place, locations)
        weeks = range(week_of_day(self.first_day), week_of_day(self.last_day) + 1)
        within = zip(locations["terminal"].to_list(), locations["week"].to_list(), strict=True)
        return Incident(
            scope=self.span.scope,
            merchant=place.get("merchant"),
            processor=place.get("processor"),
            merchant_name=place.get("merchant_name"),
            probability=round(self.episode.probability, 6),
            first_day=self.first_day,
            last_day=self.last_day,
            locations=best_first(ranked[at] for at in within if at[1] in weeks and at in ranked),
            profiles=tuple(self._profiles()),
            ongoing=self.ongoing,
            confirmed=self.episode.suspect.confirmed is not None,
        )

    def _profiles(self) -> Iterator[RiskProfile]:
        run, first_day = self.episode.suspect.confirmed, self._timeline.first_day
        for chance, scope, outlook in self._parts:
            days = np.flatnonzero(chance * outlook.inside > _WORTH_ADVICE)
            if not len(days):
                continue
            first, last = int(days[0]), int(days[-1])
            open_ended = last == self._timeline.days - 1
            if run:  # its window is exact, and may reach beyond the days that have payments
                first, open_ended = max(run.first_day - first_day, 0), run.last_day == OPEN_END
                last = (
                    max(first, last)
                    if open_ended
                    else min(run.last_day - first_day, max(first, last) + _CONFIRMED_DAYS_AHEAD)
                )
            inside, begun, _, to_come = (
                each.take(np.arange(first, last + 1), mode="clip") for each in outlook
            )
            stolen = inside * (1 - np.exp(-to_come / np.maximum(inside, 1e-9)))
            risks = (self.episode.probability * chance * stolen).round(5)
            if len(risks):
                yield RiskProfile(
                    scope,
                    first_day + first,
                    tuple(risks.tolist()),
                    tuple(begun.clip(1e-3, 1).round(3).tolist()),
                    open_ended,
                )


def assess_episodes(
    fit: Fit, stats: SolveStats, request: Request, counts: Counts, settings: DetectionSettings
) -> Asking[Assessment]:
    episodes = [
        _Dated(each, fit)
        for _, each in sorted(fit.episodes.items())
        if each.suspect.place.level == "terminal" or each.probability > _WORTH_LISTING
    ]
    listed = [
        each
        for each in episodes
        if each.episode.probability > KEEP_ABOVE or each.place.level != "terminal"
    ]
    spans = list(dict.fromkeys(each.span for each in listed))
    answers = (yield Questions(locations=spans)) if spans else Counts()
    locations = dict(zip(spans, answers.locations, strict=True))

    visits = request.visits.filter("blameable").with_columns(week=week_of(pl.col("time")))
    blames = _blames(fit)
    ranking = _ranking(
        episodes, {each: locations[each.span] for each in listed}, counts.weekly, visits, blames
    )
    ranked = {row[:2]: Accused(*row) for row in ranking.select(Accused._fields).iter_rows()}
    likely = (
        each.incident(locations[each.span], ranked)
        for each in listed
        if each.episode.probability > KEEP_ABOVE
    )
    incidents = merged(
        (
            each
            for each in likely
            if each.probability > OPEN_ABOVE or any(map(each.touches, request.alerted))
        ),
        request.from_week,
    )
    shops = thief_shops(fit.problem.victims, fit.testing.values())
    as_of = (fit.problem.timeline.today + 1) * DAY_S - 1
    found = Assessment(as_of, incidents, ranking, blames, tuple(shops), stats)
    if not incidents:
        return found
    answers = yield evidence_questions(incidents)
    return explained(found, Grounds(visits, counts, shops), answers, settings)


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
    episodes: Sequence[_Dated],
    locations: Mapping[_Dated, pl.DataFrame],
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
        [LOCATIONS.to_frame().with_columns(episode=pl.lit(0, pl.Int64)).clear(), *asked]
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
