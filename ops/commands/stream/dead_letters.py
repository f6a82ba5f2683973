"""`stream-poc dead-letters`: lists the input records that the workers refused, or resends them."""

import base64
import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import click
import msgspec
from kafka import KafkaConsumer, TopicPartition

from stream_poc.domain.messages import DeadLetter
from stream_poc.domain.text import printable
from stream_poc.errors import StreamPocError
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.records import RecordDecoder, with_schema_id
from stream_poc.ops.clients import producer, read_topics, tolerant_decoder
from stream_poc.ops.commands.input_topics import topics_by_kind
from stream_poc.ops.commands.options import with_settings
from stream_poc.topologies.runtime.connection import open_reader
from stream_poc.topologies.runtime.deployment import accept, add_to_journal, read_journal
from stream_poc.topologies.runtime.journal import Journal, Resend
from stream_poc.topologies.settings import DeploymentSettings, KafkaSettings

_BATCH_LETTERS = 10_000
_ENOUGH_MENDED = 0.9  # A topic's flood ends once this share of its dead letters can be read.
_decode = tolerant_decoder(DeadLetter)


class Original(NamedTuple):
    """An input record as it was first published, to be sent again."""

    value: bytes
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes]] = ()


@click.command()
@click.option("--reason", "reasons", multiple=True, help="Only letters with this reason.")
@click.option("--json", "as_json", is_flag=True, help="Print every letter, as JSON lines.")
@click.option(
    "--records", is_flag=True, help="With --json, add each record. It may hold card numbers."
)
@click.option(
    "--resend",
    is_flag=True,
    help="Send the records that these settings can read to their input topics again.",
)
@with_settings
def dead_letters(
    reasons: tuple[str, ...],
    as_json: bool,
    records: bool,
    resend: bool,
    kafka: KafkaSettings,
    inputs: InputSettings,
    deployment: DeploymentSettings,
) -> None:
    """Show the records that were not used and why, or send them through again."""
    if as_json and resend:
        raise click.UsageError("Choose --json or --resend.")
    if records and not as_json:
        raise click.UsageError("--records needs --json.")
    if resend:
        journal = _announce_resend(kafka, deployment.app_id)
        refused = Counter[str]()
        mended = _resend(_counted(_letters(kafka), refused, reasons), kafka, inputs)
        if journal:
            _end_floods(kafka, journal, refused, mended)
        return
    letters = (each for each in _letters(kafka) if not reasons or each.reason in reasons)
    if as_json:
        for letter in _with_records(letters, kafka) if records else letters:
            click.echo(msgspec.json.encode(letter))
    else:
        _summarise(letters)


def _letters(kafka: KafkaSettings) -> Iterator[DeadLetter]:
    """Yield one note (dead letter) for each input record that the workers refused.

    A crash may have written a note twice, so repeats are skipped.
    """
    seen = set()
    for record in read_topics(kafka, [kafka.dead_letters_topic]):
        if (letter := _decode(record.value)) is None:
            click.echo(f"Offset {record.offset} holds no dead letter; skipped.", err=True)
        elif (source := (letter.topic, letter.partition, letter.offset)) not in seen:
            seen.add(source)
            yield letter


def _with_records(letters: Iterator[DeadLetter], kafka: KafkaSettings) -> Iterator[DeadLetter]:
    """Yield the notes on refused records, each with the record if its topic still has it."""
    with open_reader(kafka) as consumer:
        for source, share in _by_source(letters):
            originals = _originals(consumer, source, share)
            for letter in share:
                found = originals.get(letter.offset)
                value = base64.b64encode(found.value).decode() if found else None
                yield msgspec.structs.replace(letter, value_base64=value)


def _by_source(letters: Iterator[DeadLetter]) -> Iterator[tuple[TopicPartition, list[DeadLetter]]]:
    """Yield the dead letters in batches, each about records of one partition."""
    while batch := list(islice(letters, _BATCH_LETTERS)):
        shares = defaultdict(list)
        for letter in batch:
            shares[TopicPartition(letter.topic, letter.partition)].append(letter)
        yield from shares.items()


def _summarise(letters: Iterator[DeadLetter]) -> None:
    counts: Counter[tuple[str, str, str]] = Counter()
    first: dict[tuple[str, str, str], DeadLetter] = {}
    for letter in letters:
        cause = letter.topic, letter.reason, letter.detail
        counts[cause] += 1
        first.setdefault(cause, letter)
    for cause, count in counts.most_common():
        each = first[cause]
        where = f"{each.topic}, first at partition {each.partition} offset {each.offset}"
        for line in (f"{count:>9,}  {each.reason} in {where}", f"{'':11}{each.detail}"):
            click.echo(printable(line))
    click.echo(f"{counts.total():>9,}  in all")


def _counted(
    letters: Iterator[DeadLetter], refused: Counter[str], reasons: tuple[str, ...]
) -> Iterator[DeadLetter]:
    """Yield the notes on refused records to resend, and count all by topic in `refused`.

    Records refused as too old are not counted, and are resent only if `reasons` asks for them: no
    setting mends their age, and no result depends on them.
    """
    for letter in letters:
        refused[letter.topic] += letter.reason != "too_old"
        if letter.reason in reasons if reasons else letter.reason != "too_old":
            yield letter


def _announce_resend(kafka: KafkaSettings, app_id: str) -> Journal | None:
    """Note in the workers' shared log that refused records are being resent; return it.

    Return None if the log cannot be reached. Resending still works then, but cannot end the pause
    in publishing that the refusals caused.
    """
    try:
        _, journal = read_journal(kafka, app_id)
        for flood in journal.open_floods:
            add_to_journal(kafka, journal, Resend(flood.id))
    except StreamPocError as error:
        click.echo(f"This will end no hold on verdicts. {error}", err=True)
        return None
    return journal


def _end_floods(
    kafka: KafkaSettings, journal: Journal, refused: Counter[str], mended: Counter[str]
) -> None:
    """Lift the workers' pause over a topic's refused records, if enough were resent.

    They stop publishing when they refuse too much of a topic. `refused` and `mended` count, by
    topic, the records refused and those now readable.
    """
    for flood in journal.open_floods:
        # The flood's own count serves if its dead letters have been deleted.
        if mended[flood.topic] >= _ENOUGH_MENDED * max(flood.refused, refused[flood.topic]):
            accept(kafka, journal, flood.id)
            click.echo(f"Flood {flood.id} no longer holds verdicts.")
        else:
            click.echo(f"Verdicts are still held, as too few could be sent again. {flood}")


def _resend(
    letters: Iterator[DeadLetter], kafka: KafkaSettings, inputs: InputSettings
) -> Counter[str]:
    """Republish the refused records that these settings can now read, and print the outcomes.

    Return how many records of each topic were readable.
    """
    mended = Counter[str]()
    decoder = RecordDecoder(inputs)
    kinds = {topic: kind for kind, topic in topics_by_kind(kafka).items()}
    outcomes = Counter({"sent again": 0})
    with producer(kafka) as sender, open_reader(kafka) as consumer:
        for source, share in _by_source(letters):
            if source.topic not in kinds:
                outcomes["not from the present input topics"] += len(share)
                continue
            originals = list(_originals(consumer, source, share).values())
            outcomes["no longer in their topic"] += len(share) - len(originals)
            values = [with_schema_id(r) if inputs.registry_url else r.value for r in originals]
            decoded = decoder.decode(kinds[source.topic], values, time.time())
            rejected = decoded.rejected
            mended[source.topic] += len(values) - len(rejected)
            outcomes["left out by these settings"] += len(decoded.left_out)
            outcomes.update(f"still unreadable: {each.detail}" for each in rejected)
            unused = {*decoded.left_out, *(each.index for each in rejected)}
            for index in sorted(set(range(len(values))) - unused):
                value, key, headers = originals[index]
                sender.send(source.topic, value, key, headers=headers)
                outcomes["sent again"] += 1
            sender.flush()
    for outcome, count in outcomes.items():
        if count or outcome == "sent again":
            click.echo(f"{count:>9,}  {outcome}")
    return mended


def _originals(
    consumer: KafkaConsumer, source: TopicPartition, letters: list[DeadLetter]
) -> dict[int, Original]:
    """Fetch refused records from their input partition, as a dict in order of offset.

    `letters` are the notes of their refusal. One that an earlier release wrote may hold a copy,
    which serves if the topic has lost the record.
    """
    found: dict[int, Original] = {}
    for letter in letters:
        with contextlib.suppress(ValueError):
            if letter.value_base64 is not None:
                found[letter.offset] = Original(base64.b64decode(letter.value_base64))
    if source.partition in (consumer.partitions_for_topic(source.topic) or ()):
        consumer.assign([source])
        start, end = consumer.beginning_offsets([source]), consumer.end_offsets([source])
        offsets = {each.offset for each in letters if start[source] <= each.offset < end[source]}
        position = -1
        for offset in sorted(offsets):
            if offset > position:
                consumer.seek(source, position := offset)
            while position <= offset:
                for record in consumer.poll(timeout_ms=200).get(source, ()):
                    if record.offset in offsets and record.value is not None:
                        found[record.offset] = Original(record.value, record.key, record.headers)
                position = consumer.position(source)
    return dict(sorted(found.items()))
