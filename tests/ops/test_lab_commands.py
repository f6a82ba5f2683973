import polars as pl
import pytest
from click.testing import CliRunner

from stream_poc.errors import InputError
from stream_poc.ops.cli import cli

TOWN = ["--cards", "2500", "--terminals", "80", "--weeks", "9", "--compromises", "4"]
THEFT = ["--stolen-share", "0.2", "--noise", "1"]


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def row(output, label):
    (line,) = (line for line in output.splitlines() if line.startswith(f"| {label}"))
    return [cell.strip() for cell in line.split("|")[2:-1]]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    assert run("simulate", "--out", folder, *TOWN, *THEFT).exit_code == 0
    return folder


def test_scan_finds_what_simulate_wrote_as_the_truth(town, tmp_path):
    run("scan", town / "transactions.csv", "--reports", town / "reports.csv", "--out", tmp_path)
    truth = pl.read_csv(town / "truth.csv").select("terminal", "week")
    top = pl.read_csv(tmp_path / "locations.csv").head(4).select("terminal", "week")
    assert set(top.rows()) == set(truth.rows())


def test_evaluate_scores_six_models_and_draws_three_plots(tmp_path):
    result = run("evaluate", "--out", tmp_path, *TOWN, *THEFT)
    best = dict(pl.read_csv(tmp_path / "results.csv").select("model", "best").rows())
    assert len(best) == 6
    assert best["noisy-or"] == max(best.values()) == 1
    assert "Share compromised" in result.stdout
    for name in ("precision-recall", "roc", "convergence"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_evaluate_plants_in_the_users_file_even_nothing(town, tmp_path):
    flags = ["--compromises", 0, "--against", "ratio", "--out", tmp_path]
    result = run("evaluate", town / "transactions.csv", *THEFT, *flags)
    assert "your transactions" in result.stdout
    assert pl.read_csv(tmp_path / "results.csv")["alerts"].to_list() == [0, 0]


def test_backtest_of_the_files_is_that_of_the_town_and_beats_the_papers_rule(town):
    files = [town / "transactions.csv", "--reports", town / "reports.csv"]
    from_files = run("backtest", *files, "--truth", town / "truth.csv").stdout
    assert run("backtest", *TOWN, *THEFT).stdout.endswith(from_files)
    ours, papers = (int(cell.replace(",", "")) for cell in row(from_files, "Net savings"))
    assert ours > max(papers, 0)
    assert row(from_files, "Of which found")[0] == "4"


def test_mistakes_name_their_remedy(town):
    transactions = town / "transactions.csv"
    with pytest.raises(InputError, match="Give --reports"):
        run("backtest", transactions)
    with pytest.raises(InputError, match="not a truth file"):
        run("backtest", transactions, "--truth", transactions)
    assert "town's flags" in run("backtest", transactions, "--cards", 5).stderr
    assert run("simulate", "--out", town, "--noise", "nan").exit_code == 2
