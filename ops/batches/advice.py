"""Reads the latest revision of each alert, and of each card's advice, from Kafka."""

import sys
from collections.abc import Callable, Iterable, Mapping
from itertools import compress
from typing import Any, get_args

import msgspec
import polars as pl
from kafka.consumer.fetcher import ConsumerRecord
from msgspec import Struct

from stream_poc.domain.messages import Action, Alert, Campaign, FraudPattern, Recall, Reissue
from stream_poc.ops.clients import read_topics, tolerant_decoder
from stream_poc.reporting.page.cards import credited, reissue_frame
from stream_poc.topologies.runtime.processes.memory import return_freed_memory
from stream_poc.topologies.settings import KafkaSettings

_FRAME_REISSUES = 20_000  # This many messages are decoded at a time.


class _Heading(Struct, tag="reissue", gc=False):
    """The fields of a `Reissue` message that tell whether it is the latest, or the first advice."""

    id: str
    revision: int
    action: Action
    as_of: str


class _Packed(Struct, gc=False):
    """A card's latest `Reissue` message, not yet decoded, and when reissue was first advised."""

    revision: int
    message: bytes
    advised_ms: int | None = None  # the Kafka time of that first advice
    advised_as_of: str | None = None


_decode = msgspec.json.Decoder(Alert | FraudPattern | Campaign | _Heading).decode
_unpack = tolerant_decoder(Reissue)


class CurrentOutput:
    """The latest revision of every alert, fraud pattern, campaign and card's advice.

    Records of the output topics may be fed in any order and with repeats. Unreadable records are
    skipped. Advice is decoded only when `cards` is called, and then only each card's latest.
    """

    def __init__(self) -> None:
        self.alerts: dict[str, Alert] = {}
        self.patterns: dict[str, FraudPattern] = {}
        self.campaigns: dict[str, Campaign] = {}
        self._packed: dict[int, _Packed] = {}  # by the hash of the id, which takes less memory
        self._cards = _compact([])
        self._waiting: list[str] = []  # the alerts that awaited a confirmation at the last count

    def take(
        self,
        records: Iterable[ConsumerRecord],
        on_alert: Callable[[Alert, int], None] = lambda alert, time_ms: None,
    ) -> None:
        """Add Kafka records, and pass each alert's newer revisions to `on_alert` with their times.

        This loop runs for every revision that was ever sent, so it calls no Python function.
        """
        packed = self._packed
        findings: Any = {Alert: self.alerts, FraudPattern: self.patterns, Campaign: self.campaigns}
        for record in records:
            try:
                message = _decode(value := record.value or b"")
            except (ValueError, RecursionError):
                continue
            if type(message) is _Heading:
                if (kept := packed.get(key := hash(message.id))) is None:
                    kept = packed[key] = _Packed(message.revision, value)
                elif message.revision >= kept.revision:
                    kept.revision, kept.message = message.revision, value
                if kept.advised_ms is None and message.action == "reissue":
                    kept.advised_ms = record.timestamp
                    kept.advised_as_of = sys.intern(message.as_of)
                continue
            latest = findings[type(message)]
            if message.id not in latest or message.revision > latest[message.id].revision:
                latest[message.id] = message
                if isinstance(message, Alert):
                    on_alert(message, record.timestamp)

    def cards(self) -> pl.DataFrame:
        """Return a table with each card's latest advice: the same object until that changes.

        `card_hash` serves `among`. `advised_ms` is the Kafka time of the first advice to reissue
        the card, or null if there was none, and `advised_at` is that advice's `as_of` in seconds.
        `patterns` has the ids of its fraud patterns, with `;` between them. `credit` is the one
        alert that is credited with the money saved by replacing the card.
        """
        if self._packed:
            self._merge_packed()
        waiting = [id for id, alert in self.alerts.items() if alert.needs_confirmation]
        if waiting != self._waiting:
            self._cards, self._waiting = self._cards.drop("credit", strict=False), waiting
        self._cards = credited(self._cards, waiting)
        return self._cards

    def _merge_packed(self) -> None:
        """Decode the advice that has come since the last call, and merge it into the table."""
        packed, self._packed, frames = list(self._packed.values()), {}, []
        while packed:  # Each slice is freed once it is a frame, which takes less memory.
            frames.append(_compact(packed[-_FRAME_REISSUES:]))
            del packed[-_FRAME_REISSUES:]
            if packed:
                return_freed_memory()
        old, new = self._cards.drop("credit", strict=False), pl.concat(reversed(frames))
        is_revised = old["card_hash"].is_in(new["card_hash"].implode())
        is_revision = new["card_hash"].is_in(old["card_hash"].filter(is_revised).implode())
        newest = (
            pl.concat([old.filter(is_revised), new.filter(is_revision)])
            .sort("revision", maintain_order=True)
            .with_columns(pl.col("advised_ms", "advised_at").min().over("card_hash"))
            .filter(pl.col("card_hash").is_last_distinct())
        )
        parts = [old.filter(~is_revised), new.filter(~is_revision), newest]
        self._cards = pl.concat(parts, rechunk=True)


def read_current_output(kafka: KafkaSettings) -> CurrentOutput:
    """Read the output topics to their end, and return the latest revision of each message."""
    output = CurrentOutput()
    output.take(read_topics(kafka, kafka.output_topics, fast=True))
    return output


def among(cards: pl.Series) -> pl.Expr:
    """Return an expression for whether a row of advice is on one of these cards.

    It compares 64-bit hashes, which is ten times quicker than comparing pseudonyms.
    """
    return pl.col("card_hash").is_in(cards.hash().implode())


def survivors(alerts: Mapping[str, Alert | Campaign]) -> dict[str, str]:
    """Map the id of each merged alert or campaign to the id that now replaces it."""
    merged = {id: alert.merged_into for id, alert in alerts.items() if alert.merged_into}
    heads = {}
    for id, head in merged.items():
        passed = {id}  # Revisions arrive singly, so two alerts may briefly name each other.
        while head in merged and head not in passed:
            passed.add(head)
            head = merged[head]
        if head not in passed:
            heads[id] = head
    return heads


def _compact(packed: list[_Packed]) -> pl.DataFrame:
    """Decode advice on cards into a table that needs little memory.

    Messages from earlier releases give no costs and no avoidable risk, and only their `reason`
    shows that earlier advice to reissue was wrong.
    """
    messages = [_unpack(each.message) for each in packed]
    packed = list(compress(packed, messages))
    first = pl.Series([each.advised_as_of for each in packed], dtype=pl.String)
    was_wrong = pl.col("reason").is_in(get_args(Recall))
    table = reissue_frame(list(filter(None, messages)))
    return table.with_columns(
        pl.col("action", "reason").cast(pl.Categorical),
        pl.col("as_of").dt.date(),
        pl.col("recall").fill_null(pl.when(was_wrong).then("reason").cast(pl.Categorical)),
        pl.when(pl.col("fraud_loss").is_not_null()).then("avoidable_risk"),
        pl.col("patterns").list.join(";").cast(pl.Categorical),
        card_hash=pl.col("card").hash(),
        advised_ms=pl.Series([each.advised_ms for each in packed], dtype=pl.Int64),
        advised_at=first.str.to_datetime("%+", time_zone="UTC", strict=False).dt.epoch("s"),
    )
