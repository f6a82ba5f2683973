"""Lists the cards whose replacements should be ordered, or recalled, for CSV files."""

from collections.abc import Collection, Mapping
from datetime import UTC, datetime

import polars as pl

from stream_poc.domain.messages import Alert
from stream_poc.errors import InputError
from stream_poc.ops.batches.advice import among, survivors
from stream_poc.ops.batches.registry import ROWS, Batch, Selection
from stream_poc.reporting.page.cards import names_any


def alerts_meant(alerts: Mapping[str, Alert], id: str) -> list[str]:
    """Return the ids of a campaign's standing alerts, or of one alert, or of its successor.

    An unknown id raises InputError.
    """
    if id in alerts:
        return [survivors(alerts).get(id, id)]
    if ids := [a.id for a in alerts.values() if a.campaign == id and a.status != "cleared"]:
        return ids
    raise InputError("There is no such alert or standing campaign on the topic. Check the id.")


def unordered(cards: pl.DataFrame, orders: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of `cards` that are advised for reissue and are not among the `orders`."""
    return cards.filter(~among(orders["card"]), action="reissue")


def without_doubtful(
    cards: pl.DataFrame, alerts: Mapping[str, Alert], horizon_ms: int
) -> pl.DataFrame:
    """Drop the cards that may have been ordered in a batch whose record has expired.

    Kafka may have deleted the batches made before `horizon_ms`, so cards first advised for reissue
    before then are dropped. One that has paid at a place which was breached after that time is
    kept, because it is still in use and so was not replaced.
    """
    if not horizon_ms:
        return cards
    horizon = datetime.fromtimestamp(horizon_ms / 1000, UTC)
    later = [id for id, alert in alerts.items() if alert.exposure_start >= horizon]
    return cards.filter((pl.col("advised_ms") >= horizon_ms) | names_any(later))


def selected(cards: pl.DataFrame, alerts: Mapping[str, Alert], wanted: Selection) -> pl.DataFrame:
    """Return the rows of `cards` of the wanted issuer and alert or campaign, where either is given.

    Each card's saving is credited to a wanted alert, even if other alerts cover the card too.
    """
    if wanted.issuer is not None:
        cards = cards.filter(issuer=wanted.issuer)
    if wanted.alert is not None:
        meant = alerts_meant(alerts, wanted.alert)
        heads = {id: head for id, head in survivors(alerts).items() if head in meant}
        heads |= {id: id for id in meant}
        candidates = pl.concat_list(pl.col("credit").cast(pl.String), "alerts")
        credits = candidates.list.eval(pl.element().replace_strict(heads, default=None))
        credit = credits.list.drop_nulls().list.first()
        cards = cards.filter(names_any(heads)).with_columns(credit=credit)
    return cards


def incident_of_card() -> pl.Expr:
    """Return an expression for the id of the alert credited with each card's saving.

    A card with no such alert gets the id of its first fraud pattern.
    """
    first_pattern = pl.col("patterns").cast(pl.String).str.extract("^([^;]+)")
    return pl.coalesce(pl.col("credit").cast(pl.String), first_pattern)


def most_valuable(cards: pl.DataFrame, limit: int | None = None) -> pl.DataFrame:
    """Return up to `limit` cards as a batch's rows, the largest expected saving first."""
    most, saving = min(limit or len(cards), len(cards)), pl.col("expected_saving")
    # Only a card that saves as much as the last one chosen needs sorting by its id.
    return (
        cards.lazy()
        .filter(saving >= saving.top_k(most).min())
        .sort(saving, "risk", "card", descending=[True, True, False])
        .head(most)
        .with_columns(pl.col("alerts").list.join(";"), incident=incident_of_card())
        .select(list(ROWS))
        .cast(ROWS)
        .collect()
    )


def recalls(cards: pl.DataFrame, orders: pl.DataFrame) -> pl.DataFrame:
    """Return the ordered cards that should not have been reissued, each with the `reason`.

    Advice that has only lapsed is no reason to recall a card, nor is fraud on it, nor its closing.
    """
    wrong = cards.drop_nulls("recall").select("card", "action", reason="recall")
    columns = "card", "batch", "ordered_on", "action", "reason", "alerts", "patterns"
    return (
        orders.join(wrong, on="card", maintain_order="left")
        .select(*columns, "issuer", "incident")
        .cast({pl.Categorical: pl.String})
    )


def batch_table(batches: Collection[Batch]) -> pl.DataFrame:
    """Return a row for each batch of ordered cards: its totals, and who made it when.

    The latest batch comes first. A cancelled one also says who cancelled it, and when.
    """
    rows = [
        (
            claim.name,
            len(cards),
            round(float(cards["expected_saving"].sum()), 2),
            claim.alert,
            claim.by,
            f"{claim.time:%Y-%m-%dT%H:%M:%SZ}",
            cancelled and cancelled.by,
            cancelled and f"{cancelled.time:%Y-%m-%dT%H:%M:%SZ}",
            claim.issuer,
        )
        for claim, _, cards, cancelled in sorted(batches, key=lambda each: -each.offset)
    ]
    texts = "alert", "by", "time", "cancelled_by", "cancelled_at", "issuer"
    words = dict.fromkeys(texts, pl.String)
    schema = {"batch": pl.String, "cards": pl.Int64, "expected_saving": pl.Float64, **words}
    return pl.DataFrame(rows, schema, orient="row")


def rows_to_send(batch: Batch) -> pl.DataFrame:
    """Return a batch's cards to send to the card maker. Raise InputError if cancelled."""
    if batch.cancelled:
        raise InputError(
            "That batch was cancelled, and its cards may be in another by now. "
            "Make a new one, under another name."
        )
    return batch.rows
