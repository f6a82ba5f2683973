"""Keeps every fraud pattern, such as card testing, and revises it after full refits.

A pattern is opened, revised and then cleared. If it begins in weeks that are too old to be judged,
it expires instead.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from stream_poc.domain.incidents import Assessment, Pattern
from stream_poc.domain.messages import Alert, FraudPattern
from stream_poc.domain.risk_profiles import RiskProfile
from stream_poc.domain.weeks import DAY_S, to_datetime, week_of_day, week_start
from stream_poc.policy.alert_states import Fate, State
from stream_poc.policy.identity import Candidate, as_revision_after, kept_ids, new_id, says_the_same


class PatternRecord(NamedTuple):
    """A fraud pattern as it is stored. No record is ever deleted, so that no id is used twice."""

    state: State
    message: FraudPattern
    heirs: tuple[str, ...] = ()  # the alerts that stood at its shop when it was cleared

    @property
    def fate(self) -> Fate:
        return Fate(self.state, self.heirs, is_pattern=True)


class PatternRegistry:
    """All published fraud patterns, such as card testing, with the live ones' card risks."""

    def __init__(self, records: Mapping[str, PatternRecord]) -> None:
        self._records = dict(records)
        # The patterns and `frozen_before` with which another revision would change nothing.
        self._at_rest_with: tuple[tuple[Pattern, ...], int] | None = None
        self.profiles: dict[str, list[RiskProfile]] = {}  # of each live one; replaced, not changed

    @property
    def fates(self) -> dict[str, Fate]:
        return {id: each.fate for id, each in self._records.items()}

    @property
    def standing(self) -> list[FraudPattern]:
        """The latest revision of each fraud pattern that may still be revised."""
        return [message for state, message, _ in self._records.values() if state.is_live]

    def heirs_of(self, alert: Alert) -> tuple[str, ...]:
        """Return the ids of the standing fraud patterns at an alert's shop."""
        return tuple(each.id for each in self.standing if _at_one_shop(each, alert))

    def revise(
        self, found: Assessment, frozen_before: int = 0, alerts: Collection[Alert | None] = ()
    ) -> dict[str, PatternRecord]:
        """Update the fraud patterns from a model's result, and return the records that changed.

        A pattern that is cleared hands its cards over to the standing `alerts` at its shop. They
        were at risk whatever the cause, so their orders are not recalled.
        """
        if (given := (tuple(found.patterns), frozen_before)) == self._at_rest_with:
            return {}
        by_id, changed = self._by_id(found.patterns, frozen_before), {}
        for id in dict.fromkeys([*by_id, *(each.id for each in self.standing)]):
            old = self._records.get(id)
            state, message, _ = _next_record(id, old, by_id.get(id), frozen_before)
            if not (old and state is old.state and says_the_same(old.message, message)):
                message = as_revision_after(old.message if old else None, message, found.as_of)
                others = filter(None, alerts if state is State.CLEARED else ())
                heirs = tuple(each.id for each in others if _at_one_shop(message, each))
                changed[id] = self._records[id] = PatternRecord(state, message, heirs)
        self._at_rest_with = None if changed else given
        profiles = {id: [p._replace(alert=id) for p in each.profiles] for id, each in by_id.items()}
        if (profiles := {id: each for id, each in profiles.items() if each}) != self.profiles:
            self.profiles = profiles
        return changed

    def _by_id(self, patterns: Sequence[Pattern], frozen_before: int) -> dict[str, Pattern]:
        """Return the fraud patterns by id: that of a matching stored one, or else a new id.

        A pattern gets a new id only if the model is sure of it.
        """
        judged = [each for each in patterns if week_of_day(each.last_day) >= frozen_before]
        stored = defaultdict(list)
        for record in self._records.values():
            last = record.message
            stored[_family(last.kind), last.merchant or last.terminal].append(record)
        candidates: list[Candidate] = [
            ((number,), message.id, number)
            for number, pattern in enumerate(judged)
            for state, message, _ in stored[_family(pattern.kind), pattern.shop and pattern.shop.id]
            if state.is_live or (pattern.is_sure and state is State.CLEARED)
            if pattern.shop or _shares_a_day(pattern, message)  # A local wave has no shop.
        ]
        kept, by_id = kept_ids(candidates), dict[str, Pattern]()
        for number, pattern in enumerate(judged):
            if number in kept:
                by_id[kept[number]] = pattern
            elif pattern.is_sure:
                subject = pattern.kind, pattern.shop and pattern.shop[:2]
                by_id[new_id("pattern", pattern.first_day, subject, self._records, by_id)] = pattern
        return by_id


def _next_record(
    id: str, old: PatternRecord | None, pattern: Pattern | None, frozen_before: int
) -> PatternRecord:
    """Return a fraud pattern's next state and message, which has yet to be numbered and dated."""
    last = old.message if old and old.state.is_live else None
    is_ageing = last is not None and last.start < to_datetime(week_start(frozen_before))
    if pattern is None:
        assert last is not None
        if is_ageing:
            return PatternRecord(State.EXPIRED, replace(last, expired=True))
        return PatternRecord(State.CLEARED, replace(last, status="cleared"))
    start = last.start if last and is_ageing else to_datetime(pattern.first_day * DAY_S)
    end = to_datetime((pattern.last_day + 1) * DAY_S)
    shop = {pattern.shop.level: pattern.shop.id} if pattern.shop else {}
    message = FraudPattern(
        *(id, 1, "opened", pattern.kind, end, start, end, len(pattern.cards)),
        merchant=shop.get("merchant"),
        terminal=shop.get("terminal"),
        merchant_name=pattern.merchant_name,
    )
    return PatternRecord(State.AGEING if is_ageing else State.OPEN, message)


def _family(kind: str) -> str:
    """Return one name for card testing and enumeration, since one may turn out to be the other."""
    return "testing" if kind == "enumeration" else kind


def _at_one_shop(pattern: FraudPattern, alert: Alert) -> bool:
    shop = pattern.merchant or pattern.terminal
    return shop is not None and shop == (alert.merchant or alert.terminal)


def _shares_a_day(pattern: Pattern, message: FraudPattern) -> bool:
    start, end = (to_datetime(day * DAY_S) for day in (pattern.first_day, pattern.last_day + 1))
    return start < message.end and message.start < end
