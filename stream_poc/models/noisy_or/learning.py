"""The M step of EM: parameters from the present beliefs, each under a weak prior."""

import numpy as np

from stream_poc.graph.sums import edge_sums
from stream_poc.graph.table import Array, spans
from stream_poc.graph.visits import MAX_DELAY_DAYS, VisitGraph
from stream_poc.models.noisy_or.beliefs import Agenda, Beliefs
from stream_poc.models.noisy_or.calendar import Calendar
from stream_poc.models.noisy_or.parameters import (
    BIN_DAYS,
    DELAY_BINS,
    PERSISTENCE_PRIOR,
    PREVALENCE_PRIOR,
    SIZE_CLASSES,
    THETA_PRIOR,
    THETAS,
    Parameters,
    broad_delays,
    size_class,
)

_DELAY_PRIOR_VICTIMS = 10.0
_DELAY_FLOOR = 0.1  # of g stays broad, for a gang with other habits than those seen so far
_THETA_PRIOR_COMPROMISES = 5.0
_CHAIN_RARITY = 0.1  # breaches of a merchant for each compromise of a terminal, before any is seen
_CLEAN_VISITS = 1_000  # background fraud is rare, which a history of a few cards cannot show
_SUSPECT = 0.05  # locations below this score say next to nothing about the delay


def recent_use(graph: VisitGraph, calendar: Calendar) -> Array:
    """Each victim's share of all the visits that were recent at its fraud.

    A share, and not a count, so that neither the start of the history, nor a gap in it, nor the
    card's silence after its fraud makes it look idle.
    """
    recency = broad_delays(graph.least_delay)
    own = edge_sums(graph.by_victim, calendar.victims, np.ones(len(graph.locations)), recency)
    everyone = (calendar.visits @ calendar.spread(recency))[calendar.day_of_victim]
    shares: Array = own / np.maximum(everyone, own)
    return shares


def proneness(use: Array, parameters: Parameters) -> Array:
    """a_i: halfway between fraud that strikes all cards alike and fraud that follows their use."""
    halfway: Array = (use + parameters.typical_use) / 2
    return halfway


def first_guess(graph: VisitGraph, calendar: Calendar, use: Array) -> Parameters:
    """All fraud is background, so a location has to earn its blame."""
    parameters = Parameters(
        delay_shares=np.bincount(DELAY_BINS, broad_delays(graph.least_delay)).tolist(),
        typical_use=float(np.median(use)),
        victims=graph.victim_count,
        visits=int(calendar.visits.sum()),
        clock=graph.clock,
    )
    learn_background(parameters, calendar, use, np.ones(len(use)), np.ones(len(calendar.days)))
    locations = len(graph.locations)
    prevalence = (PREVALENCE_PRIOR[0] + 0.002 * locations) / (PREVALENCE_PRIOR[1] + locations)
    parameters.prevalence = [prevalence] * SIZE_CLASSES
    parameters.chain_prevalence = _CHAIN_RARITY * prevalence
    parameters.theta_weights = discernible(THETA_PRIOR, parameters).tolist()
    return parameters


def learn_background(
    parameters: Parameters, calendar: Calendar, use: Array, unexplained: Array, tempo: Array
) -> None:
    """Only victims' visits are known, so a_i cannot be summed over all cards. Their shares of use
    can: they sum to 1. λ is set so that, weighted by those, as many frauds are expected as seen.
    """
    visits, days = calendar.visits.sum(), tempo.sum()
    weighted = unexplained @ (use / proneness(use, parameters))
    parameters.background = float((weighted + 0.5) / days * visits / (visits + _CLEAN_VISITS))
    parameters.daily_background = float((unexplained.sum() + 0.5) / days)


def learn_delays(
    parameters: Parameters, graph: VisitGraph, calendar: Calendar, tempo: Array
) -> None:
    side, theta = graph.by_location, graph.locations["theta"]
    rows = np.flatnonzero(graph.locations["score"] > _SUSPECT)
    edges = spans(side.start[rows], side.count[rows])
    delays = side.delay[edges] + MAX_DELAY_DAYS
    blames = np.repeat(theta[rows], side.count[rows]) * parameters.delay_density()[delays]
    blames /= graph.victims["rate"][side.other[edges]]
    seen = np.bincount(DELAY_BINS[delays], blames, len(BIN_DAYS))

    # Long delays have had less time to show, so each bin is set against what it could have shown.
    stolen = theta[rows] * calendar.at_risk[rows]
    by_week = np.bincount(calendar.week_of_row[rows], stolen, len(calendar.weeks))
    possible = np.bincount(DELAY_BINS, calendar.by_delay(by_week, tempo)) / BIN_DAYS
    prior = np.bincount(DELAY_BINS, broad_delays(graph.least_delay))
    shares = (seen + _DELAY_PRIOR_VICTIMS * prior) / (possible + _DELAY_PRIOR_VICTIMS)
    shares = (1 - _DELAY_FLOOR) * shares / shares.sum() + _DELAY_FLOOR * prior
    parameters.delay_shares = shares.tolist()


def learn_compromises(
    parameters: Parameters, agenda: Agenda, beliefs: Beliefs, calendar: Calendar, breaches: Array
) -> None:
    """How common compromises are at each size of location, how long they last, how much they take.

    `breaches` has the chance of each chain that could be breached.
    """
    own = beliefs.own[agenda.rows]
    overall = (own.sum() + PREVALENCE_PRIOR[0]) / (len(beliefs.own) + PREVALENCE_PRIOR[1])
    classes = size_class(calendar.at_risk)
    found = np.bincount(classes[agenda.rows], own, SIZE_CLASSES)
    sizes = np.bincount(classes, minlength=SIZE_CLASSES)
    parameters.prevalence = np.minimum((found + 1) / (sizes + 1 / overall), 0.2).tolist()
    parameters.chain_prevalence = float(
        (breaches.sum() + 0.5) / (len(breaches) + 0.5 / (_CHAIN_RARITY * overall))
    )

    followed = agenda.after != -1
    ran_on = own[followed] @ beliefs.own[agenda.after[followed]]
    persistence = (ran_on + PERSISTENCE_PRIOR[0]) / (own[followed].sum() + PERSISTENCE_PRIOR[1])
    parameters.persistence = float(min(persistence, 0.5))

    counts = np.convolve(beliefs.theta_counts, [0.25, 0.5, 0.25], "same")
    weights = discernible(counts + _THETA_PRIOR_COMPROMISES * THETA_PRIOR, parameters)
    parameters.theta_weights = weights.tolist()


def discernible(weights: Array, parameters: Parameters) -> Array:
    """The weights without thefts so light that a shop with unlucky customers looks the same."""
    density = parameters.delay_density()
    by_chance = parameters.background * parameters.typical_use / (density @ density)
    kept: Array = weights / (1 + (by_chance / THETAS) ** 4)
    kept /= kept.sum()
    return kept
