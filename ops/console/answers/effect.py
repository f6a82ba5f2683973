"""Previews what confirming or dismissing some places, or undoing that, would change."""

import polars as pl

from stream_poc.domain.messages import Alert
from stream_poc.ops.batches.advice import among
from stream_poc.ops.console.answers.queue import Json
from stream_poc.ops.console.reading.history import ShownDecision, covers
from stream_poc.ops.console.reading.snapshot import Snapshot
from stream_poc.reporting.accused import accused_days, accused_place
from stream_poc.topologies.previews import nearest


def effect(snapshot: Snapshot, decisions: list[ShownDecision]) -> Json:
    """Return the incidents that these decisions bear on, and their counts of cards.

    `losing` counts the cards that nothing else keeps advised, and `dismissed` those that a
    dismissal has withdrawn. `earlier` has the other decisions that stand there, and `outlasting`
    the latest of them that covers all of each of these, or is empty if one is not so covered.
    """
    trails, first = snapshot.trails, decisions[0]
    touched = [id for id in trails if any(each.touches(trails[id].ever) for each in decisions)]
    on = {id: [each for each in decisions if each.touches(trails[id].now)] for id in touched}
    alerts = [snapshot.alerts[id] for id in snapshot.standing if on.get(id)]
    live = [each for each in alerts if not each.expired]
    ids = [each.id for each in live]
    advised = snapshot.reissues_under(ids).filter(pl.col("action") != "withdrawn")
    losing = snapshot.resting_on(ids)
    earlier, outlasting = list[ShownDecision](), []
    for each in decisions:
        near = snapshot.decisions.overlapping(each, (trails[id].ever for id in touched))
        others = [other for other in near if other not in decisions]
        earlier += others
        outlasting += [o for o in others if o.covers(each.scope, each.first_day, each.last_day)][:1]
    is_known = any(each[:2] == (first.scope, first.place) for each in snapshot.places)
    return {
        "incidents": [snapshot.entries[id] for id in ids],
        "partly": not all(any(covers(each, alert) for each in on[alert.id]) for alert in live),
        "exposed": _exposed(live, first),
        "expired": len(alerts) - len(live),
        **_by_action(advised),
        "losing": _by_action(losing),
        "elsewhere": len(advised) - len(losing),
        "ordered": advised.select(among(snapshot.orders["card"]).sum()).item(),
        "dismissed": snapshot.reissues_under(touched).filter(reason="dismissed").height,
        "earlier": list(dict.fromkeys(earlier)),
        "outlasting": outlasting if len(outlasting) == len(decisions) else [],
        "isKnown": is_known,
        "near": () if is_known else nearest(first.place, snapshot.places),
    }


def _by_action(advice: pl.DataFrame) -> dict[str, int]:
    return {action: len(advice.filter(action=action)) for action in ("reissue", "monitor")}


def _exposed(alerts: list[Alert], decision: ShownDecision) -> int | None:
    """Count the exposed cards of the alert with exactly this decision's place and days.

    Return None if there is no such alert.
    """
    for alert in alerts:
        first_day, last_day = accused_days(alert)
        last_days = (last_day, None) if alert.ongoing else (last_day,)
        is_own = accused_place(alert)[:2] == (decision.scope, decision.place)
        if is_own and decision.first_day == first_day and decision.last_day in last_days:
            return alert.evidence.cards if alert.evidence else None
    return None
