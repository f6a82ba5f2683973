"""Which breach claims each victim, whatever other episodes reach it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array

UNCLAIMED = 0


class Claim(NamedTuple):
    victims: Array
    rates: Array  # what it adds to their q_i


def claimants_of(claims: Iterable[Claim], usual: Array) -> Array:
    """By victim, the number from 1 of the claim with the highest rate, if that beats the usual."""
    claimant, highest = np.full(len(usual), UNCLAIMED), usual.copy()
    for number, (victims, rates) in enumerate(claims, 1):
        higher = rates > highest[victims]
        claimant[victims[higher]], highest[victims[higher]] = number, rates[higher]
    return claimant
