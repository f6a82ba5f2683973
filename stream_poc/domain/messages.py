"""The messages that stream-poc publishes. Fields may be added, never renamed or removed."""

from datetime import date, datetime
from typing import Literal, get_args

import msgspec

Status = Literal["opened", "updated", "cleared"]
Action = Literal["reissue", "monitor", "withdrawn"]
Level = Literal["terminal", "merchant", "brand", "processor"]
LEVELS: tuple[Level, ...] = get_args(Level)
GROUPS: tuple[Level, ...] = ("brand", "processor")  # the levels whose places have many shops
PatternKind = Literal["testing", "enumeration", "spending", "local_wave", "disowned_purchases"]
Recall = Literal["alert_cleared", "outside_alert", "dismissed"]
Reason = Literal[Recall, "reported", "closed"]
FraudChannel = Literal["remote", "present"]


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
    """One week of an alert's chart: cards at its terminals, and victims' first frauds."""

    week: str
    cards: int
    victim_visits: int
    frauds: int


class Rival(msgspec.Struct, frozen=True):
    """Another place that could explain `shared_victims` of the alert's victims.

    `terminal` and `week` are the location where most of them were. `cards` is of that location.
    """

    terminal: str
    week: str
    merchant: str | None
    score: float
    cards: int
    shared_victims: int
    merchant_name: str | None = None


class ThiefShop(msgspec.Struct, frozen=True):
    """A shop where thieves test or spend stolen cards. It is not itself compromised."""

    scope: Literal["terminal", "merchant"]
    id: str
    merchant_name: str | None
    use: Literal["testing", "spending"]
    victims: int


class Evidence(msgspec.Struct, frozen=True):
    """Why the place is accused. `cards` and `victims` count distinct cards."""

    cards: int
    victims: int
    expected_victims: float
    timeline: tuple[TimelineWeek, ...]
    rivals: tuple[Rival, ...]
    thief_shops: tuple[ThiefShop, ...] = ()  # where its victims were tested or spent
    summary: str = ""  # the case in a sentence or two
    all_cards: int = 0  # the bank's distinct cards in the kept history, or 0 if unknown


class Store(msgspec.Struct, frozen=True):
    """A merchant that the breach of its brand or its processor probably reached."""

    merchant: str
    probability: float
    merchant_name: str | None = None


class Finding(msgspec.Struct, frozen=True):
    """What alerts, fraud patterns and campaigns share: an id for life, and a revision that rises
    with each message. A consumer tells them apart by the message's `type`, and never by the id.
    """

    id: str
    revision: int
    status: Status


class Alert(Finding, frozen=True, tag="poc_alert"):
    """A suspected point of compromise. The highest revision of an id is the current one.

    `locations` is cut to fit a Kafka record, best first; `location_count` is the whole number.
    An `expired` alert has passed out of retention: it stands, and will not be revised again.
    `scope` names the field that holds the accused place: `terminal`, `merchant`, `brand` or
    `processor`. It may gain values. `ongoing` is true if the place may well be compromised still.
    `entry_modes` are the ways of paying that the breach touches; empty means all.
    While an alert `needs_confirmation`, its cards are only monitored. A cleared alert that is
    `merged_into` another is no acquittal: that one now stands for it. One that is
    `reopened_after_dismissal` rests on fraud that came after a dismissal at its place.
    The `merchants` of a brand or a processor are its accused stores, most blame first and cut to
    fit. Such an alert has no `merchant` of its own.
    If `stored_cards` were copied, the window covers their payments.
    `campaign` is the id of the campaign that ties it to alerts at other places, if there is one.
    """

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
    scope: Level = "terminal"
    terminal: str | None = None
    processor: str | None = None
    merchant_name: str | None = None
    ongoing: bool = False
    entry_modes: tuple[str, ...] = ()
    decision: Literal["confirmed", "dismissed"] | None = None
    needs_confirmation: bool = False
    merged_into: str | None = None
    reopened_after_dismissal: bool = False
    brand: str | None = None
    merchants: tuple[Store, ...] = ()
    stored_cards: bool = False
    campaign: str | None = None


class FraudPattern(Finding, frozen=True, tag="fraud_pattern"):
    """A cluster of fraud with no breach behind it, such as card testing at a shop.

    Its shop, if it has one, is not accused. `start` and `end` span the thieves' visits, or the
    victims' frauds where no thief paid. `kind` may gain values. An `expired` pattern has passed out
    of retention: it stands, and will not be revised again.
    """

    kind: PatternKind
    as_of: datetime
    start: datetime
    end: datetime
    victims: int
    merchant: str | None = None
    terminal: str | None = None  # only if its merchant is not known
    merchant_name: str | None = None
    expired: bool = False


class NearPlace(msgspec.Struct, frozen=True):
    """A place that resembles a campaign's places, but is too unlikely to have been accused."""

    scope: Level
    id: str
    name: str | None
    probability: float


class Campaign(Finding, frozen=True, tag="campaign"):
    """Two or more standing alerts that are probably the work of one gang.

    Each alert keeps its own window and cards, so no change to a campaign withdraws a card.
    `victims` counts the distinct victims of its `alerts`, and `start` and `end` span their windows.
    `ties` are sentences that say what links the places, `shops` is where their cards were tested or
    spent, and `left_out` has the nearest places that were not accused.
    A campaign is cleared once fewer than two of its alerts stand, which acquits none of them. If it
    is `merged_into` another, its alerts have gone there. An `expired` campaign has passed out of
    retention with its alerts: it stands, and will not be revised again.
    """

    as_of: datetime
    alerts: tuple[str, ...]
    victims: int
    start: datetime
    end: datetime
    summary: str
    ties: tuple[str, ...] = ()
    shops: tuple[ThiefShop, ...] = ()
    left_out: tuple[NearPlace, ...] = ()
    merged_into: str | None = None
    expired: bool = False


class CaseVictim(msgspec.Struct, frozen=True):
    """A victim's first genuine visit within an alert's window, and its first fraud."""

    card: str
    terminal: str
    visited_on: date
    fraud_at: datetime
    blame: float
    merchant: str | None = None  # the store of that visit
    merchant_name: str | None = None


class Case(msgspec.Struct, frozen=True, tag="case"):
    """An alert's victims, likeliest first: a separate message, as alerts name no card."""

    alert: str
    revision: int
    victims: tuple[CaseVictim, ...]  # cut to fit a Kafka record
    victim_count: int


class Reissue(msgspec.Struct, frozen=True, tag="reissue"):
    """What to do with one card. The highest revision of an id is the present truth.

    `risk` is the chance of fraud still to come, and `avoidable_risk` the part of it that a card
    ordered now would stop. Nine tenths of the risk will have passed by `watch_until`.
    `fraud_loss` and `reissue_cost` are this card's own, and are null if nothing puts it at risk.

    `reason` says why a card was withdrawn. `recall` says why earlier advice to reissue it was
    wrong. Advice that has only lapsed, as the risk ran out, has none. Both may gain values.
    """

    id: str
    revision: int
    card: str
    action: Action
    risk: float
    expected_saving: float
    alerts: tuple[str, ...]
    as_of: datetime
    reason: Reason | None = None
    patterns: tuple[str, ...] = ()  # that put the card at risk; `alerts` may then be empty
    avoidable_risk: float = 0.0
    channel: FraudChannel | None = None  # how the fraud is expected to come
    watch_until: date | None = None
    issuer: str | None = None
    recall: Recall | None = None
    fraud_loss: float | None = None
    reissue_cost: float | None = None


Output = Alert | FraudPattern | Campaign | Reissue  # what the output topics hold


class DeadLetter(msgspec.Struct, frozen=True, tag="dead_letter"):
    """An input record that was not used. `reason` is a fixed code and `detail` a sentence.

    A worker leaves `value_base64` null. `dead-letters --json --records` puts the record there.
    """

    reason: str
    detail: str
    topic: str
    partition: int
    offset: int
    value_base64: str | None = None
