"""The detector: holds the victims and the analysts' rulings, and has a model assess them."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import polars as pl

from stream_poc.counting.questions import Asking
from stream_poc.counting.runs import fingerprint
from stream_poc.counting.visits import VISITS
from stream_poc.decisions import Ruling
from stream_poc.detection.incidents import Assessment
from stream_poc.detection.noisy_or_runner import NoisyOrRunner
from stream_poc.detection.runner import VICTIMS, Request, judged_visits
from stream_poc.errors import InputError
from stream_poc.history import with_details
from stream_poc.messages import Alert
from stream_poc.models.noisy_or.fitting import Fit
from stream_poc.settings import STREAM_MODELS, DetectionSettings
from stream_poc.weeks import DAY_S, week_start

if TYPE_CHECKING:
    from stream_poc.detection.breachradar_runner import BreachRadarRunner


class Detector:
    """Filled once by `scan`, and kept up to date by the stream. Not for two threads at once."""

    def __init__(self, settings: DetectionSettings) -> None:
        if settings.model not in STREAM_MODELS:
            raise InputError(
                f"Model {settings.model} runs only in scan. Choose {' or '.join(STREAM_MODELS)}."
            )
        self._settings = settings
        self._victims, self._visits = VICTIMS.to_frame(), VISITS.to_frame()
        self._changed: set[str] = set()
        self._rulings: tuple[Ruling, ...] = ()
        self._horizon = 0
        self._runner: NoisyOrRunner | BreachRadarRunner
        if settings.model == "noisy-or":
            self._runner = NoisyOrRunner(settings)
        else:
            from stream_poc.detection import breachradar_runner  # Numba is slow to import

            self._runner = breachradar_runner.BreachRadarRunner(settings)

    @property
    def victim_count(self) -> int:
        return self._victims.height

    @property
    def settled(self) -> bool:
        """Whether the last assessment is that of a cold fit, and so of `scan`."""
        return self._runner.settled

    @property
    def wants_cold(self) -> bool:
        """Whether warm fits have drifted so far that a `cold_fit` is due."""
        return self._runner.wants_cold

    def set_victims(self, victims: pl.DataFrame, visits: pl.DataFrame) -> None:
        """Add or replace VICTIMS, each with all its VISITS, also those after its fraud."""
        self.remove_victims(victims["card"])
        visits = visits.filter(pl.col("time") >= week_start(self._horizon)).select(*VISITS)
        visit = fingerprint(*(name for name in VISITS if name != "time"), "day")
        by_day = (
            visits.with_columns(day=pl.col("time") // DAY_S)
            .sort("time")
            .filter(visit.is_first_distinct())
        )
        self._victims = pl.concat(
            [self._victims, with_details(victims, VICTIMS).select(*VICTIMS).cast(VICTIMS)],
            rechunk=True,
        )
        self._visits = pl.concat([self._visits, by_day.select(*VISITS).cast(VISITS)], rechunk=True)

    def remove_victims(self, cards: Iterable[str]) -> None:
        removed = pl.Series(list(cards), dtype=pl.String)
        if len(removed):
            self._changed.update(removed)
            others = ~pl.col("card").is_in(removed.implode())
            self._victims, self._visits = self._victims.filter(others), self._visits.filter(others)

    def expire(self, before_week: int) -> None:
        self._horizon = before_week
        self._visits = self._visits.filter(pl.col("time") >= week_start(before_week))

    def set_rulings(self, rulings: Sequence[Ruling]) -> None:
        if tuple(rulings) != self._rulings:
            self._rulings = tuple(rulings)
            self._changed.update(self._victims["card"])

    def assess(
        self, alerted: Sequence[Alert] = (), from_week: int = 0, cold: bool = False
    ) -> Asking[Assessment]:
        """Warm-started, unless `cold`. Weeks before `from_week` are not judged."""
        visits = judged_visits(self._victims, self._visits, self._rulings, self._settings.visits)
        return self._runner.assess(
            Request(
                self._victims,
                visits,
                self._take_changed,
                self._rulings,
                alerted,
                self._horizon,
                from_week,
                cold,
            )
        )

    def cold_fit(self) -> Callable[[], Fit] | None:
        """Work for another process, on what the last assessment saw. Give its result to `adopt`."""
        return self._runner.cold_fit() if isinstance(self._runner, NoisyOrRunner) else None

    def adopt(self, fit: Fit) -> None:
        """The next assessment starts from this fit, and is settled if nothing has changed since."""
        assert isinstance(self._runner, NoisyOrRunner)
        self._runner.adopt(fit)

    def _take_changed(self) -> pl.Series:
        changed, self._changed = self._changed, set()
        return pl.Series(list(changed), dtype=pl.String)
