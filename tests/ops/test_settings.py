"""Mistakes in settings and addresses: a cause, a remedy, the right status and no traceback."""

import os
import socket
import subprocess

import click
import pytest
from click.testing import CliRunner

from harness.deployment import COMMAND
from stream_poc.errors import InputError
from stream_poc.ops.commands.options import with_settings
from stream_poc.settings import DetectionSettings, ProductCosts
from stream_poc.topologies.settings import KafkaSettings
from tests.ops.in_process import run_in_process

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    """Against a port that this test holds and nobody listens on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        base = os.environ | {"STREAM_POC_BROKER": f"127.0.0.1:{held.getsockname()[1]}"}

        def run(*arguments, **variables):
            env = base | {"STREAM_POC_HTTP_PORT": "0"} | variables
            result = subprocess.run(
                [*COMMAND, *arguments], env=env, cwd=tmp_path, capture_output=True, text=True
            )
            assert "Traceback" not in result.stderr
            return result.returncode, result.stderr

        yield run


def test_flags_beat_variables_and_variables_beat_the_file(tmp_path):
    @click.command()
    @with_settings
    def show(detection: DetectionSettings):
        click.echo((detection.reissue_cost, detection.fraud_loss, detection.model))

    config = tmp_path / "settings.toml"
    config.write_text('reissue_cost = 1\nfraud-loss = 1\nmodel = "ratio"\nretention_weeks = 9')
    env = {"STREAM_POC_REISSUE_COST": "2", "STREAM_POC_FRAUD_LOSS": "2"}
    result = CliRunner().invoke(show, ["--config", config, "--reissue-cost=3"], env=env)
    assert result.output == "(3.0, 2.0, 'ratio')\n"


def test_products_and_delivery_are_flags_variables_or_toml_and_check_prints_them_back(tmp_path):
    @click.command()
    @with_settings
    def show(detection: DetectionSettings):
        assert detection == DetectionSettings(
            delivery_days=2.5, products={"gold 2.0": ProductCosts(900, 25), "b": ProductCosts(50)}
        )

    def shown(*flags, **env):
        return CliRunner().invoke(show, flags, env=env, catch_exceptions=False).exit_code == 0

    items = ["gold 2.0.fraud_loss=900", "gold 2.0.reissue_cost=25", "b.fraud_loss=50"]
    flags = ["--delivery-days=2.5", *(f"--products={item}" for item in items)]
    assert shown(*flags)
    assert shown(STREAM_POC_DELIVERY_DAYS="2.5", STREAM_POC_PRODUCTS=";".join(items))
    (tmp_path / "paid.csv").write_text("card,terminal,time\nA,T,2025-03-04\n")
    printed = run_in_process({}, "check", tmp_path / "paid.csv", "--settings-only", *flags).stdout
    (tmp_path / "settings.toml").write_text(printed)
    assert shown("--config", tmp_path / "settings.toml")
    for item, cause in (("gold=9", "NAME.FIELD=VALUE"), ("gold.loss=9", "unknown field loss")):
        with pytest.raises(InputError, match=cause):
            shown(f"--products={item}")


@pytest.mark.parametrize("command", ["worker", "tail"])
def test_no_broker_at_the_address(run, command):
    status, errors = run(command)
    assert status == 1
    assert "No Kafka broker answers at 127.0.0.1" in errors
    assert "stream-poc broker" in errors


@pytest.mark.parametrize(
    ("flag", "variables", "message"),
    [
        ("--theta-threshold=7", {}, "theta_threshold (--theta-threshold) has the bad value '7'"),
        ("--model=fabp", {}, "only `scan` runs"),
        ("--broker=nowhere", {}, "HOST:PORT"),
        ("--partitions=2", {"STREAM_POC_RETENTON_WEEKS": "3"}, "Did you mean retention_weeks?"),
        ("--security-protocol=SSL", {"STREAM_POC_TLS_CA_FILE": "no.pem"}, "tls_ca_file no.pem"),
    ],
)
def test_a_wrong_setting_is_named(run, flag, variables, message):
    status, errors = run("worker", flag, **variables)
    assert status == 2
    assert message in errors


def test_printed_settings_hold_no_password():
    assert "hunter2" not in repr(KafkaSettings(sasl_password="hunter2", tls_key_password="hunter2"))
