"""Reads the amounts and times of fraud from the reports topic, as the workers publish none."""

import secrets
import time
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import polars as pl
from kafka import KafkaAdminClient, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from stream_poc.domain.fraud_reports import Claim, claims_in, standing_reports
from stream_poc.errors import InputError
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.records import RecordDecoder, with_schema_id
from stream_poc.inputs.stream.registry import RegistryUnavailable
from stream_poc.ops.clients import partitions_of
from stream_poc.ops.console.failures import in_plain_words
from stream_poc.ops.console.reading.endless_reader import EndlessReader, Offsets
from stream_poc.topologies.runtime.topics import partition_counts
from stream_poc.topologies.settings import KafkaSettings

_SUMS = dict.fromkeys(("fraud", "first_fraud_amount"), pl.Float64)
AMOUNTS = pl.Schema({"card": pl.String, **_SUMS, "fraud_time": pl.Int64})

_PUBLISH_EVERY_S = 1


class Amounts(NamedTuple):
    """Each card's total reported fraud, and the amount and Unix time of its first fraud."""

    by_card: pl.DataFrame  # a row for each card that has a standing report of fraud
    lack: str | None  # why the amounts are incomplete, if they are
    version: str = ""


class AmountReader(EndlessReader):
    """Follows the fraud reports topic in a thread, and keeps the sum of fraud on each card.

    Other threads read `amounts`, which is only ever replaced whole.
    """

    def __init__(self, kafka: KafkaSettings, settings: InputSettings) -> None:
        self.amounts = Amounts(AMOUNTS.to_frame(), "the console is still reading the fraud reports")
        super().__init__(kafka, "read the amounts of fraud")
        self._settings, self._next_update = settings, 0.0
        self._claims: dict[str, dict[Claim, float | None]] = defaultdict(dict)
        self._changed: set[str] = set()

    @cached_property
    def _decoder(self) -> RecordDecoder:
        return RecordDecoder(self._settings)

    def _failed(self, failure: Exception) -> None:
        if isinstance(failure, InputError | RegistryUnavailable):
            self._update("the fraud reports cannot be decoded; the console's log says why")
        else:
            self._update(in_plain_words(failure))

    def _find_sources(self, client: KafkaAdminClient) -> list[TopicPartition]:
        if not (sources := partitions_of(partition_counts(client, [self._kafka.reports_topic]))):
            self._update(f"there is no topic {self._kafka.reports_topic}")
        return sources

    def _publish(self, client: KafkaAdminClient, read: Offsets, ends: Offsets) -> bool:
        if ends and read == ends and time.monotonic() >= self._next_update:
            self._update(None)
            self._next_update = time.monotonic() + _PUBLISH_EVERY_S
        return False

    def _take(self, source: TopicPartition, records: list[ConsumerRecord]) -> None:
        reports = reports_in(records, self._decoder)
        for (card, claim), amount in zip(claims_in(reports), reports["amount"], strict=True):
            if amount is not None or claim not in self._claims[card]:
                self._claims[card][claim] = amount
                self._changed.add(card)

    def _update(self, lack: str | None) -> None:
        """Refresh each card's fraud total in `amounts`. `lack` says why any may be missing."""
        if self._changed or lack != self.amounts.lack:
            changed, self._changed = self._changed, set()
            rows = [(card, *found) for card in changed if (found := _totals(self._claims[card]))]
            is_changed = pl.col("card").is_in(pl.Series(list(changed), dtype=pl.String).implode())
            kept = self.amounts.by_card.filter(~is_changed)
            by_card = pl.concat([kept, pl.DataFrame(rows, AMOUNTS, orient="row")])
            self.amounts = Amounts(by_card, lack, secrets.token_hex(4))


def reports_in(records: list[ConsumerRecord], decoder: RecordDecoder) -> pl.DataFrame:
    """Decode Kafka records into a table of fraud reports, leaving out the unreadable ones."""
    values, offsets = list(map(with_schema_id, records)), [each.offset for each in records]
    return decoder.decode("report", values, time.time(), offsets).history.reports


def _totals(claims: dict[Claim, float | None]) -> tuple[float | None, float | None, int] | None:
    """Return the sum of a card's frauds, and its first one's amount and time, or None if none.

    Of several reports with one id, the last corrects the others.
    """
    latest = {each.id or each: each for each in standing_reports(claims) if each.is_fraud}
    frauds = sorted(latest.values(), key=lambda each: each.time)
    amounts = [(amount := claims[each]) and abs(amount) for each in frauds]
    known = [each for each in amounts if each is not None]
    return (sum(known) if known else None, amounts[0], frauds[0].time) if frauds else None
