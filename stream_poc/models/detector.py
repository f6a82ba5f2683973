"""The detector: holds fraud victims and analysts' decisions, and runs a model on them."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import polars as pl

from stream_poc.counting.questions import Asking
from stream_poc.counting.victim_store import VictimStore
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.incidents import Assessment
from stream_poc.domain.messages import Alert
from stream_poc.domain.scopes import Scope
from stream_poc.domain.weeks import week_start
from stream_poc.errors import InputError
from stream_poc.models.noisy_or.parameters import Parameters
from stream_poc.models.request import Request
from stream_poc.settings import STREAM_MODELS, DetectionSettings

if TYPE_CHECKING:
    from stream_poc.models.breachradar.runner import BreachRadarRunner
    from stream_poc.models.noisy_or.runner import NoisyOrRunner


class Detector:
    """Holds fraud victims and analysts' decisions, and has a model say which places leak.

    `scan` fills it once, and the stream keeps it up to date. `parameters` are for the noisy-or
    model. It is not thread-safe. Methods that return `Asking` are generators, which yield requests
    for counts of cards and are sent the counts.
    """

    def __init__(self, settings: DetectionSettings, parameters: Parameters | None = None) -> None:
        if settings.model not in STREAM_MODELS:
            raise InputError(
                f"Model {settings.model} runs only in scan. Choose {' or '.join(STREAM_MODELS)}."
            )
        self._settings = settings
        self._victims = VictimStore()
        self._grown: list[Scope] | None = None
        self._rulings: tuple[Ruling, ...] = ()
        self._horizon = 0
        self._cold_input: Request | None = None  # of the fit from scratch that was last begun
        self._runner: NoisyOrRunner | BreachRadarRunner
        # Numba is slow to import, and large: the ledgers' process does without.
        if settings.model == "noisy-or":
            from stream_poc.models.noisy_or import runner as noisy_or

            self._runner = noisy_or.NoisyOrRunner(settings, parameters or Parameters())
        else:
            from stream_poc.models.breachradar import runner as breachradar

            self._runner = breachradar.BreachRadarRunner(settings)

    @property
    def victim_count(self) -> int:
        return len(self._victims)

    @property
    def settled(self) -> bool:
        """Whether the last result came from a fit from scratch, and so equals a batch scan's."""
        return self._runner.settled

    @property
    def wants_cold(self) -> bool:
        """Whether incremental updates have drifted so far that a fit from scratch is due."""
        return self._runner.wants_cold

    @property
    def can_fit_elsewhere(self) -> bool:
        """Whether `cold_fit` may be used, since the present fit can be updated while that runs."""
        return not self._runner.has_one_fixed_point and self._runner.is_incremental

    def set_victims(self, victims: pl.DataFrame, visits: pl.DataFrame) -> None:
        """Add or replace cards with reported fraud, each with its visits before and after it."""
        self._victims.set_victims(
            victims, visits.filter(pl.col("time") >= week_start(self._horizon))
        )

    def remove_victims(self, cards: Iterable[str]) -> None:
        """Forget these cards, as when their reports are retracted. Unknown cards are ignored."""
        self._victims.remove(cards)

    def expire(self, before_week: int) -> None:
        """Forget the visits before this week, and ignore any that come later."""
        if before_week != self._horizon:
            self._horizon = before_week
            self._victims.expire(week_start(before_week))
            self._victims.shed_tills()

    def set_rulings(self, rulings: Sequence[Ruling]) -> None:
        """Replace the analysts' standing confirmations and dismissals."""
        self._rulings = tuple(rulings)

    def note_counts(self, grown: Iterable[Scope]) -> None:
        """Note that the counts of cards paying at places have changed, for the next assessment.

        Only the `grown` places are rescored at once.
        """
        self._grown = [*(self._grown or ()), *grown]
        if begun := self._cold_input:
            self._cold_input = begun._replace(grown=[*{*(begun.grown or ()), *self._grown}])

    def assess(
        self,
        alerted: Sequence[Alert] = (),
        from_week: int = 0,
        cold: bool = False,
        may_lag: bool = False,
    ) -> Asking[Assessment]:
        """Return the breaches that the model now suspects, updating its last fit unless `cold`.

        The open alerts, `alerted`, may stay on less evidence. Weeks before `from_week` are not
        judged. If the result `may_lag`, a new day is left to `cold_fit`, and until then the result
        is as of the last fit's day.
        """
        grown, self._grown = self._grown, None
        known = self._victims, self._rulings, self._horizon
        return self._runner.assess(Request(*known, alerted, from_week, cold, grown, may_lag))

    def cold_fit(
        self, alerted: Sequence[Alert] = (), from_week: int = 0, horizon: int = 0
    ) -> Callable[[], Asking["NoisyOrRunner"]]:
        """Return a picklable function that assesses the present victims from scratch, for `adopt`.

        It leaves out the weeks before `horizon`, which must expire once its result is adopted, and
        not before.
        """
        assert not self._runner.has_one_fixed_point
        self._cold_input = Request(self._victims.copy(), self._rulings, horizon, alerted, from_week)
        request = self._cold_input._replace(victims=self._victims.copy())
        return partial(_fitted, self._runner.unfitted(), request)

    def adopt(self, fetch: Callable[[], "NoisyOrRunner"]) -> None:
        """Take over the result of `cold_fit`. The next assessment adds what has changed since.

        The old fit is freed before `fetch` is called, as each takes much of the process's memory.
        """
        begun, self._cold_input = self._cold_input, None
        assert begun is not None
        del self._runner
        self._runner, self._grown = fetch(), None if begun.grown is None else list(begun.grown)
        self._victims.note_changes_since(begun.victims)


def _fitted(runner: "NoisyOrRunner", request: Request) -> Asking["NoisyOrRunner"]:
    request.victims.expire(week_start(request.horizon))
    yield from runner.assess(request)
    return runner
