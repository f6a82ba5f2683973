"""The console's settings: who may reach it and how they log in, the costs, and the card key."""

import ipaddress
import re
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from stream_poc.errors import InputError
from stream_poc.inputs.rules.cards import CardKey, load_key
from stream_poc.inputs.settings import InputSettings
from stream_poc.ops.batches.settings import BatchSettings
from stream_poc.settings import SECRET, DetectionSettings

_DEFAULTS = DetectionSettings()
_SHORTEST_PASSWORD = 12
_TOKEN = re.compile(r"[A-Za-z0-9_-]{20,200}")  # An address and a cookie take these unescaped.

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class ConsoleSettings(BatchSettings, frozen=True, kw_only=True):
    """The console's address, and its token, logins or trusted proxy, checked on creation."""

    console_url: str | None = None
    """The address that analysts open, if it is not on loopback."""
    console_token: Annotated[str | None, SECRET] = None
    """A fixed token, in place of a random one."""
    console_logins: Annotated[tuple[str, ...], SECRET] = ()
    """Each analyst's NAME:PASSWORD."""
    console_user_header: str | None = None
    """The header in which a trusted proxy names the analyst."""
    console_proxy: tuple[str, ...] = ()
    """That proxy's IP address or network. Repeatable."""
    console_scraper: tuple[str, ...] = ()
    """An IP address or network that needs no login for /metrics. Repeatable."""
    console_cert_file: str | None = None
    """A PEM file with a certificate and its key, to serve HTTPS."""

    def __post_init__(self) -> None:
        self.passwords()
        self.networks("console_proxy")
        self.networks("console_scraper")
        self.public_origin()
        ways_in = ("console_token", "console_logins", "console_user_header")
        if len(chosen := [name for name in ways_in if getattr(self, name)]) > 1:
            raise InputError(f"Both {chosen[0]} and {chosen[1]} are set. Keep one.")
        if self.console_token and not _TOKEN.fullmatch(self.console_token):
            raise InputError(
                "Setting console_token needs 20 to 200 letters, digits, - or _. "
                "Make one with: openssl rand -hex 24"
            )
        if bool(self.console_user_header) != bool(self.console_proxy):
            raise InputError(
                "console_user_header and console_proxy go together, as anyone can send a header. "
                "Set both, or neither."
            )

    def __repr__(self) -> str:
        return f"ConsoleSettings(console_url={self.console_url!r}, ...)"  # never the passwords

    @property
    def knows_users(self) -> bool:
        """Whether logins or a proxy name each analyst. If not, the console asks for a token."""
        return bool(self.console_logins or self.console_user_header)

    def check_reach(self, host: str) -> None:
        """Raise InputError if other machines could use the console at `host` without a login."""
        origin = self.public_origin()
        names = [host, urlsplit(origin).hostname or ""] if origin else [host]
        if not self.knows_users and not all(map(is_loopback, names)):
            raise InputError(
                "The console changes which cards are reissued, so without a login it serves only "
                "loopback. Set STREAM_POC_CONSOLE_LOGINS, or console_user_header and console_proxy."
            )

    def passwords(self) -> dict[str, str]:
        """Return each analyst's password by name."""
        # A TOML table arrives as NAME=PASSWORD.
        logins = [re.fullmatch(r"([^:=]{1,64})[:=](.*)", each) for each in self.console_logins]
        if not all(login and len(login[2]) >= _SHORTEST_PASSWORD for login in logins):
            raise InputError(
                "Setting console_logins has a bad login. Give each as NAME:PASSWORD, "
                f"with a password of at least {_SHORTEST_PASSWORD} characters."
            )
        return {login[1]: login[2] for login in logins if login}

    def networks(self, setting: str) -> list[Network]:
        """Return the IP networks that the named setting lists."""
        try:
            return [ipaddress.ip_network(each, strict=False) for each in getattr(self, setting)]
        except ValueError as error:
            raise InputError(f"Setting {setting}: {error}. Give one as 10.1.2.0/24.") from None

    def public_origin(self) -> str | None:
        """Return `console_url` as a browser spells it in the Origin header, or None if unset."""
        if self.console_url is None:
            return None
        try:
            url = urlsplit(self.console_url.lower())
            usual_port = {"http": 80, "https": 443}[url.scheme]
            usable = url.hostname and url.port != 0 and "@" not in url.netloc
        except (KeyError, ValueError):
            usable = False
        if not usable:
            raise InputError("Setting console_url is no URL. Give it as https://HOST:PORT.")
        return f"{url.scheme}://{url.netloc.removesuffix(f':{usual_port}')}"


def is_loopback(host: str) -> bool:
    """Return whether a host name or address refers only to this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class CostSettings(Struct, frozen=True, kw_only=True):
    """The time that a new card takes, and the costs to assume where a message carries none."""

    reissue_cost: Annotated[float, Meta(ge=0)] = _DEFAULTS.reissue_cost
    """The cost, where a batch has none."""
    fraud_loss: Annotated[float, Meta(gt=0)] = _DEFAULTS.fraud_loss
    """The loss by fraud, where a card's advice has none."""
    delivery_days: Annotated[float, Meta(ge=0, le=90)] = _DEFAULTS.delivery_days
    """As the workers have it, for the track record."""


class KeySettings(Struct, frozen=True, kw_only=True):
    """Where to get the secret key with which the workers turn card ids into pseudonyms."""

    card_key: Annotated[str | None, SECRET] = None
    """The workers' card key."""
    card_key_file: str | None = None
    """A file with the workers' card key."""


def card_key(settings: KeySettings) -> CardKey | None:
    """Load the key that turns card ids into pseudonyms, or return None if none is set."""
    return load_key(InputSettings(card_key=settings.card_key, card_key_file=settings.card_key_file))
