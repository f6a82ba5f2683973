"""`stream-poc schemas`: writes the schemas of the Kafka messages to a folder."""

import json
from importlib.metadata import version
from pathlib import Path

import click

from stream_poc.ops.commands.options import out_folder, with_settings
from stream_poc.reporting.schemas import async_api, json_schemas
from stream_poc.topologies.settings import KafkaSettings, WorkerSettings


@click.command()
@out_folder("The folder to write to.")
@with_settings
def schemas(out: Path, kafka: KafkaSettings, worker: WorkerSettings) -> None:
    """Write a JSON Schema for each message, and an AsyncAPI file."""
    topics = {
        "transaction": kafka.transactions_topic,
        "fraud_report": kafka.reports_topic,
        "poc_alert": kafka.alerts_topic,
        "reissue": kafka.reissues_topic or kafka.alerts_topic,
        "dead_letter": kafka.dead_letters_topic,
        "decision": kafka.decisions_topic,
        "case": f"{worker.app_id}-cases",
        "fraud_pattern": kafka.alerts_topic,
        "portfolio": kafka.portfolio_topic,
        "campaign": kafka.alerts_topic,
    }
    documents = {f"{name}.schema.json": schema for name, schema in json_schemas().items()}
    documents["asyncapi.json"] = async_api(topics, version("stream-poc"))
    out.mkdir(parents=True, exist_ok=True)
    for name, document in documents.items():
        (out / name).write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
        click.echo(out / name)
