"""Holds the suspected breaches with their evidence, and revises those that change.

Each breach in the model (an episode) gives a *part* of a reported one (an incident). Parts that
share a merchant or a brand may be one incident, so they are revised together. Every other incident
stays the very same object.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array
from stream_poc.arrays.threads import in_threads
from stream_poc.counting.questions import Asking, Counts, Questions
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.incidents import RANKING, Accused, Assessment, Incident, Pattern, SolveStats
from stream_poc.domain.merging import replaced
from stream_poc.domain.messages import LEVELS, Alert
from stream_poc.domain.scopes import Spot
from stream_poc.domain.weeks import DAY_S, week_of
from stream_poc.evidence.gathering import EvidenceSources, evidence_questions, explained
from stream_poc.models.noisy_or.data.victims import Victims
from stream_poc.models.noisy_or.findings.cold_advice import ColdAdvice
from stream_poc.models.noisy_or.findings.incidents import (
    Listed,
    listed,
    with_locations,
    worth_an_alert,
)
from stream_poc.models.noisy_or.findings.scores import Blames, ranking_of
from stream_poc.models.noisy_or.inference.fitting import Fit
from stream_poc.models.noisy_or.likelihood.episodes import Episode
from stream_poc.models.request import Request
from stream_poc.settings import DetectionSettings

_VISITS_AT_ONCE = 300_000  # as a frame of text, all victims' visits would take gigabytes

_Link = Spot  # an owner or a brand


@dataclass
class _AtPlace:
    """The model's possible breaches at one place, and their form for reporting."""

    episodes: Sequence[Episode] = ()
    listed: Sequence[Listed] = ()
    unseen: Sequence[Incident] = ()  # confirmations of days outside the timeline

    @property
    def links(self) -> set[_Link]:
        """The merchants and brands through which breaches here may merge with those elsewhere."""
        parts = [*(each.part for each in self.listed if each.part), *self.unseen]
        return {each.owner for each in parts} | {("brand", p.brand) for p in parts if p.brand}


class IncidentIndex:
    """The suspected breaches and terminal scores, indexed by place so a few can be revised."""

    def __init__(
        self,
        request: Request,
        settings: DetectionSettings,
        checks: ColdAdvice,
        patterns: Sequence[Pattern],
    ) -> None:
        self.checks, self._settings, self._patterns = checks, settings, patterns
        self._rulings, self._from_week = request.rulings, request.from_week
        self._at: defaultdict[Spot, _AtPlace] = defaultdict(_AtPlace)
        self._unseen: dict[Spot, list[Incident]] = {}
        self._linked: defaultdict[_Link, set[Spot]] = defaultdict(set)
        self._incidents: list[Incident] = []
        self._of_owner: dict[_Link, list[Incident]] = {}
        self._blames, self._ranking = Blames(), RANKING.to_frame()

    def decide(self, rulings: Sequence[Ruling], unseen: Sequence[Incident]) -> set[Spot]:
        """Take the analysts' decisions, and their confirmations of days outside the history.

        Return the places at which such confirmations came or went. Those must then be revised.
        """
        before, self._rulings, self._unseen = self._unseen, rulings, {}
        for each in unseen:
            self._unseen.setdefault(each.scope[:2], []).append(each)
        return {at for at in before | self._unseen if before.get(at) != self._unseen.get(at)}

    def fill(self, fit: Fit, alerted: Sequence[Alert], daily: pl.DataFrame) -> Asking[Assessment]:
        """Turn all of a fit's possible breaches into reportable ones, and return the result."""
        episodes: dict[Spot, list[Episode]] = {place: [] for place in self._unseen}
        for _, episode in sorted(fit.episodes.items()):
            episodes.setdefault(episode.suspect.place[:2], []).append(episode)
        yield from self._put(fit, episodes)
        blames = self._blames.of(fit.episodes.values(), fit.problem.victims)
        every = [each for at in self._at.values() for each in at.listed]
        self._ranking = ranking_of(every, fit.problem, blames)
        return (yield from self._assess(fit, sorted(self._at), set(), blames, alerted, daily))

    def revise(
        self,
        fit: Fit,
        episodes: Mapping[Spot, Sequence[Episode]],
        alerted: Sequence[Alert],
        daily: pl.DataFrame,
    ) -> Asking[Assessment]:
        """Replace the possible breaches at some places, and return the updated result.

        Its `blames`, which say where each victim was stolen, cover only what changed.
        """
        victims, links = fit.problem.victims, self._links_of(episodes)
        terminals = self._terminals_of(episodes)
        yield from self._put(fit, episodes)
        places, links = self._family(episodes, links)
        terminals |= self._terminals_of(places)
        covering = [self._at[place] for place in self._covering(terminals, places, victims)]
        among = pl.Series(list(terminals), dtype=pl.String)
        blames = self._blames.of((e for at in covering for e in at.episodes), victims, among)
        ranking = ranking_of([e for at in covering for e in at.listed], fit.problem, blames, among)
        others = self._ranking.filter(~pl.col("terminal").is_in(among.implode()))
        self._ranking = pl.concat([others, ranking]).sort(-pl.col("score"), "terminal", "week")
        return (yield from self._assess(fit, sorted(places), links, blames, alerted, daily))

    def _put(self, fit: Fit, episodes: Mapping[Spot, Sequence[Episode]]) -> Asking[None]:
        by_place: defaultdict[Spot, list[Listed]] = defaultdict(list)
        for each in (yield from listed((e for own in episodes.values() for e in own), fit)):
            by_place[each.dated.place[:2]].append(each)
        self._blames.replace(
            [episode for place in episodes for episode in self._at[place].episodes],
            [episode for own in episodes.values() for episode in own],
            fit.problem.victims,
        )
        for place, own in episodes.items():
            at = self._at[place]
            for link in at.links:
                self._linked[link].discard(place)
            at.episodes, at.listed, at.unseen = own, by_place[place], self._unseen.get(place, ())
            for link in at.links:
                self._linked[link].add(place)

    def _links_of(self, places: Iterable[Spot]) -> set[_Link]:
        return {link for place in places for link in self._at[place].links}

    def _family(self, changed: Iterable[Spot], links: set[_Link]) -> tuple[set[Spot], set[_Link]]:
        """Return the changed places plus all tied to them by a shared merchant or brand.

        Also return those merchants and brands.
        """
        places = set(changed)
        links = new = links | self._links_of(places)
        while more := {place for link in new for place in self._linked[link]} - places:
            places, new = places | more, self._links_of(more) - links
            links = links | new
        return places, links

    def _terminals_of(self, places: Iterable[Spot]) -> set[str]:
        return {id for place in places for each in self._at[place].listed for id in each.terminals}

    def _covering(self, terminals: set[str], places: set[Spot], victims: Victims) -> list[Spot]:
        """Return the places whose possible breaches affect these terminals' scores."""
        located = (each.locations for place in places for each in self._at[place].listed)
        tills = victims.tills_of(victims.rows_at_places("terminal", terminals))
        frames = [tills, *(each for each in located if each is not None)]
        above = {(level, id) for level in LEVELS for each in frames for id in set(each[level])}
        return sorted(place for place in places | above if place in self._at)

    def _assess(
        self,
        fit: Fit,
        places: Sequence[Spot],
        links: Collection[_Link],
        blames: pl.DataFrame,
        alerted: Sequence[Alert],
        daily: pl.DataFrame,
    ) -> Asking[Assessment]:
        """Rebuild the reported breaches at these places, and return the whole assessment.

        They replace the earlier breaches of the merchants, brands and other places in `links`.
        """
        standing = [each for place in places for each in self._at[place].listed if each.part]
        terminals = pl.Series([id for each in standing for id in each.terminals], dtype=pl.String)
        ranked = self._ranking.filter(pl.col("terminal").is_in(terminals.implode()))
        accused = {row[:2]: Accused(*row) for row in ranked.select(Accused._fields).iter_rows()}
        parts = [with_locations(each, accused) for each in standing]
        parts += (each for place in places for each in self._at[place].unseen)
        incidents = self.checks.applied_to(worth_an_alert(parts, alerted, self._from_week))

        as_of, stats = (fit.problem.timeline.today + 1) * DAY_S - 1, SolveStats(0, 0.0)
        found = Assessment(as_of, incidents, self._ranking, blames, stats, patterns=self._patterns)
        incidents = yield from self._explained(found, fit, daily)
        gone = [each for link in links for each in self._of_owner.pop(link, ())]
        for each in incidents:
            self._of_owner.setdefault(each.owner, []).append(each)
        self._incidents = replaced(self._incidents, gone, incidents)
        return replace(found, incidents=self._incidents)

    def _explained(
        self, found: Assessment, fit: Fit, daily: pl.DataFrame
    ) -> Asking[list[Incident]]:
        if not found.incidents:
            return []
        questions, victims = evidence_questions(found.incidents), fit.problem.victims
        answers = yield questions
        by_week = victims.visits_by_week

        def explain(lot: tuple[list[Incident], Array]) -> list[Incident]:
            incidents, rows = lot
            weekly = fit.problem.screen.weekly(np.unique(victims.codes("terminal", rows)))
            counts, share = Counts(daily, weekly), fit.background.attempt_share
            grounds = EvidenceSources(victims.frame(rows), counts, by_week, share)
            own = _answers_to(evidence_questions(incidents), questions, answers)
            some = replace(found, incidents=incidents)
            return explained(some, grounds, own, self._rulings, self._settings).incidents

        return [
            each for lot in in_threads(explain, _lots(found.incidents, victims)) for each in lot
        ]


def _lots(
    incidents: Sequence[Incident], victims: Victims
) -> Iterator[tuple[list[Incident], Array]]:
    """Yield breaches in chunks, each with the row numbers of the victims' visits it needs."""
    lot, rows, size = list[Incident](), list[Array](), 0
    for incident in incidents:
        there = victims.rows_at_places("terminal", {each.terminal for each in incident.locations})
        there = there[np.isin(week_of(victims.time[there]), [at.week for at in incident.locations])]
        own = [victims.rows_at_place(*each) for each in {incident.scope[:2], incident.owner}]
        own.append(victims.rows_of(np.unique(victims.victim[there])))
        lot, rows, size = [*lot, incident], rows + own, size + sum(map(len, own))
        if size > _VISITS_AT_ONCE or incident is incidents[-1]:
            yield lot, np.unique(np.concatenate(rows))
            lot, rows, size = [], [], 0


def _answers_to(some: Questions, questions: Questions, answers: Counts) -> Counts:
    returns = dict(zip(questions.returns, answers.returns, strict=True))
    distinct = dict(zip(questions.distinct, answers.distinct, strict=True))
    return Counts(
        returns=[returns[each] for each in some.returns],
        distinct=[distinct[each] for each in some.distinct],
    )
