"""Which victims are of one community, in towns that are laid out by hand."""

import random

import numpy as np
import pytest

from stream_poc.models.noisy_or.lookalikes.communities import (
    NO_COMMUNITY,
    communities_joined,
    communities_of,
    communities_of_shops,
)
from tests.core.detector.worlds import history
from tests.core.model.by_hand import by, paid_with, timeline_with, victims_in
from tests.core.model.histories import PARAMS

# Each card's shops, as letters. Those that begin with "a" share three, as do those with "b".
TOWNS = {f"a{n}": "ABC" for n in range(4)} | {f"b{n}": "DEF" for n in range(4)}


def victims_at(shops, after_fraud=()):
    """The shop W is a web shop."""
    visits = [(card, at, 1) for card, own in shops.items() for at in own]
    known = history([*visits, *after_fraud], dict.fromkeys(shops, 5))
    known = paid_with(known, entry_mode=by("terminal", {"W": "online"}))
    return victims_in(known, timeline_with([100] * 10))


def groups_of(victims):
    community = communities_of(victims, PARAMS)
    numbers = set(community) - {NO_COMMUNITY}
    return sorted(victims.cards.filter(community == each).to_list() for each in numbers)


def test_a_card_joins_the_town_of_most_of_its_shops_and_none_if_it_shares_no_shop():
    groups = groups_of(victims_at(TOWNS | {"one shop": "A", "traveller": "ADE", "loner": "XYZ"}))
    assert groups == [["a0", "a1", "a2", "a3", "one shop"], ["b0", "b1", "b2", "b3", "traveller"]]


@pytest.mark.parametrize(("shops", "founded"), [("ABC", 1), ("AB", 0), ("ABW", 0)])
def test_it_takes_three_shared_shops_with_a_card_present_to_found_a_community(shops, founded):
    cards = {f"c{n}": [*shops, f"own{n}"] for n in range(4)}
    thieves = [(card, "FENCE", 5) for card in cards]
    assert len(groups_of(victims_at(cards, thieves))) == founded


def test_towns_stay_apart_though_a_tenth_of_their_payments_are_in_others():
    draw, sizes = random.Random(0), {"a": 40, "b": 30, "c": 20, "d": 20}

    def shop_for(home):
        town = home if draw.random() < 0.9 else draw.choice([*sizes])
        return f"{town}{draw.randrange(sizes[town] // 2)}"

    cards = [[f"{town}{n:02}" for n in range(size)] for town, size in sizes.items()]
    shops = {card: [shop_for(card[0]) for _ in range(8)] for town in cards for card in town}
    assert groups_of(victims_at(shops)) == cards


def test_a_new_victim_joins_the_community_of_most_of_its_known_shops():
    victims = victims_at(TOWNS | {"new1": "ADE", "new2": "W", "new3": "CZ"})
    community = np.repeat([1, 2, NO_COMMUNITY], [4, 4, 3])
    of_shop = communities_of_shops(victims, community)
    assert of_shop[:6].tolist() == [1, 1, 1, 2, 2, 2]
    joined = communities_joined(victims, np.array([8, 9, 10]), of_shop[:6])
    assert joined.tolist() == [2, NO_COMMUNITY, 1]
