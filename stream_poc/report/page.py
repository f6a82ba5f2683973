"""The analyst's page: one file that needs no network."""

from collections.abc import Sequence
from html import escape

import polars as pl

from stream_poc.messages import Alert


def render_report(alerts: Sequence[Alert], reissues: pl.DataFrame, note: str | None = None) -> str:
    items = "".join(
        f"<li>{escape(alert.merchant or alert.locations[0].terminal)}: {alert.probability:.2f}"
        for alert in alerts
    )
    return (
        '<!doctype html><meta charset="utf-8"><title>Points of compromise</title>'
        f"<p>{escape(note or '')}<ol>{items}</ol><p>{reissues.height} cards at risk"
    )
