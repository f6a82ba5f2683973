import re

from tests.ops.monitoring.rig import OPS, ROOT, RULES, load_yaml, promtool


def test_the_configuration_loads():
    assert f"{len(RULES)} rules found" in promtool(
        "check", "config", OPS / "prometheus/prometheus.yml"
    )


def test_every_rule_fires_when_it_should():
    cases = load_yaml("prometheus/rules.test.yml")["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    fired = {check["alertname"] for check in checks if check["exp_alerts"]}

    assert fired == {rule["alert"] for rule in RULES}
    promtool("test", "rules", OPS / "prometheus/rules.test.yml")


def test_every_rule_points_to_a_heading_of_the_operations_page():
    page = (ROOT / "docs/operations.md").read_text(encoding="utf-8")
    headings = re.findall(r"^#+ (.+)$", page, re.MULTILINE)
    anchors = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = {rule["annotations"]["runbook_url"] for rule in RULES}
    assert links - {f"docs/operations.md#{anchor}" for anchor in anchors} == set()
