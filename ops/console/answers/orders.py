"""Summarises the batches of ordered cards, and the cards still to order or to recall."""

import polars as pl

from stream_poc.ops.batches import lists
from stream_poc.ops.batches.registry import Selection
from stream_poc.ops.console.answers.queue import Json
from stream_poc.ops.console.reading.snapshot import Snapshot

_MOST_BATCHES = 500
_MOST_ISSUERS = 2000


def orders(snapshot: Snapshot, wanted: Selection) -> Json:
    """Return the JSON for the console's view of the orders for replacement cards.

    It has the batches ordered, how many `wanted` cards are left to order, how many to recall for
    each reason and in each batch, and the card issuers. A reason comes with whether the incident
    that the cards were ordered on stands today, as their advice is not sent again if that changes.
    """
    cards = lists.selected(snapshot.to_order, snapshot.alerts, wanted)
    issuers = snapshot.reissues["issuer"].unique().drop_nulls().cast(pl.String).sort()
    made = lists.batch_table(snapshot.batches.batches.values())
    standing = [each.id for each in snapshot.findings if each.status != "cleared"]
    stands = pl.col("incident").replace(snapshot.survivors).is_in(standing).alias("stands")
    recalls = snapshot.recalls.group_by("reason", stands).len().select("reason", "len", "stands")
    return {
        "toOrder": len(cards),
        "saving": cards["expected_saving"].sum(),
        "doubtful": len(snapshot.unordered) - len(snapshot.to_order),
        "batches": made.head(_MOST_BATCHES).to_dicts(),
        "recalled": snapshot.recalls["batch"].value_counts().sort("batch").rows(),
        "count": len(made),
        "recalls": recalls.sort("len", "reason", "stands", descending=True).rows(),
        "issuers": issuers.head(_MOST_ISSUERS).to_list(),
    }
