"""`stream-poc backtest`, which replays a history and counts what its reissues would have saved."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click
from msgspec.structs import replace

from stream_poc.domain.decisions import Decision
from stream_poc.domain.fraud_reports import standings
from stream_poc.domain.history import History
from stream_poc.domain.weeks import to_datetime
from stream_poc.errors import InputError
from stream_poc.inputs.decisions import read_decisions
from stream_poc.inputs.settings import InputSettings
from stream_poc.jobs.replay import Day, replay_daily
from stream_poc.lab import backtest as replays
from stream_poc.lab import replay_scoring as scoring
from stream_poc.lab.acting.bank import Bank, BankPlan
from stream_poc.lab.acting.scoring import judge
from stream_poc.lab.book import Book, BookPlan, book_luck
from stream_poc.lab.files import read_truth
from stream_poc.lab.markdown import side_by_side
from stream_poc.lab.region import region_luck
from stream_poc.lab.town import TownPlan
from stream_poc.ops.commands.history_files import HistoryFiles, with_history_files
from stream_poc.ops.commands.lab import plan_options as plans
from stream_poc.ops.commands.options import FILE, Command, with_settings
from stream_poc.settings import DetectionSettings, ModelName

_Step = TypeVar("_Step", Day, replays.AdviceSnapshot)


def _count(flag: str, unit: str, most: int, text: str) -> Callable[[Command], Command]:
    """Return a click option for a whole number from 1 to `most`, which is 1 by default."""
    kind = click.IntRange(1, most)
    return click.option(flag, metavar=unit, type=kind, default=1, show_default=True, help=text)


@click.command()
@with_history_files(required=False)
@click.option("--truth", type=FILE, help="The known compromises: a CSV file of terminal and week.")
@click.option(
    "--decisions", type=FILE, help="Analysts' decisions as JSON lines. Each counts from its time."
)
@_count("--every", "WEEKS", 520, "Weeks from one scan to the next.")
@click.option(
    "--daily",
    is_flag=True,
    help="Replay day by day through the stream's own code, and settle on its first advice.",
)
@click.option(
    "--acting",
    is_flag=True,
    help="With --daily, simulate a bank that follows the advice in a book or a region.",
)
@_count("--ask-every", "DAYS", 365, "Acting: days from one fit to the next.")
@click.option("--report-attempts", is_flag=True, help="Acting: report fraud on closed numbers too.")
@click.option("--unequal-cards", is_flag=True, help="Acting: two products' losses differ tenfold.")
@click.option(
    "--withhold-portfolio", is_flag=True, help="Acting: tell the engine only each card's status."
)
@_count("--issuers", "N", 100, "Acting: issuers among which the cards are shared out.")
@click.option("--engine-each", is_flag=True, help="Acting: give each issuer an engine of its own.")
@plans.against_option("default: breachradar; book: common-point; acting: none")
@plans.with_plan()
@with_settings
def backtest(
    files: HistoryFiles,
    truth: Path | None,
    decisions: Path | None,
    every: int,
    daily: bool,
    acting: bool,
    against: tuple[ModelName, ...],
    plan: plans.Plan,
    detection: DetectionSettings,
    inputs: InputSettings,
    **bank: Any,
) -> None:
    """Replay a history week by week or day by day, and count the money.

    The history is TRANSACTIONS with its reports, or without any a simulated town or book. Given
    both TRANSACTIONS and --world, that world's fraud is planted in them. A report is seen only from
    its reported_at, and a card is reissued --delivery-days after its first advice.
    """
    if daily and plans.given(["every"]):
        raise click.UsageError("--daily replays every day. Leave out --every, or --daily.")
    if acting:
        if not daily or isinstance(plan, TownPlan):
            raise click.UsageError("--acting needs --daily, and --world book or --world region.")
        why = "is not for --acting, whose bank has clean records and no analysts. Leave it out."
        plans.refuse(["decisions", "flaws"], why)
    else:
        plans.refuse(bank, "describes the acting bank. Leave it out, or give --acting.")
    decided = _timed_decisions(decisions, inputs) if decisions else []
    usual: ModelName = "breachradar" if isinstance(plan, TownPlan) else "common-point"
    models = [detection.model, *(against or ([] if acting else [usual]))]
    settings = {model: replace(detection, model=model) for model in models}
    book, columns, risk_tables = None, {}, []

    if files.transactions and not plans.given(["world"]):
        if plan != TownPlan():
            raise click.UsageError(
                "Files are replayed as they are. Leave out the town's flags, or give --world."
            )
        locations = read_truth(truth) if truth else None
        history = _with_fraud(files.read(inputs))
    else:
        plans.refuse(["truth"], "is for TRANSACTIONS without --world. Leave it out, or name them.")
        plan, own = plans.own_payments(files, plan, inputs)
        what = (
            f"A simulated {plan.world}" if own is None else "Simulated fraud in your transactions"
        )
        click.echo(f"{what}, seed {plan.seed}.\n")
        if acting and not isinstance(plan, TownPlan):
            luck = book_luck(plan, own) if isinstance(plan, BookPlan) else region_luck(plan)
            for model, chosen in settings.items():
                follower = Bank(luck, BankPlan(**bank), chosen)
                columns[model] = judge(follower, _run(follower.follow_engine(), model))
            click.echo(side_by_side(columns))
            return
        world = plans.world_from(plan, own)
        history = world.history
        book, locations = (world, None) if isinstance(world, Book) else (None, world.truth)

    for model, chosen in settings.items():
        if daily:
            days = _run(replay_daily(history, chosen, decided), model)
            snapshots = list(replays.snapshots_of(days))
        else:
            snapshots = _run(replays.replay(history, chosen, every, decided), model)
        reissues = replays.first_reissues(snapshots, chosen.delivery_days)
        figures = replays.settle_up(history, reissues, chosen, book.frauds if book else None)
        if book:
            figures |= scoring.score_replay(book, snapshots, reissues)
        elif locations is not None:
            figures |= scoring.score_locations(snapshots, locations)
        columns[model] = figures | scoring.steadiness(days) if daily else figures
        if daily and reissues.height:
            frauds = scoring.breach_frauds(book) if book else standings(history.reports)
            risk_tables.append(scoring.risk_table(reissues, frauds, f"Risk stated by {model}"))
    click.echo("\n\n".join([side_by_side(columns), *risk_tables]))
    click.echo(
        f"\nA reissue costs {detection.reissue_cost:g}, and takes {detection.delivery_days:g} days"
        f" to arrive. If the card's first fraud came in the {replays.HORIZON_DAYS} days after that,"
        f" it saves {'' if book else 'the amounts reported, or else '}"
        f"{detection.fraud_loss:g}. A portfolio's own costs come before these settings."
    )


def _timed_decisions(path: Path, inputs: InputSettings) -> list[Decision]:
    decisions = read_decisions(path, inputs.date_order)
    if untimed := sum(each.time is None for each in decisions):
        raise InputError(
            f"{path}: {untimed} of the decisions have no time, so a replay cannot tell from when "
            "they count. Give each a time."
        )
    return decisions


def _with_fraud(history: History) -> History:
    """Return the history if it has fraud to replay, and warn if no report came with a delay."""
    if history.reports.is_empty():
        raise InputError("There is no fraud to replay. Give --reports, or a column of fraud flags.")
    if (history.reports["time"] == history.reports["reported_at"]).all():
        click.echo(
            "Warning: every fraud counts as reported the moment it happened, which flatters the"
            " savings. Give the reports both time and reported_at.",
            err=True,
        )
    return history


def _run(steps: Iterable[_Step], model: str) -> list[_Step]:
    """Run a weekly or daily replay to its end, showing the date that it has reached."""
    return list(
        plans.with_progress(steps, lambda at: f"Replaying {model}: {to_datetime(at.time):%F}")
    )
