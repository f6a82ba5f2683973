"""`stream-poc evaluate`, which scores the models on planted compromises."""

import itertools
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import get_args

import click
import polars as pl
from msgspec import structs

from stream_poc.domain.history import History
from stream_poc.inputs.settings import InputSettings
from stream_poc.jobs.scan.run import scan, scan_source
from stream_poc.jobs.scan.source import LocalSource
from stream_poc.lab.book import Book
from stream_poc.lab.book.scoring import score
from stream_poc.lab.evaluation import Trial, run_trials, summarise, tabulate
from stream_poc.lab.files import readable_breaches, write_csv
from stream_poc.lab.markdown import Figures, markdown, side_by_side, summed
from stream_poc.lab.region import Region
from stream_poc.lab.region.scoring import tally
from stream_poc.lab.scores import calibration_table
from stream_poc.lab.theft import inject
from stream_poc.lab.town import TownPlan, shopping
from stream_poc.ops.commands.history_files import HistoryFiles, with_history_files
from stream_poc.ops.commands.lab import plan_options as plans
from stream_poc.ops.commands.options import out_folder, with_settings
from stream_poc.settings import DetectionSettings, ModelName

_PLACEBOS = 10
_HEADER = (
    *("Stolen", "Noise", "Model", "P = R", "Avg. precision"),
    *("Alerts", "Precision", "Recall", "Cash-out shops"),
)
_LEGEND = """\
P = R is the most that precision and recall reach together, at any threshold. The last four columns
are for the alerts as emitted. Precision and recall count terminal-weeks."""


@click.command()
@with_history_files(required=False)
@out_folder("Folder for the plots and results.csv.", default="evaluation")
@click.option(
    "--stolen-share",
    "shares",
    type=plans.SHARE,
    multiple=True,
    default=(0.05, 0.1, 0.2, 0.3, 0.5),
    show_default=True,
    help="Share of a compromised location's cards that are stolen. Repeatable.",
)
@click.option(
    "--noise",
    "noises",
    type=plans.NOISE,
    multiple=True,
    default=(0.0, 1.0),
    show_default=True,
    help="Unrelated victims for each stolen card. Repeatable.",
)
@click.option(
    "--seeds",
    type=click.IntRange(min=1),
    help=f"Runs to average, from --seed on.  [default: 1, or {_PLACEBOS} placebos]",
)
@plans.against_option("town: all, else: common-point")
@click.option(
    "--placebo",
    is_flag=True,
    help="Plant nothing. Move your own reports to similar cards, and count the false alerts.",
)
@plans.with_plan(without=("stolen_share", "noise"))
@with_settings
def evaluate(
    files: HistoryFiles,
    out: Path,
    shares: tuple[float, ...],
    noises: tuple[float, ...],
    seeds: int | None,
    against: tuple[ModelName, ...],
    placebo: bool,
    plan: plans.Plan,
    detection: DetectionSettings,
    inputs: InputSettings,
) -> None:
    """Score the models on planted compromises.

    They are planted in TRANSACTIONS, or without any in a simulated town, book or region.
    """
    runs = range(plan.seed, plan.seed + (seeds or (_PLACEBOS if placebo else 1)))
    if placebo:
        if not files.transactions:
            raise click.UsageError(
                "--placebo needs TRANSACTIONS and their reports. Name the files."
            )
        planting = [*plans.WORLD_FLAGS, "shares", "noises", "against"]
        plans.refuse(planting, "has no part in a placebo. Leave it out.")
        out.mkdir(parents=True, exist_ok=True)
        _compare_with_placebos(files.read(inputs), runs, detection, out)
        return

    if not isinstance(plan, TownPlan):
        why = f"is not for a {plan.world}. Use --breach-use or --background."
        plans.refuse(["shares", "noises"], why)
    plan, own = plans.own_payments(files, plan, inputs)
    out.mkdir(parents=True, exist_ok=True)
    where = f"a simulated {plan.world}" if own is None else "your transactions"
    click.echo(f"Simulated compromises in {where}; seeds {runs[0]} to {runs[-1]}.\n")
    usual = get_args(ModelName) if isinstance(plan, TownPlan) else ["common-point"]
    models = list(dict.fromkeys([detection.model, *(against or usual)]))
    if not isinstance(plan, TownPlan):
        _compare_by_breach((replace(plan, seed=seed) for seed in runs), own, models, detection, out)
        return

    trials: list[Trial] = []
    for seed in runs:
        transactions = shopping(replace(plan, seed=seed)) if own is None else own
        cases = itertools.product([seed], sorted(set(shares)), sorted(set(noises)))
        for _, share, noise in plans.with_progress(cases, "Seed, share and noise: {}".format):
            case = replace(plan, seed=seed, stolen_share=share, noise=noise)
            scenario = inject(transactions, case)
            trials += run_trials(scenario, case, models, detection, residuals=seed == plan.seed)
    _report_on_towns(trials, out)


def _report_on_towns(trials: list[Trial], out: Path) -> None:
    """Print the models' mean scores in towns, and write results.csv and the plots to `out`."""
    from stream_poc.lab.plots import draw_plots  # Matplotlib would slow down --help

    means = summarise(trials).iter_rows()
    rows = [(f"{100 * share:g}%", f"{noise:g}×", *rest) for share, noise, *rest in means]
    click.echo(f"{markdown(_HEADER, rows)}\n\n{_LEGEND}")
    if marked := [trial.marked for trial in trials if trial.model == "noisy-or"]:
        click.echo("\n" + calibration_table(marked, "noisy-or probability"))
    write_csv(tabulate(trials).with_columns(pl.col(pl.Float64).round(4)), out / "results.csv")
    names = ", ".join(path.name for path in draw_plots(trials, out))
    click.echo(f"Wrote results.csv, {names} to {out}.", err=True)


def _compare_by_breach(
    worlds: Iterable[plans.Plan],
    own: pl.DataFrame | None,
    models: Sequence[ModelName],
    detection: DetectionSettings,
    out: Path,
) -> None:
    """Print what each model finds in books or regions, and write a row a breach to results.csv."""
    figures: dict[str, Figures] = {model: {} for model in models}
    rows = []
    for plan in plans.with_progress(worlds, lambda plan: f"Seed {plan.seed}"):
        book = plans.world_from(plan, own)
        assert isinstance(book, Book)
        source = cache(partial(LocalSource, book.history))
        for model in models:
            settings = structs.replace(detection, model=model)
            scored = score(book, scan_source(source(settings.reads_stored_cards), settings).alerts)
            causes = tally(book, scored) if isinstance(book, Region) else {}
            figures[model] = summed([figures[model], scored.figures(plan.world), causes])
            run = pl.DataFrame({"model": model, "seed": plan.seed})
            rows.append(
                run.join(readable_breaches(scored.breaches), how="cross", maintain_order="right")
            )
    write_csv(pl.concat(rows), out / "results.csv")
    click.echo(side_by_side(figures))
    click.echo(f"Wrote results.csv to {out}.", err=True)


def _compare_with_placebos(
    history: History, seeds: range, detection: DetectionSettings, out: Path
) -> None:
    """Print the alerts on real reports beside those on placebos, and write placebo.csv to `out`.

    A placebo is the same history with each card's fraud reports moved to a similar card.
    """
    from stream_poc.lab.placebo import Placebo  # SciPy would slow down --help

    def counts(history: History) -> tuple[int, int]:
        result = scan(history, detection)
        return len(result.alerts), result.reissues.filter(action="reissue").height

    placebo, real = Placebo(history), counts(history)
    shown = plans.with_progress(
        seeds, lambda seed: f"Placebo {seeds.index(seed) + 1} of {len(seeds)}"
    )
    alerts, reissues = zip(*(counts(placebo.draw(seed)) for seed in shown), strict=True)
    table = pl.DataFrame({"seed": seeds, "alerts": alerts, "reissues": reissues})
    write_csv(table, out / "placebo.csv")
    click.echo(f"Wrote placebo.csv to {out}.", err=True)
    rows = [
        ("Real reports", *real),
        ("Placebos: mean", statistics.fmean(alerts), statistics.fmean(reissues)),
        ("Placebos: most", max(alerts), max(reissues)),
    ]
    click.echo(
        f"{markdown(['', 'Alerts', 'Cards to reissue'], rows)}\n\n"
        f"A placebo moves each card's reports to a similar card, so all its alerts are false.\n"
        f"Of {len(seeds)} placebos, {sum(map(bool, alerts))} had any. Expect about "
        f"{statistics.fmean(alerts):.1f} of the {real[0]} real alerts by chance."
    )
