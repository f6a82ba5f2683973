"""From accused locations to incidents."""

from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from stream_poc.policy.incident import Accused, Incident


def group_incidents(accused: pl.DataFrame) -> list[Incident]:
    """One incident for each run of adjacent weeks at a merchant, or at a terminal without one.

    `accused` has `merchant` and the fields of `Accused`. The strongest incident comes first.
    """
    by_owner: defaultdict[tuple[str | None, str | None], list[Accused]] = defaultdict(list)
    for merchant, *fields in accused.select("merchant", *Accused._fields).iter_rows():
        location = Accused(*fields)
        by_owner[merchant, location.terminal if merchant is None else None].append(location)
    incidents = [
        Incident(merchant, min(max(run[0].score, 0.0), 1.0), run)
        for (merchant, _), locations in by_owner.items()
        for run in _runs(locations)
    ]
    return sorted(incidents, key=lambda incident: _best_first(incident.locations[0]))


def _runs(locations: list[Accused]) -> Iterator[tuple[Accused, ...]]:
    run: list[Accused] = []
    for location in sorted(locations, key=lambda location: location.week):
        if run and location.week > run[-1].week + 1:
            yield tuple(sorted(run, key=_best_first))
            run = []
        run.append(location)
    yield tuple(sorted(run, key=_best_first))


def _best_first(location: Accused) -> tuple[float, str, int]:
    return -location.score, location.terminal, location.week
