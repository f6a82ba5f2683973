"""Keeps card numbers out of everything after intake."""

import functools
import hashlib
import re
from collections.abc import Sequence
from itertools import accumulate, islice
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from stream_poc.errors import InputError
from stream_poc.fraud_reports import CLOSING_TYPES
from stream_poc.history import History
from stream_poc.inputs.settings import InputSettings

NO_KEY_WARNING = (
    "Card ids look like card numbers, and will be stored and published as they are. "
    "Set card_key_file or STREAM_POC_CARD_KEY to replace them by pseudonyms."
)

_DIGIT_RUN = r"\d(?:[ ._-]?\d){11,}"
_CARD_NUMBER = re.compile(r"\d(?:[ -]?\d){12,18}")
_NOT_DIGITS = bytes(byte for byte in range(1, 128) if not chr(byte).isdigit())
_FEWEST_DIGITS = 12
_RECENT_CARDS = 2**16  # about 20 MB
_NUMBERS_CHECKED = 16
_PLACES = ("terminal", "merchant", "processor", "merchant_name", "brand")
# The big networks' usual lengths only: long merchant ids pass the check digit one time in ten.
_BRANDED = re.compile(r"(?:4\d|5[1-5]|2[2-7]|35|6\d)\d{14}|3[47]\d{13}")
# Finds every id that `_holds_branded` would, and few others.
_MAY_BE_BRANDED = r"(?:^|\D)(?:[2-6](?:[ ._-]?\d){15}|3[ ._-]?[47](?:[ ._-]?\d){13})(?:\D|$)"


class CardKey:
    def __init__(self, key: bytes) -> None:
        # HMAC (RFC 2104) with the key's two blocks hashed once. The hmac module is 3 times slower.
        block = (hashlib.sha256(key).digest() if len(key) > 64 else key).ljust(64, b"\0")
        self._inner = hashlib.sha256(bytes(byte ^ 0x36 for byte in block))
        self._outer = hashlib.sha256(bytes(byte ^ 0x5C for byte in block))
        self._recent: dict[str, str] = {}
        self.fingerprint = self.pseudonym("\0fingerprint")[:16]  # no id starts with a NUL

    def pseudonym(self, card: str) -> str:
        """HMAC-SHA-256 of the id in UTF-8, as 64 hex digits."""
        inner, outer = self._inner.copy(), self._outer.copy()
        inner.update(card.encode())
        outer.update(inner.digest())
        return outer.hexdigest()

    def place_id(self, place: str) -> str:
        """What `protect` makes of a terminal, merchant or processor, whichever card paid there."""
        return self.pseudonym(place) if _holds_branded(place) else place

    def protect(self, history: History) -> History:
        """Replace the card ids, and whatever else may hold a card number."""
        transactions, reports = history.transactions, history.reports
        if transactions.height:
            cards = transactions["card"]
            digits = _digits(cards)
            transactions = transactions.with_columns(
                *(self._place_ids(each, digits) for each in transactions if each.name in _PLACES),
                self.pseudonyms(cards),
            )
        if reports.height:
            kind, digits = pl.col("type"), _digits(reports["card"].fill_null(""))
            reports = reports.with_columns(
                *(self._place_ids(each, digits) for each in reports if each.name in _PLACES),
                self.pseudonyms(reports["card"]),
                self.pseudonyms(reports["id"]),
                type=pl.when(~kind.is_in(CLOSING_TYPES)).then(pl.lit("fraud")).otherwise(kind),
            )
        return History(transactions, reports)

    def pseudonyms(self, ids: pl.Series) -> pl.Series:
        if len(ids) <= _RECENT_CARDS and not ids.has_nulls():  # a stream's batch
            if len(recent := self._recent) > _RECENT_CARDS:
                recent.clear()
            found = [
                recent.get(i) or recent.setdefault(i, self.pseudonym(i)) for i in ids.to_list()
            ]
            return pl.Series(ids.name, found, pl.String)
        distinct = ids.drop_nulls().unique()
        pseudonyms = pl.Series(list(map(self.pseudonym, distinct.to_list())), dtype=pl.String)
        return ids.replace(distinct, pseudonyms)

    def _place_ids(self, places: pl.Series, card_digits: pl.Series) -> pl.Series:
        """Analysts need terminals and merchants by name, so only suspect ones are replaced."""
        lengths = places.str.len_bytes()
        if not (lengths >= _FEWEST_DIGITS).any():
            return places
        numeric = places.str.contains(_DIGIT_RUN)
        if not numeric.any():
            return places
        doubtful = places.filter(places.str.contains(_MAY_BE_BRANDED)).unique()
        suspect = places.is_in([place for place in doubtful if _holds_branded(place)])
        card_lengths = card_digits.str.len_bytes()
        may_hold_own = numeric & (card_lengths >= _FEWEST_DIGITS) & (card_lengths <= lengths)
        if may_hold_own.any():
            own = pl.lit(_digits(places)).str.contains(pl.lit(card_digits), literal=True)
            suspect |= may_hold_own & pl.select(own).to_series()
        if not suspect.any():
            return places
        rows = suspect.arg_true()
        return places.clone().scatter(rows, self.pseudonyms(places.gather(rows)))


def load_key(settings: InputSettings) -> CardKey | None:
    return None if (key := _read_key(settings)) is None else CardKey(key)


def with_key_read(settings: InputSettings) -> InputSettings:
    """For another process, which must not find another key in the file, or none."""
    if (key := _read_key(settings)) is None:
        return settings
    return replace(settings, card_key_file=None, card_key=key.decode(errors="surrogateescape"))


def _read_key(settings: InputSettings) -> bytes | None:
    if settings.card_key_file is not None:
        try:
            key = Path(settings.card_key_file).read_bytes().rstrip(b"\r\n")
        except OSError as error:
            # Without the path, in case the key itself was given in its place.
            raise InputError(
                f"Setting card_key_file cannot be read: {error.strerror}. Check the path."
            ) from None
    elif settings.card_key is not None:
        key = settings.card_key.encode(errors="surrogateescape")
    else:
        return None
    if not key.strip():
        raise InputError("The card key is empty. Make one with: openssl rand -hex 32")
    return key


def look_like_card_numbers(cards: Sequence[str]) -> bool:
    """Most long numbers among them must pass the check digit, as one in ten does by chance."""
    if max(map(len, cards), default=0) < 13:
        return False
    numbers = [
        card.replace(" ", "").replace("-", "")
        for card in islice(filter(_CARD_NUMBER.fullmatch, cards), _NUMBERS_CHECKED)
    ]
    return 2 * sum(map(_passes_luhn, numbers)) > len(numbers)


def without_card_numbers(text: str) -> str:
    return re.sub(_DIGIT_RUN, lambda run: "<digits>" if _may_hold_card(run[0]) else run[0], text)


def _may_hold_card(run: str) -> bool:
    """In prose, an expiry date or an amount may adjoin the number."""
    digits = re.sub(r"\D", "", run)
    groups = list(accumulate(map(len, re.findall(r"\d+", run)), initial=0))
    numbers = (digits[at : at + size] for at in groups for size in (15, 16) if at + size in groups)
    return any(map(_holds_branded, numbers))


def quoted(value: object) -> str:
    """A user's value as a message may show it: short, escaped, and with no card number."""
    text = re.sub(_DIGIT_RUN, "<digits>", str(value))
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _digits(ids: pl.Series) -> pl.Series:
    text = str(ids.fill_null("").str.join("\0").item())
    if not text.isascii() or text.count("\0") >= len(ids):
        return ids.str.replace_all(r"\D+", "")
    digits = text.encode().translate(None, _NOT_DIGITS).decode()  # three times as fast
    return ids if digits == text else pl.Series(digits.split("\0"), dtype=pl.String)


@functools.lru_cache(10_000)
def _holds_branded(text: str) -> bool:
    runs = re.findall(_DIGIT_RUN, text) + re.findall(r"\d{15,}", text)
    numbers = (re.sub(r"\D", "", run) for run in runs)
    return any(_BRANDED.fullmatch(digits) and _passes_luhn(digits) for digits in numbers)


def _passes_luhn(digits: str) -> bool:
    doubled = (sum(divmod(2 * int(digit), 10)) for digit in digits[-2::-2])
    return (sum(map(int, digits[::-2])) + sum(doubled)) % 10 == 0
