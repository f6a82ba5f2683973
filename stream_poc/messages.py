"""The messages that stream-poc publishes. Fields may be added, never renamed or removed."""

from datetime import datetime
from typing import Literal

import msgspec

Status = Literal["opened", "updated", "cleared"]
Action = Literal["reissue", "monitor", "withdrawn"]


class Location(msgspec.Struct, frozen=True):
    """One terminal in one ISO week (UTC). `theta` is the share of its cards stolen there."""

    terminal: str
    week: str
    score: float
    theta: float
    cards: int
    fraud_cards: int
    blame: float


class TimelineWeek(msgspec.Struct, frozen=True):
    """A week's visitors at the accused terminals, and the first frauds on the exposed cards."""

    week: str
    cards: int
    victim_visits: int
    frauds: int


class Rival(msgspec.Struct, frozen=True):
    """A location outside the alert that `shared_victims` of its victims also visited."""

    terminal: str
    week: str
    merchant: str | None
    score: float
    cards: int
    shared_victims: int


class Evidence(msgspec.Struct, frozen=True):
    """Why the place is accused. `cards` counts a card once for each location that it visited."""

    cards: int
    victims: int
    expected_victims: float
    timeline: tuple[TimelineWeek, ...]
    rivals: tuple[Rival, ...]


class Alert(msgspec.Struct, frozen=True, tag="poc_alert"):
    """A suspected point of compromise. The highest revision of an id is the present truth.

    `locations` is cut to fit a Kafka record, best first; `location_count` is the whole number.
    An `expired` alert has passed out of retention: it stands, and will not be revised again.
    """

    id: str
    revision: int
    status: Status
    model: str
    as_of: datetime
    merchant: str | None
    probability: float
    exposure_start: datetime
    exposure_end: datetime
    locations: tuple[Location, ...]
    location_count: int = 0
    evidence: Evidence | None = None
    expired: bool = False


class Reissue(msgspec.Struct, frozen=True, tag="reissue"):
    """What to do with one card. The highest revision of an id is the present truth."""

    id: str
    revision: int
    card: str
    action: Action
    risk: float
    expected_saving: float
    alerts: tuple[str, ...]
    as_of: datetime


class DeadLetter(msgspec.Struct, frozen=True, tag="dead_letter"):
    """An input record that was not used. `reason` is a fixed code and `detail` a sentence.

    `value_base64` is the record, unless it is too large or may hold a card number.
    """

    reason: str
    detail: str
    topic: str
    partition: int
    offset: int
    value_base64: str | None = None
