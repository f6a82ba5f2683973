"""Snapshots of the console's topics. Requests read one while a thread gathers the next."""

import contextlib
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl
from kafka.consumer.fetcher import ConsumerRecord

from stream_poc.domain.decisions import Decision
from stream_poc.domain.messages import Alert, Campaign, Case, FraudPattern
from stream_poc.errors import InputError
from stream_poc.inputs.decisions import read_decision
from stream_poc.ops.batches import lists
from stream_poc.ops.batches.advice import CurrentOutput, survivors
from stream_poc.ops.batches.registry import BatchRegistry
from stream_poc.ops.clients import tolerant_decoder
from stream_poc.ops.console.reading.casework import Casework, Mark
from stream_poc.ops.console.reading.history import DecisionLog, Trail
from stream_poc.reporting.accused import NamedPlace
from stream_poc.reporting.page.cards import AdviceIndex, CardTotals, names_any, totals_by_alert
from stream_poc.reporting.page.entries import PageEntry, listed_entry, rank
from stream_poc.reporting.places import named_places

VICTIMS = pl.Schema({"card": pl.String, "alert": pl.String, "blame": pl.Float64, "day": pl.Date})
_decode_case: Callable[[bytes], Case | None] = tolerant_decoder(Case)


@dataclass
class StoredCase:
    """An alert's list of victims, kept as the JSON that the workers published."""

    encoded: bytes  # Few cases are ever opened, and JSON is the smaller form.

    @cached_property
    def victims(self) -> pl.DataFrame:
        """A table of each victim's card, chance of theft in this breach, and first fraud's day."""
        if (case := _decode_case(self.encoded)) is None:
            return VICTIMS.to_frame()
        rows = [(each.card, case.alert, each.blame, each.fraud_at.date()) for each in case.victims]
        return pl.DataFrame(rows, VICTIMS, orient="row")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An unchanging view of the alerts, advice, decisions and batches at one moment.

    Every view of the console asks here which incidents stand, which cards they cover, and which
    places are known, so that no two views disagree.
    """

    version: str
    mark: Mark  # how far the console had read
    alerts: dict[str, Alert]
    patterns: dict[str, FraudPattern]
    campaigns: dict[str, Campaign]
    trails: dict[str, Trail]
    cases: dict[str, StoredCase]
    decisions: DecisionLog
    casework: Casework
    batches: BatchRegistry
    horizon_ms: int  # Batches made before this time may have ended with retention.
    reissues: pl.DataFrame  # each card's latest advice; `credit` is the alert that it counts for
    index: AdviceIndex
    entries: dict[str, PageEntry]  # ranked, and without their evidence

    def case(self, alert_id: str) -> Case | None:
        """Return an alert's list of victims, or None if the workers have published none."""
        return _decode_case(self.cases[alert_id].encoded) if alert_id in self.cases else None

    def reissues_under(self, alert_ids: Iterable[str]) -> pl.DataFrame:
        """Return the latest advice on the cards of these alerts, and of any merged into them."""
        return self.index.under(e for id in alert_ids for e in (id, *self._merged.get(id, ())))

    def resting_on(self, alert_ids: list[str]) -> pl.DataFrame:
        """Return the advice that would be withdrawn if these alerts ended.

        That is the standing advice on their cards, less any that another alert or a fraud pattern
        keeps.
        """
        others = [e for id in self.standing if id not in alert_ids for e in self.family(id)]
        patterns = [id for id, each in self.patterns.items() if each.status != "cleared"]
        named = pl.col("patterns").cast(pl.String).str.split(";")
        is_kept = names_any(others) | named.list.eval(pl.element().is_in(patterns)).list.any()
        return self.reissues_under(alert_ids).filter(pl.col("action") != "withdrawn", ~is_kept)

    def covered(self, cards: pl.Series | None = None) -> pl.DataFrame:
        """Return a row for each standing `alert` and each `card` that it covers, of these or all.

        An alert covers its victims (`is_victim`), the cards that are advised on it, and those that
        were until they were closed. A card that it has let go keeps the alert's id in its last
        message, even if fraud comes later, so a list of victims that is whole has the last word.
        """
        is_sought = pl.lit(True) if cards is None else pl.col("card").is_in(cards.implode())
        listed = dict(self.victims["alert"].value_counts().iter_rows())
        cut = [id for id in self.standing if (self.entries[id].victims or 0) > listed.get(id, 0)]
        is_victim = pl.col("reason").eq_missing("reported")
        advised = (
            self.reissues.lazy()
            .filter(is_sought, pl.col("alerts").list.len() > 0)
            .filter((pl.col("action") != "withdrawn") | is_victim | (pl.col("reason") == "closed"))
            .select("card", alert="alerts", is_victim=is_victim)
            .explode("alert")
            .with_columns(pl.col("alert").replace(self.survivors))
            .filter(pl.col("alert").is_in(self.standing))
            .filter(~pl.col("is_victim") | pl.col("alert").is_in(cut))
        )
        victims = self.victims.lazy().filter(is_sought).select("card", "alert", is_victim=True)
        pairs = pl.concat([advised, victims]).group_by("card", "alert")
        return pairs.agg(pl.col("is_victim").any()).collect()

    def narrowed(self, id: str) -> "Snapshot":
        """Return this view with only one incident's cards in `reissues`, and all else as it is."""
        return replace(self, reissues=self.index.under(self.family(id)))

    def members(self, campaign_id: str) -> list[str]:
        """Return the ids of a campaign's alerts that stand."""
        known = (id for id in self.campaigns[campaign_id].alerts if id in self.entries)
        return [id for id in known if not self.entries[id].cleared]

    def family(self, id: str) -> list[str]:
        """Return an alert's id, or its successor's if merged, then all ids merged into that.

        A campaign's family is its own id, then the families of its alerts that stand.
        """
        if id in self.campaigns:
            return [id, *(each for member in self.members(id) for each in self.family(member))]
        head = self.survivors.get(id, id)
        return [head, *self._merged.get(head, ())]

    @cached_property
    def standing(self) -> list[str]:
        """The ids of the alerts that have not been cleared, dismissed or merged, in rank order."""
        return [id for id, entry in self.entries.items() if not entry.cleared]

    @cached_property
    def findings(self) -> list[Alert | FraudPattern | Campaign]:
        """All alerts, fraud patterns and campaigns, ended ones too."""
        return [*self.alerts.values(), *self.patterns.values(), *self.campaigns.values()]

    @cached_property
    def places(self) -> set[NamedPlace]:
        """The places that some message names, and that thus occur in the payments."""
        return named_places(self.findings)

    @cached_property
    def survivors(self) -> dict[str, str]:
        """The id that now replaces each merged alert, by that alert's id."""
        return survivors(self.alerts)

    @cached_property
    def ended(self) -> pl.DataFrame:
        """A table of all cards whose advice is withdrawn or recalled, even in a narrowed view."""
        is_withdrawn = pl.col("action") == "withdrawn"
        return self.index.reissues.filter(is_withdrawn | pl.col("recall").is_not_null())

    @cached_property
    def orders(self) -> pl.DataFrame:
        """A table of the cards that were ordered for reissue, in batches not cancelled."""
        return self.batches.orders()

    @cached_property
    def unordered(self) -> pl.DataFrame:
        """A table of the cards that are advised for reissue and are in no known batch."""
        return lists.unordered(self.reissues, self.orders)

    @cached_property
    def to_order(self) -> pl.DataFrame:
        """A table of the cards still to order for reissue.

        It leaves out cards that may have been ordered in a batch which Kafka has since deleted.
        """
        return lists.without_doubtful(self.unordered, self.alerts, self.horizon_ms)

    @cached_property
    def recalls(self) -> pl.DataFrame:
        """A table of the ordered cards whose advice to reissue has turned out wrong."""
        return lists.recalls(self.ended, self.orders)

    @cached_property
    def victims(self) -> pl.DataFrame:
        """A table of the defrauded cards of all open alerts. A card may be under several."""
        listed = (self.cases[id].victims for id in self.standing if id in self.cases)
        return pl.concat([VICTIMS.to_frame(), *listed], rechunk=True)

    @cached_property
    def _merged(self) -> dict[str, list[str]]:
        merged = defaultdict(list)
        for id, survivor in self.survivors.items():
            merged[survivor].append(id)
        return dict(merged)


class Collector:
    """Gathers the records of the console's topics, and makes snapshots of them on demand.

    Repeated and unreadable records are harmless. Those on the topics of card orders and of notes
    and assignments go straight to `batches` and `casework`.
    """

    def __init__(self) -> None:
        self.batches = BatchRegistry()
        self._output = CurrentOutput()
        self._alerts_ms = 0
        self._trails: dict[str, Trail] = {}
        self._cases: dict[str, StoredCase] = {}
        self._decisions: dict[Decision, None] = {}
        self._log: DecisionLog | None = None
        self.casework = Casework()
        self._index = AdviceIndex(self._output.cards().clear())
        self._totals_by_alert: dict[str, CardTotals] = {}

    def take_output(self, records: Iterable[ConsumerRecord]) -> None:
        """Add records of an output topic: alerts, fraud patterns, campaigns and advice on cards."""
        self._output.take(records, self._extend_trail)

    def _extend_trail(self, alert: Alert, time_ms: int) -> None:
        self._alerts_ms = max(self._alerts_ms, time_ms)
        trail = self._trails.get(alert.id, Trail())
        self._trails[alert.id] = trail.with_revision(alert, self._alerts_ms)

    def take_decision(self, value: bytes | None) -> None:
        """Add a record of the analysts' decisions topic."""
        with contextlib.suppress(InputError):  # The workers write a bad record's dead letter.
            self._decisions[read_decision(value or b"")] = None
            self._log = None

    def take_case(self, alert_id: str, value: bytes | None) -> None:
        """Add a record of the cases topic, which lists one alert's victims."""
        # The case of an expired alert is deleted from the topic, but is worth keeping meanwhile.
        if value is not None:
            self._cases[alert_id] = StoredCase(value)

    def snapshot(self, horizon_ms: int = 0) -> Snapshot:
        """Return an unchanging view of all the records that were gathered.

        Kafka may have deleted the card orders made before `horizon_ms`.
        """
        alerts = dict(self._output.alerts)
        if (cards := self._output.cards()) is not self._index.reissues:
            self._index = AdviceIndex(cards)
            self._totals_by_alert = totals_by_alert(cards)
        self._log = self._log or DecisionLog(self._decisions)
        entries = (
            listed_entry(alert, self._totals_by_alert.get(id, CardTotals()))
            for id, alert in alerts.items()
        )
        return Snapshot(
            version=secrets.token_hex(8),  # A counter would repeat after a restart.
            mark=Mark(self._alerts_ms, cards.select(pl.max("advised_ms")).item() or 0),
            alerts=alerts,
            patterns=dict(self._output.patterns),
            campaigns=dict(self._output.campaigns),
            trails=dict(self._trails),
            cases=dict(self._cases),
            decisions=self._log,
            casework=self.casework.copy(),
            batches=self.batches.copy(),
            horizon_ms=horizon_ms,
            reissues=cards,
            index=self._index,
            entries={entry.id: entry for entry in sorted(entries, key=rank)},
        )
