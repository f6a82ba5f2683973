"""The settings that say how to read the input, shared by the worker and the file commands."""

import codecs
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, tzinfo
from typing import Annotated, Literal, get_args
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Struct
from msgspec.structs import force_setattr

from stream_poc.domain.history import EntryMode, PaymentKind
from stream_poc.domain.portfolio import CardStatus
from stream_poc.errors import InputError
from stream_poc.inputs.rules.codes import Codes, KeepRule, parse_keep_rule, parse_values
from stream_poc.inputs.rules.layouts import NO_LAYOUT, Layout, LayoutName
from stream_poc.inputs.rules.mapping import PREFIXES, Kind, as_items, parse_mapping, parse_pairs
from stream_poc.inputs.rules.values import BadValueError, DecimalMark, read_id
from stream_poc.inputs.rules.words import WORD_READERS
from stream_poc.settings import SECRET

DateOrder = Literal["auto", "day-first", "month-first", "year-first"]
Items = tuple[str, ...]  # A setting of this type is repeatable.
SharedIds = Literal["auto", "none", "terminals", "merchants"]


class InputSettings(Struct, frozen=True, kw_only=True):
    """How to read a user's payments, fraud reports and cards. Bad values raise InputError.

    A repeatable setting is a tuple of `NAME=VALUE` items, or a dict like the settings file's table.
    """

    layout: LayoutName = "auto"
    """A processor's records. auto recognises them in files."""
    column: Items = ()
    """A transaction's field, as card=pan, card=a.b or card=a+b. Repeatable."""
    report_column: Items = ()
    """The same for a fraud report. Repeatable."""
    portfolio_column: Items = ()
    """The same for a card of the portfolio. Repeatable."""
    value: Items = ()
    """What a field's code means, as fraud.Disputed=yes. Repeatable."""
    keep: Items = ()
    """Only these transactions, as mti=0100,0200 or type!=fee*. Repeatable."""
    report_keep: Items = ()
    """The same for fraud reports. Repeatable."""
    portfolio_keep: Items = ()
    """The same for the portfolio's cards. Repeatable."""
    fraud_type: Items = ()
    """01=stolen is --value type.01=stolen. Repeatable."""
    shared_ids: SharedIds = "auto"
    """Which ids are unique only within their merchant or acquirer."""
    timezone: str = "UTC"
    """Zone of times that have no offset, such as Europe/Paris."""
    date_order: DateOrder = "auto"
    """How to read 03/04/2025."""
    time_format: str | None = None
    """A strptime pattern for unusual times, as %y%m%d%H%M%S."""
    decimal_mark: DecimalMark = "auto"
    """How to read 1,204."""
    encoding: str | None = None
    """Of text files, if not UTF-8, UTF-16 or Windows-1252."""
    sheet: str | None = None
    """The sheet to read from a workbook."""
    registry_url: str | None = None
    """The schema registry, for Avro."""
    registry_login: Annotated[str | None, SECRET] = None
    """USER:PASSWORD for the registry."""
    registry_header: Items = ()
    """A request header for the registry, as NAME=VALUE. Repeatable."""
    registry_ca_file: str | None = None
    """PEM authorities of the registry, if not the system's."""
    registry_token: Annotated[str | None, SECRET] = None
    """A bearer token for the registry."""
    registry_token_file: str | None = None
    """A file with that token. It is read for each request."""
    registry_cert_file: str | None = None
    """A PEM client certificate for the registry."""
    registry_key_file: str | None = None
    """Its PEM key, if that is not in the same file."""
    registry_key_password: Annotated[str | None, SECRET] = None
    """The password of that key."""
    card_key: Annotated[str | None, SECRET] = None
    """Replaces card ids by pseudonyms."""
    card_key_file: str | None = None
    """A file with the key that replaces card ids by pseudonyms."""
    keep_card_ids: bool = False
    """Without a key, store ids that look like card numbers as they are."""

    def __post_init__(self) -> None:
        for name, form in InputSettings.__annotations__.items():
            given, origin = getattr(self, name), getattr(form, "__origin__", None)
            if origin is tuple:
                items = as_items(given) if isinstance(given, Mapping) else given
                force_setattr(self, name, (items,) if isinstance(items, str) else tuple(items))
            elif origin is Literal and given not in (choices := get_args(form)):
                raise InputError(f"Setting {name} is {given!r}. Choose from {', '.join(choices)}.")
        for kind in get_args(Kind):
            self.mapping(kind)
            self.keep_rules(kind)
        for field, meanings in self.meanings().items():
            for meaning in meanings.values():
                _check_meaning(field, meaning)
        self.zone()
        if self.card_key is not None and self.card_key_file is not None:
            raise InputError("Both card_key and card_key_file are set. Keep one.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.time_format is not None:
            _check_time_format(self.time_format)
        if self.registry_url is not None:
            _check_registry_url(self.registry_url)
        self.registry_headers()
        logins = (self.registry_login, self.registry_token, self.registry_token_file)
        if sum(map(bool, logins)) > 1:
            raise InputError("Keep one of registry_login, registry_token and registry_token_file.")
        if self.registry_key_file and not self.registry_cert_file:
            raise InputError(
                "Setting registry_key_file needs its registry_cert_file. Name that too."
            )
        if self.registry_cert_file and (self.registry_url or "").startswith("http:"):
            raise InputError("Setting registry_cert_file needs TLS. Give registry_url as https://.")

    def __repr__(self) -> str:
        return f"InputSettings(column={self.column!r}, ...)"  # The secrets must not show.

    @property
    def refuses_card_numbers(self) -> bool:
        """Whether card numbers are refused, as there is no pseudonym key or `keep_card_ids`."""
        return self.card_key is None and self.card_key_file is None and not self.keep_card_ids

    def mapping(self, kind: Kind) -> dict[str, str]:
        """Return the user's column for each mapped field of one kind of input."""
        return parse_mapping(kind, getattr(self, f"{PREFIXES[kind]}column"))

    def registry_headers(self) -> dict[str, str]:
        """Return the schema registry's extra HTTP headers, which are never quoted in errors."""
        pairs = [re.fullmatch(r" *([\w-]+) *=([ -~]+)", i, re.ASCII) for i in self.registry_header]
        if None in pairs:
            raise InputError("Setting registry_header is no header. Give it as NAME=VALUE.")
        return {pair[1]: pair[2].strip() for pair in pairs if pair}

    def keep_rules(self, kind: Kind) -> list[KeepRule]:
        """Return the user's filters on one kind of input, such as `keep` for transactions."""
        setting = f"{PREFIXES[kind]}keep"
        return [parse_keep_rule(setting, item) for item in getattr(self, setting)]

    def meanings(self) -> dict[str, dict[str, str]]:
        """Return the user's codes and what they mean, for each field that has any."""
        meanings = parse_values(self.value)
        if self.fraud_type:
            meanings["type"] = self._fraud_types() | meanings.get("type", {})
        return meanings

    def codes(self, field: str, layout: Layout = NO_LAYOUT) -> Codes:
        """Return the meanings of a field's codes: the user's, then the card processor's preset.

        The preset is ignored if the user reads the field from another column.
        """
        own = self.meanings().get(field, {})
        usual = {} if field in self.mapping("transaction") else parse_values(layout.values)
        return Codes(own | usual.get(field, {}) | own)

    def shared(self, inferred: Iterable[str]) -> set[str]:
        """Return which ids of places are shared: those set, or by default those `inferred`."""
        chosen = inferred if self.shared_ids == "auto" else [self.shared_ids]
        return {"terminals", "merchants"}.intersection(chosen)

    def _fraud_types(self) -> dict[str, str]:
        """Parse `fraud_type` into a dict from lower-case codes to types of report.

        No type may itself be a code, since `feed` and then a worker both apply the table.
        """
        types = parse_pairs("fraud_type", (item.lower() for item in self.fraud_type))
        for code, name in types.items():
            if not name or types.get(name, name) != name:
                raise InputError(
                    f"Setting fraud_type gives {code} no type, or a code. Name a type."
                )
        return types

    def zone(self) -> tzinfo:
        """Return the time zone of times that have no offset."""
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


def _check_meaning(field: str, meaning: str) -> None:
    read = WORD_READERS.get(field, read_id)
    try:
        read(meaning)
    except BadValueError:
        words = {"entry_mode": get_args(EntryMode), "kind": get_args(PaymentKind)}
        words |= {"status": ("confirmed or rejected",), "card_status": get_args(CardStatus)}
        choices = "a plain id" if read is read_id else ", ".join(words.get(field, ("yes or no",)))
        raise InputError(f"Setting value gives {field} {meaning!r}. Use {choices}.") from None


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
    except Exception:  # strptime lets the errors of its regular expression through.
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
