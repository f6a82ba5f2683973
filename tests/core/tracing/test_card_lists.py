"""A list of cards loses none in silence, whatever mix of spellings or columns it has."""

import polars as pl
import pytest

from stream_poc.inputs.settings import InputSettings
from stream_poc.jobs.trace.card_list import CardList

OURS = [f"5550{n:04}" for n in range(6)]
FOREIGN = ["55509998", "55509999"]
NUMBERS = [f"400012341234{n:04}" for n in range(6)]


def in_fours(number, gap=" "):
    return gap.join(number[at : at + 4] for at in range(0, 16, 4))


@pytest.fixture
def find(tmp_path):
    def find(lines, known):
        (path := tmp_path / "list").write_text("\n".join(lines))
        return CardList(path, InputSettings()).among(pl.Series(known))

    return find


def test_unknown_numbers_in_groups_are_kept_beside_known_short_ids(find):
    found = find([*OURS, *map(in_fours, NUMBERS)], OURS)
    assert set(found.cards) == {*OURS, *map(in_fours, NUMBERS)}
    assert found.warning is None


def test_each_card_is_found_in_its_own_spelling_and_counts_once(find):
    a, b, c, d, e, unknown = NUMBERS
    lines = [a, in_fours(b), in_fours(c, "-"), f"000{d}", f"{e}2703", in_fours(a, ".")]
    found = find([*lines, unknown, in_fours(unknown)], NUMBERS[:5])
    assert found.cards.to_list() == NUMBERS


@pytest.mark.parametrize(
    "lines",
    [
        [",".join(OURS + FOREIGN)],
        [" ".join(OURS + FOREIGN)],
        [f"{a};{b}" for a, b in zip(OURS[:4], OURS[4:] + FOREIGN, strict=True)],
        [*OURS[:3], FOREIGN[0], *(f"US-17,{card},2703" for card in [*OURS[3:], FOREIGN[1]])],
        [*(f"{card},2703" for card in OURS[:3]), *(f'X  "{card}"' for card in OURS[3:] + FOREIGN)],
        ["card,pan", *(f"{c}," for c in OURS[:3]), *(f",{c}" for c in OURS[3:] + FOREIGN)],
        [*OURS[:3], "card", *OURS[3:], *FOREIGN],
        ["card,expiry", *(f"{c},2703" for c in OURS[:3] + FOREIGN), *(f"1,2,{c}" for c in OURS)],
    ],
    ids=[
        *("on one line", "spaced", "side by side", "two layouts", "padded and separated"),
        *("either column", "a header halfway", "another layout under a header"),
    ],
)
def test_cards_are_read_from_every_column_that_holds_them(find, lines):
    assert find(lines, OURS).cards.to_list() == OURS + FOREIGN


def test_known_cards_beside_the_named_column_are_warned_of_and_not_read(find):
    found = find(["card,replacement", f"{OURS[0]},", f"{OURS[1]},{OURS[2]}"], OURS)
    assert found.cards.to_list() == OURS[:2]
    assert "line 3" in found.warning


def test_a_line_that_gives_no_card_is_warned_of_without_being_quoted(find):
    found = find([*OURS, f"see also {FOREIGN[0]} (closed)"], OURS)
    assert found.cards.to_list() == OURS
    assert "line 7" in found.warning
    assert "5550" not in found.warning


@pytest.mark.parametrize("form", ["{}.0", '"{:,}"', "{:_}"])
def test_numbers_as_a_spreadsheet_shows_them_are_found(find, form):
    cards = find(["card", *(form.format(int(c)).replace("_", " ") for c in OURS + FOREIGN)], OURS)
    assert len(cards.cards) == 8
    assert set(cards.cards) > set(OURS)


def test_ids_with_spaces_stay_whole(find):
    assert find(["AB 1", "AB 2", "CD 3"], ["AB 1", "AB 2"]).cards.len() == 3


def test_small_numbers_in_other_columns_are_not_taken_for_short_ids(find):
    lines = [f"{card},{card % 2 + 1}" for card in range(10, 15)]
    assert find(lines, list(map(str, range(20)))).cards.to_list() == list(map(str, range(10, 15)))


@pytest.mark.parametrize(
    ("header", "row", "footer"),
    [
        ([], "{}", "Total: 8"),
        ([], "{}", "Total 8 cards"),
        (["alert,card"], "US-17,{}", "Total,8"),
        (["alert,card"], "US-17,{}", "GRAND TOTAL,"),
        (["merchant,card"], "Total,{}", "Total,8"),
    ],
)
def test_a_row_of_totals_is_no_card_and_earns_no_warning(find, header, row, footer):
    found = find([*header, *map(row.format, OURS + FOREIGN), footer], OURS)
    assert (set(found.cards), found.warning) == ({*OURS, *FOREIGN}, None)


def test_a_row_of_totals_is_no_card_where_cards_have_any_shape(find):
    assert set(find(["ann", "bob", "cy", "Total"], ["ann", "bob"]).cards) == {"ann", "bob", "cy"}
