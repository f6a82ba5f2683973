"""The model's inputs for examples that are worked by hand, with days counted from a Monday."""

from dataclasses import replace

import numpy as np
import polars as pl

from stream_poc.counting.victim_store import VictimStore
from stream_poc.domain.weeks import DAY_S
from stream_poc.jobs.scan.source import LocalSource
from stream_poc.models.noisy_or.data.timeline import Timeline
from stream_poc.models.noisy_or.data.victims import Victims
from tests.core.detector.worlds import MONDAY
from tests.core.model.histories import PARAMS

FIRST_DAY = MONDAY // DAY_S


def timeline_with(visits, **changes):
    """A timeline with so many visits on each day. Every day is observed, and the last is today."""
    days = len(visits)
    timeline = Timeline(FIRST_DAY, np.array(visits, float), days - 1, np.ones(days, bool), False)
    return replace(timeline, **changes)


def by(column, values):
    """A column of text that is looked up from another, and is null where `values` has nothing."""
    return pl.col(column).replace_strict(values, default=None, return_dtype=pl.String)


def paid_with(known, **columns):
    return replace(known, transactions=known.transactions.with_columns(**columns))


def reported_with(known, **columns):
    return replace(known, reports=known.reports.with_columns(**columns))


def store_of(known):
    source, store = LocalSource(known), VictimStore()
    store.set_victims(source.reported.drop_nulls("fraud_time"), source.victim_visits())
    return store


def reported_in(known):
    """The reported cards of a history, with their visits."""
    store = store_of(known)
    return store.visits_of(store.cards)


def victims_in(known, timeline):
    return Victims(reported_in(known), timeline, PARAMS)
