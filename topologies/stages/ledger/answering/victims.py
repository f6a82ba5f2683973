"""Sends one partition's defrauded cards, with their payments, to the model in pages.

Such a victim's rows are read once, and then held and kept up to date. Under traffic so many victims
change between two requests that reading them again would take a pass over the store.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np

from stream_poc.domain.fraud_reports import standing
from stream_poc.domain.weeks import week_start
from stream_poc.state.edges.arrays import distinct
from stream_poc.state.edges.rows import Rows
from stream_poc.state.edges.store import EdgeStore
from stream_poc.state.edges.weeks import Growth
from stream_poc.state.ids import spell_card
from stream_poc.topologies.stages.ledger.held_rows import HeldRows
from stream_poc.topologies.stages.protocol import Cut, VictimNews

CARDS_A_PAGE = 10_000


class PendingVictims:
    """Tracks the cards with fraud reports whose changes have yet to be sent to the model."""

    def __init__(self, edges: EdgeStore) -> None:
        self._edges = edges
        self._told: set[int] = set()  # the victims that the model has
        self._rows = HeldRows()
        self._forgotten: list[str] = []  # cards whose reports have all expired
        # What changes during one cut waits for the next: otherwise steady traffic could keep the
        # pages coming for ever.
        self._due: deque[int] = deque()
        self._due_at_next_cut = set(edges.claims)
        self._cut: Cut | None = None

    def note(self, growth: list[Growth], reported: Iterable[int]) -> None:
        """Queue for the model the reported cards with a new report, status or payment."""
        self._due_at_next_cut.update(self._edges.claims.keys() & reported)
        changed = Rows.joined(each.changed for each in growth)
        cards = changed.card.tolist()
        self._rows.add(changed[np.array([card in self._rows for card in cards], bool)])
        self._due_at_next_cut.update(self._told.intersection(cards))

    def expire(self, horizon: int) -> None:
        """Queue the cards that will lose a report when the weeks before `horizon` are deleted.

        The model drops the victims' old payments by itself.
        """
        oldest, claims = week_start(horizon), self._edges.claims
        losing = {card for card, own in claims.items() for each in own if each.time < oldest}
        gone = {card for card in losing if all(each.time < oldest for each in claims[card])}
        self._forgotten += (spell_card(self._edges.cards[card]) for card in sorted(gone))
        self._due_at_next_cut = self._due_at_next_cut.union(self._due, losing) - gone
        self._told -= gone
        self._rows, self._due, self._cut = HeldRows(), deque(), None

    def tell(self, cut: Cut) -> tuple[VictimNews | None, bool]:
        """Return the next page of reported cards to send the model, and whether more follow.

        Defrauded cards come with their payments. Only the reports before the changelog offset
        `cut.reports_before` count.
        """
        if cut != self._cut:
            self._due = deque(sorted(self._due_at_next_cut.union(self._due)))
            self._cut, self._due_at_next_cut = cut, set()
        cards = [self._due.popleft() for _ in range(min(len(self._due), CARDS_A_PAGE))]
        if not cards and not self._forgotten:
            return None, False
        news, victims = VictimNews(), set()
        for card in cards:
            claims = self._edges.claims[card]
            admitted = [claim for claim, offset in claims.items() if offset < cut.reports_before]
            if len(admitted) < len(claims):
                self._due_at_next_cut.add(card)
            found = standing(admitted, self._edges.portfolio.closed_times.get(card))
            news.standings[spell_card(self._edges.cards[card])] = found
            if found and found.fraud_time is not None:
                victims.add(card)
        while self._forgotten:
            news.standings.setdefault(self._forgotten.pop(), None)
        rows = self._rows_of(victims)
        tills = distinct(rows.till)
        rows.card[:] = np.searchsorted(cards, rows.card)
        rows.till[:] = tills.searchsorted(rows.till)
        news.rows, news.tills = rows.to_bytes(), [self._edges.tills.ids[n] for n in tills.tolist()]
        return news, bool(self._due)

    def _rows_of(self, cards: set[int]) -> Rows:
        new = sorted(card for card in cards if card not in self._rows)
        self._rows.add(self._edges.rows_of_cards(np.array(new, np.int64)))
        self._told |= cards
        return self._rows.of(cards)
