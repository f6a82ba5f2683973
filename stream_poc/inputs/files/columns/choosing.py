"""Picks the column for each input field, checking guesses from names against values."""

import re
from dataclasses import replace

import msgspec
import polars as pl

from stream_poc.domain.card_numbers import quoted
from stream_poc.domain.weeks import DAY_S
from stream_poc.errors import InputError
from stream_poc.inputs.files.columns.cells import Cells
from stream_poc.inputs.files.columns.times import join_times, read_times
from stream_poc.inputs.files.columns.words import bears_out, is_yes_or_no
from stream_poc.inputs.files.findings import Counted, Reading, ReadingLog
from stream_poc.inputs.files.headers import SEVERAL_COLUMNS, Parts, unread_columns
from stream_poc.inputs.files.proposals import as_flags
from stream_poc.inputs.files.source import Source
from stream_poc.inputs.files.tables.table import LINE, RawTable
from stream_poc.inputs.files.warnings import are_masked
from stream_poc.inputs.rules.date_numbers import DAY_OF_1990
from stream_poc.inputs.rules.mapping import TIME_FIELDS, coded_name
from stream_poc.inputs.rules.names import OWN_TIME_KEYS, TOKEN_KEYS, WHOLE_CARD, WHOLE_TIME, key
from stream_poc.inputs.rules.values import TOTAL

_SAMPLE_ROWS = 1000
_INTERNAL = ("version", "masked_card")
# Without these, a scan can miss a breach or blame the wrong place.
_VITAL = {"transaction": ("terminal", "merchant", "merchant_name"), "report": ("time", "merchant")}
_POSTING_DAYS = (1, 90)  # A payment is posted this long after it was made.
_LIKE_A_STATUS = re.compile("status|outcome|verdict|disposition|resolution|decision")


def choose_cells(table: RawTable, source: Source) -> dict[str, list[Cells]]:
    """Return the cells of each input field, such as card or time, in the wanted rows.

    A field has one `Cells` for each column that it is joined from. A report's type and status have
    one for each column that may hold them. The choices that the header suggested are first checked
    against the values, and corrected in `table.choice`.
    """
    chooser = _Chooser(table, source)
    chooser.drop_empty_rows()
    if source.kind == "portfolio":  # In other files, a row of totals lacks a time, and is listed.
        chooser.drop_totals()
    chooser.drop_wrong_guesses()
    chooser.undo_wrong_joins()
    chooser.prefer_own_time_to_posting_date()
    chooser.fill_blank_times()
    chooser.prefer_token_to_masked_number()
    if source.kind == "report":
        chooser.warn_of_unread_verdicts()
    _log_mapping(table, source)
    chooser.drop_unwanted_rows()
    cells = {}
    for field, sources in table.choice.fields.items():
        options = [[chooser.cells(field, at) for at in parts] for parts in sources]
        if field in SEVERAL_COLUMNS:
            cells[field] = [parts[0] for parts in options]
        elif field == "time" and len(options) > 1:
            joined = (join_times(list(map(_dated, parts))) for parts in options)
            cells[field] = [_first_filled(*joined)]
        else:
            cells[field] = [_first_filled(*parts) for parts in zip(*options, strict=True)]
    return cells


class _Chooser:
    """Corrects which of a file's columns are read as which field, and drops unwanted rows.

    Its methods are the steps of `choose_cells`.
    """

    def __init__(self, table: RawTable, source: Source) -> None:
        self._names, self._choice, self._frame, self._is_json = table
        self._fields = table.choice.fields
        self._source = source
        self._given = source.settings.mapping(source.kind)

    def cells(self, field: str, at: int, rows: int | None = None) -> Cells:
        """Return the column at a position, or its first rows, to be read as `field`."""
        frame = self._frame[:rows]
        return Cells(field, frame[str(at)], frame[LINE], self._source, self._names[at])

    def drop_empty_rows(self) -> None:
        """Drop the rows in which every cell that is read is blank."""
        columns, source = self._frame[list(map(str, self._choice.used))], self._source
        if any(map(_is_filled, columns)):
            return
        texts = (pl.col(pl.String).str.contains(r"\S"), pl.exclude(pl.String).is_not_null())
        filled = columns.select(pl.any_horizontal(*texts)).to_series().fill_null(False)
        empty = self._frame[LINE].filter(~filled)
        listed = empty.filter(empty.is_in(source.bad_rows["line"].implode()))
        source.flag(listed, "it has too few cells, and none that is read")
        if self._is_json:
            source.tally(Counted.NO_FIELDS, empty.clear(len(empty)))
        self._frame = self._frame.filter(filled)

    def drop_totals(self) -> None:
        """Drop and count the rows that have a label such as "Total" in place of a card."""
        cards = self.cells("card", self._fields["card"][0][0]).words()
        is_total = cards.str.contains(TOTAL).fill_null(False)
        lines, self._frame = self._frame[LINE].filter(is_total), self._frame.filter(~is_total)
        self._source.leave_out(lines, Counted.TOTALS, lines.clear(len(lines)))

    def drop_unwanted_rows(self) -> None:
        """Drop and count the rows that `--keep`, or a card processor's preset, filters out."""
        for at, rule in self._choice.keep:
            texts = self.cells(rule.source, at).words().fill_null("")
            dropped = texts.is_in([text for text in texts.unique() if not rule.keeps(text)])
            if dropped.any():
                lines, name = self._frame[LINE].filter(dropped), quoted(self._names[at])
                self._source.leave_out(lines, Counted.NOT_KEPT, texts.filter(dropped), name)
                self._frame = self._frame.filter(~dropped)

    def drop_wrong_guesses(self) -> None:
        """Stop reading a column with a vague name, such as "label", if its values do not fit."""
        fields, source = self._fields, self._source
        for field in self._choice.guessed - {"reported_at"}:  # That one is judged as it is read.
            if not bears_out(cells := self.cells(field, fields[field][0][0])):
                del fields[field]
                unread = f"{quoted(cells.name)} is not all yes or no, so is not read"
                if field == "fraud" and source.kind == "transaction":
                    source.choose(f"{unread}.")
                elif field == "fraud":
                    remedy = "Say what it means with --value fraud.CODE=no."
                    source.warn(f"{unread}, and every row counts as fraud. {remedy}")
        if "status" in fields and "status" not in self._given:
            # A column named "state" may as well hold Ohio, and one named "outcome" anything.
            name = coded_name(source.kind, "status")
            for (at,) in list(fields["status"]):
                if "status" not in key(self._names[at]) and not bears_out(self.cells(name, at)):
                    fields["status"].remove((at,))
            if not fields["status"]:
                del fields["status"]

    def warn_of_unread_verdicts(self) -> None:
        """Warn of unread columns that may say a report was rejected, as it would count as fraud."""
        if not {"status", "fraud"}.isdisjoint([*self._fields, *self._given]):
            return
        for at in self._choice.spare:
            cells, is_read = self.cells("fraud", at), at in self._choice.used
            if not is_read and (_LIKE_A_STATUS.search(key(cells.name)) or is_yes_or_no(cells)):
                self._source.warn(
                    f"{cells.shown} is not read, and every row counts as fraud. If it says which "
                    "are, name it with --report-column status=COLUMN or fraud=COLUMN; if not, give "
                    "status=."
                )

    def prefer_token_to_masked_number(self) -> None:
        """Read the card from a column of tokens, if the card numbers are masked.

        Files of reports or cards keep the masked number too, in case the transactions have no
        token.
        """
        fields, source = self._fields, self._source
        is_given = "card" in source.settings.mapping("transaction") | self._given
        if is_given or source.sought.masked_cards or "card" not in fields:
            return
        if are_masked(self.cells("card", fields["card"][0][-1], _SAMPLE_ROWS).words().drop_nulls()):
            for at in (at for at in self._choice.spare if key(self._names[at]) in TOKEN_KEYS):
                ids = self.cells("card", at, _SAMPLE_ROWS).words()
                if 2 * ids.count() > len(ids) and not are_masked(ids.drop_nulls()):
                    source.choose("the card numbers are masked, so the token is read instead.")
                    if source.kind != "transaction":
                        fields["masked_card"] = fields["card"]
                    fields["card"] = [(at,)]
                    break

    def undo_wrong_joins(self) -> None:
        """Stop joining columns, such as date+time, if one alone holds the whole time or card."""
        fields, source = self._fields, self._source
        joins = [f for f, spec in source.settings.mapping("transaction").items() if "+" in spec]
        given = {*joins, *self._given}
        stands_alone = {"card": WHOLE_CARD, **dict.fromkeys(TIME_FIELDS, WHOLE_TIME)}
        for field, pattern in stands_alone.items():
            if field not in given and field in fields and len(parts := fields[field][0]) > 1:
                last = self.cells(field, parts[-1], _SAMPLE_ROWS).as_text()
                if 2 * last.values.str.contains(pattern).sum() > last.values.count():
                    fields[field] = [parts[-1:]]
                    source.choices.add(f"the {field} is in one column")
                    is_own = field == "time" and key(self._names[parts[0]]) in OWN_TIME_KEYS
                    if is_own and source.kind == "report" and key(last.name) == "time":
                        # The first column dates the fraud, and the second stamps the row.
                        fields["time"] = [parts[:1]]
                        if "reported_at" not in given:
                            fields.setdefault("reported_at", [parts[-1:]])

    def prefer_own_time_to_posting_date(self) -> None:
        """Read a column like transaction_date, if the bare date or timestamp is often days later.

        Otherwise the timestamp stays, since it may have the hour.
        """
        own = [each for each in self._choice.times if key(self._names[each[0]]) in OWN_TIME_KEYS]
        if self._source.kind != "transaction" or not own or self._choice.times[0] in own:
            return
        stamped = self._sampled_days(self._fields["time"][0])
        for parts in own:
            is_later = (stamped - self._sampled_days(parts)).is_between(*_POSTING_DAYS)
            if 10 * is_later.sum() > is_later.count():
                self._source.choose("the general date is often later than the payment's own.")
                self._fields["time"] = [parts]
                return

    def fill_blank_times(self) -> None:
        """Add other columns of the time, such as date beside datetime, for rows that lack it."""
        fields = self._fields
        if len(self._choice.times) < 2 or "time" not in fields:
            return

        def blanks(parts: Parts) -> pl.Series:
            columns = (_dated(self.cells("time", at)).values.is_null() for at in parts)
            return pl.select(pl.any_horizontal(columns)).to_series()

        taken = {at for parts in fields.get("reported_at", ()) for at in parts}
        blank = blanks(fields["time"][0])
        for parts in filter(taken.isdisjoint, self._choice.times):
            if blank.any() and (blank & ~blanks(parts)).any() and self._sampled_days(parts).count():
                fields["time"].append(parts)
                blank &= blanks(parts)

    def _sampled_days(self, parts: Parts) -> pl.Series:
        """Return the days in a sample of some columns, or nulls, and tell the user nothing."""
        rows = self._frame.gather_every(self._frame.height // _SAMPLE_ROWS + 1)
        settings = msgspec.structs.replace(self._source.settings, timezone="UTC")
        aside = replace(self._source, settings=settings, findings=ReadingLog(), choices=set())
        cells = [Cells("time", rows[str(at)], rows[LINE], aside) for at in parts]
        try:
            days = read_times([join_times(cells)])[0] // DAY_S
        except InputError:
            return rows[LINE].clear(rows.height)
        return days.set(days < DAY_OF_1990, None)  # A bare time of day is read as one in 1970.


def _dated(cells: Cells) -> Cells:
    """Return a column of times with null for any text without a digit, such as NULL."""
    if (values := cells.values).dtype != pl.String:
        return cells
    return cells.holding(values.set(~values.str.contains("[0-9]"), None))


def _first_filled(first: Cells, *others: Cells) -> Cells:
    for other in others:
        if first.values.dtype != other.values.dtype:
            first, other = first.as_text(), other.as_text()
        first = first.holding(first.values.fill_null(other.values))
    return first


def _is_filled(column: pl.Series) -> bool:
    # Blank texts sort first.
    return not column.has_nulls() and (column.dtype != pl.String or str(column.min()) >= "!")


def _log_mapping(table: RawTable, source: Source) -> None:
    """Record for the user which columns are read as which field, and which are not read."""
    fields, layout, findings = table.choice.fields, table.choice.layout.name, source.findings
    joined = {f: ["+".join(table.names[at] for at in parts) for parts in fields[f]] for f in fields}
    sources = {field: names for field, names in joined.items() if field not in _INTERNAL}
    shown = {field: " or ".join(map(_shown, names)) for field, names in sources.items()}
    if source.kind == "transaction" and "merchant" in shown and "terminal" not in shown:
        shown["merchant"] += " (also the terminal)"
    mapping = ", ".join(f"{field}={names}" for field, names in shown.items())
    source.note(note := mapping if layout == "none" else f"layout {layout}: {mapping}")
    findings.mappings.add(f"{source.name}: {note}")
    unread, likely = unread_columns(table.names, table.choice, source)
    findings.readings.append(Reading(source.name, source.kind, layout, sources, unread, likely))
    if vital := {field: likely[field] for field in _VITAL.get(source.kind, ()) if field in likely}:
        source.warn(
            f"columns that are not read may hold the {' and the '.join(vital)}. If so, give "
            f"{as_flags(source.kind, vital)}. If not, map the right column, or none, as in "
            f"{next(iter(vital))}=."
        )
    findings.fields_found.update((source.kind, coded_name(source.kind, f)) for f in fields)


def _shown(name: str) -> str:
    return name if re.sub("[.+]", "_", name).isidentifier() else quoted(name)
