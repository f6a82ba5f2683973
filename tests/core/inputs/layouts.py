"""One history, and the ways in which users have it."""

import csv
import gzip
import io
import json
import random
from datetime import UTC, datetime
from typing import NamedTuple

import polars as pl
import xlsxwriter

START = 1_735_689_600  # 2025-01-01


class Payment(NamedTuple):
    card: int
    terminal: int
    time: int
    amount: float
    fraud: bool

    @property
    def moment(self):
        return datetime.fromtimestamp(self.time, UTC).replace(tzinfo=None)


def payments(cards=150, seed=5):
    """Ten weeks at twelve terminals. Most cards seen at terminal 3 in one week see fraud later."""
    chance = random.Random(seed)

    def pay(card, terminal, day, fraud=False):
        time = START + day * 86_400 + chance.randrange(1440) * 60
        return Payment(card, terminal, time, chance.randrange(-9_000, 200_000) / 100, fraud)

    rows = [
        pay(card, chance.randrange(12), chance.randrange(70))
        for card in range(cards)
        for _ in range(5)
    ]
    for card in range(0, cards, 4):
        rows.append(pay(card, 3, 12 + chance.randrange(7)))
        if chance.random() < 0.8:
            rows.append(pay(card, chance.randrange(12), 30 + chance.randrange(35), fraud=True))
    return sorted(rows, key=lambda row: row.time)


def own(row):
    return {
        "card": f"00{row.card}",
        "terminal": f"Café {row.terminal}",
        "time": f"{row.moment.isoformat()}Z",
        "amount": row.amount,
        "fraud": row.fraud,
    }


def user_and_card(row):
    return {
        "User": row.card // 3,
        "Card": row.card % 3,
        "Year": row.moment.year,
        "Month": row.moment.month,
        "Day": row.moment.day,
        "Time": f"{row.moment.hour}:{row.moment.minute:02}",
        "Amount": f"${row.amount:.2f} " if row.amount >= 0 else f"(${-row.amount:.2f})",
        "Use Chip": "Swipe Transaction",
        "Merchant Name": (-1) ** row.terminal * (3_527_213_246_127_876_953 + row.terminal),
        "Merchant City": "La Verne",
        "Errors?": "Bad PIN,Technical Glitch" if row.card % 50 == 0 else "",
        "Is Fraud?": "Yes" if row.fraud else "No",
    }


def unnamed_index(row):
    return {
        "": row.time % 1000,
        "trans_date_trans_time": row.moment,
        "cc_num": 2_703_186_189_652_095 + row.card,
        "merchant": f"fraud_Rippin, Kub and Mann {row.terminal}",
        "category": "misc_net",
        "amt": row.amount,
        "unix_time": row.time - 7 * 365 * 86_400,
        "is_fraud": int(row.fraud),
    }


def handbook(row):
    return {
        "TRANSACTION_ID": row.time + row.card,
        "TX_DATETIME": row.moment,
        "CUSTOMER_ID": row.card,
        "TERMINAL_ID": row.terminal,
        "TX_AMOUNT": row.amount,
        "TX_TIME_SECONDS": row.time - START,
        "TX_FRAUD": int(row.fraud),
        "TX_FRAUD_SCENARIO": 2 * row.fraud,
    }


def chargebacks(row):
    return {
        "transaction_id": row.time + row.card,
        "merchant_id": row.terminal,
        "user_id": row.card // 2,
        "card_number": f"434505******{row.card:04}",
        "transaction_date": f"{row.moment.isoformat()}.812632",
        "transaction_amount": row.amount,
        "device_id": row.card if row.card % 2 else None,
        "has_cbk": "TRUE" if row.fraud else "FALSE",
    }


LAYOUTS = (own, user_and_card, unnamed_index, handbook, chargebacks)


def as_csv(records, separator=",", line_end="\n"):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), delimiter=separator, lineterminator=line_end)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def as_parquet(records):
    content = io.BytesIO()
    pl.DataFrame(records, infer_schema_length=None).write_parquet(content)
    return content.getvalue()


def as_workbook(sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return content.getvalue()


def as_xlsx(records):
    def cell(value):  # a spreadsheet cannot hold a longer number
        return str(value) if isinstance(value, int) and abs(value) >= 2**53 else value

    rows = [[cell(value) for value in record.values()] for record in records]
    return as_workbook(
        {"Read me": [["Exported today"]], "Data": [["Title"], [], records[0], *rows]}
    )


FORMATS = {
    "csv": lambda records: as_csv(records).encode(),
    "tsv.gz": lambda records: gzip.compress(as_csv(records, "\t").encode()),
    "utf16.txt": lambda records: as_csv(records, "\t", "\r\n").encode("utf-16"),
    "cp1252.csv": lambda records: f"Umsätze\r\n\r\n{as_csv(records, ';')}".encode("cp1252"),
    "jsonl": lambda records: "\n".join(json.dumps(each, default=str) for each in records).encode(),
    "json": lambda records: json.dumps(records, default=str, indent=1).encode(),
    "parquet": as_parquet,
    "xlsx": as_xlsx,
}


def numbered(history):
    """The history with each id replaced by its rank of first appearance, as layouts spell ids."""
    cards, terminals = (
        {
            value: rank
            for rank, value in enumerate(history.transactions[name].unique(maintain_order=True))
        }
        for name in ("card", "terminal")
    )
    rows = history.transactions.select("card", "terminal", "time", "amount").iter_rows()
    reports = history.reports.select("card", "time").iter_rows()
    return (
        [(cards[card], terminals[terminal], time, amount) for card, terminal, time, amount in rows],
        [(cards[card], time) for card, time in reports],
    )
