"""Collects what the user must be told about their files: choices, counts, warnings and bad rows."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import Enum

import polars as pl

from stream_poc.errors import InputError
from stream_poc.inputs.rules.mapping import FLAGS, Kind
from stream_poc.inputs.settings import DateOrder

LISTED_ROWS = 20
LISTED_VALUES = 8
_FEW_BAD_ROWS = 20
BAD_ROWS = pl.Schema(
    {"file": pl.String, "line": pl.Int64, "used": pl.Boolean, "problem": pl.String}
)


class Counted(Enum):
    """Why rows of a file were left out or treated specially, each with its message."""

    NOT_KEPT = "left out {rows} by {field}{values}."
    TOTALS = "left out {rows} of totals."
    NO_FIELDS = "left out {rows} with none of the fields that are read."
    NOT_FLAGGED = "left out {rows} marked as not fraud."
    OTHER_DISPUTE = "left out {rows} whose dispute is not about fraud{values}."
    REJECTED = "{rows} rejected or withdrawn, and so no fraud{values}."
    CLEARING = "left out {rows} clearing an authorization that is counted."
    FRAUD_TYPE = "counted {rows} as fraud{values}. If that is wrong, use --value type.CODE=TYPE."
    CLOSING_TYPE = "counted {rows} as closing the card, with no victim{values}."
    UNKNOWN = (
        "the {field} is not understood in {rows}, and counts as unknown{values}. "
        "Say what it means with --value {field}.CODE=MEANING."
    )
    UNKNOWN_STATUS = (
        "the status is not understood in {rows}, counted as fraud{values}. "
        "Say what it means with --value status.CODE=rejected, or =confirmed."
    )


# For each file, reason and field, rows are counted by their printable value, or else under "".
_Tallies = defaultdict[tuple[str, Counted, str], Counter[str]]
_WARNED = (Counted.UNKNOWN, Counted.UNKNOWN_STATUS)


@dataclass
class Reading:
    """The columns that each field of one file was read from, with example values."""

    file: str
    kind: Kind
    layout: str
    sources: dict[str, list[str]]  # Each field has its columns, spelled as in --column.
    unread: list[str]  # These are the names of the other columns.
    proposed: dict[str, str]  # Each field that was not found may have a likely unread column.
    # Each example is a value as it was written, and as it was read.
    examples: dict[str, list[tuple[str, object]]] = field(default_factory=dict)
    rows: int = 0


@dataclass
class ReadingLog:
    """The notes, counts, warnings and bad rows that build up while files are read.

    A bad row is marked `used` if detection can take it despite its fault.
    """

    # The notes give the mapping, and the other choices that were made.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bad_rows: pl.DataFrame = field(default_factory=BAD_ROWS.to_frame)
    tallies: _Tallies = field(default_factory=lambda: defaultdict(Counter))
    readings: list[Reading] = field(default_factory=list)
    mappings: set[str] = field(default_factory=set)  # These notes say the same as `readings`.
    rows_held: int = 0  # The rows of earlier files need memory in the scan too.
    # These orders were inferred from the dates.
    date_orders: set[DateOrder] = field(default_factory=set)
    has_workbook: bool = False
    fields_found: set[tuple[Kind, str]] = field(default_factory=set)
    first_reported_at: int | None = None
    has_standing_reports: bool = False
    why_no_match: str | None = None  # This is set if the reports cannot be about these payments.
    undated_reports: int = 0  # These reports have no reported_at of their own.

    def describe(self) -> list[str]:
        """Return everything in the log, as lines to print."""
        warnings = (f"Warning: {each}" for each in self.describe_warnings())
        return [*self.notes, *self.describe_counts(), *warnings, *self.describe_bad_rows()]

    def describe_warnings(self) -> list[str]:
        """Return the warnings, including the counts of values that were not understood."""
        return [*self.warnings, *self.describe_counts(warned=True)]

    def describe_counts(self, warned: bool = False) -> list[str]:
        """Return lines that count the rows left out or treated specially, with their usual values.

        With `warned`, they are instead about the values that were not understood.
        """
        lines = []
        for (file, counted, name), counts in self.tallies.items():
            if (counted in _WARNED) == warned:
                commonest = sorted(filter(None, counts), key=lambda value: (-counts[value], value))
                listed = [f"{value} ({counts[value]:,})" for value in commonest[:LISTED_VALUES]]
                listed += ["others"] * (0 < len(listed) < len(counts))
                values = f": {', '.join(listed)}" if listed else ""
                text = counted.value.format(rows=_rows(counts.total()), field=name, values=values)
                lines.append(f"{file}: {text}")
        return lines

    def describe_bad_rows(self) -> list[str]:
        """Return lines that count the bad rows, skipped or used, and list the first few."""
        lines = []
        for used, outcome in ((False, "skipped"), (True, "used despite a fault")):
            rows = self.bad_rows.filter(pl.col("used") == used)
            if rows.height:
                lines.append(f"{_rows(rows.height)} {outcome}:")
                listed = rows.head(LISTED_ROWS).iter_rows()
                lines += [f"  {file}, line {line}: {problem}" for file, line, _, problem in listed]
            if rows.height > LISTED_ROWS:
                lines.append(f"  and {rows.height - LISTED_ROWS:,} more; --bad-rows lists all")
        return lines

    def why_no_reports(self, cutoff: int | None) -> str | None:
        """Return a sentence on why there is no fraud report at `cutoff`, if the files show why."""
        first = self.first_reported_at
        if first is not None and cutoff is not None and cutoff < first:
            return "There are no fraud reports: all came in after --as-of."
        if self.has_standing_reports:
            return None
        counted = {counted for _, counted, _ in self.tallies}
        if Counted.REJECTED in counted:
            return "There are no fraud reports: by their status, all were rejected or withdrawn."
        if first is not None:
            return "There are no fraud reports: each was retracted, or deleted again."
        if Counted.OTHER_DISPUTE in counted:
            return "There are no fraud reports: the disputes are about other things."
        if Counted.NOT_FLAGGED in counted or ("transaction", "fraud") in self.fields_found:
            return "There are no fraud reports: no row is flagged as fraud."
        return None


def refuse_if_mostly_bad(bad_rows: pl.DataFrame, readable: int, kind: Kind) -> None:
    """Raise InputError if most of a file's rows are bad, which points to a wrong mapping."""
    skipped = bad_rows.filter(~pl.col("used"))
    if skipped.height > (max(readable, _FEW_BAD_ROWS) if readable else 0):
        file, line, _, problem = skipped.row(0)
        raise InputError(
            f"{file}: {_rows(skipped.height)} cannot be read, and {readable:,} can. The first is "
            f"line {line}: {problem}. Mend the file, or the mapping with {FLAGS[kind]}."
        )


def _rows(count: int) -> str:
    return f"{count:,} {'row' if count == 1 else 'rows'}"
