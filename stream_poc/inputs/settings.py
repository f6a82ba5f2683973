"""Settings of the input, shared by the stream and the file commands."""

import codecs
from datetime import UTC, datetime, tzinfo
from typing import Annotated, Literal
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta, Struct

from stream_poc.errors import InputError
from stream_poc.inputs.mapping import Kind, parse_mapping, parse_pairs

DateOrder = Literal["auto", "day-first", "month-first", "year-first"]
DecimalMark = Literal["auto", "point", "comma"]


class InputSettings(Struct, frozen=True, kw_only=True):
    column: Annotated[
        tuple[str, ...],
        Meta(description="A transaction's field, as card=pan, card=a.b or card=a+b. Repeatable."),
    ] = ()
    report_column: Annotated[
        tuple[str, ...], Meta(description="The same for a fraud report. Repeatable.")
    ] = ()
    fraud_type: Annotated[
        tuple[str, ...], Meta(description="A report's code and our type, as 01=stolen. Repeatable.")
    ] = ()
    timezone: Annotated[
        str, Meta(description="Zone of times that have no offset, such as Europe/Paris.")
    ] = "UTC"
    date_order: Annotated[DateOrder, Meta(description="How to read 03/04/2025.")] = "auto"
    time_format: Annotated[
        str | None, Meta(description="A strptime pattern for unusual times, as %y%m%d%H%M%S.")
    ] = None
    decimal_mark: Annotated[DecimalMark, Meta(description="How to read 1,204.")] = "auto"
    encoding: Annotated[
        str | None, Meta(description="Of text files, if not UTF-8, UTF-16 or Windows-1252.")
    ] = None
    sheet: Annotated[str | None, Meta(description="The sheet to read from a workbook.")] = None
    registry_url: Annotated[str | None, Meta(description="The schema registry, for Avro.")] = None
    registry_login: Annotated[
        str | None, Meta(description="USER:PASSWORD for the registry.", extra={"secret": True})
    ] = None
    registry_ca_file: Annotated[
        str | None, Meta(description="PEM authorities of the registry, if not the system's.")
    ] = None
    card_key: Annotated[
        str | None, Meta(description="Replaces card ids by pseudonyms.", extra={"secret": True})
    ] = None
    card_key_file: Annotated[
        str | None, Meta(description="A file with the key that replaces card ids by pseudonyms.")
    ] = None

    def __post_init__(self) -> None:
        self.mapping("transaction")
        self.mapping("report")
        self.fraud_types()
        self.zone()
        if self.card_key is not None and self.card_key_file is not None:
            raise InputError("Both card_key and card_key_file are set. Keep one.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.time_format is not None:
            _check_time_format(self.time_format)
        if self.registry_url is not None:
            _check_registry_url(self.registry_url)

    def __repr__(self) -> str:
        return f"InputSettings(column={self.column!r}, ...)"  # never the secrets

    def mapping(self, kind: Kind) -> dict[str, str]:
        return parse_mapping(kind, self.column if kind == "transaction" else self.report_column)

    def fraud_types(self) -> dict[str, str]:
        """Lower-case codes to types. Mapping twice, as `feed` and a worker do, changes nothing."""
        types = parse_pairs("fraud_type", (item.lower() for item in self.fraud_type))
        for code, name in types.items():
            if not name or types.get(name, name) != name:
                raise InputError(
                    f"Setting fraud_type gives {code} no type, or a code. Name a type."
                )
        return types

    def zone(self) -> tzinfo:
        if self.timezone.upper() in ("UTC", "Z"):
            return UTC
        try:
            if self.timezone.startswith(("+", "-")):
                return datetime.strptime(self.timezone, "%z").tzinfo or UTC
            return ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"Setting timezone is {self.timezone!r}. "
                "Give a name such as America/New_York, or an offset such as +05:30."
            ) from None


def _check_encoding(name: str) -> None:
    try:
        "".encode(name)
        codecs.getincrementaldecoder(name)
    except (LookupError, ValueError):
        raise InputError(f"Setting encoding is {name!r}. Give one such as cp1251.") from None


def _check_time_format(pattern: str) -> None:
    sample = datetime(2025, 3, 14, tzinfo=UTC)
    try:
        keeps_the_day = datetime.strptime(sample.strftime(pattern), pattern).date() == sample.date()
    except Exception:  # strptime lets the errors of its regular expression through
        keeps_the_day = False
    if not keeps_the_day:
        raise InputError(
            f"Setting time_format is {pattern!r}. Give a strptime pattern with year, month and day."
        )


def _check_registry_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if "@" in url:
        raise InputError("Setting registry_url holds a login. Use STREAM_POC_REGISTRY_LOGIN.")
    if not usable:
        raise InputError("Setting registry_url is no URL. Give it as https://HOST:PORT.")
