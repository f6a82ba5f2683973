"""Settings of the connection to Kafka, and of a worker."""

import re
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_poc.errors import InputError
from stream_poc.settings import SECRET

SMALLEST_RECORD_BYTES = 64_000

_Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}$")]
_SAFE_URL = r"https://[\w\[]|http://(127\.0\.0\.1|localhost|\[::1\])(:\d+)?(/|$)"
_EXTENSION = r"[A-Za-z]+=[ -~]+"  # RFC 7628, 3.1


class KafkaSettings(Struct, frozen=True, kw_only=True):
    """Where Kafka is, how to log in to it, and what the public topics are called."""

    broker: str = "127.0.0.1:9092"
    """Kafka's address as HOST:PORT, or several with commas."""
    transactions_topic: _Name = "transactions"
    """Input: payments."""
    reports_topic: _Name = "fraud-reports"
    """Input: fraud reports."""
    decisions_topic: _Name = "poc-decisions"
    """Input: analysts' decisions."""
    portfolio_topic: _Name = "card-portfolio"
    """Input: cards' statuses and costs."""
    alerts_topic: _Name = "poc-alerts"
    """Output: alerts."""
    reissues_topic: _Name | None = None
    """Output: reissues, if not on the alerts topic."""
    dead_letters_topic: _Name = "poc-dead-letters"
    """Output: records not used."""
    partitions: int | None = None
    """Ledgers, and partitions of new input topics: 4 unless already set."""
    replication: int | None = None
    """Replicas of new topics: the brokers, up to 3, if unset."""
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """How to connect to Kafka."""
    tls_ca_file: str | None = None
    """PEM authorities to trust, if not the system's."""
    tls_cert_file: str | None = None
    """PEM certificate, for mutual TLS."""
    tls_key_file: str | None = None
    """PEM key of that certificate."""
    tls_key_password: Annotated[str | None, SECRET] = None
    """Password of that key."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI"] = (
        "PLAIN"
    )
    """The SASL login. GSSAPI is Kerberos."""
    sasl_username: str | None = None
    """The SASL user, or OAuth client id."""
    sasl_password: Annotated[str | None, SECRET] = None
    """Its password or secret."""
    sasl_token_url: str | None = None
    """OAUTHBEARER: the token endpoint, for client credentials."""
    sasl_token_scope: str | None = None
    """The scope to ask it for."""
    sasl_token_file: str | None = None
    """OAUTHBEARER: or a file in which a token is kept fresh."""
    sasl_extensions: tuple[str, ...] = ()
    """OAUTHBEARER: KEY=VALUE, sent with the token."""
    sasl_kerberos_service: str = "kafka"
    """GSSAPI: the first part of the brokers' principals."""

    def __post_init__(self) -> None:
        for address in self.brokers:
            host, _, port = address.rpartition(":")
            if not (host and "/" not in host and port.isdecimal() and 0 < int(port) < 2**16):
                raise InputError(f"Setting broker is {address!r}. Give it as HOST:PORT.")
        for name in ("partitions", "replication"):
            if (count := getattr(self, name)) is not None and not 1 <= count <= 1024:
                raise InputError(f"Setting {name} is {count}. Choose from 1 to 1024.")
        roles = [*self.input_topics, self.decisions_topic, self.portfolio_topic]
        roles += [*self.output_topics, self.dead_letters_topic]
        if len(set(roles)) < len(roles):
            raise InputError("Two *_topic settings name one topic. Give each its own.")
        self._check_login()
        if (self.tls_ca_file or self.tls_cert_file) and not self.uses_tls:
            raise InputError(
                "TLS files are set but unused. Set security_protocol to SSL or SASL_SSL."
            )

    def _check_login(self) -> None:
        if self.sasl_username and not self.uses_sasl:
            raise InputError("sasl_username is set but unused. Set security_protocol to SASL_SSL.")
        mechanism, url = self.sasl_mechanism, self.sasl_token_url
        if mechanism in ("OAUTHBEARER", "GSSAPI") and not self.uses_sasl:
            raise InputError(f"{mechanism} is set but unused. Set security_protocol to SASL_SSL.")
        for name in ("sasl_token_url", "sasl_token_scope", "sasl_token_file", "sasl_extensions"):
            if getattr(self, name) and mechanism != "OAUTHBEARER":
                raise InputError(f"{name} is set but unused. Set sasl_mechanism to OAUTHBEARER.")
        if mechanism == "OAUTHBEARER" and bool(url) == bool(self.sasl_token_file):
            raise InputError("OAUTHBEARER needs one of sasl_token_url and sasl_token_file.")
        if url and not re.match(_SAFE_URL, url):
            raise InputError("sasl_token_url is sent a secret, so it must begin with https://.")
        if bad := [each for each in self.sasl_extensions if not re.fullmatch(_EXTENSION, each)]:
            raise InputError(f"Setting sasl_extensions has {bad[0]!r}. Give it as KEY=VALUE.")
        if mechanism == "GSSAPI" or self.sasl_token_file:
            if self.sasl_username or self.sasl_token_scope:
                name = "sasl_username" if self.sasl_username else "sasl_token_scope"
                raise InputError(
                    f"{name} is set but unused: the ticket or token decides. Remove it."
                )
        elif self.uses_sasl and not (self.sasl_username and self.sasl_password):
            raise InputError("SASL needs a login. Set sasl_username and STREAM_POC_SASL_PASSWORD.")

    def __repr__(self) -> str:
        return f"KafkaSettings(broker={self.broker!r}, ...)"  # Passwords must never show.

    @property
    def brokers(self) -> list[str]:
        """The brokers' addresses, each as HOST:PORT."""
        return [address.strip() for address in self.broker.split(",")]

    @property
    def input_topics(self) -> tuple[str, str]:
        """The names of the topics of payments and of fraud reports."""
        return self.transactions_topic, self.reports_topic

    @property
    def output_topics(self) -> list[str]:
        """The names of the one or two topics that carry alerts and reissues."""
        return sorted({self.alerts_topic, self.reissues_topic or self.alerts_topic})

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")


class DeploymentSettings(Struct, frozen=True, kw_only=True):
    """The `app_id` that tells a command, such as `status`, which workers it concerns."""

    app_id: _Name = "stream-poc"
    """The consumer group, and the prefix of the internal topics."""


class WorkerSettings(DeploymentSettings, frozen=True, kw_only=True):
    """A worker's own settings: its state folder, its timing, retention and HTTP address."""

    state: Annotated[str, Meta(min_length=1)] = "stream-poc-state"
    """This worker's own state folder."""
    solve_interval_s: Annotated[float, Meta(ge=0.1, le=3600)] = 5.0
    """Seconds between rounds; half after a report or decision."""
    quiet_s: Annotated[float, Meta(ge=0, le=86_400)] = 10.0
    """Seconds that a past week must stop filling for."""
    retention_weeks: Annotated[int, Meta(ge=2, le=520)] = 26
    """Weeks of events kept."""
    max_refused_share: Annotated[float, Meta(gt=0, le=1)] = 0.2
    """Refusing more of a topic holds verdicts. 1: never."""
    session_timeout_s: Annotated[float, Meta(ge=1, le=1800)] = 10.0
    """Silence after which partitions move away."""
    restart_grace_s: Annotated[float, Meta(ge=0, le=3600)] = 30.0
    """Seconds that ledgers wait for their worker to return."""
    max_record_bytes: Annotated[int, Meta(ge=SMALLEST_RECORD_BYTES, le=1_000_000)] = 1_000_000
    """The largest record, unless a topic says less."""
    http_host: str = "127.0.0.1"
    """Address of /metrics, /healthz and /readyz."""
    http_port: int | None = None
    """Their port: 6066 if unset and free; 0 takes any free one."""

    def __post_init__(self) -> None:
        if self.http_port is not None and not 0 <= self.http_port < 2**16:
            raise InputError(f"Setting http_port is {self.http_port}. Choose from 0 to 65535.")
