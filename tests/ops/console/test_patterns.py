"""Fraud patterns, and the cards that only they put at risk, in the console's queue and lists."""

from datetime import UTC, datetime

from msgspec.structs import replace

from harness.console import record_of
from stream_poc.domain.messages import FraudPattern, Reissue
from stream_poc.ops.batches.lists import most_valuable
from stream_poc.ops.commands.stream.message_table import table_row
from stream_poc.ops.console.answers.queue import queue
from stream_poc.ops.console.reading.snapshot import Collector

START, END = (datetime(2025, 3, day, tzinfo=UTC) for day in (3, 6))
GUESSES = FraudPattern("pattern-1", 2, "updated", "enumeration", END, START, END, 40, "M9")
WAVE = FraudPattern("pattern-2", 1, "opened", "local_wave", END, START, END, 25)
GUESSED = Reissue("reissue-C", 1, "C", "reissue", 0.3, 140, (), END, patterns=(GUESSES.id,))
IN_WORDS = "thieves guess card numbers at M9: 40 victims from 2025-03-03 to 2025-03-05"


def test_the_queue_lists_the_patterns_that_stand_and_their_cards_can_be_ordered():
    collector, old = Collector(), replace(GUESSES, revision=1, victims=9)
    for message in (GUESSES, old, WAVE, replace(WAVE, revision=2, status="cleared"), GUESSED):
        collector.take_output([record_of(message, 1)])
    snapshot = collector.snapshot()
    shown = queue(snapshot, "analyst", None)
    assert (shown["patterns"], shown["incidents"]) == ([(GUESSES.id, IN_WORDS, "M9")], [])
    assert (shown["toOrder"], shown["totals"].saving) == (1, 140)
    assert most_valuable(snapshot.to_order).rows() == [
        ("C", 0.3, 140, "", GUESSES.id, None, None, GUESSES.id, None)
    ]


def test_tail_tells_of_a_pattern_and_names_it_beside_its_cards():
    assert table_row(GUESSES).endswith(IN_WORDS)
    assert table_row(GUESSED).endswith(GUESSES.id)
