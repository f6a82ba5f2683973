"""The settings that say where batches of ordered cards are recorded, and for how long."""

from typing import Annotated

from msgspec import Meta, Struct

from stream_poc.topologies.settings import KafkaSettings


class BatchSettings(Struct, frozen=True, kw_only=True):
    """The settings of the Kafka topic on which orders of cards are recorded."""

    batches_topic: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    """Where batches are recorded: ALERTS_TOPIC-batches if unset."""
    retention_weeks: Annotated[int, Meta(ge=2, le=520)] = 26
    """Weeks that the topic of batches must keep them."""

    def topic(self, kafka: KafkaSettings) -> str:
        """Return the name of the Kafka topic that records the orders for replacement cards.

        By default it derives from the alerts topic, so that all who read the same advice see the
        same orders.
        """
        return self.batches_topic or f"{kafka.alerts_topic}-batches"
