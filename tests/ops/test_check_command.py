"""`stream-poc check`, and the warnings that `scan` shares with it."""

import json
import sys
import tomllib
from types import SimpleNamespace

import pytest

from stream_poc.ops.cli import main
from tests.core.inputs.layouts import as_csv

NUMBERS = [f"tok{n:02}x4111111111111112" for n in range(30)]
PAYMENTS = [
    {
        "PAN": card,
        "TID": f"S{n % 9:02}",
        "date": f"{day:02}/03/2025",
        "time": 729 + 100_000 * (n % 2),
        "de22": "051",
    }
    for n, card in enumerate(NUMBERS)
    for day in (1, 15, 31)
]
REPORTS = [{"cardNumber": card, "fraud_date": "2025-04-02"} for card in NUMBERS[:4]]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*flags, payments=PAYMENTS, reports=REPORTS, command="check"):
        (tmp_path / "p.csv").write_text(as_csv(payments))
        (tmp_path / "r.csv").write_text(as_csv(reports))
        monkeypatch.setattr(
            sys, "argv", ["stream-poc", command, "p.csv", "--reports=r.csv", *flags]
        )
        with pytest.raises(SystemExit) as stop:
            main()
        return SimpleNamespace(status=stop.value.code, **capsys.readouterr()._asdict())

    return run


def test_fit_files_are_described_without_a_card_and_nothing_is_written(run, tmp_path):
    done = run("--out=results", "--model=breachradar")
    assert done.status == 0
    for text in (
        "'01/03/2025, 729' is 2025-03-01 00:07:29 UTC",
        "'051' is 'chip'",
        "Payments: 90, by 30 cards at 9 terminals, from 2025-03-01 to 2025-03-31.",
        "Victims: 4, from 2025-04-02 to 2025-04-02.",
        "4 of 4 reported cards (100%)",
        "A transaction's processor finds",
    ):
        assert text in done.out
    assert "A transaction's entry_mode" not in done.out
    assert "4111" not in done.out + done.err
    assert "tok0" not in done.out + done.err
    assert {path.name for path in tmp_path.iterdir()} == {"p.csv", "r.csv"}


def test_unread_columns_are_listed_and_a_likely_merchant_among_them_is_not_fit(run):
    done = run(payments=[each | {"MRCH_NBR": "M1", "region": "N"} for each in PAYMENTS])
    assert done.status == 4
    assert "Not read: 'MRCH_NBR', 'region'" in done.out
    assert "try: --column merchant=MRCH_NBR" in done.out
    assert run(payments=[each | {"region": "N"} for each in PAYMENTS]).status == 0


@pytest.mark.parametrize(("step", "is_load"), [(7, True), (1, False)])
def test_it_says_when_reports_have_only_the_dates_of_a_load(run, step, is_load):
    days = (f"2025-04-{1 + n % 3 * step:02}" for n in range(12))
    done = run(reports=[{"card": c, "reported_at": d} for c, d in zip(NUMBERS, days, strict=False)])
    assert ("weekly or monthly load" in done.out) == is_load == (done.status == 4)


def test_it_says_when_one_card_has_an_absurd_number_of_payments(run):
    done = run(payments=PAYMENTS + PAYMENTS[:1] * 1500)
    assert "One card has 1,503 payments, and the median card 3." in done.out
    assert "tok0" not in done.out


def test_it_says_what_would_become_of_card_numbers(run):
    payments = [*PAYMENTS, PAYMENTS[0] | {"TID": "4111111111111111"}]
    done = run(payments=payments)
    assert done.status == 4
    assert "`feed` and a worker would stop. The field terminal holds card numbers" in done.out
    kept = run("--keep-card-ids", payments=payments)
    assert kept.status == 0
    assert "would be stored as they are" in kept.out
    assert tomllib.loads(kept.out[kept.out.index("# Settings") :])["keep_card_ids"] is True


def test_its_settings_read_the_same_again_and_hold_no_secret(run, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAM_POC_CARD_KEY", "hush")
    monkeypatch.setenv("STREAM_POC_SASL_PASSWORD", "hush")
    monkeypatch.setenv("STREAM_POC_SASL_USERNAME", "poc")
    monkeypatch.setenv("STREAM_POC_SECURITY_PROTOCOL", "SASL_SSL")
    first = run("--settings-only", "--timezone=Europe/Paris", "--keep=TID!=S08")
    assert "hush" not in first.out + first.err
    settings = tomllib.loads(first.out)
    assert settings["column"] == {
        "card": "PAN",
        "terminal": "TID",
        "time": "date+time",
        "entry_mode": "de22",
    }
    assert (settings["date_order"], settings["keep"]) == ("day-first", ["TID!=S08"])
    (tmp_path / "poc.toml").write_text(first.out)
    again = run("--settings-only", "--config=poc.toml")
    assert again.out == first.out
    assert again.err.partition("Periods")[2] == first.err.partition("Periods")[2] != ""


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"fraud_date": "2024-04-02"}, "Every fraud is dated before the first payment"),
        ({"cardNumber": "another"}, "Only 0 of 1 reported cards"),
        ({"status": "ZQ"}, "the status is not understood"),
        ({"status": "Rejected"}, "by their status, all were rejected"),
    ],
)
def test_a_warning_gives_status_4_and_scan_says_the_same(run, change, warning):
    reports = [each | change for each in REPORTS]
    done, scanned = run(reports=reports), run("--out=o", reports=reports, command="scan")
    assert (done.status, scanned.status) == (4, 0)
    assert warning in done.out
    assert warning in scanned.out + scanned.err
    assert ("more weeks" in scanned.out) <= (change == {"status": "ZQ"})


@pytest.mark.parametrize(
    ("payments", "flags"), [([{"a": 1, "b": 2}], ()), (PAYMENTS, ["--keep=TID=x"])]
)
def test_input_that_cannot_be_used_gives_status_2(run, payments, flags):
    assert run(*flags, payments=payments).status == 2


@pytest.mark.parametrize("command", ["check", "scan"])
def test_decisions_take_the_date_order_and_a_mistyped_place_gets_its_near_match(
    run, tmp_path, command
):
    decision = {"action": "dismiss", "start": "03/03/2025", "end": "10/03/2025"}
    lines = [json.dumps(decision | {"id": id, "terminal": id}) for id in ("S7", "S03")]
    (tmp_path / "d.jsonl").write_text("\n".join(lines))
    done = run("--out=o", "--decisions=d.jsonl", "--date-order=day-first", command=command)
    said = done.out + done.err
    assert "terminal 'S7', which no payment names. Did you mean 'S07'?" in said
    assert said.count("which no payment names") == 1


def test_topics_are_sampled_and_left_as_they_were(deployment, tmp_path):
    producer = deployment.plain_producer()
    for topic, rows in zip(deployment.kafka.input_topics, (PAYMENTS, REPORTS), strict=True):
        for row in rows:
            producer.produce(topic, json.dumps(row).encode())
    assert producer.flush(60) == 0
    before = deployment.topics()

    first = deployment.run("check", "--settings-only")
    assert first.returncode == 2
    assert "a worker would refuse 90 of 90 records" in first.stderr
    (config := tmp_path / "poc.toml").write_text(first.stdout)
    again = deployment.run("check", "--config", config)
    assert again.returncode == 0, again.stdout
    assert "4 of 4 reported cards" in again.stdout
    part = deployment.run("check", "--config", config, "--sample=40").stdout
    assert "from 2025-03-01 to 2025-03-31" in part
    assert "among the sampled payments" in part
    assert "4111" not in first.stderr + again.stdout
    # The tutorial's test makes its own topics on the same broker, perhaps at this moment.
    assert all(each.startswith("poc-shadow-") for each in deployment.topics() ^ before)
