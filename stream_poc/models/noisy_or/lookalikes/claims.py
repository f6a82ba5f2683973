"""Which breach claims each victim, whatever other episodes reach it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array

UNCLAIMED = 0


class Claim(NamedTuple):
    victims: Array
    rates: Array  # what it adds to their q_i
    shops: Array  # where it blames them


class Claims:
    def __init__(self, claims: Iterable[Claim], usual: Array) -> None:
        """A victim goes to the claim with the highest rate, if that beats its `usual` one."""
        self.claimant, highest = np.full(len(usual), UNCLAIMED), usual.copy()
        self._at_shop: dict[int, list[int]] = {}
        for number, (victims, rates, shops) in enumerate(claims, 1):
            higher = rates > highest[victims]
            self.claimant[victims[higher]], highest[victims[higher]] = number, rates[higher]
            for shop in set(shops.tolist()):
                self._at_shop.setdefault(shop, []).append(number)

    def from_elsewhere(self, victims: Array, shop: int) -> Array:
        """Each one's claimant, unless that is a breach of this very shop."""
        claimant = self.claimant[victims]
        return np.where(np.isin(claimant, self._at_shop.get(shop, [])), UNCLAIMED, claimant)
