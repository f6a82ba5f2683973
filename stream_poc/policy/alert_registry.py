"""Keeps every alert, and turns each new result of the model into revisions of them.

Only the alerts that a result may change are revisited. The others are "at rest": a revisit would
change nothing.
"""

import dataclasses
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from stream_poc.domain.decisions import Ruling, changed_rulings
from stream_poc.domain.incidents import Assessment, Basis, Incident, days_of
from stream_poc.domain.messages import Alert, Campaign, Case
from stream_poc.domain.risk_profiles import RiskProfile
from stream_poc.domain.weeks import week_of_day
from stream_poc.policy import alerts
from stream_poc.policy.alert_states import Fate, Record, Situation, State, next_state
from stream_poc.policy.campaign_registry import CampaignRegistry
from stream_poc.policy.identity import as_revision_after
from stream_poc.policy.matching import Matching
from stream_poc.policy.pattern_registry import PatternRecord, PatternRegistry
from stream_poc.policy.ruled_alerts import (
    ANY_MERCHANT,
    bearing_on,
    dismissal_finder,
    places_ruling_on,
    ruled_share_of,
)
from stream_poc.policy.sites import SiteIndex, Sites

_TAKEN_OVER = 0.5  # of an alert's blame
_NEW = Record(Fate(State.CLEARED))


class Revised(NamedTuple):
    """What one run of the model changed: the messages to publish and the records to store."""

    alerts: list[Alert]  # the new revisions
    cases: list[Case]  # of those that an incident gave
    records: dict[str, Record]  # that changed, with or without a revision
    patterns: dict[str, PatternRecord]  # that changed
    revisited: list[str]  # the alerts and patterns whose fate or profiles may have changed
    campaigns: Sequence[Campaign] = ()  # the new revisions


class _Round(NamedTuple):
    """The facts of one model run that apply to all alerts, such as its time and decisions."""

    as_of: int
    basis: Basis
    rulings: tuple[Ruling, ...]
    frozen_before: int


class AlertRegistry:
    """All alerts, fraud patterns and campaigns, with their states and their risks to cards."""

    def __init__(
        self,
        records: Mapping[str, Record],
        model: str,
        max_bytes: int = 300_000,
        patterns: Mapping[str, PatternRecord] | None = None,
        campaigns: Mapping[str, Campaign] | None = None,
    ) -> None:
        """Start from stored records. `max_bytes` bounds a message's lists, to fit in Kafka."""
        self._records = dict(records)
        self._model = model
        self._max_bytes = max_bytes
        self._matching = Matching(self._records)
        self._ruled_at = SiteIndex[str]()  # each alert under the places where a decision moves it
        self._last_round: _Round | None = None
        self._restless: set[str] = set()  # alerts that any assessment may move
        self._await_cold: set[str] = set()  # alerts that only a cold fit may move
        self._doubted: set[str] = set()
        self._serials: dict[str, int] = {}  # each alert's place in the order of opening
        self._open: dict[str, Alert | None] = {}  # None for an alert that may open again
        self.patterns = PatternRegistry(patterns or {})
        self.campaigns = CampaignRegistry(campaigns or {}, self._matching.incident_of)
        self.profiles: dict[str, list[RiskProfile]] = {}  # of each live alert or pattern
        self.fates: dict[str, Fate] = {}  # of every alert and pattern
        for id, record in records.items():
            self._store(id, record)
        self.fates |= self.patterns.fates

    @property
    def open_alerts(self) -> list[Alert]:
        """The latest revision of each alert that may still be revised."""
        return list(filter(None, self._open.values()))

    @property
    def wants_cold(self) -> bool:
        """Whether an alert is in doubt, and only a model fit from scratch can keep or clear it."""
        return bool(self._doubted)

    def accusing(self, terminal: str, week: int) -> Alert | None:
        """Return the newest open alert that lists this terminal and week, if any does."""
        ids = [id for id in self._matching.alerts_at(terminal, week) if self._open[id]]
        return self._open[max(ids, key=self._serials.__getitem__)] if ids else None

    def revise(
        self, found: Assessment, rulings: Sequence[Ruling] = (), frozen_before: int = 0
    ) -> Revised:
        """Update the alerts, patterns and campaigns from a model's result; return what changed.

        Weeks before `frozen_before` are too near the end of retention to be judged, so what was
        said of them stands.
        """
        now = _Round(found.as_of, found.basis, tuple(rulings), frozen_before)
        due = {id: self._next_record(id, now) for id in self._take_due(found.incidents, now)}
        campaigns, moved = self.campaigns.revise(due, ChainMap(due, self._records), now.as_of)
        due |= {id: self._next_record(id, now) for id in moved if id in due or self._open.get(id)}
        ids = sorted(due, key=lambda id: (self._matching.rank_of(id), self._serials.get(id)))
        revised = Revised([], [], {}, {}, ids.copy(), campaigns)
        for id in ids:
            self._take(id, due[id], now, revised)
        self._matching.refile(revised.records)
        for id in ids:
            has_changed = id in revised.records
            if (has_changed or now.basis != "cold") and not self._is_at_rest(id, now):
                only_cold = now.basis == "warm" and not has_changed
                (self._await_cold if only_cold else self._restless).add(id)
        self._revise_patterns(found, frozen_before, revised)
        self._hand_over_to_patterns(revised)
        return revised

    def _take_due(self, incidents: Sequence[Incident], now: _Round) -> set[str]:
        """Return the ids of the alerts that this model run may change."""
        due = self._matching.follow(incidents) | self._restless
        if now.basis != "warm":
            due |= self._await_cold
        last, self._last_round = self._last_round, now
        if not last or last.frozen_before != now.frozen_before:
            due.update(self._open)
        elif last.rulings != now.rulings:
            for _, level, id, *_ in changed_rulings(last.rulings, now.rulings):
                due |= self._ruled_at.at_any([(level, id)], [ANY_MERCHANT] * (level == "merchant"))
        self._restless.clear()
        self._await_cold -= due
        return due

    def _take(self, id: str, new: Record, now: _Round, revised: Revised) -> None:
        """Store an alert's next record and its risks to cards, and add any news to `revised`."""
        old, incident = self._records.get(id, _NEW), self._matching.incident_of(id)
        assert new.alert is not None
        if new.alert is not old.alert:
            revised.alerts.append(new.alert)
            if incident:
                revised.cases.append(alerts.case_of(incident, new.alert, self._max_bytes))
        if new.fate.state.is_live:
            own = alerts.profiles_of(incident, new.alert) if incident else []
            self.profiles[id] = own + dismissal_finder(new.alert, new.outlived, now.rulings)
        else:
            self.profiles.pop(id, None)
            if week_of_day(days_of(new.alert)[1]) < now.frozen_before:
                new = Record(new.fate)
        if new != old:
            revised.records[id] = new
            self._store(id, new)

    def _is_at_rest(self, id: str, now: _Round) -> bool:
        """Whether a full refit that found the same breaches would leave the alert as it is."""
        record = self._records[id]
        return not record.alert or self._next_record(id, now._replace(basis="cold")) == record

    def _store(self, id: str, record: Record) -> None:
        state = record.fate.state
        self._records[id], self.fates[id] = record, record.fate
        (self._doubted.add if state is State.DOUBTED else self._doubted.discard)(id)
        self._serials.setdefault(id, len(self._serials))
        self._open[id] = record.alert if state.is_live else None
        self._ruled_at.remove(id)
        if record.alert:
            self._ruled_at.add(id, Sites(places_ruling_on(record.alert, record.outlived)))
        else:
            del self._open[id]

    def _revise_patterns(self, found: Assessment, frozen_before: int, revised: Revised) -> None:
        before = self.patterns.profiles
        revised.patterns.update(self.patterns.revise(found, frozen_before, self._open.values()))
        self.fates |= {id: each.fate for id, each in revised.patterns.items()}
        revised.revisited.extend(revised.patterns)
        if (after := self.patterns.profiles) is not before:
            for id in before:
                del self.profiles[id]
            self.profiles |= after
            revised.revisited.extend(before | after)

    def _hand_over_to_patterns(self, revised: Revised) -> None:
        """Make the fraud patterns at its shop the heirs of each alert that was just cleared."""
        for alert in revised.alerts:
            record = revised.records[alert.id]
            if record.fate.state is State.CLEARED and (new := self.patterns.heirs_of(alert)):
                fate = Fate(State.CLEARED, tuple(dict.fromkeys((*record.fate.heirs, *new))))
                revised.records[alert.id] = record._replace(fate=fate)
                self._store(alert.id, revised.records[alert.id])

    def _next_record(self, id: str, now: _Round) -> Record:
        old, incident = self._records.get(id, _NEW), self._matching.incident_of(id)
        if incident and self.campaigns.membership(id).waits:
            incident = dataclasses.replace(incident, needs_confirmation=True)
        was_live = old.fate.state.is_live
        shares = self._matching.heirs_of(old.alert) if old.alert and was_live else {}
        seen = _situation(old, incident, sum(shares.values()), now)
        state = next_state(old.fate.state, seen)
        heirs = (*shares, *old.fate.heirs) if state is State.MERGED else (*old.fate.heirs, *shares)
        fate = Fate(state, tuple(dict.fromkeys(heirs)))
        alert = self._next_alert(id, old, fate, incident, now)

        outlived = tuple(each for each in old.outlived if each in now.rulings)
        if state.is_live and state is not State.DOUBTED and now.basis != "warm":
            outlived = _dismissals(old.alert or alert, outlived, now.rulings)
        only_confirmed = old.only_confirmed
        if incident:
            only_confirmed = incident.has_confirmed_part and (only_confirmed or not was_live)
        return Record(fate, alert, outlived, only_confirmed)

    def _next_alert(
        self, id: str, old: Record, fate: Fate, incident: Incident | None, now: _Round
    ) -> Alert:
        """Return the alert's next message, or its last one if the change is too small to send."""
        last = old.alert
        if incident:
            alert = alerts.first_alert(id, incident, self._model, now.as_of)
            if last and old.fate.state.is_live:
                alert = alerts.continued(last, alert, now.frozen_before)
            alert = alerts.cut_to_fit(alert, self._max_bytes)
        else:
            assert last is not None
            if fate == old.fate and not fate.state.is_live:
                return last
            # Any share will do: an alert made of confirmed parts may span more than they do.
            alert = alerts.in_state(last, fate, ruled_share_of(last, now.rulings, True) > 0)
        alert = replace(alert, campaign=self.campaigns.membership(id).campaign)
        if last and not alerts.differs_materially(last, alert):
            return last
        return as_revision_after(last, alert, now.as_of)


def _situation(old: Record, incident: Incident | None, inherited: float, now: _Round) -> Situation:
    if (alert := old.alert) is None:
        return Situation(incident)
    dismissals = _dismissals(alert, old.outlived, now.rulings)
    is_confirmed = any(each.confirmed for each in bearing_on(alert, now.rulings))
    first_week, last_week = map(week_of_day, days_of(alert))
    return Situation(
        incident,
        now.basis,
        is_taken_over=inherited >= _TAKEN_OVER,
        dismissals=len(dismissals),
        new_dismissals=len(set(dismissals) - set(old.outlived)),
        dismissed_share=ruled_share_of(alert, now.rulings, False) if dismissals else 0.0,
        lost_confirmation=old.only_confirmed and not is_confirmed,
        begins_unjudged=first_week < now.frozen_before,
        ends_unjudged=last_week < now.frozen_before,
    )


def _dismissals(
    alert: Alert, outlived: Sequence[Ruling], rulings: Sequence[Ruling]
) -> tuple[Ruling, ...]:
    """Return the analysts' standing dismissals that overlap this alert, or once did.

    A dismissal can shorten the alert until the two no longer overlap.
    """
    theirs = {*outlived, *bearing_on(alert, rulings)}
    return tuple(each for each in rulings if each in theirs and not each.confirmed)
