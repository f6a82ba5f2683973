"""Each victim's rate of fraud from all causes, q_i, and the sums over victims that depend on it.

An episode changes them only at its own victims. So weighing one costs the same among a thousand
victims as among a million.
"""

import numpy as np

from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.lookalikes.waves import Census, Waves


class Explanations:
    def __init__(self, rates: Array, waves: Waves, stolen: Array) -> None:
        """By victim, the background's `rates` and the episodes' Σ_e θ_e·g_e."""
        self._rates, self.usual, self.stolen = rates, rates * waves.lifts, stolen.copy()
        self._waves = waves
        self.q: Array = self.usual + stolen
        self.background_shares: Array = rates / self.q
        self.of_background: Array = waves.census(self.background_shares).by_day
        self.unexplained: Census = waves.census(self.usual / self.q)  # by any episode

    def copy(self) -> "Explanations":
        return Explanations(self._rates, self._waves, self.stolen)

    def add(self, victims: Array, rates: Array) -> None:
        """`victims` are distinct."""
        self.stolen[victims] = np.maximum(self.stolen[victims] + rates, 0)
        self.q[victims] = self.usual[victims] + self.stolen[victims]
        change = self._rates[victims] / self.q[victims] - self.background_shares[victims]
        self.background_shares[victims] += change
        np.add.at(self.of_background, self._waves.fraud_day[victims], change)
        self.unexplained.add(victims, change * self._waves.lifts[victims])
