"""The list of incidents that an analyst works through, and the details of one incident."""

from dataclasses import replace

import polars as pl

from stream_poc.ops.console.answers.money import Accounts
from stream_poc.ops.console.answers.teamwork import Teamwork
from stream_poc.ops.console.reading.snapshot import Snapshot
from stream_poc.reporting.page.cards import cards_by_alert
from stream_poc.reporting.page.entries import shown_campaigns, shown_patterns, whole_entry

Json = dict[str, object]

_MOST_DECISIONS = 500
_MOST_CLOSED = 1000


def queue(snapshot: Snapshot, user: str, linked: str | None) -> Json:
    """Return one analyst's list of incidents, with assignees, recent changes and totals.

    The list has every open alert, the latest closed ones, and the alert `linked` from the page's
    address.
    """
    entries = snapshot.entries.values()
    standing = [each for each in entries if not each.cleared]
    closed = [each for each in entries if each.cleared]
    closed.sort(key=lambda each: snapshot.trails[each.id].changes[-1].time, reverse=True)
    listed = standing + closed[:_MOST_CLOSED]
    listed += [each for each in closed[_MOST_CLOSED:] if each.id == linked]
    return {
        "incidents": listed,
        **Teamwork(snapshot).of_queue(user, [each.id for each in listed]),
        "totals": snapshot.index.totals,
        "toOrder": len(snapshot.to_order),
        "toRecall": len(snapshot.recalls),
        "patterns": shown_patterns(snapshot.patterns.values()),
        "campaigns": shown_campaigns(snapshot.campaigns.values(), snapshot.reissues_under),
    }


def incident(snapshot: Snapshot, id: str, accounts: Accounts) -> Json:
    """Return the evidence, history, notes, orders and money of an alert, or of a campaign.

    The page draws a campaign's evidence from the queue, and its money is on its alerts' pages.
    """
    snapshot, family = snapshot.narrowed(id), snapshot.family(id)
    under = snapshot.reissues if family[0] == id else snapshot.reissues_under([id])
    covered = under["card_hash"].filter(under["action"] != "withdrawn").implode()
    is_its_order = pl.col("incident").is_in(family) | pl.col("card").hash().is_in(covered)
    page: Json = {
        "incident": {"id": id},
        "changes": [],
        "survivor": None if family[0] == id else snapshot.entries.get(family[0]),
        "merged": [],
        **Teamwork(snapshot).of_incident(id),
        "ordered": snapshot.orders.select(is_its_order.sum()).item(),
        "toOrder": len(snapshot.to_order),
        "money": None,
    }
    if alert := snapshot.alerts.get(id):
        page["incident"] = whole_entry(alert, cards_by_alert(under, [id])[id])
        page["changes"] = snapshot.trails[id].changes
    if alert and family[0] == id:
        money = replace(accounts, snapshot=snapshot).of_incident(id)
        page["money"] = money | {"listed_victims": snapshot.entries[id].victims}
        page["merged"] = [snapshot.entries[each] for each in family[1:]]
    return page


def decisions(snapshot: Snapshot) -> Json:
    """Return the analysts' latest decisions, and how many there are in all."""
    made = list(snapshot.decisions.by_id.values())
    return {"decisions": made[:_MOST_DECISIONS], "count": len(made)}
