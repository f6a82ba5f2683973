"""An incident as a public message."""

import hashlib

import msgspec

from stream_poc.messages import Alert, Evidence, Location
from stream_poc.policy.incident import Incident
from stream_poc.weeks import to_datetime, week_label, week_start


def alert_id(incident: Incident, attempt: int = 0) -> str:
    """Named after the place and its first week, so that separate runs mostly agree on it."""
    terminal = min(each.terminal for each in incident.locations)
    place = ["merchant", incident.merchant] if incident.merchant else ["terminal", terminal]
    first_week = min(each.week for each in incident.locations)
    digest = hashlib.sha256(msgspec.json.encode([*place, attempt])).hexdigest()
    return f"poc-{week_label(first_week)}-{digest[:12]}"


def first_alert(incident: Incident, evidence: Evidence | None, model: str, as_of: int) -> Alert:
    weeks = [each.week for each in incident.locations]
    return Alert(
        id=alert_id(incident),
        revision=1,
        status="opened",
        model=model,
        as_of=to_datetime(as_of),
        merchant=incident.merchant,
        probability=incident.probability,
        exposure_start=to_datetime(week_start(min(weeks))),
        exposure_end=to_datetime(week_start(max(weeks) + 1)),
        locations=tuple(
            Location(
                terminal=each.terminal,
                week=week_label(each.week),
                score=each.score,
                theta=each.theta,
                cards=each.cards,
                fraud_cards=each.fraud_cards,
                blame=each.blame,
            )
            for each in incident.locations
        ),
        location_count=len(incident.locations),
        evidence=evidence,
    )
