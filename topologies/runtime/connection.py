"""The options with which every Kafka client connects, and the errors shown when it cannot."""

import contextlib
import logging
import queue
import socket
import ssl
import struct
import sys
import threading
from collections.abc import Iterator
from logging.handlers import BufferingHandler
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, errors

from stream_poc.errors import InputError, StreamPocError
from stream_poc.inputs.stream.tls import client_context
from stream_poc.topologies.runtime.clients.empty_markers import pass_over_empty_markers
from stream_poc.topologies.runtime.clients.fast_consumer import FastConsumer
from stream_poc.topologies.runtime.clients.logins import login_options
from stream_poc.topologies.settings import KafkaSettings

_CONNECT_TIMEOUT_S = 10
_STRAGGLER_S = 0.3
_MAX_IDLE_MS = 180_000  # Azure drops a connection after 240 idle seconds, and does not say so
# This request needs no login. It holds a size, ApiVersions v0, a correlation id and no client id.
_API_VERSIONS_REQUEST = struct.pack(">ihhih", 10, 18, 0, 0, 0)

pass_over_empty_markers()  # Every client takes its options from this module, and so gets the fix.


def client_options(kafka: KafkaSettings, asynchronous: bool = False) -> dict[str, Any]:
    """Return the connection options for a kafka-python client, or an `asynchronous` aiokafka one.

    Make the client at once, since the options list only the brokers that answer now.
    """
    tls = _tls_context(kafka) if kafka.uses_tls else None
    options: dict[str, Any] = {
        "bootstrap_servers": _answering(kafka.brokers, tls),
        "client_id": "stream-poc",
        "connections_max_idle_ms": _MAX_IDLE_MS,
        "security_protocol": kafka.security_protocol,
    }
    if tls:
        options["ssl_context"] = tls
    if kafka.uses_sasl:
        options |= login_options(kafka, asynchronous)
    return options


@contextlib.contextmanager
def admin(kafka: KafkaSettings) -> Iterator[KafkaAdminClient]:
    """Yield a connected admin client, or raise an error that says why Kafka cannot be reached.

    Every command meets the broker here first, so this is where connection failures are explained.
    """
    options = client_options(kafka)
    _require_listener(kafka, options["bootstrap_servers"])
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
        _connect_to_a_live_broker(client)
        yield client


def open_reader(kafka: KafkaSettings, fast: bool = False) -> contextlib.closing[KafkaConsumer]:
    """Return a consumer in no group, which needs only the Read right and creates no topic.

    A `fast` one gives iterators of records, which do not name their topic or partition.
    """
    consumer = (FastConsumer if fast else KafkaConsumer)(
        **client_options(kafka),
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        enable_auto_commit=False,
        allow_auto_create_topics=False,
        fetch_max_wait_ms=100,
        max_poll_records=10_000,
    )
    return contextlib.closing(consumer)


@contextlib.contextmanager
def explained(kafka: KafkaSettings) -> Iterator[None]:
    """Turn any kafka-python error in the block into one that names a remedy."""
    try:
        yield
    except errors.KafkaError as error:
        raise request_failed(kafka, error) from None


def request_failed(kafka: KafkaSettings, error: Exception) -> StreamPocError:
    """Return the error to show a user for a request that Kafka failed or refused."""
    if "ClusterAuthorizationFailed" in repr(error):
        return StreamPocError(
            f"Kafka at {kafka.broker} refused a right on the cluster: {error}. Before Kafka 2.8, "
            "a user that writes needs IdempotentWrite on the cluster. Grant it."
        )
    return StreamPocError(
        f"Kafka at {kafka.broker} failed a request: {error}. Check that the broker is up, and "
        "that this user has the rights listed in docs/operations.md."
    )


def _tls_context(kafka: KafkaSettings) -> ssl.SSLContext:
    loading = f"tls_ca_file {kafka.tls_ca_file}"
    try:
        context = client_context(kafka.tls_ca_file)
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


def _answering(addresses: list[str], tls: ssl.SSLContext | None) -> list[str]:
    """Return the broker addresses that answer a probe, or all of them if none does.

    Both Kafka libraries would spend their whole bootstrap time on one broker that hangs.
    """
    if len(addresses) == 1:
        return addresses
    results: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def probe(address: str) -> None:
        results.put(address if _answers(address, tls) else None)

    for address in addresses:
        threading.Thread(target=probe, args=[address], daemon=True).start()
    found: list[str] = []
    with contextlib.suppress(queue.Empty):
        for _ in addresses:
            if answered := results.get(timeout=_STRAGGLER_S if found else None):
                found.append(answered)
    return found or addresses  # If none answers, the client's own error says more.


def _answers(address: str, tls: ssl.SSLContext | None) -> bool:
    try:
        with _connect(address) as plain:
            host = address.rpartition(":")[0].strip("[]")
            with tls.wrap_socket(plain, server_hostname=host) if tls else plain as link:
                link.sendall(_API_VERSIONS_REQUEST)
                return bool(link.recv(4096))
    except (OSError, ValueError):
        return False


def _connect(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    return socket.create_connection((host.strip("[]"), int(port)), _CONNECT_TIMEOUT_S)


def _connect_to_a_live_broker(client: KafkaAdminClient) -> None:
    """Make the client settle on a broker that answers, as a hung one stays listed for a while."""
    for _ in range(2):
        with contextlib.suppress(errors.KafkaConnectionError, errors.KafkaTimeoutError):
            client.describe_topics([])
            return


def _require_listener(kafka: KafkaSettings, addresses: list[str]) -> None:
    for address in addresses:
        try:
            _connect(address).close()
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
        else:
            return
    raise StreamPocError(
        f"No Kafka broker answers at {kafka.broker} ({cause}). Check --broker, or start a local "
        "one with `stream-poc broker`."
    )


def _most_telling(records: list[logging.LogRecord]) -> str | None:
    messages = [record.getMessage().rpartition(">: ")[2] for record in records]
    specific = (each for each in messages if "Sasl" in each or "SSL" in each or "Major (" in each)
    return next(specific, messages[-1] if messages else None)


@contextlib.contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
    """Collect kafka-python's warnings, the only place where it says why a handshake failed."""
    logger = logging.getLogger("kafka.net")
    collector, before = BufferingHandler(capacity=sys.maxsize), (logger.level, logger.propagate)
    logger.addHandler(collector)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        yield collector.buffer
    finally:
        logger.removeHandler(collector)
        logger.setLevel(before[0])
        logger.propagate = before[1]
