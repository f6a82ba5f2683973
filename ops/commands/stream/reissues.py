"""`stream-poc reissues`: lists the cards to replace, and orders them in batches."""

import codecs
import functools
from pathlib import Path

import click
import polars as pl

from stream_poc.domain.text import printable
from stream_poc.errors import InputError
from stream_poc.ops.batches import lists
from stream_poc.ops.batches.advice import CurrentOutput, read_current_output
from stream_poc.ops.batches.card_numbers import CardNumbers, read_table
from stream_poc.ops.batches.registry import ROWS, Selection
from stream_poc.ops.batches.settings import BatchSettings
from stream_poc.ops.batches.topic import BatchTopic, checked_name, open_batches
from stream_poc.ops.commands.options import FILE, OUT_FILE, with_settings
from stream_poc.ops.console.settings import KeySettings, card_key
from stream_poc.reporting.private_files import private_file
from stream_poc.reporting.spreadsheets import safe_csv, without_formulas
from stream_poc.topologies.runtime.deployment import local_user
from stream_poc.topologies.settings import DeploymentSettings, KafkaSettings

_alert = click.option("--alert", metavar="ID", help="Only this alert's or campaign's cards.")
_issuer = click.option("--issuer", metavar="NAME", help="Only the cards of this issuer.")
_limit = click.option("--limit", type=click.IntRange(1), metavar="N", help="At most this many.")
_by = click.option("--by", default=local_user, help="Who does it.  [default: your login]")
_CARDS_HELP = "The bank's card numbers, to write in place of their pseudonyms. Needs the card key."
_cards_option = click.option("--cards", type=FILE, help=_CARDS_HELP)
_out = click.option("--out", required=True, type=OUT_FILE, help="The CSV file to write.")
_say = functools.partial(click.echo, err=True)


# The subcommands accept settings that they do not use, so that `console`'s flags serve them too.
@click.group()
def reissues() -> None:
    """Order the cards to reissue, in batches. No card is ordered twice."""


@reissues.command("list")
@_alert
@_issuer
@_limit
@_cards_option
@with_settings
def list_cards(
    alert: str | None,
    issuer: str | None,
    limit: int | None,
    cards: Path | None,
    kafka: KafkaSettings,
    settings: BatchSettings,
    key: KeySettings,
    _: DeploymentSettings,
) -> None:
    """Print the cards to reissue that are in no batch, most valuable first. Changes nothing."""
    numbers = CardNumbers(cards, card_key(key)) if cards else None
    advice = read_current_output(kafka)
    with open_batches(kafka, settings) as topic:
        rows = _to_order(advice, topic, Selection(alert, issuer), limit)
    click.echo(safe_csv(_with_numbers(rows, numbers)), nl=False)


@reissues.command()
@_out
@_limit
@_alert
@_issuer
@click.option("--id", "name", metavar="NAME", help="Its name. If it exists, it is written again.")
@_cards_option
@_by
@with_settings
def batch(
    out: Path,
    limit: int | None,
    alert: str | None,
    issuer: str | None,
    name: str | None,
    cards: Path | None,
    by: str,
    kafka: KafkaSettings,
    settings: BatchSettings,
    key: KeySettings,
    _: DeploymentSettings,
) -> None:
    """Order the cards whose reissue saves most, none twice, and write them as CSV."""
    name = None if name is None else checked_name(name)
    numbers = CardNumbers(cards, card_key(key)) if cards else None
    wanted = Selection(alert, issuer)
    # The file is opened first: a bad path must not leave cards on record as ordered.
    with private_file(out) as file, open_batches(kafka, settings) as topic:
        advice = read_current_output(kafka)
        made, is_new = topic.make(
            lambda: _makeable(_to_order(advice, topic, wanted), limit, numbers), name, by, wanted
        )
        if made and issuer not in (None, made.claim.issuer):
            raise InputError("This --id names a batch for other issuers. Give each its own --id.")
        if made and not is_new:
            _say(f"This batch exists: {printable(made.claim.by)} made it. It is written as it was.")
            wrong = lists.recalls(advice.cards(), topic.registry.orders())
            if count := len(wrong.filter(batch=made.claim.name)):
                _say(f"Warning: {_cards(count)} in it should be recalled. See `reissues recalls`.")
        rows = lists.rows_to_send(made) if made else ROWS.to_frame()
        file.write(safe_csv(_with_numbers(rows, numbers)))
    where = click.format_filename(out)
    if made:
        click.echo(f"Batch {printable(made.claim.name)} has {_cards(len(rows))}. Wrote {where}.")
    else:
        click.echo(f"No card is left to order, so no batch was made. {where} has only its header.")


@reissues.command()
@click.argument("name")
@_by
@with_settings
def cancel(
    name: str,
    by: str,
    kafka: KafkaSettings,
    settings: BatchSettings,
    _key: KeySettings,
    _: DeploymentSettings,
) -> None:
    """Cancel a batch whose cards will not be made, so that they can be ordered again."""
    with open_batches(kafka, settings) as topic:
        cancelled = topic.cancel(name, by)
    click.echo(f"Batch {printable(name)}, of {_cards(len(cancelled.rows))}, is cancelled.")


@reissues.command()
@with_settings
def batches(
    kafka: KafkaSettings, settings: BatchSettings, _key: KeySettings, _: DeploymentSettings
) -> None:
    """Print the batches as CSV, the latest first."""
    with open_batches(kafka, settings) as topic:
        click.echo(safe_csv(lists.batch_table(topic.registry.batches.values())), nl=False)


@reissues.command()
@_issuer
@_cards_option
@with_settings
def recalls(
    issuer: str | None,
    cards: Path | None,
    kafka: KafkaSettings,
    settings: BatchSettings,
    key: KeySettings,
    _: DeploymentSettings,
) -> None:
    """Print the ordered cards whose advice turned out wrong, as CSV."""
    numbers = CardNumbers(cards, card_key(key)) if cards else None
    advice = read_current_output(kafka)
    with open_batches(kafka, settings) as topic:
        rows = lists.recalls(advice.cards(), topic.registry.orders())
    rows = lists.selected(rows, advice.alerts, Selection(issuer=issuer))
    click.echo(safe_csv(_with_numbers(rows, numbers)), nl=False)


@reissues.command("numbers")
@click.argument("table", type=FILE)
@click.option("--cards", type=FILE, required=True, help=_CARDS_HELP)
@_out
@with_settings
def put_numbers(table: Path, cards: Path, out: Path, key: KeySettings) -> None:
    """Replace the pseudonyms in an exported CSV file by card numbers. Needs no Kafka."""
    rows = read_table(table)
    restored = _with_numbers(rows, CardNumbers(cards, card_key(key)))
    # The other cells were made safe when the file was written.
    is_restored = pl.col("card") != rows["card"]
    card = pl.when(is_restored).then(without_formulas(pl.col("card"))).otherwise("card")
    has_mark = table.read_bytes().startswith(codecs.BOM_UTF8)
    with private_file(out) as file:
        file.write(restored.with_columns(card=card).write_csv(include_bom=has_mark).encode())
    click.echo(f"Wrote {click.format_filename(out)}, with {_cards(len(rows))}.")


def _with_numbers(rows: pl.DataFrame, numbers: CardNumbers | None) -> pl.DataFrame:
    """Put card numbers in place of pseudonyms, if a list was given, and warn of any it lacks."""
    if numbers is None:
        return rows
    if missing := len(rows.filter(~numbers.has_card())):
        _say(f"Warning: --cards lacks {_cards(missing)}, written under the pseudonym instead.")
    return numbers.restore(rows)


def _to_order(
    advice: CurrentOutput, topic: BatchTopic, wanted: Selection, limit: int | None = None
) -> pl.DataFrame:
    """Return the cards still to order for reissue, the largest expected saving first.

    Cards whose earlier order Kafka may have deleted are left out, with a warning.
    """
    cards = advice.cards()
    if wanted.issuer is not None and not (cards["issuer"] == wanted.issuer).any():
        _say("Warning: no advice names this issuer. Spell it as the portfolio does.")
    free = lists.selected(lists.unordered(cards, topic.registry.orders()), advice.alerts, wanted)
    sure = lists.without_doubtful(free, advice.alerts, topic.horizon_ms())
    if doubtful := len(free) - len(sure):
        _say(f"Left out: {_cards(doubtful)} with advice older than the batches that Kafka keeps.")
    return lists.most_valuable(sure, limit)


def _makeable(rows: pl.DataFrame, limit: int | None, numbers: CardNumbers | None) -> pl.DataFrame:
    """Return the first `limit` cards to order whose real numbers are in the bank's list.

    The card maker cannot make a card without its number, so the others are left for a later batch.
    Without a list, no card is left out for that.
    """
    known = rows.filter(numbers.has_card()) if numbers else rows
    if len(rows) and not len(known):
        raise InputError(
            f"--cards has none of the {_cards(len(rows))} to order, so no batch was made. Check "
            "the card key, and that the list spells the numbers as the payments do."
        )
    if missing := len(rows) - len(known):
        _say(f"Warning: --cards lacks {_cards(missing)} to order, left for a later batch.")
    return known.head(min(limit or len(known), len(known)))


def _cards(count: int) -> str:
    return "1 card" if count == 1 else f"{count:,} cards"
