"""Which incident continues which alert, and which have taken over a part of another."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from stream_poc.detection.incidents import Incident, days_of, places_of, touching
from stream_poc.messages import Alert
from stream_poc.weeks import parse_week


def continued_alerts(incidents: Sequence[Incident], alerts: Iterable[Alert]) -> dict[int, str]:
    """By an incident's index, the alert that it touches: live and most overlap first."""
    pairs = set()
    for number, alert in touching(incidents, alerts):
        incident, (first, last) = incidents[number], days_of(alert)
        overlap = min(last, incident.last_day) - max(first, incident.first_day)
        pairs.add((alert.status == "cleared", -overlap, alert.id, number))
    chosen: dict[int, str] = {}
    taken = set()
    for *_, id, number in sorted(pairs):
        if number not in chosen and id not in taken:
            chosen[number] = id
            taken.add(id)
    return chosen


class Heirs:
    """Finds the incidents that hold a part of an alert, at its own level or at another."""

    def __init__(self, incidents: Mapping[str, Incident]) -> None:
        """`incidents` are by the id of their alert."""
        self._incidents = incidents
        self._at_place: defaultdict[tuple[str, str | None], set[str]] = defaultdict(set)
        self._at_location: dict[tuple[str, int], str] = {}
        for id, incident in incidents.items():
            self._at_place[incident.owner].add(id)
            self._at_place[incident.scope[:2]].add(id)
            self._at_location |= {each[:2]: id for each in incident.locations}

    def of(self, alert: Alert) -> dict[str, float]:
        """Each other alert's share of this one's blame, the largest first."""
        shares: defaultdict[str, float] = defaultdict(float)
        blame = sum(each.blame for each in alert.locations)
        for each in alert.locations if blame else ():
            if id := self._at_location.get((each.terminal, parse_week(each.week))):
                shares[id] += each.blame / blame
        for place in places_of(alert):
            for id in self._at_place.get(place, ()):
                if self._incidents[id].touches(alert):
                    shares[id] = 1.0
        shares.pop(alert.id, None)
        return dict(sorted(shares.items(), key=lambda each: (-each[1], each[0])))
