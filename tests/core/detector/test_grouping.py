import polars as pl

from stream_poc.policy.grouping import group_incidents


def grouped(*rows):
    frame = pl.DataFrame(rows, ["merchant", "terminal", "week", "score"], orient="row")
    incidents = group_incidents(
        frame.with_columns(theta=0.1, cards=9, fraud_cards=3, blame=2.0, risk=0.1)
    )
    return [
        (one.merchant, one.probability, [each[:2] for each in one.locations]) for one in incidents
    ]


def test_adjacent_weeks_join_and_a_gap_splits():
    assert grouped((None, "T", 1, 0.8), (None, "T", 2, 0.9), (None, "T", 4, 1.0)) == [
        (None, 1.0, [("T", 4)]),
        (None, 0.9, [("T", 2), ("T", 1)]),
    ]


def test_a_merchants_terminals_join_but_not_a_terminal_with_its_name():
    assert grouped(("M", "A", 1, 0.9), ("M", "B", 2, 0.9), (None, "M", 1, 0.8)) == [
        ("M", 0.9, [("A", 1), ("B", 2)]),
        (None, 0.8, [("M", 1)]),
    ]
