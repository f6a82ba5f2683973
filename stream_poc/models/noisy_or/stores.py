"""Which stores a breach of a brand or a processor reached. It may have spared most of them.

Each store is breached with one chance ρ, so weak stores borrow strength from each other. A victim
may have been at several, and belief propagation shares it out among them.
"""

from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.numerics import NEGLIGIBLE, TINY

_SHARES = np.array([1 - NEGLIGIBLE, 0.85, 0.65, 0.45, 0.3, 0.15])  # the values of ρ
_SHARE_CHANCES = np.array([0.5, 0.1, 0.1, 0.1, 0.1, 0.1])
_STEPS = 20  # each moves the beliefs halfway


class Group(NamedTuple):
    """An episode's stores, and a link for each victim and store at which it paid in the window."""

    cards: Array  # by store
    all_cards: float  # distinct
    blames: Array  # by victim: the episode's, as if it had reached every store
    victim: Array  # by link
    store: Array


def breached_stores(group: Group) -> Array:
    """By store, the chance that it was breached, given that the episode took place."""
    chances, evidence = zip(*(_given_share(group, share) for share in _SHARES), strict=True)
    logs = np.log(_SHARE_CHANCES) + evidence
    breached: Array = np.exp(logs - np.logaddexp.reduce(logs)) @ np.array(chances)
    return breached


def _given_share(group: Group, share: float) -> tuple[Array, float]:
    """The stores' chances, and Bethe's estimate of the log likelihood of that ρ."""
    cards, all_cards, blames, victim, store = group
    stolen, odds = blames.sum(), blames / (1 - blames)  # θ·g_i / q_i, at the θ of all cards
    chances, told = np.full(len(cards), share), np.full(len(store), share)
    for _ in range(_STEPS):
        exposed = chances @ cards + TINY  # the fewer they are, the more of them were stolen
        lift = odds[victim] * all_cards / exposed
        by_victim = 1 + np.bincount(victim, told * lift, len(blames))
        gains = np.log1p(lift / (by_victim[victim] - told * lift))
        ratios = np.bincount(store, gains, len(cards)) - stolen * cards / exposed
        log_odds = np.log(share / (1 - share)) + ratios
        chances = (chances + _chance(log_odds)) / 2
        told = (told + _chance(log_odds[store] - gains)) / 2
    of_stores = np.log(1 - share) + np.logaddexp(0, log_odds)
    of_links = np.log1p(told * np.expm1(gains))
    return chances, float(of_stores.sum() + np.log(by_victim).sum() - of_links.sum())


def _chance(log_odds: Array) -> Array:
    return np.exp(-np.logaddexp(0, -log_odds))
