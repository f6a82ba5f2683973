"""What a report's type means, and reports that name only a transaction."""

import pytest

from stream_poc import InputError, InputSettings
from stream_poc.inputs.stream.records import RecordDecoder
from tests.core.inputs.exports.town import as_json
from tests.core.inputs.layouts import as_csv

DAY = 86_400
T0 = 1_741_046_400
PAYMENTS = (
    "id,transaction_id,card,terminal,time,amount,entry_mode\n"
    f"1,a,A,T,{T0},5,online\n2,b,B,T,{T0 + 1},6,chip\n3,b,B,T,{T0 + DAY},6,\n"
    f"4,c,C,T,{T0},7,\n5,c,D,T,{T0},7,\n6,4.1E+15,E,T,{T0},8,\n"
)
TYPES = {
    "stolen": ["Lost/Stolen", "Stolen Card", "01 - Card reported stolen", "LOST_OR_STOLEN"],
    "lost": ["Lost card", "lost"],
    "never_received": ["Never Received", "Card not received", "NRI", "Not received as issued"],
    "application": ["Fraudulent application"],
    "closed": ["Account closed"],
    None: [
        *("Goods not received", "13.1", 12.6, 4853, "Duplicate processing", "Friendly fraud"),
        *("Counterfeit merchandise", "not_fraud", "Credit not processed"),
    ],
    "fraud": [
        *("Counterfeit", "10.4", "4837", "Stolen card number", "Card not present", "06"),
        *("Account stolen", "Unauthorised duplicate", "something new"),
    ],
}


@pytest.mark.parametrize("meaning", TYPES)
def test_usual_types_are_understood_in_files_and_streams(read, meaning):
    records = [{"card": "A", "time": T0, "type": text} for text in TYPES[meaning]]
    types = read(PAYMENTS, as_csv(records))[0].reports["type"].to_list()
    decoded = RecordDecoder(InputSettings()).decode("report", list(map(as_json, records)), 2e9)
    assert decoded.history.reports["type"].to_list() == types
    assert len(types) + len(decoded.left_out) == len(records)
    closing = {each if each in TYPES else "fraud" for each in types}
    assert (closing, len(types)) == (({meaning}, len(records)) if meaning else (set(), 0))


def test_a_reason_speaks_where_its_code_does_not_and_the_frauds_are_listed(read):
    rows = [("53", "Not as described"), ("75", "x" * 999), ("10.4", "never received"), ("9", "")]
    reports = [{"card": "A", "time": T0, "reason_code": code, "reason": why} for code, why in rows]
    history, findings = read(PAYMENTS, as_csv(reports))
    assert history.reports["type"].to_list() == ["75", "10.4", "9"]
    assert "counted 3 rows as fraud: '10.4' (1), '75' (1), '9' (1)" in "".join(findings.describe())


@pytest.mark.parametrize("odd", ["soon", "2099-01-01", "01/02/2025"])
def test_a_posting_date_that_cannot_be_read_costs_no_report(read, odd):
    history, findings = read(PAYMENTS, f"card,time,posted_date\nA,{T0},{odd}\n")
    assert history.reports.select("time", "reported_at").rows() == [(T0, T0)]
    assert findings.undated_reports == findings.bad_rows.height + len(findings.warnings) == 1


def test_a_disputes_date_is_not_joined_to_the_frauds_time(read):
    history, _ = read(PAYMENTS, "card,time,dispute_date\nA,2025-03-04 00:00,2025-03-05\n")
    assert history.reports.select("time", "reported_at").rows() == [(T0, T0 + DAY)]


def test_a_retraction_stands_whatever_its_reason(read):
    reports = f"card,time,retracted,reason\nA,{T0},yes,not fraud\n"
    assert read(PAYMENTS, reports)[0].reports["retracted"].to_list() == [True]


def test_a_label_takes_its_transactions_card_time_amount_entry_mode_and_place(read):
    labels = f"transaction_id,date,is_fraud\na,{T0 + 9 * DAY},1\nb,,1\nc,,1\nz,,1\ny,,0\n"
    history, findings = read(PAYMENTS, labels)
    assert history.reports.drop("type", "retracted").rows() == [
        ("A", T0, T0 + 9 * DAY, "a", 5.0, "online", None, "T"),
        ("B", T0 + 1, T0 + 1, "b", 6.0, "chip", None, "T"),
    ]
    assert findings.bad_rows.select("line", "problem").rows() == [
        (4, "several cards have a transaction of its id"),
        (5, "no transaction that was read has its id"),
    ]
    assert (history.transactions.height, findings.undated_reports) == (6, 1)


@pytest.mark.parametrize(
    ("labels", "settings"),
    [
        ("transaction_id\na\n", {}),
        ("id,label\na,1\nb,0\n", {}),
        ("ref\n1\n", {"report_column": "transaction_id=ref", "column": "id=id"}),
        (f"card,txn_id,reported_at\nA,a,{T0 + DAY}\n", {}),
    ],
)
def test_labels_are_joined_in_their_usual_shapes_and_before_the_key(read, labels, settings):
    history, _ = read(PAYMENTS, labels, card_key="k", **settings)
    assert history.reports.select("card", "time").rows() == [(history.transactions["card"][0], T0)]


@pytest.mark.parametrize("payments", [PAYMENTS, f"card,terminal,time\nA,T,{T0}\n"])
def test_labels_that_match_nothing_are_refused(read, payments):
    with pytest.raises(InputError, match=r"none of them was found.*--column id="):
        read(payments, "transaction_id\nz\n")


def test_a_label_in_a_stream_is_a_dead_letter_that_says_why():
    values = [as_json({"transaction_id": "a", "reported_at": T0})]
    (letter,) = RecordDecoder(InputSettings()).decode("report", values, 2e9).rejected
    assert letter.reason == "missing_field"
    assert "keeps no transaction ids" in letter.detail
