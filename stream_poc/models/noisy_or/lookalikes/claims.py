"""Which breach claims each victim, whatever other episodes reach it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array

UNCLAIMED = 0


class Claim(NamedTuple):
    victims: Array
    rates: Array  # what it adds to their q_i
    shops: Array  # at which its victims paid within its scope


class Claims:
    def __init__(self, claims: Iterable[Claim], usual: Array) -> None:
        """A victim goes to the claim with the highest rate, if that beats its `usual` one."""
        self._two_best = np.full((2, len(usual)), UNCLAIMED)
        self._at_shop: dict[int, list[int]] = {}
        highest = np.array([usual, usual])
        for number, (victims, rates, shops) in enumerate(claims, 1):
            numbers = np.vstack([self._two_best[:, victims], np.full(len(victims), number)])
            all_rates = np.vstack([highest[:, victims], rates])
            order = np.argsort(-all_rates, axis=0, kind="stable")[:2]
            self._two_best[:, victims] = np.take_along_axis(numbers, order, 0)
            highest[:, victims] = np.take_along_axis(all_rates, order, 0)
            for shop in set(shops.tolist()):
                self._at_shop.setdefault(shop, []).append(number)

    def from_elsewhere(self, shop: int) -> Array:
        """Each victim's claimant, numbered from 1, among the breaches that are not of this shop."""
        best, second = np.where(
            np.isin(self._two_best, self._at_shop.get(shop, [])), UNCLAIMED, self._two_best
        )
        return np.where(best == UNCLAIMED, second, best)
