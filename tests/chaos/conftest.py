"""Real workers under load while something breaks. `make chaos ROUNDS=5` runs more seeds."""

import contextlib
import itertools
import os
import random
import threading

import polars as pl
import pytest

from harness.events import joined, small_town
from stream_poc.domain.history import History
from stream_poc.domain.weeks import week_of
from stream_poc.settings import DetectionSettings


class Load:
    """Produces one small town after another, each with cards and terminals of its own."""

    def __init__(self, deployment, seed, model):
        self._settings = DetectionSettings(model=model)
        self._deployment = deployment
        self._seeds = itertools.count(1000 * seed)
        self._producer = deployment.plain_producer()
        self.chance = random.Random(seed)
        self.towns = []

    def next_town(self):
        seed = next(self._seeds)
        town = small_town(seed, cards=400, terminals=12, weeks=6, compromises=1, stolen_share=0.6)
        own = f"{seed}-" + pl.col("card", "terminal", "merchant")
        own_card = (f"{seed}-" + pl.col("card")).name.keep()
        return History(
            town.transactions.with_columns(own.name.keep()), town.reports.with_columns(own_card)
        )

    def add(self):
        self.towns.append(self.next_town())
        self._deployment.produce(self.towns[-1], self._producer)

    @contextlib.contextmanager
    def running(self, every_s=0.5):
        done = threading.Event()

        def produce():
            while not done.wait(every_s) and len(self.towns) < 60:
                self.add()

        thread = threading.Thread(target=produce)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        self.add()  # so that every scenario ends with work that is new after the fault

    def verify(self):
        """Check that the stream ends as `scan` does, with no event lost or counted twice."""
        history = joined(*self.towns)
        output = self._deployment.wait_for_scan(history, self._settings)
        if self._settings.model == "breachradar":  # The default model may change its mind.
            assert output.ever.locations == output.outcome.locations
            assert output.ever.reissued - set(history.reports["card"]) == output.outcome.reissued
        assert not self._deployment.records(self._deployment.kafka.dead_letters_topic)
        ledgers = (w.metric("stream_poc_edges") for w in self._deployment.workers if not w.may_exit)
        week = week_of(pl.col("time"))
        assert sum(ledgers) == history.transactions.select("card", "terminal", week).n_unique()


@pytest.fixture
def model():
    """Most scenarios run BreachRadar, because its output does not depend on timing."""
    return "breachradar"


@pytest.fixture(params=range(int(os.environ.get("CHAOS_ROUNDS", "1"))))
def load(request, deployment, model):
    # With no quiet period, alerts are decided while the load runs, and so while things break.
    deployment.env |= {"STREAM_POC_MODEL": model, "STREAM_POC_QUIET_S": "0"}
    return Load(deployment, request.param, model)
