"""Helpers for the tests that drive a `Detector` directly, without the engine around it."""

from dataclasses import replace
from unittest import mock

from stream_poc.counting.questions import Where, run_asking
from stream_poc.domain.incidents import Assessment
from stream_poc.jobs.scan.source import ScanSource
from stream_poc.models.detector import Detector
from stream_poc.models.noisy_or.parameters import Parameters
from stream_poc.policy.alert_registry import AlertRegistry
from stream_poc.settings import DetectionSettings


def accused_by(found: Assessment) -> frozenset[Where]:
    """Return the terminal-weeks that an assessment's incidents accuse."""
    return frozenset((at.terminal, at.week) for each in found.incidents for at in each.locations)


def trickle(graph: ScanSource, settings: DetectionSettings, batch: int) -> Assessment:
    """Give a detector the victims `batch` at a time, and return its last, cold assessment.

    Alerts stay open from one batch to the next, as they do in a worker.
    """
    detector, registry = Detector(settings), AlertRegistry({}, settings.model)
    visits = graph.victim_visits()
    for victims in (
        graph.reported.drop_nulls("fraud_time").sort("fraud_time", "card").iter_slices(batch)
    ):
        detector.set_victims(victims, visits.join(victims, on="card", how="semi"))
        registry.revise(
            run_asking(
                detector.assess(registry.open_alerts, cold=detector.wants_cold), graph.answer
            )
        )
    return run_asking(detector.assess(registry.open_alerts, cold=True), graph.answer)


def model_parameters(**changes):
    """Return a context or a decorator, within which new detectors have these model parameters."""
    return mock.patch.dict(Parameters.__init__.__kwdefaults__, changes)


def scripted_gangs(gang_of):
    """Return a context in which `gang_of(incident)` gives gangs, in place of the model."""
    assess = Detector.assess

    def with_gangs(*arguments, **options):
        found = yield from assess(*arguments, **options)
        incidents = [replace(each, gang=gang_of(each)) for each in found.incidents]
        return replace(found, incidents=incidents)

    return mock.patch.object(Detector, "assess", with_gangs)
