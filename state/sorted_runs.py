"""A sorted table that grows, kept as a few runs that are each much smaller than the one before.

So an addition seldom touches the large ones, and a look-up is a binary search in each.
"""

from collections.abc import Callable, Sequence, Sized
from typing import TypeVar

_Run = TypeVar("_Run", bound=Sized)


def add_run(runs: list[_Run], run: _Run, merge: Callable[[Sequence[_Run]], _Run], by: int) -> None:
    """Each run stays over `by` times the next: more makes look-ups cheap, and less additions."""
    while runs and len(runs[-1]) <= by * len(run):
        run = merge([runs.pop(), run])
    if len(run):
        runs.append(run)
