"""The range of days that the model looks at, robust to a few misdated records."""

from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array
from stream_poc.domain.weeks import is_stray, week_of_day
from stream_poc.models.noisy_or.parameters import Parameters


@dataclass(frozen=True)
class Timeline:
    """The days of the history, with each one's number of visits.

    Within the model, days count from `first_day`.
    """

    first_day: int
    visits: Array  # by all cards, on each day
    now: int  # the last day on which fraud could have been reported
    observed: Array  # whether fraud on each day could have been reported
    undated: bool  # the reports' dates say nothing, and all count as `now`
    grace_days: int = 0  # a fraud dated up to so long after `now` counts as of `now`
    # By day, the unharmed cards that were closed. It is empty if there were none.
    closings: Array = field(default_factory=lambda: np.zeros(0))
    # Where reports come in loads and bear the load's date: each load's days, ending with that date.
    loads: tuple[range, ...] = ()

    @property
    def days(self) -> int:
        return len(self.visits)

    @property
    def today(self) -> int:
        """The last day on which fraud could have been reported, in days since 1970."""
        return self.first_day + self.now

    @property
    def weeks(self) -> Array:
        """The ISO week of each day."""
        return week_of_day(self.first_day + np.arange(self.days))

    @property
    def earliest(self) -> Array:
        """For a report dated on each day, the first day on which its fraud is taken to lie."""
        earliest = np.arange(self.days)
        for load in self.loads:
            earliest[load[-1]] = load[0]
        return earliest

    def spread(self, by_date: Array) -> Array:
        """Turn counts of reports by date into frauds by day, by spreading each load evenly."""
        by_day = by_date.astype(float)
        for load in self.loads:
            by_day[load[-1]] = 0
            by_day[load.start : load.stop] += by_date[load[-1]] / len(load)
        return by_day

    def closed_by_week(self) -> Array:
        """Return, for the cards closed in each week, the share closed by noon of each day.

        A place's counts give only the week in which a card was closed, so the day is estimated from
        all cards' closings.
        """
        if not len(self.closings):
            return np.zeros((0, self.days))
        week = self.weeks - self.weeks[0]
        weights = np.where(np.bincount(week, self.closings)[week], self.closings, 1.0)
        shares = (np.arange(week[-1] + 1)[:, None] == week) * weights
        shares /= shares.sum(axis=1, keepdims=True)
        closed: Array = shares.cumsum(axis=1) - shares / 2
        return closed

    @property
    def closed_cards(self) -> Array:
        """The number of cards that the bank had closed, without fraud, by noon on each day."""
        closings = self.closings if len(self.closings) else np.zeros(self.days)
        closed: Array = closings.cumsum() - closings / 2
        return closed

    def has_days_of(self, other: "Timeline") -> bool:
        """Return whether the other timeline has the same days, whatever their traffic."""
        days = attrgetter("first_day", "days", "now", "undated", "loads")
        return bool(days(self) == days(other))

    def goes_on_from(self, earlier: "Timeline", most_days: int = 1) -> bool:
        """Return whether this timeline has an earlier one's days, and at most so many more."""
        is_alike = (self.first_day, self.undated) == (earlier.first_day, earlier.undated)
        steps = self.days - earlier.days, self.now - earlier.now
        return is_alike and all(0 <= step <= most_days for step in steps)

    def place(self, fraud_days: Array) -> Array:
        """Convert fraud dates to days since the history's start; -1 outside the usable days."""
        if self.undated:
            return np.full(len(fraud_days), self.now)
        days = fraud_days - self.first_day
        nearest = days.clip(0, self.now)
        believed = (days >= 0) & (days <= self.now + self.grace_days) & self.observed[nearest]
        return np.where(believed, nearest, -1)


def timeline_of(
    daily: pl.DataFrame, fraud_days: Array, ignore_dates: bool, params: Parameters
) -> Timeline:
    """Return the timeline for these `daily` counts of visits (one day or more) and fraud days."""
    days, visits = daily["day"].to_numpy(), daily["visits"].to_numpy()
    _, week = np.unique(week_of_day(days), return_inverse=True)
    real = ~is_stray(np.bincount(week, visits))[week]
    first, last_payment = int(days[real].min()), int(days[real].max())

    frauds = np.sort(fraud_days[fraud_days >= first])
    trail, gap = params.report_trail_days, params.report_gap_days
    undated = ignore_dates or _bear_one_date(frauds, first, params)
    if undated or not len(frauds):
        begins, now = (last_payment + 1,) * 2 if undated else (first, last_payment)
    else:
        strays = max(params.stray_reports, int(params.stray_report_share * len(frauds)))
        strays = min(strays, (len(frauds) + 1) // 2)
        begins, ends = int(frauds[strays - 1]) - trail, int(frauds[-strays])
        now = max(ends, min(last_payment, ends + trail))
    last = max(now, last_payment)
    first = max(first, last - params.max_history_days)

    every_day = np.arange(first, last + 1)
    observed = (every_day >= begins) & (every_day <= now)
    if len(frauds) and not undated:
        near = np.searchsorted(frauds, [every_day - gap, every_day + gap + 1])
        observed &= near[1] > near[0]
    loads = () if undated else _loads(frauds[frauds <= now] - first, params)
    if loads:
        observed[max(loads[0].start - trail, 0) : loads[-1].stop] = True
        observed[max(loads[-1].stop, ends + 1 - first) :] = False
    kept = (days >= first) & (days <= last)
    by_day = np.bincount(days[kept] - first, visits[kept], len(every_day))
    closings = np.bincount(days[kept] - first, daily["closings"].to_numpy()[kept], len(every_day))
    closings = closings if closings.any() and not undated else closings[:0]
    return Timeline(first, by_day, max(now - first, 0), observed, undated, gap, closings, loads)


def _loads(dates: Array, params: Parameters) -> tuple[range, ...]:
    """Return the days that each load of reports covers, or none if reports have their own dates.

    A load's date has more reports than the days around it together. A sale of stolen cards can make
    such a peak too, so most of the reports must lie on such dates.
    """
    counts, reach = np.bincount(dates[dates >= 0], minlength=1), params.load_gap_days
    peaks = np.flatnonzero(2 * counts > np.convolve(counts, np.ones(2 * reach + 1))[reach:-reach])
    large = counts[peaks][counts[peaks] >= params.least_load_reports]
    if len(large) < params.least_loads or large.sum() < params.loaded_share * counts.sum():
        return ()
    before_first = max(int(peaks[0] - np.median(np.diff(peaks))), -1)
    return tuple(range(a + 1, b + 1) for a, b in pairwise([before_first, *peaks.tolist()]))


def _bear_one_date(frauds: Array, first: int, params: Parameters) -> bool:
    """Return whether nearly all fraud reports share one date, well into the history.

    That is the mark of an exported list of cards, which lacks the real dates.
    """
    dates, counts = np.unique(frauds, return_counts=True)
    return bool(
        len(frauds) > 1
        and counts.max() >= params.undated_share * len(frauds)
        and dates[counts.argmax()] - first > params.undated_after_days
    )
