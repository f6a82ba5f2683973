"""An incident: what the detector accuses, before it has an id or a revision."""

from dataclasses import dataclass
from typing import NamedTuple


class Accused(NamedTuple):
    """One location of an incident."""

    terminal: str
    week: int
    score: float
    theta: float
    cards: int
    fraud_cards: int
    blame: float
    risk: float  # that a card seen here, and so far unharmed, will yet see fraud from it


@dataclass(frozen=True)
class Incident:
    """Adjacent weeks at one merchant, or at one terminal whose merchant is unknown."""

    merchant: str | None
    probability: float
    locations: tuple[Accused, ...]  # best first
