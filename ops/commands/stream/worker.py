"""`stream-poc worker`: runs the streaming detector, with its HTTP routes for monitoring."""

import asyncio
import contextlib
import logging
import os
import socket
from functools import partial
from pathlib import Path
from typing import NoReturn

import click
from msgspec.structs import asdict

from stream_poc.errors import InputError, RetryLaterError, StreamPocError
from stream_poc.inputs.rules.cards import with_key_read
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.card_guard import CardNumberGuard, CardNumbersError, GuardedInput
from stream_poc.inputs.stream.records import RecordDecoder
from stream_poc.ops.commands.input_topics import look_at_topics
from stream_poc.ops.commands.options import with_settings
from stream_poc.ops.monitoring.logs import LogSettings, configure_logs
from stream_poc.ops.monitoring.routes import serve
from stream_poc.settings import STREAM_MODELS, DetectionSettings
from stream_poc.state.folder import StateFolder
from stream_poc.topologies.runtime.worker import run_worker
from stream_poc.topologies.settings import KafkaSettings, WorkerSettings
from stream_poc.topologies.status import WorkerStatus

log = logging.getLogger(__name__)

_USUAL_HTTP_PORT = 6066


@click.command()
@with_settings
def worker(
    kafka: KafkaSettings,
    settings: WorkerSettings,
    detection: DetectionSettings,
    inputs: InputSettings,
    logs: LogSettings,
) -> None:
    """Run the detector. Run more copies, each with its own --state, to scale out."""
    if detection.model not in STREAM_MODELS:
        raise InputError(
            f"Setting model is {detection.model}, which only `scan` runs. "
            f"Choose from {', '.join(STREAM_MODELS)}."
        )
    configure_logs(logs)
    if warning := detection.idle_setting_warning:
        log.warning(warning)
    inputs, status = with_key_read(inputs), WorkerStatus()
    key_fingerprint = RecordDecoder(inputs).key_fingerprint  # which also checks the settings
    with StateFolder(Path(settings.state)) as folder, contextlib.ExitStack() as stack:
        port = _serve_http(stack, status, settings)
        status.name = f"{socket.gethostname()}:{port}"
        log.info("Serving /metrics, /healthz and /readyz on %s:%d", settings.http_host, port)
        inputs = _guarded(inputs, kafka) if inputs.refuses_card_numbers else inputs
        running = run_worker(folder, inputs, key_fingerprint, kafka, settings, detection, status)
        _exit(asyncio.new_event_loop().run_until_complete(running))


def _guarded(inputs: InputSettings, kafka: KafkaSettings) -> GuardedInput:
    """Return input settings that refuse raw card numbers; raise if the topics hold some.

    Checking before the worker joins its group leaves a new deployment free to start with a
    pseudonym key, and keeps an old one from publishing more of the numbers that it has stored.
    """
    look = partial(look_at_topics, kafka, inputs)
    with contextlib.suppress(RetryLaterError):  # Intake will wait for the registry.
        if isinstance(objection := CardNumberGuard(look()).objection(), CardNumbersError):
            raise objection
    return GuardedInput(**asdict(inputs), look_at_topics=look)


def _serve_http(stack: contextlib.ExitStack, status: WorkerStatus, settings: WorkerSettings) -> int:
    """Serve the monitoring routes, and return their port: 6066 or any free one, unless set."""
    ports = [_USUAL_HTTP_PORT, 0] if settings.http_port is None else [settings.http_port]
    for port in ports:
        try:
            return stack.enter_context(serve(status, settings.http_host, port))
        except OSError as error:
            cause = error.strerror
    raise InputError(
        f"Cannot listen on {settings.http_host}:{ports[0]} ({cause}). "
        "Choose another --http-port or --http-host."
    )


def _exit(failure: BaseException | None) -> NoReturn:
    """Log how the worker ended, and exit without any clean-up.

    After a failure no thread may write or commit more, so that the next start replays the
    unfinished batch.
    """
    if isinstance(failure, StreamPocError):
        log.error("%s", failure)
    elif failure:
        log.error("Stopped by an unexpected error. A restart is safe.", exc_info=failure)
    else:
        log.info("Stopped")
    logging.shutdown()
    os._exit(0 if failure is None else 2 if isinstance(failure, InputError) else 1)
