"""How every client connects, and what to tell a user when it cannot."""

import contextlib
import logging
import socket
import ssl
from collections.abc import Iterator
from typing import Any

from kafka import KafkaAdminClient, errors

from stream_poc.errors import InputError, StreamPocError
from stream_poc.topologies.settings import KafkaSettings

_CONNECT_TIMEOUT_S = 10


def client_options(kafka: KafkaSettings) -> dict[str, Any]:
    """aiokafka and kafka-python name these alike."""
    options: dict[str, Any] = {
        "bootstrap_servers": kafka.brokers,
        "client_id": "stream-poc",
        "security_protocol": kafka.security_protocol,
    }
    if kafka.uses_tls:
        options["ssl_context"] = _tls_context(kafka)
    if kafka.uses_sasl:
        options["sasl_mechanism"] = kafka.sasl_mechanism
        options["sasl_plain_username"] = kafka.sasl_username
        options["sasl_plain_password"] = kafka.sasl_password
    return options


@contextlib.contextmanager
def admin(kafka: KafkaSettings) -> Iterator[KafkaAdminClient]:
    """Every command meets the broker here first, so this is where failures are explained."""
    options = client_options(kafka)
    _require_listener(kafka)
    with _logged_errors() as logged:
        try:
            client = KafkaAdminClient(**options, bootstrap_timeout_ms=_CONNECT_TIMEOUT_S * 1000)
        except (errors.KafkaError, OSError) as error:
            # The broker hangs up after refusing a login, and the client may see only that.
            login = " The broker may have refused the login." if kafka.uses_sasl else ""
            raise StreamPocError(
                f"Cannot talk to {kafka.broker} over {kafka.security_protocol}: "
                f"{_most_telling(logged) or error}.{login} Check security_protocol, and the tls_* "
                "and sasl_* settings, against the broker's listener."
            ) from None
    with contextlib.closing(client), explained(kafka):
        yield client


@contextlib.contextmanager
def explained(kafka: KafkaSettings) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as error:
        raise request_failed(kafka, error) from None


def request_failed(kafka: KafkaSettings, error: Exception) -> StreamPocError:
    return StreamPocError(
        f"Kafka at {kafka.broker} failed a request: {error}. Check that the broker is up, and "
        "that this user has the rights listed in docs/operations.md."
    )


def _tls_context(kafka: KafkaSettings) -> ssl.SSLContext:
    loading = f"tls_ca_file {kafka.tls_ca_file}"
    try:
        context = ssl.create_default_context(cafile=kafka.tls_ca_file)
        if kafka.tls_cert_file:
            loading = f"tls_cert_file {kafka.tls_cert_file} with its key"
            password = kafka.tls_key_password or ""  # None would prompt on the terminal
            context.load_cert_chain(kafka.tls_cert_file, kafka.tls_key_file, password)
    except OSError as error:
        raise InputError(
            f"Cannot load {loading}: {error}. Give PEM files, and STREAM_POC_TLS_KEY_PASSWORD "
            "if the key is encrypted."
        ) from None
    return context


def _require_listener(kafka: KafkaSettings) -> None:
    for address in kafka.brokers:
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), _CONNECT_TIMEOUT_S).close()
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
        else:
            return
    raise StreamPocError(
        f"No Kafka broker answers at {kafka.broker} ({cause}). Check --broker, or start a local "
        "one with `stream-poc broker`."
    )


def _most_telling(messages: list[str]) -> str | None:
    specific = (each for each in messages if "Sasl" in each or "SSL" in each)
    return next(specific, messages[-1] if messages else None)


@contextlib.contextmanager
def _logged_errors() -> Iterator[list[str]]:
    """kafka-python only logs why a handshake failed, and then raises a bare time-out."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage().rpartition(">: ")[2])

    logger = logging.getLogger("kafka.net")
    collector, before = Collector(), (logger.level, logger.propagate)
    logger.addHandler(collector)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        yield messages
    finally:
        logger.removeHandler(collector)
        logger.setLevel(before[0])
        logger.propagate = before[1]
