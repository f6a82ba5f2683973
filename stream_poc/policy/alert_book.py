"""All alerts: each assessment moves them on, and gives the revisions and risk profiles to send."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from stream_poc.decisions import Ruling
from stream_poc.detection.incidents import Assessment, Incident, days_of
from stream_poc.detection.risk_profiles import RiskProfile
from stream_poc.messages import Alert, Case
from stream_poc.policy import alerts
from stream_poc.policy.alert_states import Fate, Record, Situation, State, may_continue, next_state
from stream_poc.policy.matching import Heirs, continued_alerts
from stream_poc.policy.pattern_book import PatternBook, PatternRecord
from stream_poc.policy.ruled_alerts import bearing_on, dismissal_finder, ruled_share_of
from stream_poc.weeks import to_datetime, week_of_day

_TAKEN_OVER = 0.5  # of an alert's blame
_NEW = Record(Fate(State.CLEARED))


class Revised(NamedTuple):
    alerts: list[Alert]  # the new revisions
    cases: list[Case]  # of those that an incident gave
    records: dict[str, Record]  # that changed, with or without a revision
    patterns: dict[str, PatternRecord]  # that changed


class _Round(NamedTuple):
    found: Assessment
    rulings: Sequence[Ruling]
    frozen_before: int
    heirs: Heirs


class AlertBook:
    def __init__(
        self,
        records: Mapping[str, Record],
        model: str,
        max_bytes: int = 300_000,
        patterns: Mapping[str, PatternRecord] | None = None,
    ) -> None:
        """`max_bytes` bounds an alert's locations and a case's victims, to fit a record."""
        self._records = dict(records)
        self._model = model
        self._max_bytes = max_bytes
        self.patterns = PatternBook(patterns or {})
        self.profiles: dict[str, list[RiskProfile]] = {}  # of each live alert or pattern

    @property
    def open_alerts(self) -> list[Alert]:
        records = self._records.values()
        return [each.alert for each in records if each.alert and each.fate.state.is_live]

    @property
    def fates(self) -> dict[str, Fate]:
        return {id: each.fate for id, each in self._records.items()} | self.patterns.fates

    @property
    def wants_cold(self) -> bool:
        return any(each.fate.state is State.DOUBTED for each in self._records.values())

    def revise(
        self, found: Assessment, rulings: Sequence[Ruling] = (), frozen_before: int = 0
    ) -> Revised:
        """Weeks before `frozen_before` are no longer judged: what was said of them stands."""
        incidents = self._by_alert(found.incidents)
        now = _Round(found, rulings, frozen_before, Heirs(incidents))
        revised, profiles = Revised([], [], {}, self.patterns.revise(found, frozen_before)), {}
        kept = (id for id, each in self._records.items() if each.alert)
        for id in dict.fromkeys([*incidents, *kept]):
            old, incident = self._records.get(id, _NEW), incidents.get(id)
            new = self._next_record(id, old, incident, now)
            assert new.alert is not None
            if new.alert is not old.alert:
                revised.alerts.append(new.alert)
                if incident:
                    revised.cases.append(alerts.case_of(incident, new.alert, self._max_bytes))
            if new.fate.state.is_live:
                profiles[id] = self._profiles_of(new, new.alert, incident, rulings)
            elif week_of_day(days_of(new.alert)[1]) < frozen_before:
                new = Record(new.fate)
            if new != old:
                self._records[id] = revised.records[id] = new
        self.profiles = profiles | self.patterns.profiles
        return revised

    def _by_alert(self, incidents: Sequence[Incident]) -> dict[str, Incident]:
        """Each under the id of the alert that it continues, or under one never used."""
        records = self._records.values()
        known = (each.alert for each in records if each.alert and not each.alert.expired)
        continued, by_alert = continued_alerts(incidents, known), dict[str, Incident]()
        for number, incident in enumerate(incidents):
            ids = (alerts.alert_id(incident, attempt) for attempt in itertools.count())
            unused = (id for id in ids if id not in self._records and id not in by_alert)
            id = continued.get(number) or next(unused)
            if id not in self._records or may_continue(self._records[id].fate.state, incident):
                by_alert[id] = incident
        return by_alert

    def _next_record(self, id: str, old: Record, incident: Incident | None, now: _Round) -> Record:
        was_live = old.fate.state.is_live
        shares = now.heirs.of(old.alert) if old.alert and was_live else {}
        seen = _situation(old, incident, sum(shares.values()), now)
        state = next_state(old.fate.state, seen)
        heirs = (*shares, *old.fate.heirs) if state is State.MERGED else (*old.fate.heirs, *shares)
        fate = Fate(state, tuple(dict.fromkeys(heirs)))
        alert = self._next_alert(id, old, fate, incident, now)

        outlived = tuple(each for each in old.outlived if each in now.rulings)
        if state.is_live and state is not State.DOUBTED and now.found.basis != "warm":
            outlived = _dismissals(old.alert or alert, outlived, now.rulings)
        on_word_alone = old.on_word_alone
        if incident:
            on_word_alone = incident.has_confirmed_part and (on_word_alone or not was_live)
        return Record(fate, alert, outlived, on_word_alone)

    def _next_alert(
        self, id: str, old: Record, fate: Fate, incident: Incident | None, now: _Round
    ) -> Alert:
        """The last revision itself, unless a new one is worth sending."""
        last = old.alert
        if incident:
            alert = replace(alerts.first_alert(incident, self._model, now.found.as_of), id=id)
            if last and old.fate.state.is_live:
                alert = alerts.continued(last, alert, now.frozen_before)
            alert = alerts.cut_to_fit(alert, self._max_bytes)
        else:
            assert last is not None
            if fate == old.fate and not fate.state.is_live:
                return last
            # Any share will do: an alert made of confirmed parts may span more than they do.
            alert = alerts.in_state(last, fate, ruled_share_of(last, now.rulings, True) > 0)
        if last is None:
            return alert
        if not alerts.differs_materially(last, alert):
            return last
        return replace(alert, revision=last.revision + 1, as_of=to_datetime(now.found.as_of))

    def _profiles_of(
        self, record: Record, alert: Alert, incident: Incident | None, rulings: Sequence[Ruling]
    ) -> list[RiskProfile]:
        """An alert without an incident has none of its own: its state keeps its cards."""
        own = alerts.profiles_of(incident, alert) if incident else []
        return own + dismissal_finder(alert, record.outlived, rulings)


def _situation(old: Record, incident: Incident | None, inherited: float, now: _Round) -> Situation:
    if (alert := old.alert) is None:
        return Situation(incident)
    dismissals = _dismissals(alert, old.outlived, now.rulings)
    is_confirmed = any(each.confirmed for each in bearing_on(alert, now.rulings))
    first_week, last_week = map(week_of_day, days_of(alert))
    return Situation(
        incident,
        now.found.basis,
        is_taken_over=inherited >= _TAKEN_OVER,
        dismissals=len(dismissals),
        new_dismissals=len(set(dismissals) - set(old.outlived)),
        dismissed_share=ruled_share_of(alert, now.rulings, False) if dismissals else 0.0,
        lost_its_word=old.on_word_alone and not is_confirmed,
        begins_unjudged=first_week < now.frozen_before,
        ends_unjudged=last_week < now.frozen_before,
    )


def _dismissals(
    alert: Alert, outlived: Sequence[Ruling], rulings: Sequence[Ruling]
) -> tuple[Ruling, ...]:
    """Those that stand and bear on the alert, or did before they cut its window short."""
    theirs = {*outlived, *bearing_on(alert, rulings)}
    return tuple(each for each in rulings if each in theirs and not each.confirmed)
