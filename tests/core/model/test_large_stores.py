"""Which of a chain's stores each cut leaves out, against a plain loop."""

import numpy as np
import pytest

from stream_poc.domain.scopes import MOST_LEFT_OUT
from stream_poc.models.noisy_or.groups.large_stores import CUTS, LargeStores


@pytest.mark.parametrize("cut", CUTS)
def test_each_cut_leaves_out_the_largest_stores_until_the_chains_cards_are_halved_once_more(cut):
    draw = np.random.default_rng(cut)
    cards, chain = draw.lognormal(3, 1, (60, 2)), draw.integers(3, size=60)  # by store
    cards[0] = 0  # This store has too few victims to be counted.
    totals = np.array([cards[chain == each].sum(axis=0) for each in range(3)])
    # Each store has two visits. Of the last two visits, one has no store and one no chain.
    visited, of_chain = np.append(np.tile(range(60), 2), [-1, 5]), np.append([chain] * 2, [0, -1])
    large = LargeStores(of_chain, visited, totals, cards)

    all_out = []
    for each, total in enumerate(totals):
        left, out = sorted(np.flatnonzero(chain == each), key=lambda at: cards[at].sum()), []
        while cards[left].sum() > total.sum() / 2**cut:
            out.append(left.pop())
        assert large.left_out(each, cut).tolist() == sorted(out)
        assert large.cards_left(cut)[each] == pytest.approx(cards[left].sum(axis=0))
        all_out += out
    assert large.visits_left(cut).tolist() == [*~np.isin(visited[:-2], all_out), True, True]


def test_no_more_stores_are_left_out_of_a_chain_than_a_message_can_name():
    stores = 6 * MOST_LEFT_OUT
    chain, cards = np.arange(stores) % 2, np.ones((stores, 1))
    large = LargeStores(chain, np.arange(stores), np.full((2, 1), stores / 2), cards)
    assert [len(large.left_out(each, CUTS[-1])) for each in (0, 1)] == [MOST_LEFT_OUT] * 2
