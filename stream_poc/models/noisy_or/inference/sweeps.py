"""Rescores possible breaches one after another, each against all the others in the fit."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.threads import in_threads
from stream_poc.models.noisy_or.data.suspects import Suspect
from stream_poc.models.noisy_or.inference.fitting import PLAIN, Fit, Key
from stream_poc.models.noisy_or.likelihood.episodes import Episode, Scoring
from stream_poc.models.noisy_or.likelihood.summing import Sum
from stream_poc.models.noisy_or.numerics import DECIMALS

_TURNS_AHEAD = 4


class Turn(NamedTuple):
    """One possible breach that is waiting in the queue to be scored."""

    key: Key
    suspect: Suspect
    last: Episode | None = None  # the same episode, as it was scored before


def sweep(fit: Fit, due: Mapping[Key, Episode]) -> float:
    """Rescore the `due` breaches, strongest first; return the most any probability moved.

    A place with a likely breach is also tested for a further breach.
    """
    moves, queue = [0.0], [_turn(key, last) for key, last in due.items()]
    heapq.heapify(queue)
    while queue:
        for (key, suspect, last), episode in score_each(fit, _popped(queue)):
            if not last and episode.log_odds > PLAIN:
                heapq.heappush(queue, _turn(key, episode))
                continue
            before = due[key].probability if key in due else 0.0
            moves.append(abs(episode.probability - before))
            fit.admit(key, episode)
            further = Key(key.suspect, key.number + 1)  # a place may be breached more than once
            is_new = not any(further in each for each in (due, fit.episodes, fit.testing))
            is_found = episode.log_odds > PLAIN and not episode.suspect.confirmed
            if is_new and is_found and further.number < fit.params.max_episodes:
                heapq.heappush(queue, (-np.inf, Turn(further, suspect)))
    fit.residuals.append(sum(moves))
    return max(moves)


def score_each(
    fit: Fit, turns: Iterable[Turn], hopeless: float = -np.inf
) -> Iterator[tuple[Turn, Episode]]:
    """Take each queued breach out of the fit, and yield it rescored for the caller to add.

    Scoring runs on other threads. Each breach is begun a fixed number of turns early, so the number
    of threads cannot change the result, and is redone if those turns have moved its inputs. If its
    log odds are below `hopeless` before any correction, that is recorded and nothing is yielded.
    """

    def summed(item: tuple[Turn, Scoring]) -> tuple[Turn, Scoring, list[Sum]]:
        return *item, [work() for work in item[1].sums]

    begun = ((turn, fit.begin_scoring(*turn)) for turn in turns)
    for turn, scoring, sums in in_threads(summed, begun, _TURNS_AHEAD):
        fit.withdraw(turn.key)
        if (log_odds := max(each.log_odds for each in sums)) < hopeless:
            fit.note(turn.suspect, log_odds)
        else:
            yield turn, fit.finish_scoring(turn.key, scoring, sums) or fit.score(*turn)


def first_turns(suspects: Iterable[Suspect]) -> Iterator[Turn]:
    """Return a scoring-queue entry for each suspected place, to test it for a first breach.

    Each has a copy of its `Suspect`, so that the cached visits are freed along with the breach.
    """
    return (Turn(Key(each.name, 0), each.refreshed()) for each in suspects)


def _turn(key: Key, episode: Episode) -> tuple[float, Turn]:
    """Return a possible breach's entry in the rescoring queue, ordered strongest first.

    Of two with the same victims, the first wins them.
    """
    return -round(episode.log_odds, DECIMALS), Turn(key, episode.suspect, episode)


def _popped(queue: list[tuple[float, Turn]]) -> Iterator[Turn]:
    while queue:
        yield heapq.heappop(queue)[1]
