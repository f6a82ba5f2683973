"""What changed in the solver's status. Only that goes from the solver's process to the worker."""

import itertools
from dataclasses import replace
from typing import Any

from stream_poc.topologies.status import SolverStatus

# By field. A tuple goes as a list, in which an item that it had before is only its old index.
StatusNews = dict[str, Any]


def news_between(old: SolverStatus, new: SolverStatus) -> StatusNews:
    news = {}
    for name, value in vars(new).items():
        before = getattr(old, name)
        if value is not before and value != before:
            news[name] = _shortened(value, before) if isinstance(value, tuple) else value
    return news


def with_news(old: SolverStatus, news: StatusNews) -> SolverStatus:
    """A new object, since another thread may be reading the old one."""
    fields: dict[str, Any] = {
        name: _restored(value, getattr(old, name)) if isinstance(value, list) else value
        for name, value in news.items()
    }
    return replace(old, **fields)


def _shortened(items: tuple[object, ...], before: tuple[object, ...]) -> list[object]:
    indexes = dict(zip(map(id, before), itertools.count()))
    return list(map(indexes.get, map(id, items), items))


def _restored(items: list[object], before: tuple[object, ...]) -> tuple[object, ...]:
    return tuple([before[each] if isinstance(each, int) else each for each in items])
