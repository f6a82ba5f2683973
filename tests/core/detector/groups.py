"""One history with a brand's breach, a copied database and a shop where cards are guessed."""

import random
from dataclasses import replace

import polars as pl

from tests.core.detector.worlds import history
from tests.core.model.histories import crowd, scattered, shop

DAYS = 70
STORES = [f"store{n:02}" for n in range(20)]
BREACHED = STORES[:8]
AT_STORES = [visit for store in STORES for visit in shop(store, 2, range(DAYS))]
# Each of 300 subscribers pays once in four weeks, and the last hundred join after the copy.
BILLS = [
    (f"sub{n}", "club", day)
    for n in range(300)
    for day in range(n % 28 + 42 * (n >= 200), DAYS, 28)
]
GUESSES = shop("web", 2, range(DAYS)) + [(f"new{n}", "web", DAYS - 4 + n % 3) for n in range(120)]
_EXPOSED = [(card, day) for card, at, day in AT_STORES if at in BREACHED and 40 <= day < 60]
_draw = random.Random(0)
FRAUDS = (
    scattered(8, range(7, DAYS), 900)
    | {card: day + round(_draw.gammavariate(4, 3.5)) for card, day in _draw.sample(_EXPOSED, 70)}
    | {f"sub{n}": 62 + n % 5 for n in range(0, 200, 8)}
    | {f"new{n}": DAYS - 3 + n % 3 + n // 60 for n in range(0, 120, 4)}
)


def groups(frauds=FRAUDS):
    visits = crowd(DAYS, 900, shops=100, every=14) + AT_STORES + BILLS + GUESSES
    frauds = {card: day for card, day in frauds.items() if day < DAYS}
    known, terminal = history(visits, frauds), pl.col("terminal")
    modes = {"club": "on_file", "web": "online"}
    paid = known.transactions.with_columns(
        merchant="m-" + terminal,
        merchant_name=terminal.str.replace("store", "BURGER BARN #01"),
        entry_mode=terminal.replace_strict(modes, default="chip"),
    )
    return replace(known, transactions=paid)
