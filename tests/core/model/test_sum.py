"""The fast sum over one scope, and the sweeps over several, against the plain reference."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from stream_poc.domain.risk_profiles import HORIZONS_DAYS
from stream_poc.models.noisy_or.inference import fitting
from stream_poc.models.noisy_or.inference.fitting import Fit, Key
from stream_poc.models.noisy_or.inference.sweeps import sweep
from stream_poc.models.noisy_or.likelihood import episodes, posterior
from stream_poc.models.noisy_or.likelihood.delays import PACES, delays_of
from stream_poc.models.noisy_or.likelihood.summing import by_fit, newcomers
from stream_poc.models.noisy_or.likelihood.windows import windows_of
from stream_poc.models.noisy_or.parameters import Parameters
from tests.core.detector.worlds import history
from tests.core.model import reference
from tests.core.model.histories import (
    PARAMS,
    circumstances,
    crowd,
    first_prior,
    infer,
    problem_of,
    scattered,
    shop,
    stolen,
    summed,
)

UNPRUNED = {"windows_summed": 10**6, "lots_summed": 10**6}
UNPRUNED |= {"min_log_weight": -np.inf, "hopeless_log_odds": -np.inf, "blame_left_out": 0.0}


@pytest.fixture
def precise(monkeypatch):
    """Double precision, and visits taken in several chunks."""
    monkeypatch.setattr(posterior, "_FLOAT", np.float64)
    monkeypatch.setattr(posterior, "_VISITS_AT_ONCE", 5)


def small_history(seed, days, terminals, victims, closed):
    """Cards come back, also after their fraud, and some have fraud before their first visit."""
    draw = random.Random(seed)
    visits = {
        terminal: {(f"o{draw.randrange(20)}", draw.randrange(days)) for _ in range(30)}
        for terminal in terminals
    }
    frauds = {f"o{card}": draw.randrange(2, days) for card in range(victims)}
    payments = [(card, at, day) for at, each in visits.items() for card, day in each]
    last_visits = {card: day for card, _, day in sorted(payments, key=lambda each: each[2])}
    unharmed = sorted(last_visits.keys() - frauds.keys())[:closed]
    closings = {card: draw.randrange(last_visits[card], days) for card in unharmed}
    known = history(payments + crowd(days, 40, every=1), frauds, closings=closings)
    problem = problem_of(known, terminals, **UNPRUNED)
    assert problem.timeline.days == days
    return visits, frauds, closings, problem


@pytest.mark.parametrize(
    ("seed", "days", "certain", "closed", "reported"),
    [(0, 7, True, 0, 0.0), (1, 9, False, 0, 0.0), (3, 9, False, 9, 0.0), (2, 15, True, 7, 0.3)],
)
def test_odds_blames_and_risks_of_one_scope_equal_the_reference(
    precise, seed, days, certain, closed, reported
):
    visits, frauds, closed_on, problem = small_history(seed, days, ["T"], 8, closed)
    closings = reference.Closings(closed_on, reported)
    timeline, victims, draw = problem.timeline, problem.victims, np.random.default_rng(seed)
    tempo, q = draw.uniform(0.3, 2, days), draw.uniform(0.001, 0.03, len(victims))
    given = circumstances(problem, tempo, q, reported)
    windows = windows_of(timeline.first_day, days, PARAMS)
    prior = first_prior(timeline, draw.uniform(0.001, 0.01, days))
    prior = prior._replace(theta_counts=draw.uniform(0, 1, prior.theta_counts.shape))

    fast = infer(problem.suspects[0].scopes[0], windows, prior, given, certain)
    by_card = dict(zip(victims.cards, q.tolist(), strict=True))
    states = reference.states(visits["T"], frauds, tempo, windows, prior, given.delays, closings)
    odds, chances = reference.posterior(states, by_card, certain)

    def equal(expected):
        return pytest.approx(expected, rel=1e-9, abs=1e-15)

    def mean(figure):
        return equal(math.fsum(chance * figure(state) for chance, state in chances))

    assert math.exp(fast.log_odds) == equal(odds)
    blamed = zip(victims.frame(fast.rows)["card"], victims.day[fast.rows], strict=True)
    blames = {visit: blame for visit, blame in zip(blamed, fast.blames, strict=True) if blame}
    assert blames == equal(reference.blames(chances, by_card))
    outlook = fast.outlook
    assert outlook.to_come.tolist() == equal(reference.rates_to_come(chances, given.delays, days))
    assert fast.attempts == mean(lambda state: state.attempts)
    assert (fast.attempts > 0) == (closed > 0)
    ahead = replace(timeline, visits=np.ones(days + HORIZONS_DAYS[-1]), closings=np.zeros(0))
    longer = delays_of(ahead, ahead.visits, PARAMS)
    later = [reference.share_still_to_come(chances, longer, days, 3, n) for n in HORIZONS_DAYS]
    assert fast.delays.still_to_come(np.array([3]), PARAMS)[0] == pytest.approx(later, rel=1e-6)
    assert outlook.inside[3] == mean(lambda state: 3 in state.window)
    assert outlook.begun[3] == mean(lambda state: state.window.start <= 3)
    assert fast.log_likelihood == mean(lambda state: reference.log_likelihood(state, by_card))
    assert fast.episode_counts.delays[PACES] == mean(lambda state: state.delay >= PACES)
    assert fast.episode_counts.thetas.sum(axis=0) @ posterior.THETAS == mean(
        lambda state: state.theta
    )
    assert fast.episode_counts.sizes.sum(axis=0) == equal(fast.episode_counts.thetas.sum(axis=1))
    customers, card_days = episodes._clientele(fast.counts, given)
    assert card_days == equal(reference.card_days(visits["T"], frauds, tempo, closings))
    assert set(victims.cards[customers]) == {c for c, day in visits["T"] if day < frauds.get(c, 0)}


def test_a_fraud_with_a_loads_date_has_the_mean_density_of_its_days_as_in_the_reference(precise):
    visits, frauds, _, problem = small_history(2, 12, ["T"], 12, 0)
    timeline, victims, draw = problem.timeline, problem.victims, np.random.default_rng(0)
    loads = range(2, 6), range(6, 10)
    assert {5, 9} < set(victims.fraud_day)
    tempo, q = draw.uniform(0.3, 2, 12), draw.uniform(0.001, 0.03, len(victims))
    given = circumstances(problem._replace(timeline=replace(timeline, loads=loads)), tempo, q)
    windows, prior = windows_of(timeline.first_day, 12, PARAMS), first_prior(timeline, 0.01)

    fast = infer(problem.suspects[0].scopes[0], windows, prior, given, certain=False)
    delays = delays_of(timeline, tempo, PARAMS)
    states = reference.states(visits["T"], frauds, tempo, windows, prior, delays, loads=loads)
    odds, _ = reference.posterior(states, dict(zip(victims.cards, q, strict=True)), certain=False)
    assert math.exp(fast.log_odds) == pytest.approx(odds, rel=1e-9)


@pytest.mark.parametrize(("breached", "every"), [(range(20, 23), 6), (range(8, 36), 25)])
def test_pruning_loses_under_a_twentieth_of_the_odds(request, breached, every):
    visits = shop("T", 10, range(50))
    frauds = stolen(visits, breached, every) | scattered(15, range(1, 50))
    problem = problem_of(history(visits + crowd(50), frauds), ["T"])
    pruned = Fit(problem).score(Key("T", 0), problem.suspects[0])
    request.getfixturevalue("precise")
    whole = Fit(problem._replace(params=Parameters(**UNPRUNED))).score(
        Key("T", 0), problem.suspects[0]
    )
    assert whole.likeliest.log_odds > pruned.likeliest.log_odds
    assert pruned.likeliest.log_odds == pytest.approx(whole.likeliest.log_odds, abs=0.05)
    assert pruned.blames == pytest.approx(whole.blames, abs=0.01)


def swept_and_enumerated(monkeypatch, visits, frauds, days=7, q=0.004):
    """Each terminal's probability both ways, under a background and a prior that are held fixed."""
    problem = problem_of(
        history(visits + crowd(days, 40, every=1), frauds),
        sorted({v[1] for v in visits}),
        max_episodes=1,
        unshown_cost=0.0,
        lots_summed=10**6,
        min_log_weight=-np.inf,
    )
    timeline, tempo = problem.timeline, np.ones(days)
    prior, given = (
        first_prior(timeline, 0.002),
        circumstances(problem, tempo, np.full(len(frauds), q)),
    )
    monkeypatch.setattr(fitting, "prior_for", lambda *_: prior)
    monkeypatch.setattr(episodes, "causes_of", lambda *_: episodes.Causes())
    monkeypatch.setattr(episodes, "_allowance", lambda *_: 0.0)
    fit = Fit(problem)
    fit.delays, fit._explanations = given.delays, given.others
    keys = {Key(each.name, 0): each for each in problem.suspects}
    sweep(fit, {key: fit.score(key, each) for key, each in keys.items()})
    for _ in range(5):
        sweep(fit, dict(fit.episodes))

    windows, states = windows_of(timeline.first_day, days, PARAMS), []
    for each in problem.suspects:
        own = [(card, day) for card, at, day in visits if at == each.place.id]
        states.append(list(reference.states(own, frauds, tempo, windows, prior, given.delays)))
    exact = reference.joint_probabilities(states, dict.fromkeys(frauds, q))
    return np.array([fit.episodes[key].probability for key in keys]), exact


def sharing(*victims_at):
    """Terminals with these victims on day 1, each among twelve other cards."""
    visits = []
    for number, victims in enumerate(victims_at):
        visits += [(f"o{n}", f"T{number}", 1) for n in victims] + shop(f"T{number}", 4, range(3))
    return visits, {f"o{n}": 4 + n % 3 for each in victims_at for n in each}


@pytest.mark.parametrize(
    ("victims_at", "error"),
    [
        (([0, 1, 2], [3, 4]), 1e-4),
        (([0, 1, 2], [2, 3, 4]), 1e-4),
        (([0, 1, 2, 3], [2, 3, 4]), 0.04),
        (([0, 1, 2], [2, 3, 4], [4, 5, 0]), 0.01),
        (([0, 1, 2, 3, 4], [0, 1, 2], [3, 4, 5]), 0.02),
    ],
    ids=["none", "one", "two", "a ring", "most"],
)
def test_sweeps_are_near_the_enumeration_when_places_share_victims(monkeypatch, victims_at, error):
    swept, exact = swept_and_enumerated(monkeypatch, *sharing(*victims_at))
    assert swept == pytest.approx(exact, abs=error)


def test_of_two_places_with_the_same_victims_the_first_takes_what_both_should_share(monkeypatch):
    swept, exact = swept_and_enumerated(monkeypatch, *sharing(range(5), range(5)))
    assert exact == pytest.approx([0.52, 0.52], abs=0.005)
    assert swept[0] > 0.98
    assert swept.sum() == pytest.approx(exact.sum(), abs=0.05)


def work_for(visits, frauds, which=lambda windows: slice(None), closings=None, **changes):
    problem = problem_of(
        history(visits + crowd(50), frauds | scattered(15, range(1, 50)), None, closings),
        ["T"],
        **changes,
    )
    timeline, (counts,) = problem.timeline, problem.suspects[0].scopes
    given = circumstances(problem, np.ones(50), np.full(len(problem.victims), 0.001))
    windows = windows_of(timeline.first_day, timeline.days, PARAMS)
    windows = windows.select(which(windows))
    return summed(counts, windows, first_prior(timeline, 0.001), given, False)


def second_choice(found, work):
    """The windows of the work, with their scores after an earlier sum."""
    evidence, windows, _, delays, *_ = work.args
    cards = newcomers(evidence.everyone, evidence.cards, windows, 50)
    return windows, by_fit(posterior._guess(found, evidence), evidence, cards, windows, delays)


def test_the_second_choice_of_windows_scores_each_by_about_its_likelihood():
    visits = shop("T", 10, range(50))
    work = work_for(visits, stolen(visits, range(10, 20), 4))
    windows, scores = second_choice(found := work(), work)
    assert windows.first[scores.argmax()] == 10
    assert scores.max() == pytest.approx(found.log_likelihood, rel=0.06)


def test_both_choices_of_windows_pass_over_the_days_whose_cards_were_closed_in_time():
    visits = shop("T", 10, range(50))
    closings = {card: day + 0.5 for card, _, day in visits if 21 <= day < 42}
    frauds = stolen(visits, [*range(10, 21), 42, 43], 4)
    once = {"windows_summed": 1, "second_pass_victims": np.inf}
    work = work_for(visits, frauds, closings=closings, **once)
    windows, scores = second_choice(found := work(), work)
    for best in (found.leading, scores.argmax()):
        assert windows.first[best] <= 10 < 42 <= windows.last[best]
    assert scores.max() == pytest.approx(found.log_likelihood, rel=0.06)


def test_the_likeliest_lot_is_among_the_first_few_that_are_chosen(request):
    visits = shop("T", 10, range(50))
    exposed = stolen(visits, range(10, 14), 2)
    frauds = {card: 35 + n % 3 + n % 2 for n, card in enumerate(exposed)}
    pruned = work_for(visits, frauds, lots_summed=2)()
    request.getfixturevalue("precise")
    whole = work_for(visits, frauds, **UNPRUNED)()
    assert whole.lots[whole.by_delay[PACES:].argmax()] in pruned.lots


def test_the_second_choice_of_windows_finds_a_lot_that_the_first_ran_past():
    visits = shop("T", 10, range(50))
    frauds = {card: 38 + n % 3 for n, card in enumerate(stolen(visits, range(5, 20), 4))}
    work = work_for(visits, frauds)
    at_a_pace = work_for(visits, frauds, lambda every: (every.first < 8) & (every.last > 47))()
    assert at_a_pace.by_delay[PACES:].sum() < 0.01
    every, scores = second_choice(at_a_pace, work)
    assert every.last[scores.argmax()] == pytest.approx(19, abs=2)
    assert scores.max() > 0.8 * work().log_likelihood
