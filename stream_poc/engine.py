"""The incremental detector: a worker's model, alerts and advice, in memory and without Kafka."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from stream_poc.arrays.columns import Array
from stream_poc.counting.by_week import WeeklyCounters
from stream_poc.counting.in_memory import Window
from stream_poc.counting.questions import run_asking
from stream_poc.domain.decisions import Decision, Ruling, standing_rulings
from stream_poc.domain.fraud_reports import STANDINGS, Claim, Standing, claims_in, standing
from stream_poc.domain.history import History
from stream_poc.domain.messages import Output
from stream_poc.domain.portfolio import PORTFOLIO, current
from stream_poc.domain.scopes import Scope
from stream_poc.domain.visits import visits_in
from stream_poc.models.detector import Detector
from stream_poc.models.noisy_or.parameters import Parameters
from stream_poc.policy.alert_registry import AlertRegistry
from stream_poc.policy.card_states import Recommendation
from stream_poc.policy.exposures import exposures_in, window_of
from stream_poc.policy.review import CardReview, Profiles
from stream_poc.policy.verdicts import Verdicts
from stream_poc.settings import DetectionSettings

_DEFAULTS = DetectionSettings()


class Engine:
    """Finds points of compromise in payments that keep arriving, and advises on their cards.

    Give it events with `add` and `decide`, and call `assess` for the messages that a worker would
    publish. It holds every payment in memory and forgets none. One thread may use it at a time.
    docs/engine.md has an example that runs.
    """

    def __init__(self, settings: DetectionSettings = _DEFAULTS) -> None:
        self._settings = settings
        # As in a worker, a warm fit leaves a new day to the cold one. Here none need follow soon.
        self._detector = Detector(settings, Parameters(max_lag_days=1))
        self._registry = AlertRegistry({}, settings.model)
        self._verdicts = Verdicts(self._registry)
        self._visits = WeeklyCounters()
        self._cards = _CardsInMemory(self._visits)
        self._review = CardReview(self._cards, settings)
        self._decisions: set[Decision] = set()
        self._changed: set[int] = set()  # cards with visits or reports that the detector lacks
        self._has_news = False

    def add(self, history: History) -> None:
        """Take in payments, reports and records of cards, in any order. Repeats change nothing."""
        visits = visits_in(history.transactions, stored_cards=self._settings.reads_stored_cards)
        self._visits.add(visits)
        visitors = self._visits.numbers_of(visits["card"].unique(maintain_order=True)).tolist()
        reported = self._visits.numbers_of(history.reports["card"]).tolist()
        for card, (_, claim) in zip(reported, claims_in(history.reports), strict=True):
            self._cards.claims[card].add(claim)
        reported += self._cards.describe(history.portfolio)
        self._review.note(visitors, reported)
        self._changed.update(self._cards.claims.keys() & visitors, reported)
        if visitors:
            self._detector.note_counts(())
        self._has_news |= bool(visitors or reported)

    def decide(self, decisions: Iterable[Decision]) -> None:
        """Take in analysts' confirmations, dismissals and retractions, in any order."""
        new = set(decisions) - self._decisions
        self._decisions |= new
        self._has_news |= bool(new)

    def assess(self, cold: bool = True) -> list[Output]:
        """Return the alerts, fraud patterns, campaigns and reissues changed since the last call.

        They come in that order. By default the model is fitted from scratch, as in `scan`. With
        `cold=False` it starts from its last fit and works only on what changed. That is quicker,
        and may open and revise alerts, but it orders no card and ends no alert. Its result may be
        as of the day before, if the last fit was.
        """
        if not self._has_news and (self._detector.settled or not cold):
            return []
        self._has_news = False
        rulings = standing_rulings(self._decisions)
        self._detector.set_rulings(rulings)
        self._tell_of_victims()
        assessing = self._detector.assess(self._registry.open_alerts, cold=cold, may_lag=True)
        found = run_asking(assessing, self._visits.answer)
        revised = self._registry.revise(found, rulings)
        self._verdicts.note(revised.revisited)
        self._review.take(self._verdicts.next(rulings, found.as_of, self._detector.settled))
        messages: list[Output] = [*revised.alerts, *(p.message for p in revised.patterns.values())]
        messages += revised.campaigns
        for old, new in (change for page in self._review.pages() for change in page):
            self._cards.stored[new.message.card] = new
            if old is None or new.message != old.message:
                messages.append(new.message)
        return messages

    def _tell_of_victims(self) -> None:
        numbers, self._changed = sorted(self._changed), set()
        cards = self._visits.ids_of(numbers)
        reports = zip(cards, map(self._cards.report, numbers), strict=True)
        rows = [(card, *(report or Standing(None))) for card, report in reports]
        standings = pl.DataFrame(rows, STANDINGS, orient="row")
        if self._visits.close(standings):
            self._detector.note_counts(())
        victims = standings.drop_nulls("fraud_time")
        self._detector.remove_victims(set(cards).difference(victims["card"]))
        self._detector.set_victims(victims, self._visits.visits_of(victims["card"]))


class _CardsInMemory:
    """The cards' reports, visits and recommendations, in the form that a `CardReview` reads."""

    def __init__(self, visits: WeeklyCounters) -> None:
        self.claims: defaultdict[int, set[Claim]] = defaultdict(set)
        self.stored: dict[str, Recommendation] = {}
        self._visits = visits
        self._followed: Profiles = {}
        self._records = PORTFOLIO.to_frame().cast({"card": pl.Int32})
        self._closed_times: dict[int, int | None] = {}

    def describe(self, records: pl.DataFrame) -> list[int]:
        """Store the bank's records of cards' status and costs, and return those cards' numbers."""
        numbered = records.with_columns(card=self._visits.numbers_of(records["card"]))
        self._records = pl.concat([self._records, numbered])
        cards = numbered["card"].unique().to_list()
        self._closed_times.update(self.portfolio(cards).select("card", "closed_time").iter_rows())
        return cards

    def portfolio(self, cards: list[int]) -> pl.DataFrame:
        return current(self._records.filter(pl.col("card").is_in(cards)))

    def follow(self, changed: Profiles) -> Array:
        before, self._followed = self._followed, {**self._followed, **changed}
        profiles = (each for id in changed for each in (*before.get(id, ()), *changed[id]))
        visits = self._visits.visits_during(list(set(map(window_of, profiles))))
        return self._visits.numbers_of(visits["card"])

    def visitors(self, scope: Scope, first_day: int, last_day: int) -> Array:
        visits = self._visits.visits_during([Window(scope, first_day, last_day)])
        return self._visits.numbers_of(visits["card"])

    def exposures(
        self, cards: list[int], profiles: Profiles, rulings: Sequence[Ruling]
    ) -> pl.DataFrame:
        every = [each for of_alert in profiles.values() for each in of_alert]
        exposures = exposures_in(self._visits, every, rulings)
        numbered = exposures.with_columns(card=self._visits.numbers_of(exposures["card"]))
        return numbered.filter(pl.col("card").is_in(cards))

    def report(self, card: int) -> Standing | None:
        return standing(self.claims.get(card, ()), self._closed_times.get(card))

    def recommendations(self, cards: list[int]) -> Iterator[tuple[str, Recommendation | None, int]]:
        for id in self._visits.ids_of(cards):
            old = self.stored.get(id)
            yield id, old, old.message.revision + 1 if old else 1
