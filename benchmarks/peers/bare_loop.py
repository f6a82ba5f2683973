"""The limit: an aiokafka loop that only decodes. Arguments: broker, topic, group, records."""

import asyncio
import gc
import sys

import msgspec
from aiokafka import AIOKafkaConsumer


async def main(broker: str, topic: str, group: str, records: str) -> None:
    decode, count = msgspec.json.Decoder().decode, 0
    async with AIOKafkaConsumer(
        topic, bootstrap_servers=broker, group_id=group, auto_offset_reset="earliest"
    ) as consumer:
        while count < int(records):
            for fetched in (await consumer.getmany(timeout_ms=100)).values():
                count += len([decode(record.value) for record in fetched])
        await consumer.commit()


gc.freeze()  # the same tuning as our worker's
gc.set_threshold(500_000)
asyncio.run(main(*sys.argv[1:]))
