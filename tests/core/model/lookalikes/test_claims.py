"""Which breach claims each victim, against a plain loop."""

import numpy as np
import pytest

from stream_poc.models.noisy_or.lookalikes.claims import UNCLAIMED, ClaimedVictims, Claims

VICTIMS = 40


@pytest.mark.parametrize("shop", range(5))
def test_a_victim_goes_to_the_breach_elsewhere_that_gives_it_most_if_that_beats_chance(shop):
    draw = np.random.default_rng(shop)
    usual = draw.uniform(0, 0.5, VICTIMS)
    breaches = [
        ClaimedVictims(draw.choice(VICTIMS, 20, replace=False), draw.random(20), np.array([at]))
        for at in range(4)
    ]
    best = [(rate, UNCLAIMED) for rate in usual]
    for number, (victims, rates, shops) in enumerate(breaches, 1):
        for victim, rate in zip(victims, rates, strict=True):
            if shop not in shops:
                best[victim] = max(best[victim], (rate, number))
    expected = [number for _, number in best] + [UNCLAIMED] * 3  # Three victims have come since.

    claims = Claims(breaches, usual).among(VICTIMS + 3)
    assert claims.from_elsewhere(shop, np.arange(VICTIMS + 3)).tolist() == expected
    assert claims.counts_elsewhere(shop).tolist() == [expected.count(n) for n in range(5)]
