"""One scan on this machine: the graph, a model, and the policy."""

import polars as pl

from stream_poc.detector import Detector
from stream_poc.history import History
from stream_poc.scan.graph import LOCATION, Graph, LocalGraph
from stream_poc.scan.result import ScanResult
from stream_poc.scan.verdict import Verdict, conclude
from stream_poc.settings import STREAM_MODELS, DetectionSettings

_DEFAULTS = DetectionSettings()


def scan(history: History, settings: DetectionSettings = _DEFAULTS) -> ScanResult:
    """Find the points of compromise in a history, as the stream would once it had read it all."""
    return scan_graph(LocalGraph(history), settings)


def scan_graph(graph: Graph, settings: DetectionSettings) -> ScanResult:
    if settings.model in STREAM_MODELS:
        verdict, blames = _run_detector(graph, settings)
    else:
        from stream_poc.scan.baselines import run_baseline  # SciPy is slow to import

        verdict, blames = run_baseline(graph, settings)
    return ScanResult(**vars(conclude(graph, verdict, settings)), blames=blames)


def _run_detector(graph: Graph, settings: DetectionSettings) -> tuple[Verdict, pl.DataFrame]:
    # Sorted, because noisy-or stops within a tolerance at a point that depends on the order.
    edges = graph.victim_edges().sort("card", *LOCATION)
    detector = Detector(settings)
    detector.set_locations(graph.locations().sort(LOCATION))
    detector.set_victims(graph.reported.drop_nulls("fraud_time").sort("card"), edges)
    detector.solve(cold=True)
    incidents = detector.incidents()
    evidence = [detector.evidence(incident) for incident in incidents]
    verdict = Verdict(detector.ranking(), incidents, evidence, victims_seen=edges.height > 0)
    return verdict, detector.blames()
