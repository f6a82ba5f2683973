"""Parses one id, flag or amount, for values that the fast column readers cannot."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any, Literal, TypeVar
from uuid import UUID

DecimalMark = Literal["auto", "point", "comma"]

_Read = TypeVar("_Read")

MAX_ID_BYTES = 256
MAX_AMOUNT = 1e12  # The limit keeps a card number from being taken for an amount.

PADDING = " \t\r\n\0\N{NO-BREAK SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
BLANKS = frozenset({"", "-", "n/a", "#n/a", "na", "nan", "nat", "none", "null", "\\n"})
UNKNOWNS = BLANKS | {"?", "unknown", "unspecified", "other"}
# This pattern finds the label of a row that adds up the others, such as "Total: 1,204".
TOTAL = r"(?i)^\s*(grand |sub[ -]?)?totals?([\s:]|$)"
# This stands for a nested value wherever values are handled as text.
NESTED = "\0a list or an object"
# This very object stands for a field that its producer encrypted.
ENCRYPTED: dict[str, object] = {}

UNAVAILABLE = "__debezium_unavailable_value"
LOG_WHOLE_ROWS = "Have it log whole rows: in PostgreSQL, set REPLICA IDENTITY FULL"

_WITH_ZERO_FRACTION = re.compile(r"(-?\d+)\.(0|00|0{4,})")  # Three zeros may be thousands.
_EXACT_FLOATS = 1e15  # A spreadsheet keeps 15 digits.
_ROUNDED = re.compile(r"-?\d(?:[.,]\d+[eE]\+?|[eE]\+)\d{1,3}")
_NETWORK = re.compile(
    r"visa.{0,9}|master.?card.{0,9}|mc|maestro|amex|american.?express|discover|diners.{0,5}|jcb"
    r"|union.?pay|cup|interac|eftpos|cartes.?bancaires|elo|rupay|mir",
    re.IGNORECASE,
)
_IN_THOUSANDS = re.compile("[1-9][0-9]{0,2}([,. '\N{RIGHT SINGLE QUOTATION MARK}][0-9]{3})+")
_YES = "1 true t yes y x fraud fraudulent ja wahr oui vrai si sí sim verdadero"
_NO = "0 false f no n legit legitimate genuine nein falsch non faux não falso"
_FLAGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys([*_NO.split(), *BLANKS], False)

_CURRENCY = r"(?:[A-Z]{3}|[A-Z]{0,2}[$¢£¥₡-₿]|kr\.?|zł|Kč|Fr\.?|Rs\.?)?"
_AMOUNT = re.compile(
    rf"([-+(]?){_CURRENCY}([-+(]?)([\d.,]+)([eE][-+]?\d{{1,3}})?([-)]?){_CURRENCY}([-)]|CR|DR)?",
    re.ASCII,
)
# Kafka Connect writes 328.21 as AIA1, which is not one unit of a currency called AIA.
_BASE64 = re.compile(r"(?=.*[A-Za-z])([\w+/]{4})*[\w+/]{2}[\w+/=]{2}", re.ASCII)
_USUAL_CURRENCY = re.compile("USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|INR|BRL|MXN|ZAR|[DNS][KOE]K|PLN")
_NUMBERS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}
_GROUP_MARKS = {"point": ",", "comma": "."}  # No number with an exponent has these.
_GAPS = re.compile("[\\s'\N{RIGHT SINGLE QUOTATION MARK}]")


class BadValueError(ValueError):
    """A value cannot be read. The message continues "The card ...", and never quotes the value."""


class RoundedIdError(BadValueError):
    """An id has been stored as a floating-point number, and has lost its last digits."""

    def __init__(self) -> None:
        super().__init__("is a number that was rounded, which merges different ids")


def readable(values: Iterable[Any], read: Callable[[Any], _Read]) -> dict[Any, _Read]:
    """Return what `read` makes of each value, leaving out the values that it refuses."""
    readings = {}
    for value in values:
        with suppress(BadValueError):
            readings[value] = read(value)
    return readings


def read_id(value: object) -> str | None:
    """Return an id as text without padding, None if it is empty, or raise BadValueError."""
    if isinstance(value, str) and value != NESTED:
        text = value.strip(PADDING)
        # Exports write ="007" to keep Excel from changing an id.
        if text.startswith('="') and text.endswith('"'):
            text = text[2:-1].strip(PADDING)
        if not text.isascii():
            text = _one_spelling(text)
        if _ROUNDED.fullmatch(text):
            raise RoundedIdError
        if text == UNAVAILABLE:
            raise BadValueError(f"was left out by the database. {LOG_WHOLE_ROWS}")
        # pandas writes the id 12 as 12.0, and a decimal column as 12.0000.
        if "." in text and (whole := _WITH_ZERO_FRACTION.fullmatch(text)):
            if whole[2] == "0" and abs(float(text)) >= 2**53:
                raise RoundedIdError
            text = whole[1]
    elif value is None:
        return None
    elif isinstance(value, int | float | Decimal | UUID) and not isinstance(value, bool):
        return read_id(as_text(value))
    elif value is ENCRYPTED:
        raise BadValueError(
            "is encrypted by a rule of its schema, and so differs from record to record. "
            "Map a token instead, or publish the field decrypted"
        )
    else:
        raise BadValueError("is neither text nor a whole number")
    if len(text.encode()) > MAX_ID_BYTES:
        raise BadValueError(f"is longer than {MAX_ID_BYTES} bytes")
    return text or None


def read_processor(text: str) -> str | None:
    """Return an acquirer's id, without any thousands separators that a spreadsheet added."""
    return bare_digits(text) if _IN_THOUSANDS.fullmatch(plain(text)) else read_reference(text)


def bare_digits(text: str) -> str:
    """Return a whole number without the marks that spreadsheets add, as in "1,204" or "12.0"."""
    if _IN_THOUSANDS.fullmatch(number := plain(text)):
        return re.sub(r"\D", "", number)
    return number.removesuffix(".0").removesuffix(",0")


def read_name(text: str) -> str | None:
    """Return a name, cut to the longest id allowed, or None for a placeholder such as "unknown"."""
    return read_reference(_one_spelling(text).encode()[:MAX_ID_BYTES].decode(errors="ignore"))


def read_brand(text: str) -> str | None:
    """Return a merchant's brand, or None for a card network, which many exports call the brand."""
    return None if _NETWORK.fullmatch(plain(text)) else read_name(text)


def read_mcc(text: str) -> str | None:
    """Return a merchant category code as four digits, or a category's name as it is written."""
    if not (code := bare_digits(text)).isdecimal():
        return read_name(text)
    if len(code) > 4:
        raise BadValueError("has more than four digits")
    return code.zfill(4) if int(code) else None


def read_reference(text: str) -> str | None:
    """Return an optional id, or None for a placeholder such as "NULL".

    Otherwise all rows with that placeholder would seem to share one giant processor.
    """
    return None if plain(text).lower() in UNKNOWNS else read_id(text)


def as_text(value: object) -> str:
    """Return a value from JSON or Avro, spelled as a text file would have it."""
    if isinstance(value, dict | list | bytes):
        return NESTED
    if isinstance(value, Decimal):
        # A fraction of three digits could be read as thousands, so it gets a fourth.
        return f"{value:f}" + "0" * (value.as_tuple().exponent == -3)
    if not isinstance(value, float):
        return str(value)
    if abs(value) >= _EXACT_FLOATS:
        return f"{value:.16e}"  # In this form, an id is refused as rounded.
    text = repr(value).removesuffix(".0")
    # A zero is added since 1.204 could be read as thousands.
    return text + "0" if text[-4:-3] == "." else text


def _one_spelling(text: str) -> str:
    """Undo the invisible changes that a Mac, a web page or a word processor makes to an id."""
    if re.fullmatch("-?[0-9]+", number := plain(text)):
        return number
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def read_flag(value: object) -> bool:
    """Return a yes or no in any usual spelling as a bool. A blank is no."""
    if (flag := _FLAGS.get(bare_digits(as_text(value)).lower())) is None:
        raise BadValueError("is not yes or no, true or false, 1 or 0")
    return flag


def read_amount(value: object, mark: DecimalMark) -> float | None:
    """Return an amount of money as a number, None if it is blank, or raise BadValueError."""
    if value is None or (isinstance(value, str) and plain(value).lower() in BLANKS):
        return None
    if isinstance(value, str):
        if _BASE64.fullmatch(value) and not _USUAL_CURRENCY.search(value):
            raise BadValueError(
                "is not a number. If it is base64 from Debezium, set decimal.handling.mode=string"
            )
        readings = amount_readings(value)
        found = {amount for each, amount in readings.items() if mark in (each, "auto")}
        if len(found) > 1:
            raise BadValueError("may have a decimal point or a decimal comma: set --decimal-mark")
        value = found.pop() if found else None
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        raise BadValueError("is not a number")
    if not -MAX_AMOUNT < value < MAX_AMOUNT:
        raise BadValueError("is out of range")
    return float(value)


def amount_readings(text: str) -> dict[DecimalMark, float]:
    """Return an amount's value under each decimal mark, point or comma, that its text allows."""
    if len(text) > 64 or not (match := _AMOUNT.fullmatch(_GAPS.sub("", plain(text)))):
        return {}
    before, inside, digits, exponent, after, last = match.groups("")
    signs = before + inside + after + last
    if signs not in ("", "+", "-", "()", "CR", "DR") or not digits.strip(".,"):
        return {}
    sign = -1 if signs in ("-", "()", "CR") else 1
    numbers = {"point": digits.replace(",", ""), "comma": digits.replace(".", "").replace(",", ".")}
    return {
        mark: sign * float(numbers[mark] + exponent)
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(digits) and not (exponent and _GROUP_MARKS[mark] in digits)
    }


def plain(text: str) -> str:
    """Return a text without padding, full-width forms, or typographic spaces and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return text.strip(PADDING)
