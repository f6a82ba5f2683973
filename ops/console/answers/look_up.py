"""Searches the alerts, advice and decisions for one card or place."""

import re
import unicodedata
from contextlib import suppress

import msgspec
import polars as pl

from stream_poc.domain.card_numbers import masked_card
from stream_poc.inputs.rules.cards import CardKey
from stream_poc.inputs.rules.values import BadValueError, read_id
from stream_poc.ops.batches.card_numbers import GROUPED_NUMBER
from stream_poc.ops.console.answers.queue import Json
from stream_poc.ops.console.reading.snapshot import Snapshot
from stream_poc.reporting.accused import NamedPlace, pattern_text
from stream_poc.reporting.page.entries import PageEntry
from stream_poc.reporting.places import mentions
from stream_poc.topologies.previews import nearest

_MOST_FOUND, _MOST_PARTS = 50, 5
_SHORTEST_PART_OF_A_NAME = 3


def look_up(snapshot: Snapshot, text: str, key: CardKey | None) -> Json:
    """Return all that is known of the card, place, alert or campaign that an analyst has typed.

    `text` may be a card number, so the answer never repeats it.
    """
    ids = _spellings(text)
    cards = ids | {key.pseudonym(each) for each in ids} if key else ids
    places = ids | {key.place_id(each) for each in ids} if key else ids
    words = _folded(text).split() if len(text.strip()) >= _SHORTEST_PART_OF_A_NAME else []

    def is_sought(place: NamedPlace) -> bool:
        # A part of a bare terminal id would match hundreds, and the ids of many cards.
        name = "" if place == ("terminal", place.id, place.id) else _folded(place.name)
        return place.id in places or (bool(words) and all(each in name for each in words))

    hits = [each for each in mentions(snapshot.findings) if is_sought(each.place)]
    own = ids | {each.finding.id for each in hits if not each.role}
    accused = [entry for id, entry in snapshot.entries.items() if id in own]

    def parts(entry: PageEntry) -> list[NamedPlace]:
        """Return the places that were found among an alert's, if it goes by another name."""
        found = (e.place for e in hits if e.finding.id == entry.id and not e.role)
        return sorted(each for each in found if each.name != entry.name)[:_MOST_PARTS]

    roles = {(e.finding.id, e.role) for e in hits if e.role and e.finding.status != "cleared"}
    decided = places | {each.place for each in accused} | {each.place.id for each in hits}
    made = snapshot.decisions.by_id.values()
    found: Json = {
        "advice": _advice(snapshot, cards),
        "victim": _as_victim(snapshot, cards),
        "accused": [(each, parts(each)) for each in accused[:_MOST_FOUND]],
        "accusedCount": len(accused),
        "campaigns": [each for id, each in snapshot.campaigns.items() if id in ids],
        "roles": [
            (type(role).__name__, role, snapshot.entries.get(id) or snapshot.campaigns[id])
            for id, role in sorted(roles, key=str)[:_MOST_FOUND]
        ],
        "patterns": _patterns(snapshot, own),
        "decisions": [each for each in made if each.place in decided][:_MOST_FOUND],
    }
    near = () if any(found.values()) else nearest(text, snapshot.places)
    return found | {"near": near, "hasKey": key is not None}


def _advice(snapshot: Snapshot, cards: set[str]) -> list[Json]:
    """Return the latest advice on these cards, masked, with the batch that ordered each.

    Each incident that the advice names comes with whether it still covers the card.
    """
    is_sought = pl.col("card").is_in(pl.Series(list(cards), dtype=pl.String).implode())
    order = snapshot.orders.filter(is_sought).select("card", "batch", "ordered_on")
    was_reissue = pl.any_horizontal(pl.col("advised_ms", "batch").is_not_null())
    found = (
        snapshot.reissues.filter(is_sought)
        .join(order, on="card", how="left")
        .with_columns(was_reissue=was_reissue)
        .drop("card_hash", "revision", "advised_ms", "credit")
    )
    covered = set(snapshot.covered(found["card"]).select("card", "alert").rows())
    return [
        row
        | {
            "card": masked_card(row["card"]),
            "alerts": [
                (snapshot.entries[id], (row["card"], id) in covered)
                for id in dict.fromkeys(snapshot.family(each)[0] for each in row["alerts"])
                if id in snapshot.entries
            ],
            "patterns": _patterns(snapshot, set(row["patterns"].split(";"))),
        }
        for row in found.iter_rows(named=True)
    ]


def _patterns(snapshot: Snapshot, ids: set[str]) -> list[tuple[str, bool]]:
    """Return a description of each fraud pattern among these ids, and whether it was cleared."""
    found = (each for id, each in snapshot.patterns.items() if id in ids)
    return [(pattern_text(each), each.status == "cleared") for each in found]


def _as_victim(snapshot: Snapshot, cards: set[str]) -> list[Json]:
    """Return each incident that lists one of these cards as defrauded, with its entry.

    The card's id is masked.
    """
    sought = [msgspec.json.encode(card) for card in cards]
    return [
        {
            "incident": snapshot.entries[id],
            "victim": msgspec.structs.replace(victim, card=masked_card(victim.card)),
        }
        for id, stored in snapshot.cases.items()
        if id in snapshot.entries and any(each in stored.encoded for each in sought)
        if (case := snapshot.case(id))
        for victim in case.victims
        if victim.card in cards
    ]


def _spellings(text: str) -> set[str]:
    """Return the typed id, and also its bare digits if it is a number typed in groups."""
    with suppress(BadValueError):
        if id := read_id(text):
            return {id, re.sub(r"\D", "", id)} if re.fullmatch(GROUPED_NUMBER, id) else {id}
    return set()


def _folded(text: str) -> str:
    """Return text in lower case and without accents, for searching."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(each for each in letters if not unicodedata.combining(each))
    return text.casefold()
