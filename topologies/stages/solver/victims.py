"""The victims that the ledgers tell of. They reach the detector only when all have answered."""

import polars as pl

from stream_poc.counting.visits import VISITS, Way
from stream_poc.detection.detector import Detector
from stream_poc.fraud_reports import STANDINGS, Standing
from stream_poc.state.edges.rows import Rows
from stream_poc.state.ids import spell_tills
from stream_poc.topologies.stages.protocol import VictimNews
from stream_poc.weeks import DAY_S


class KnownVictims:
    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self._fraud_times: dict[str, int] = {}
        self._first_visits: dict[str, int] = {}
        self._news: dict[str, Standing | None] = {}
        self._pages: list[VictimNews] = []

    @property
    def latest_fraud(self) -> int:
        return max(self._fraud_times.values(), default=0)

    def unmatched(self) -> tuple[int, int]:
        """How many have no visit, and how many have their first a day or more after their fraud."""
        firsts, frauds = self._first_visits, self._fraud_times
        early = sum(frauds[card] + DAY_S <= first for card, first in firsts.items())
        return len(frauds) - len(firsts), early

    def start_over(self) -> None:
        """Forget all victims. The ledgers will send those that remain."""
        self._news, self._pages = dict.fromkeys(self._fraud_times), []

    def add(self, page: VictimNews) -> None:
        self._news |= page.standings
        self._pages.append(page)

    def update_detector(self) -> bool:
        """Returns whether there was anything new."""
        news, pages, self._news, self._pages = self._news, self._pages, {}, []
        victims = {
            card: found
            for card, found in sorted(news.items())
            if found and found.fraud_time is not None
        }
        gone = sorted((news.keys() - victims.keys()) & self._fraud_times.keys())
        if gone:
            self._detector.remove_victims(gone)
        for card in gone:
            del self._fraud_times[card]
        for card in news:
            self._first_visits.pop(card, None)
        if victims:
            self._fraud_times |= {card: each.fraud_time or 0 for card, each in victims.items()}
            rows = [(card, *fraud) for card, fraud in victims.items()]
            visits = pl.concat(map(_visits, pages))
            firsts = visits.group_by("card").agg(pl.min("time")).iter_rows()
            self._first_visits |= {card: time for card, time in firsts if card in victims}
            self._detector.set_victims(pl.DataFrame(rows, STANDINGS, orient="row"), visits)
        return bool(gone or victims)


def _visits(page: VictimNews) -> pl.DataFrame:
    rows = Rows.from_bytes(page.rows)
    row, way, time = rows.visits()
    cards = pl.Series(list(page.standings), dtype=pl.String).gather(rows.card[row])
    tills = spell_tills(page.tills)[rows.till[row]]
    ways = pl.when(pl.col("on_file").is_null()).then(way).otherwise(pl.lit(Way.STORED, pl.UInt8))
    return tills.with_columns(card=cards, way=ways, time=time).select(*VISITS)
