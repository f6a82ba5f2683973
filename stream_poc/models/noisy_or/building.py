"""Requests the counts of cards that the model needs, and builds the input of a fit."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array
from stream_poc.arrays.runs import differs_from_last, fingerprint
from stream_poc.arrays.threads import beside, in_threads
from stream_poc.counting.questions import MIN_VICTIMS, PLACES, Asking, Counts, Questions
from stream_poc.counting.returns import Returns
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.messages import Level
from stream_poc.domain.rulings import place_of, ruled_runs
from stream_poc.domain.scopes import Scope
from stream_poc.models.noisy_or.data.comparable import comparable_share
from stream_poc.models.noisy_or.data.suspects import ScopeCounts, Suspect
from stream_poc.models.noisy_or.data.timeline import Timeline
from stream_poc.models.noisy_or.data.victims import Victims
from stream_poc.models.noisy_or.inference.problem import Problem
from stream_poc.models.noisy_or.inference.screening import Codes, Screen
from stream_poc.models.noisy_or.lookalikes.communities import communities_of
from stream_poc.models.noisy_or.parameters import Parameters
from stream_poc.models.request import Request

ByScope = Mapping[Scope, Returns]


def build_problem(request: Request, timeline: Timeline, params: Parameters) -> Asking[Problem]:
    """Return the input of a model fit: all current victims, and counts of the other cards.

    The result does not depend on the order in which the data arrived.
    """
    victims = Victims(request.visits_of(request.victims.cards), timeline, params)
    everywhere = {level: np.arange(len(places)) for level, places in victims.places.items()}
    weekly = yield from weekly_at(everywhere, victims)
    comparable = comparable_share(victims, timeline, weekly, params)
    if comparable.min() < params.all_comparable_share:
        victims.compare_with(comparable)
    screen = Screen(victims, timeline, weekly, params)
    # Begun any earlier, the clustering would add its memory to that of the steps above.
    community = beside(partial(communities_of, victims, params))
    places = screen.suspects()
    returns = yield from returns_of(scope for each in places for scope in each)
    suspects = suspects_of(places, returns, victims, timeline, request.rulings)

    counts = _digest(weekly), hash(tuple(returns.values()))
    days = timeline.first_day, timeline.visits.tobytes(), timeline.closings.tobytes()
    ruled_out = np.packbits(victims.dismissed).tobytes(), tuple(each.name for each in suspects)
    digest = request.victims.digest, counts, days, ruled_out
    return Problem(timeline, victims, community.result(), screen, suspects, params, digest)


def weekly_at(places: Codes, victims: Victims) -> Asking[pl.DataFrame]:
    """Ask for the weekly counts of cards at those of the places that have enough victims."""

    def worth_counting(level: Level) -> pl.DataFrame:
        rows = victims.rows_at(level, places[level])
        rows = rows[victims.in_evidence[rows]]
        code = victims.codes(level, rows)
        code = code[differs_from_last(code, victims.victim[rows])]
        codes, counts = np.unique(code, return_counts=True)
        ids = victims.places[level].ids.gather(codes[counts >= MIN_VICTIMS])
        return ids.to_frame("id").select(level=pl.lit(level), id="id").cast(PLACES)

    asked = in_threads(worth_counting, places)
    return (yield Questions(weekly=pl.concat([PLACES.to_frame(), *asked]))).weekly


def returns_of(scopes: Iterable[Scope]) -> Asking[ByScope]:
    """Request each place's count of cards, by day of visit and day of the previous visit."""
    asked = list(dict.fromkeys(scopes))
    answers = (yield Questions(returns=asked)) if asked else Counts()
    return dict(zip(asked, answers.returns, strict=True))


def suspects_of(
    places: Iterable[tuple[Scope, ...]],
    returns: ByScope,
    victims: Victims,
    timeline: Timeline,
    rulings: Sequence[Ruling],
) -> list[Suspect]:
    """Return a `Suspect` for each place to be scored, holding its counts of paying cards.

    A place is left out if analysts have dismissed a breach there on all its days.
    """
    dismissed = {level: set[int]() for level in victims.places}
    for each in rulings:
        if not each.confirmed and each.id in (code_of := victims.places[each.level].code_of):
            dismissed[each.level].add(code_of[each.id])

    def ruled_days(scope: Scope) -> Array:
        days, ruled = np.arange(timeline.days), np.zeros(timeline.days, np.bool_)
        rows = victims.rows_at_place(*scope[:2]) if any(dismissed.values()) else None
        if rows is None or all(
            codes.isdisjoint(victims.codes(level, rows).tolist())
            for level, codes in dismissed.items()
        ):
            return ruled
        for run in ruled_runs(rulings, place_of(scope, victims.tills_of(rows))):
            first, last = (day - timeline.first_day for day in (run.first_day, run.last_day))
            ruled |= (first <= days) & (days <= last) & (not run.confirmed)
        return ruled

    suspects = (
        Suspect(
            tuple(ScopeCounts(scope, returns[scope], victims, timeline) for scope in scopes),
            ruled_days(scopes[0]),
        )
        for scopes in places
    )
    return [each for each in suspects if each.has_open_days]


def confirmed_suspect(
    run: Ruling, returns: ByScope, victims: Victims, timeline: Timeline
) -> Suspect:
    """Return the `Suspect` (a place and its card counts) for a breach an analyst confirmed."""
    scope = Scope(run.level, run.id)
    counts = ScopeCounts(scope, returns[scope], victims, timeline)
    return Suspect((counts,), np.zeros(timeline.days, np.bool_), run)


def _digest(frame: pl.DataFrame) -> int:
    """Return a hash of a frame's rows that does not depend on their order."""
    total: int = (
        frame.lazy().select(fingerprint(*frame.columns).sum()).collect(engine="streaming").item()
    )
    return total
