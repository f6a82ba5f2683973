"""Reads a card network's list of compromised cards, in any mix of spellings and layouts.

The list is cut into cells, and a cell of several words into those too. Each is looked up among the
known cards. A column is the cells at one position in lines of one layout, and the known cards show
which columns hold cards, so that the unknown cards in them are read as well.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import polars as pl

from stream_poc.domain.card_numbers import holds_card_number
from stream_poc.inputs.files.findings import ReadingLog
from stream_poc.inputs.files.headers import HEADER_SEARCH_ROWS
from stream_poc.inputs.files.source import Source
from stream_poc.inputs.files.tables.delimited import SEPARATORS
from stream_poc.inputs.files.tables.memory import require_memory
from stream_poc.inputs.files.tables.text import text_blocks
from stream_poc.inputs.rules.cards import load_key
from stream_poc.inputs.rules.names import USUAL, key
from stream_poc.inputs.rules.values import TOTAL, BadValueError, read_id
from stream_poc.inputs.settings import InputSettings

_CELLS_AT_ONCE = 20_000  # Only this many are Python objects at a time.
_GROWTH = 12  # A byte of a list takes about this many in memory.
# `width` counts the cells of the line, and `at` is this cell's position among them.
_CELLS = pl.Schema({"line": pl.UInt32, "width": pl.UInt32, "at": pl.UInt32, "text": pl.String})
_COLUMN = ("width", "at", "words", "word")  # A whole cell is word 0 of 0.

_GROUPS = r"\d{4}(?:[ .-]\d{4}){3}|\d{4}[ .-]\d{6}[ .-]\d{4,5}"
_WORD = rf'\b(?:{_GROUPS})\b|[^\s,;|"]+'
# An id is one word with a digit, or digits in groups, as on a card or as thousands.
_ID = r"^([^\s,;|]*\d[^\s,;|]*|\d{4}([ .-]\d{3,6}){2,4}|\d{1,3}([ ,]\d{3}){2,})$"
_DISTINCTIVE = r"\p{L}|.{6}"  # A shorter number may be a known card by chance, and mean a count.
_TEXT, _IS_KNOWN = pl.col("text"), pl.col("card").is_not_null()
_IS_ID, _BARE = _TEXT.str.contains(_ID), _TEXT.str.replace_all(r"[\s.,-]", "")
# A cell is tried as written, and without its gaps, its leading zeros or what follows a number.
_SPELLINGS = (
    _TEXT,
    _TEXT.str.extract(r"^(\d+)[.,]0$"),  # A spreadsheet writes a number so.
    pl.when(_BARE != _TEXT).then(_BARE),
    _TEXT.str.extract(r"^0+(.+)"),
    *(pl.when(_IS_ID).then(_BARE.str.extract(rf"^(\d{{{length}}}).")) for length in (16, 15, 19)),
)


class FoundCards(NamedTuple):
    """The distinct cards that were read from a list, and what to tell the user about them."""

    cards: pl.Series
    how: str  # This sentence names the columns that were read.
    warning: str | None  # This sentence counts the lines that may hold a card that was not read.


def read_card_list(path: Path, settings: InputSettings) -> pl.Series:
    """Return the distinct cards in a file that has one column, or a column named for cards."""
    return CardList(path, settings).find(pl.Series.clear).cards


class CardList:
    """A text file of card ids in an unknown layout, such as a card network sends to an issuer.

    No message quotes the file, since it may hold card numbers.
    """

    def __init__(self, path: Path, settings: InputSettings, content: bytes | None = None) -> None:
        """Read the file at `path`, or the `content` of an upload, which `path` then only names."""
        self._source = source = Source(path, "transaction", settings, ReadingLog(), latest=0)
        size = path.stat().st_size if content is None else len(content)
        require_memory(source, size * _GROWTH, remedy="Keep only the card column")
        content = path.read_bytes() if content is None else content
        if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
            raise source.error("a list of cards must be plain text. Unpack it, or save it as CSV.")
        content = b"".join(text_blocks(iter([content]), source))
        top = [line.decode() for line in islice(io.BytesIO(content), HEADER_SEARCH_ROWS)]
        mapped = key(settings.mapping("transaction").get("card", ""))
        names = [name for name in (mapped, *USUAL["transaction"]["card"].split()) if name]
        self._header_line, separator, header = _find_header(top, names)
        self._header_width = len(header)
        self._named = [header.index(name) for name in names if name in header]
        self._faults: dict[str, str] = {}  # Each text that can be no id has the reason.
        cells = self._cut(content, separator)
        batches = iter(lambda: list(islice(cells, _CELLS_AT_ONCE)), [])
        frames = [_with_words(pl.DataFrame(batch, _CELLS, orient="row")) for batch in batches]
        if not frames:
            raise source.error("there are no cards in it. Give a card column, or one id to a line.")
        self._cells = pl.concat(frames)

    def among(self, known: pl.Series) -> FoundCards:
        """Return the list's cards, spelled as in `known`, or raise InputError if none is there.

        With a card key, both `known` and the result hold pseudonyms.
        """
        card_key = load_key(self._source.settings)
        protect = card_key.pseudonyms if card_key else pl.Series.clone
        distinct = known.unique().implode()
        found = self.find(lambda ids: ids.filter(protect(ids).is_in(distinct)), needs_known=True)
        return found._replace(cards=protect(found.cards))

    def find(
        self, known_among: Callable[[pl.Series], pl.Series], needs_known: bool = False
    ) -> FoundCards:
        """Return the list's cards. `known_among` takes possible ids, and returns the known ones.

        An unknown card is spelled as in the list. With `needs_known`, some card must be known.
        """
        cells = self._cells.with_columns(card=pl.lit(None, pl.String))
        for spelled in _SPELLINGS:
            tried = cells.select(pl.when(~_IS_KNOWN).then(spelled)).to_series()
            known = tried.is_in(known_among(tried.drop_nulls()).implode())
            cells = cells.with_columns(card=pl.when(known).then(tried).otherwise("card"))
        cells = self._with_choice(cells)
        read, error = cells.filter("is_read"), self._source.error
        for line, text in read.filter(_TEXT.is_in(list(self._faults)))[:1, ["line", "text"]].rows():
            raise error(f"line {line}: the card {self._faults[text]}. Mend the list.")
        if needs_known and not read["card"].count():
            raise error(
                "no card of the list is among the transactions, in any of its columns. "
                "Check that both files spell card ids the same way."
            )
        is_settled = self._named or cells["is_sure"].any() or read["card"].count()
        if cells["at"].max() and not is_settled:
            raise error("it has several columns, and none is named card. Name the one to read.")
        # A number counts once, whether or not it is written in groups.
        is_repeat = ~_IS_KNOWN & _TEXT.str.contains(_GROUPS) & _BARE.is_in(_TEXT.implode())
        is_repeat &= _BARE != _TEXT
        cards = read.filter(~is_repeat).select(pl.coalesce("card", "text").sort())["card"]
        columns = ", ".join(map(str, read["at"].unique().sort().head(10) + 1))
        how = f"{self._source.name}: read the cards from column {columns}."
        return FoundCards(cards.unique(maintain_order=True), how, _unread_lines(cells, read))

    def _with_choice(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Add `is_sure` for the cells that are surely cards, and `is_read` for those to read."""
        is_number = _TEXT.str.contains(r"^\d([ .-]?\d){14,15}$")
        numbers = cells.filter(is_number).group_by(_COLUMN).head(1)["text"]
        is_sure = _IS_KNOWN & pl.col("card").str.contains(_DISTINCTIVE)
        is_sure |= _TEXT.is_in(list(filter(holds_card_number, numbers)))
        is_sure |= _TEXT.str.contains(f"^({_GROUPS})$") & _TEXT.str.contains(" ")
        cells = cells.with_columns(is_sure=is_sure)
        # A shop may be called Total too, so such a line keeps the cells that may well be cards.
        totals = cells.filter(pl.col("at") == 0, _TEXT.str.contains(TOTAL))["line"]
        may_be_card = pl.col("is_sure") | (_IS_ID & _TEXT.str.contains(_DISTINCTIVE))
        cells = cells.filter(~pl.col("line").is_in(totals.implode()) | may_be_card)
        # The main column is the one with most known cards, among those that a header names.
        known = cells.filter(_IS_KNOWN, pl.col("at").is_in(self._named) | (not self._named))
        hits = known.group_by("at", "word").agg(pl.n_unique("card")).sort("at", "word")
        best = hits.sort("card", descending=True, maintain_order=True).select("at", "word")
        at, word = best.row(0) if best.height else ([*self._named, 0][0], 0)
        is_main = (pl.col("at") == at) & (pl.col("word") == word)
        is_main &= pl.col("line") > self._header_line
        in_card_column = pl.col("is_sure").any().over(_COLUMN)
        if cells["line"].n_unique() < cells.height:  # A line may be nothing but cards.
            in_card_column |= pl.col("is_sure").mean().over("line") > 0.5
        # Titles are told from cards by their shape, unless cards have any shape.
        examples = known["card"] if known.height else cells.filter(is_main)["text"]
        odd_share = 1 - examples.str.contains(_ID).sum() / max(len(examples), 1)
        has_any_shape = pl.lit(odd_share > (0 if known.height else 0.5))
        rank = (
            pl.when(~(_IS_KNOWN | _IS_ID | has_any_shape))
            .then(0)
            .when(is_main & (pl.col("width") == self._header_width))
            .then(3)
            .when(in_card_column)
            .then(2)
            .otherwise(is_main)
        )
        ranked, rank = cells.with_columns(rank=rank), pl.col("rank")
        return ranked.with_columns(is_read=(rank > 0) & (rank == rank.max().over("line")))

    def _cut(self, content: bytes, separator: str) -> Iterator[tuple[int, int, int, str]]:
        """Yield a row of `_CELLS` for each filled cell outside the header."""
        lines = map(bytes.decode, io.BytesIO(content))
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in rows:
                for at, cell in enumerate(row):
                    try:
                        text = read_id(cell)
                    except BadValueError as error:
                        self._faults[text := cell.strip()] = str(error)
                    if text and rows.line_num != self._header_line:
                        yield rows.line_num, len(row), at, text
        except csv.Error:
            raise self._source.error("a quote is out of place. Mend the list.") from None


def _find_header(top: list[str], names: list[str]) -> tuple[int, str, list[str]]:
    """Return the number, separator and keys of the line with the best of a card's `names`.

    If the top lines of the list have no header, the number is 0 and there are no keys.
    """
    for name in names:
        for number, line in enumerate(top, 1):
            separator = max(SEPARATORS, key=line.count)
            keys = [key(cell) for cell in line.split(separator)]
            if name in keys and not re.search(r"\d{6}", line):
                return number, separator, keys
    return 0, max(SEPARATORS, key="".join(top).count), []


def _with_words(cells: pl.DataFrame) -> pl.DataFrame:
    """Return the cells, and after them each word of those that have several."""
    words = (
        cells.filter(~_IS_ID)
        .with_columns(_TEXT.str.extract_all(_WORD))
        .with_columns(words=_TEXT.list.len(), word=pl.int_ranges(1, _TEXT.list.len() + 1))
        .filter(pl.col("words") > 1)
        .explode("text", "word")
    )
    both = pl.concat([cells, words], how="diagonal")
    return both.with_columns(pl.col("words", "word").fill_null(0).cast(pl.UInt32))


def _unread_lines(cells: pl.DataFrame, read: pl.DataFrame) -> str | None:
    """Return a warning of the lines with digits but no card, or with an unread cell like a card."""
    length = _TEXT.str.len_bytes()
    is_alike = _IS_ID & length.is_in(read.select(length.unique()).to_series().implode())
    is_alike = pl.col("is_sure") | (is_alike & _TEXT.str.contains(_DISTINCTIVE))
    is_new = ~pl.col("card").is_in(read["card"].implode()).fill_null(False)
    has_no_card = ~pl.col("line").is_in(read["line"].implode()) & _TEXT.str.contains(r"\d")
    lines = cells.filter(~pl.col("is_read")).filter(is_new, is_alike | has_no_card)["line"]
    if lines.is_empty():
        return None
    return (
        f"Lines of the list that may hold a card that was not read: {lines.n_unique():,}, from "
        f"line {lines.min()!s}. If they do, give one id to a line."
    )
