"""Grafana is not run: the dashboards are held against its published types, and Prometheus."""

import copy
import enum
import json
import typing

import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.cog.runtime import panelcfg_config
from grafana_foundation_sdk.models.dashboard import Dashboard

from stream_poc.ops.monitoring.routes import serve
from tests.ops.monitoring.rig import (
    ALL_DASHBOARDS,
    AWKWARD_NAMES,
    busy_status,
    eventually,
    run_prometheus,
)

register_default_plugins()

pytestmark = pytest.mark.slow


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {(path, value)} - {(path, None)}
    children = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf for key, child in children for leaf in leaves(child, (*path, key))}


def fits(value, hint):
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Union:
        return any(fits(value, each) for each in arguments)
    if origin is typing.Literal:
        return value in arguments
    if origin in (list, dict):
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, origin) and all(fits(item, arguments[-1]) for item in items)
    if issubclass(hint, enum.Enum):
        return value in list(hint)
    if isinstance(value, dict) and hasattr(hint, "from_json"):  # the SDK leaves some unparsed
        value = hint.from_json(value)
    if not isinstance(value, int | float if hint is float else hint):
        return False
    if hasattr(value, "to_json"):
        for field, field_hint in typing.get_type_hints(type(value)).items():
            content = getattr(value, field)
            assert fits(content, field_hint), f"{type(value).__name__}.{field} is {content!r}"
    return True


def check_types(dashboard):
    """The SDK drops a key that it does not know, and keeps any value: look for both."""
    assert all(panelcfg_config(panel["type"]) for panel in dashboard["panels"])
    parsed = Dashboard.from_json(copy.deepcopy(dashboard))
    assert leaves(dashboard) - leaves(json.loads(JSONEncoder().encode(parsed))) == set()
    assert fits(parsed, Dashboard)


@pytest.mark.parametrize("name", ["compromises", "money", "pipeline"])
def test_a_dashboard_fits_grafanas_types(name):
    check_types(ALL_DASHBOARDS[name])


@pytest.mark.parametrize(
    "mistake", [{"type": "stats"}, {"titel": "A"}, {"title": 7}, {"options": {"colorMode": "all"}}]
)
def test_the_type_check_notices_a_mistake(mistake):
    dashboard = copy.deepcopy(ALL_DASHBOARDS["pipeline"])
    dashboard["panels"][0].update(mistake)
    with pytest.raises(AssertionError):
        check_types(dashboard)


def test_no_figure_is_green_for_lack_of_data():
    """Without a mapping for null, Grafana gives "No data" the colour of the first threshold."""
    panels = [panel for board in ALL_DASHBOARDS.values() for panel in board["panels"]]
    for panel in (panel for panel in panels if panel["type"] == "stat"):
        defaults = panel["fieldConfig"]["defaults"]
        (null,) = (each["options"] for each in defaults["mappings"] if each["type"] == "special")
        assert null["match"] == "null"
        assert "green" not in (null["result"]["color"], defaults["thresholds"]["steps"][0]["color"])


def test_nothing_counts_twice_while_a_partition_and_the_solver_change_hands(tmp_path):
    with (
        serve(busy_status([0, 1]), "127.0.0.1", 0) as old_owner,
        serve(busy_status([1, 2]), "127.0.0.1", 0) as new_owner,
        run_prometheus(tmp_path, [old_owner, new_owner]) as prometheus,
    ):

        def both_are_scraped():
            assert prometheus.panel("Solvers") == {(): 2}

        eventually(both_are_scraped)
        assert prometheus.panel("Cards to reissue") == {(): 30}
        assert prometheus.panel("Cards at risk") == {("reissue",): 30, ("monitor",): 0}
        assert prometheus.panel("Expected savings") == {(): 750}
        assert prometheus.panel("Consumer lag") == {("transactions",): 21}
        assert prometheus.panel("Victims") == {(): 40}
        assert prometheus.panel("Top locations") == {
            ("Deli", name, "2025-W10"): 0.97 for name in AWKWARD_NAMES
        }
        assert prometheus.panel("Awaiting a decision") == {(): 2}
        assert prometheus.panel("Incidents awaiting a decision") == {
            ("A1", AWKWARD_NAMES[0], "waiting", "terminal"): 300,
            ("A2", "P1", "advised", "processor"): 300,
        }
        assert prometheus.panel("Fraud patterns") == {("local_wave", "pattern-1"): 30}
