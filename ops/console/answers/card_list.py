"""Matches a card network's list of compromised cards with our incidents.

The list's numbers go to no log and no topic.
"""

import threading
from pathlib import Path

import polars as pl
from scipy.special import bdtrc

from stream_poc.domain.card_numbers import look_like_card_numbers, masked_card
from stream_poc.inputs.rules.cards import CardKey
from stream_poc.inputs.settings import InputSettings
from stream_poc.jobs.trace.card_list import CardList
from stream_poc.ops.batches.card_numbers import with_spellings
from stream_poc.ops.console.answers.queue import Json
from stream_poc.ops.console.reading.snapshot import Snapshot

_MOST_SHOWN = 200
_CARDS_AT_ONCE = 100_000
# A list leans to cards that are much used, and such cards are under more incidents. So an incident
# is named only if it has clearly more of the list than it would at this many times its usual odds.
_LEANING = 2
_FALSE_NAMING = 0.01  # the most chance that a random list has of naming any incident
_READING = threading.Lock()  # Lists take turns, as the longest needs hundreds of megabytes.


def explain(
    snapshot: Snapshot, content: bytes, key: CardKey | None
) -> tuple[pl.DataFrame, str | None]:
    """Parse a list of cards, and return a row for each with the standing alerts that cover it.

    `card` is spelled as in the list. `alerts` is null for a card that no alert covers, and
    `is_victim` says for each of them whether the card is among its victims. A warning about any
    lines that were not read is returned too.
    """
    named = pl.concat([snapshot.reissues["card"], snapshot.victims["card"]])
    with _READING:
        uploaded = CardList(Path("The list"), InputSettings(), content)
        listed, _, warning = uploaded.find(lambda ids: _known_ids(ids, named, key)["listed"])
    ids = _known_ids(listed, named, key)
    pairs = ids.join(snapshot.covered(ids["card"]), on="card").unique(["listed", "alert"])
    found = pairs.sort("alert").group_by("listed").agg("is_victim", alerts="alert")
    rows = listed.to_frame("listed").join(found, on="listed", how="left", maintain_order="left")
    return rows.rename({"listed": "card"}), warning


def summary(snapshot: Snapshot, explained: pl.DataFrame, key: CardKey | None) -> Json:
    """Return how many of a list's cards the incidents cover, beside what chance would give.

    Only the incidents with more of the list than chance would give are named. Alerts of earlier
    versions do not say how many cards the bank has; chance is then None, and all are named.
    """
    uncovered = explained.filter(pl.col("alerts").is_null())["card"]
    covered, size = snapshot.covered(), len(explained)
    sizes = ((e.as_of, e.evidence.all_cards) for e in snapshot.alerts.values() if e.evidence)
    _, in_bank = max(sizes, default=(None, 0))  # The latest alert knows best.
    rows = (
        explained.drop_nulls("alerts")
        .with_columns(is_alone=pl.col("alerts").list.len() == 1)
        .explode("alerts", "is_victim")
        .group_by(alert="alerts")
        .agg(cards=pl.len(), alone=pl.sum("is_alone"), victims=pl.sum("is_victim"))
        .join(covered.group_by("alert").len("in_all"), on="alert")
        .sort("cards", "alert", descending=[True, False])
    )
    by_chance, named = None, rows
    if in_bank:
        share = (rows["in_all"] / in_bank).clip(0, 1)
        leaning = _LEANING * share / (1 + (_LEANING - 1) * share)
        tail = bdtrc(rows["cards"].to_numpy() - 1, size, leaning.to_numpy())  # the binomial's
        luck = pl.Series(tail * len(snapshot.standing))
        named = rows.with_columns(chance=size * share).filter(luck < _FALSE_NAMING)
        by_chance = size * min(covered["card"].n_unique() / in_bank, 1)
    return {
        "cards": size,
        "chance": by_chance,
        "incidents": [
            row | {"incident": snapshot.entries[row["alert"]]} for row in named.to_dicts()
        ],
        "unnamed": len(rows) - len(named),
        "unexplainedCount": len(uncovered),
        "unexplained": [masked_card(each) for each in uncovered.head(_MOST_SHOWN)],
        "mayLackKey": rows.is_empty() and not key and look_like_card_numbers(uncovered.to_list()),
    }


def as_table(explained: pl.DataFrame) -> pl.DataFrame:
    """Return an uploaded list's cards and their alerts to download, those under none first."""
    is_explained = pl.col("alerts").is_not_null()
    return explained.sort(is_explained, maintain_order=True).select(
        "card",
        explained=pl.when(is_explained).then(pl.lit("yes")).otherwise(pl.lit("no")),
        alerts=pl.col("alerts").list.join(";"),
    )


def _known_ids(listed: pl.Series, named: pl.Series, key: CardKey | None) -> pl.DataFrame:
    """Return a table that pairs each `listed` card id with its match among `named` ids.

    An id is tried as written, as bare digits, and as the pseudonym of either. As written, it may be
    a pseudonym already.
    """
    found = []
    for start in range(0, len(listed) + 1, _CARDS_AT_ONCE):
        ids = with_spellings(listed.slice(start, _CARDS_AT_ONCE))
        if key:
            ids = pl.concat([ids, ids.with_columns(key.pseudonyms(ids["card"]))])
        known = named.filter(named.is_in(ids["card"].implode()))
        found.append(ids.filter(pl.col("card").is_in(known.implode())))
    return pl.concat(found)
