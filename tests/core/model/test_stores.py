"""Which stores of a group were breached, against every combination of them."""

import itertools

import numpy as np
import pytest

from stream_poc.models.noisy_or.groups import stores
from stream_poc.models.noisy_or.groups.stores import Group, _reach, breached_stores
from tests.core.model.histories import PARAMS


def chances_at(group):
    return breached_stores(group, PARAMS)


def group_of(cards, *victims_stores):
    links = [(victim, store) for victim, own in enumerate(victims_stores) for store in own]
    blames = np.full(len(victims_stores), 0.9)
    return Group(np.array(cards, float), blames, *np.array(links).T)


def test_stores_with_their_share_of_the_victims_are_all_breached_even_one_that_has_none():
    chances = chances_at(group_of([100] * 4 + [5], *([n % 4] for n in range(24))))
    assert chances[:4] == pytest.approx(1, abs=0.01)
    assert chances[4] > 0.85


def test_large_stores_with_no_victim_are_spared_and_make_a_small_one_doubtful():
    chances = chances_at(group_of([100] * 10 + [5], *([n % 3] for n in range(24))))
    assert chances[:10] == pytest.approx([1] * 3 + [0] * 7, abs=0.01)
    assert 0.15 < chances[10] < 0.45


def test_a_store_is_spared_if_its_victims_were_all_at_breached_ones_too():
    victims = [[n % 3] + [3] * (n < 4) for n in range(30)]
    assert chances_at(group_of([100] * 4, *victims))[3] < 0.1


def test_small_stores_are_not_made_doubtful_by_the_large_ones_being_spared():
    cards = [60] * 5 + [12] * 30
    chances = chances_at(group_of(cards, *([5 + n % 20] for n in range(30))))
    assert chances[:5].max() < 0.05
    assert chances[25:].min() > 0.75


def test_at_one_share_the_chances_and_the_evidence_are_near_those_of_every_combination():
    group = group_of([30, 30, 20, 20, 10, 10], [0], [0], [0, 1], [2], [2, 4], [0, 5], [3])
    chances, evidence = stores._given(group, np.full(6, 0.45))
    sizes = group.cards / group.cards.sum()
    reached, growth = stores._reach(chances @ sizes, 0.9 * np.array([4, 3]))
    states = np.array(list(itertools.product([0, 1], repeat=6)))
    at = np.zeros((6, 7))
    at[group.store, group.victim] = 1
    weights = np.prod(1 + 9 / reached * (states @ at > 0), axis=1)
    weights *= np.exp(-group.blames.sum() / reached * growth * (states - chances) @ sizes)
    weights *= np.where(states, 0.45, 0.55).prod(axis=1)
    assert chances == pytest.approx(weights @ states / weights.sum(), abs=0.01)
    assert evidence == pytest.approx(np.log(weights.sum()), abs=0.02)


def test_the_share_of_cards_reached_is_told_from_victims_who_went_to_more_stores_than_most():
    cards, chance = np.array([600, 300, 100]), 1 - 0.6 ** np.arange(1, 4)
    reached, growth = stores._reach(0.4, cards * chance / 10)
    assert reached == pytest.approx(cards @ chance / 1000)
    assert growth == pytest.approx((600 + 300 * 2 * 0.6 + 100 * 3 * 0.36) / 1000)


def test_a_card_is_exposed_unless_each_of_its_stores_was_spared():
    """Of 100 cards at one store and 100 at two, a fifth of the stores expose 20 and 36."""
    share, slope = _reach(0.2, np.array([20.0, 36.0]))
    assert (share, slope) == pytest.approx((56 / 200, (1 + 2 * 0.8) / 2))
