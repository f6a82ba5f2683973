"""The life of alerts: which incident is which alert, and when it is worth a new revision."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from stream_poc.messages import Alert, Evidence, Location
from stream_poc.policy.alerts import alert_id, first_alert
from stream_poc.policy.incident import Incident
from stream_poc.policy.reissues import Exposure
from stream_poc.weeks import parse_week, to_datetime, week_of

MAX_LOCATIONS_BYTES = 300_000  # the stored row holds the alert twice, and must fit a record
_MATERIAL_PROBABILITY = 0.02
_MATERIAL_SHARE = 0.05

Where = tuple[str, int]  # terminal and week


class Revised(NamedTuple):
    alerts: list[Alert]  # the new revisions
    retired: list[str]  # ids that can never come back
    exposures: dict[Where, Exposure]  # every accused location


class AlertBook:
    """Holds each alert's last revision. A cleared alert stays, so that it can open again."""

    def __init__(self, alerts: Iterable[Alert], model: str) -> None:
        self._alerts = {alert.id: alert for alert in alerts}
        self._model = model

    @property
    def open_alerts(self) -> list[Alert]:
        return [alert for alert in self._alerts.values() if _is_open(alert)]

    def accused(self) -> set[Where]:
        return {where for alert in self.open_alerts for where in _locations(alert)}

    def revise(
        self,
        incidents: Sequence[Incident],
        explain: Callable[[Incident], Evidence],
        as_of: int,
        frozen_before: int = 0,
    ) -> Revised:
        """Weeks before `frozen_before` are no longer judged: what was said of them stands."""
        revised = Revised([], [], {})
        matched = set()
        for incident, old in self._match(incidents):
            alert = first_alert(incident, None, self._model, as_of)
            if old is None:
                ids = (alert_id(incident, attempt) for attempt in itertools.count())
                alert = replace(alert, id=next(id for id in ids if id not in self._alerts))
            else:
                alert = _continue(old, alert, frozen_before)
            alert = replace(alert, locations=_that_fit(alert.locations))
            if old is None or _differs_materially(old, alert):
                self._alerts[alert.id] = replace(alert, evidence=explain(incident))
                revised.alerts.append(self._alerts[alert.id])
            matched.add(alert.id)
            for each in incident.locations:
                exposure = Exposure(alert.id, _first_week(alert), round(each.risk, 6))
                revised.exposures[each.terminal, each.week] = exposure
        for old in [alert for alert in self._alerts.values() if alert.id not in matched]:
            frozen = _first_week(old) < frozen_before
            if _is_open(old):
                ended = replace(old, revision=old.revision + 1, as_of=to_datetime(as_of))
                self._alerts[old.id] = (
                    replace(ended, status="updated", expired=True)
                    if frozen
                    else replace(ended, status="cleared", probability=0.0)
                )
                revised.alerts.append(self._alerts[old.id])
            elif frozen:
                del self._alerts[old.id]
                revised.retired.append(old.id)
        return revised

    def _match(self, incidents: Sequence[Incident]) -> Iterator[tuple[Incident, Alert | None]]:
        """Pair incidents with alerts that they overlap or touch: open and most overlap first."""
        near = defaultdict(set)
        for alert in self._alerts.values():
            if not alert.expired:
                for key in _neighbourhood(alert.merchant, _locations(alert), reach=1):
                    near[key].add(alert.id)
        pairs = []
        for number, incident in enumerate(incidents):
            locations = {(each.terminal, each.week) for each in incident.locations}
            keys = _neighbourhood(incident.merchant, locations, reach=0)
            for id in set[str]().union(*(near.get(key, ()) for key in keys)):
                alert = self._alerts[id]
                overlap = len(locations.intersection(_locations(alert)))
                pairs.append((not _is_open(alert), -overlap, id, number))
        chosen: dict[int, Alert] = {}
        taken = set()
        for *_, id, number in sorted(pairs):
            if number not in chosen and id not in taken:
                chosen[number] = self._alerts[id]
                taken.add(id)
        return ((incident, chosen.get(number)) for number, incident in enumerate(incidents))


def _is_open(alert: Alert) -> bool:
    return alert.status != "cleared" and not alert.expired


def _first_week(alert: Alert) -> int:
    return week_of(int(alert.exposure_start.timestamp()))


def _locations(alert: Alert) -> list[Where]:
    return [(each.terminal, parse_week(each.week)) for each in alert.locations]


def _neighbourhood(
    merchant: str | None, locations: Iterable[Where], reach: int
) -> set[tuple[str, str, int]]:
    keys = set()
    for terminal, week in locations:
        for near_week in range(week - reach, week + reach + 1):
            keys.add(("terminal", terminal, near_week))
            if merchant:
                keys.add(("merchant", merchant, near_week))
    return keys


def _continue(old: Alert, new: Alert, frozen_before: int) -> Alert:
    new = replace(new, id=old.id, revision=old.revision + 1)
    if not _is_open(old):
        return new
    frozen = tuple(each for each in old.locations if parse_week(each.week) < frozen_before)
    return replace(
        new,
        status="updated",
        exposure_start=old.exposure_start if frozen else new.exposure_start,
        locations=new.locations + frozen,
        location_count=new.location_count + len(frozen),
    )


def _that_fit(locations: tuple[Location, ...]) -> tuple[Location, ...]:
    sizes = itertools.accumulate(len(msgspec.json.encode(each)) for each in locations)
    return locations[: sum(size <= MAX_LOCATIONS_BYTES for size in sizes)]


def _differs_materially(old: Alert, new: Alert) -> bool:
    def outline(alert: Alert) -> tuple[object, ...]:
        places = {(each.terminal, each.week) for each in alert.locations}
        return _is_open(alert), alert.model, alert.merchant, alert.location_count, places

    def grew_or_shrank(figure: str) -> bool:
        before, after = (sum(getattr(each, figure) for each in a.locations) for a in (old, new))
        return bool(abs(after - before) > _MATERIAL_SHARE * before)

    return (
        outline(old) != outline(new)
        or abs(new.probability - old.probability) > _MATERIAL_PROBABILITY
        or any(map(grew_or_shrank, ("cards", "fraud_cards", "theta")))
    )
