"""`stream-poc decide`: confirms or dismisses a compromise from a shell, as the console does."""

import contextlib
import functools
import sys
from collections.abc import Callable

import click
import msgspec

from stream_poc.domain.card_numbers import quoted
from stream_poc.domain.decisions import Decision, ruling_of, standing_decisions
from stream_poc.domain.messages import LEVELS
from stream_poc.domain.text import printable
from stream_poc.errors import InputError
from stream_poc.inputs.decisions import read_decision
from stream_poc.ops.batches.advice import read_current_output
from stream_poc.ops.clients import ensure_decisions_topic, read_topics
from stream_poc.ops.commands.options import Command, with_settings
from stream_poc.ops.console.cautions import doubts_of_place, in_words, overrulings
from stream_poc.ops.console.publishing import publish, signed, subject_of
from stream_poc.ops.console.reading.history import DecisionLog
from stream_poc.ops.console.settings import KeySettings, card_key
from stream_poc.topologies.runtime.deployment import local_user
from stream_poc.topologies.settings import DeploymentSettings, KafkaSettings

_SIGNATURE = (
    click.option("--note", help="Why, for whoever reads it later."),
    click.option("--by", default=local_user, help="Who decides.  [default: your login]"),
    click.option("--dry-run", is_flag=True, help="Only print it, as for `scan --decisions`."),
    click.option("--yes", is_flag=True, help="After a warning, do not ask at a terminal."),
)
_SUBJECT = (
    *(click.option(f"--{each}", metavar="ID", help=f"The place, if a {each}.") for each in LEVELS),
    click.option("--alert", metavar="ID", help="Take the place, and the window, from this alert."),
    click.option("--start", metavar="TIME", help="The window's first day, in UTC."),
    click.option("--end", metavar="TIME", help="The day after its last, if it has ended."),
    click.option("--id", help="With the same id, a script that runs twice decides once."),
)


def _taking(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Combine several click decorators into one."""
    return lambda command: functools.reduce(lambda f, each: each(f), reversed(options), command)


@click.group()
def decide() -> None:
    """Publish an analyst's decision. Each is printed as a JSON line."""


def _decide(
    alert: str | None,
    by: str,
    dry_run: bool,
    kafka: KafkaSettings,
    key: KeySettings,
    deployment: DeploymentSettings,
    yes: bool,
    **given: str | None,
) -> None:
    """Run `decide confirm` or `decide dismiss`: warn of doubts, publish, and print the record."""
    action = click.get_current_context().command.name
    fields: dict[str, object] = {name: each for name, each in given.items() if each is not None}
    alerts = functools.cache(lambda: read_current_output(kafka).alerts)
    if alert is not None:
        if fields.keys() & LEVELS:
            raise InputError("--alert names the place already. Give it, or a place, but not both.")
        if alert not in alerts():
            raise InputError(f"There is no such alert on {kafka.alerts_topic}. Check the id.")
        fields = subject_of(alerts()[alert], action == "confirm") | fields
    decision = signed(fields | {"action": action}, by, card_key(key), alerts)
    if not dry_run:
        published = _published(kafka)
        if earlier := _same_in(published, decision):
            decision = earlier
        else:
            warnings = [*overrulings(decision, published, alerts)]
            if alert is None:
                warnings += doubts_of_place(decision, kafka, deployment.app_id, alerts)
            _warn(warnings, yes)
            publish(kafka, decision)
    click.echo(msgspec.json.encode(decision))


def _same_in(published: list[Decision], decision: Decision) -> Decision | None:
    """Return the analyst's decision already published with this id, or None if it is new.

    A repeat must not be sent, since its later time would overrule whatever was decided in between.
    An id that was undone, or that has other content, raises InputError.
    """
    earlier = [each for each in published if each.id == decision.id]
    if any(each.retracted for each in earlier):
        raise InputError("A decision with this id was undone, and stays so. Give a new --id.")
    if not earlier:
        return None
    (standing,) = standing_decisions(earlier)
    if ruling_of(msgspec.structs.replace(decision, time=standing.time)) != ruling_of(standing):
        raise InputError("Another decision has this id. Undo that one, or give a new --id.")
    return standing


def _warn(warnings: list[str], yes: bool) -> None:
    for warning in warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)
    if warnings and not yes and all(each.isatty() for each in (sys.stdin, sys.stdout, sys.stderr)):
        click.confirm("Send it all the same?", abort=True, err=True)


_deciding = _taking(*_SUBJECT, *_SIGNATURE, with_settings)
decide.command("confirm", help="Say that a place was compromised.")(_deciding(_decide))
decide.command("dismiss", help="Say that a place was not compromised.")(_deciding(_decide))


@decide.command()
@click.argument("id")
@_taking(*_SIGNATURE, with_settings)
def undo(
    id: str, by: str, dry_run: bool, yes: bool, kafka: KafkaSettings, key: KeySettings, **note: str
) -> None:
    """Retract the decision with this id."""
    retraction = signed({"id": id, "retracted": True, **note}, by, card_key(key))
    if not dry_run:
        if (made := DecisionLog(_published(kafka)).by_id.get(retraction.id)) is None:
            raise InputError(f"There is no decision {quoted(id)}. `decide list` gives their ids.")
        if not made.undone:
            _warn([] if made.by == retraction.by else [f"This overrules {in_words(made)}"], yes)
            publish(kafka, retraction)
        retraction = made.undone or retraction
    click.echo(msgspec.json.encode(retraction))


@decide.command("list")
@with_settings
def list_decisions(kafka: KafkaSettings) -> None:
    """Print every decision and retraction, as `scan --decisions` reads them."""
    for decision in _published(kafka):
        click.echo(msgspec.json.encode(decision))


def _published(kafka: KafkaSettings) -> list[Decision]:
    ensure_decisions_topic(kafka)
    decisions = []
    for record in read_topics(kafka, [kafka.decisions_topic]):
        with contextlib.suppress(InputError):  # The workers skip a bad record too.
            decisions.append(read_decision(record.value or b""))
    return decisions
