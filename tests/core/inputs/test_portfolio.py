"""The portfolio, which a file, a topic and the file through `feed` must give alike."""

import io
import json
from datetime import date, datetime

import polars as pl
import pytest

from stream_poc import InputError, InputSettings, read_history
from stream_poc.domain.portfolio import PORTFOLIO
from stream_poc.inputs.files.findings import ReadingLog
from stream_poc.inputs.rules.cards import CardKey
from stream_poc.inputs.stream.feed import by_period, in_time_order
from stream_poc.inputs.stream.records import RecordDecoder
from tests.core.inputs.conftest import NOW
from tests.core.inputs.layouts import as_csv
from tests.core.inputs.reports.test_changes import envelope

T0 = 1_742_860_800
CARD = {"card": "A", "time": T0}


def end_of(day, zone="+00:00"):
    return int(datetime.fromisoformat(f"{day}T23:59:59{zone}").timestamp())


def decode(records, **settings):
    values = [json.dumps(record).encode() for record in records]
    return RecordDecoder(InputSettings(**settings)).decode("portfolio", values, NOW)


@pytest.fixture
def read_file(tmp_path):
    def read_file(content, **settings):
        (tmp_path / "cards").write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "paid").write_text(f"card,terminal,time\nA,T,{T0}\n")
        findings, paths = ReadingLog(), (tmp_path / "paid", [], InputSettings(**settings))
        history = read_history(*paths, portfolio=[tmp_path / "cards"], findings=findings, now=NOW)
        assert history.portfolio.schema == PORTFOLIO
        return history, findings

    return read_file


@pytest.fixture
def cards(read_file):
    def cards(records, **settings):
        history, _ = read_file(as_csv(records), **settings)
        as_json, _ = read_file("\n".join(map(json.dumps, records)), **settings)
        assert as_json.portfolio.equals(history.portfolio)
        decoder = RecordDecoder(InputSettings(**settings))
        (batch,) = in_time_order(history, decoder.key_fingerprint, 99)
        fed = decoder.decode("portfolio", [v for kind, v in batch if kind == "portfolio"], NOW)
        for decoded in (decode(records, **settings), fed):
            assert not decoded.rejected
            assert decoded.history.portfolio.drop("index").equals(history.portfolio)
        return history.portfolio

    return cards


@pytest.mark.parametrize(
    "expires",
    [
        *("03/27", "3/27", "03-27", "03 / 27", "0327", 327, "2703", 2703, "27/03", "2027-03"),
        *("03/2027", "032027", 202703, "Mar-27", "March 2027", "MAR27", "2027-03-31", 20270331),
        *("31 Mar 2027", "2027-03-31 00:00:00", 20908, 46477, end_of("2027-03-31")),
    ],
)
def test_a_card_is_valid_through_the_last_day_of_its_month(cards, expires):
    assert cards([CARD | {"expires": expires}])["expires"].item() == end_of("2027-03-31")


def test_an_expiry_follows_the_zone_and_the_date_order_but_not_the_time_format(cards):
    records = [CARD | {"expires": each} for each in ("02/28", "01/04/2027", "28/03/2027")]
    settings = {"timezone": "Europe/Paris", "date_order": "day-first", "time_format": "%y%m%d"}
    assert cards(records, **settings)["expires"].to_list() == [
        end_of("2028-02-29", "+01:00"),
        end_of("2027-04-01", "+02:00"),
        end_of("2027-03-28", "+02:00"),  # the clocks change that night
    ]


@pytest.mark.parametrize("expires", ["", "N/A", "0000", "00/00", "9999-12-31"])
def test_a_placeholder_is_no_expiry(cards, expires):
    assert cards([CARD | {"expires": expires}])["expires"].item() is None


@pytest.mark.parametrize(
    ("expires", "cause"),
    [
        *((each, "ambiguous") for each in ("1112", "22027")),
        ("03/04/2027", "date-order"),
        *((each, "date") for each in ("2027", "13/27", "soon", "7", "270331")),
    ],
)
def test_an_expiry_that_is_ambiguous_or_unreadable_is_refused(read_file, expires, cause):
    with pytest.raises(InputError, match=cause):
        read_file(as_csv([CARD | {"expires": expires}]))
    (letter,) = decode([CARD | {"expires": expires}]).rejected
    assert letter.reason == "bad_time"
    assert cause in letter.detail


def test_statuses_are_understood_in_their_usual_words(cards):
    meanings = dict.fromkeys(["Reissued", "REPLACED", "expired", "Card blocked"], "closed")
    meanings |= {"Active": "active", "frozen": "active", "On order": "ordered", "": None}
    read = cards([CARD | {"status": word} for word in meanings])
    assert read["status"].to_list() == list(meanings.values())


def test_a_cards_status_has_codes_of_its_own(cards, read_file, caplog):
    records = [CARD | {"status": "R"}]
    (warning,) = read_file(as_csv(records))[1].describe_warnings()
    assert "--value card_status.CODE" in warning
    assert cards(records)["status"].item() is None
    assert "--value card_status.CODE" in caplog.text
    codes = ("status.R=rejected", "card_status.R=replaced")
    assert cards(records, value=codes)["status"].item() == "closed"


def test_a_cost_that_cannot_be_used_is_named_and_keeps_its_record(cards, read_file, caplog):
    costs = [("$1,200.50", 0), (0, -1), ("lots", 7.5)]
    records = [CARD | {"fraud_loss": loss, "reissue_cost": cost} for loss, cost in costs]
    read = cards(records).select("fraud_loss", "reissue_cost")
    assert read.rows() == [(1200.5, 0), (None, None), (None, 7.5)]
    assert read_file(as_csv(records))[1].bad_rows.select("line", "used").rows() == [
        (3, True),
        (4, True),
    ]
    assert "The reissue_cost is too low" in caplog.text


def test_a_mapping_a_filter_and_a_key_apply_as_to_the_other_inputs(cards):
    pan = "4111111111111111"
    record = {"no": pan, "at": "2025-03-25", "m": 3, "y": 2027, "bank": 12, "product": f"for {pan}"}
    read = cards(
        [record | {"test": "N"}, record | {"test": "Y"}],
        portfolio_column=("card=no", "time=at", "expires=m+y", "issuer=bank"),
        portfolio_keep="test=N",
        card_key="k",
    )
    card, product = map(CardKey(b"k").pseudonym, (pan, f"for {pan}"))
    assert read.rows() == [(card, T0, None, end_of("2027-03-31"), None, None, product, "12")]


def test_a_files_usual_names_are_recognised_and_a_missing_time_is_the_start(read_file):
    header = "Card Number;Card Status;Expiry Date;Card Product;Issuer ID;Status Date;State"
    rows = ["A;open;03/27;Gold;007;;OH", "A;blocked;;;;2025-03-25;OH", "B;open;;;;0;OH"]
    history, findings = read_file("\n".join([header, *rows]))
    assert history.portfolio.drop("fraud_loss", "reissue_cost").rows() == [
        ("A", 0, "active", end_of("2027-03-31"), "Gold", "007"),
        ("A", T0, "closed", None, None, None),
        ("B", 0, "active", None, None, None),
    ]
    assert not findings.describe_warnings()
    weeks = by_period(history, lambda time: time // 604_800)
    assert [each.portfolio.height for _, each in weeks] == [3]


def test_typed_dates_are_read_and_a_home_state_is_no_status(read_file):
    file = io.BytesIO()
    pl.DataFrame({"card": "A", "expires": date(2027, 3, 31), "state": "OH"}).write_parquet(file)
    history, findings = read_file(file.getvalue())
    assert history.portfolio.row(0)[:4] == ("A", 0, None, end_of("2027-03-31"))
    assert not findings.describe_warnings()


def test_a_portfolio_that_says_nothing_or_matches_no_payment_is_named(read_file):
    with pytest.raises(InputError, match="--portfolio-column status=COLUMN"):
        read_file("card,colour\nA,red\n")
    (warning,) = read_file("card,status\na,closed\n")[1].describe_warnings()
    assert "No card of the portfolio" in warning


def test_a_topic_needs_a_time_and_may_carry_change_records():
    closed = CARD | {"status": "closed"}
    decoded = decode([{"card": "A"}, envelope(CARD, closed), envelope(closed, None), CARD])
    assert [each[:2] for each in decoded.rejected] == [(0, "missing_field")]
    assert decoded.history.portfolio.select("status", "index").rows() == [("closed", 1), (None, 3)]
    assert decoded.left_out == [2]


@pytest.mark.parametrize("footer", ["Total,,900", "Grand total: 2,2,", "TOTAL 2 cards,,"])
def test_a_row_of_totals_is_left_out_and_counted(read_file, footer):
    rows = "card,expires,fraud_loss\nA,03/27,400\nTOTAL-7,03/27,500\n"
    history, findings = read_file(f"{rows}{footer}\n")
    assert history.portfolio["card"].to_list() == ["A", "TOTAL-7"]
    assert findings.bad_rows.is_empty()
    assert "left out 1 row of totals" in " ".join(findings.describe_counts())
