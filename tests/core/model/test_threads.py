"""The compiled sums, and the threads that they run on."""

import numba
import polars as pl
import pytest

from stream_poc import DetectionSettings, scan
from stream_poc.models.noisy_or.inference import cold, sweeps
from stream_poc.models.noisy_or.inference.fitting import Fit
from stream_poc.models.noisy_or.inference.sweeps import first_turns, score_each
from stream_poc.models.noisy_or.likelihood import background, posterior
from stream_poc.models.noisy_or.lookalikes import waves
from stream_poc.models.noisy_or.parameters import Parameters
from stream_poc.models.warm_up import warm_up
from tests.core.detector.groups import groups
from tests.core.detector.worlds import book, decision, history
from tests.core.model.histories import crowd, problem_of, scattered, shop, stolen

pytestmark = pytest.mark.slow


def odds_of(fit):
    return {key: each.log_odds for key, each in fit.episodes.items()}


@pytest.fixture(scope="module")
def on_four_threads():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pl, "thread_pool_size", lambda: 4)
        return cold.solve(problem_of(book().history))


def test_a_cold_fit_is_the_same_to_the_last_bit_on_any_number_of_threads(
    monkeypatch, on_four_threads
):
    monkeypatch.setattr(pl, "thread_pool_size", lambda: 1)
    assert odds_of(cold.solve(problem_of(book().history))) == odds_of(on_four_threads)


def test_a_sum_that_was_begun_before_a_rival_took_its_victims_is_begun_again():
    visits = shop("A", 10, range(56))
    twin = [(card, "TWIN", day) for card, _, day in visits]
    frauds = scattered(30, range(7, 56), 3000) | stolen(visits, range(10, 14), 3)
    fit = Fit(problem_of(history(crowd(56, 3000, every=7) + visits + twin, frauds), ["A", "TWIN"]))
    for turn, episode in score_each(fit, first_turns(fit.problem.suspects)):
        fit.admit(turn.key, episode)
    first, second = odds_of(fit).values()
    assert first > 10
    assert second < 0


def test_glancing_and_summing_ahead_find_what_one_close_look_at_a_time_does(
    monkeypatch, on_four_threads
):
    quick, problem = on_four_threads, on_four_threads.problem
    monkeypatch.setattr(sweeps, "in_threads", lambda work, items, _: map(work, items))
    plain = cold.solve(problem._replace(params=Parameters(hopeless_log_odds=-float("inf"))))
    assert odds_of(quick) != odds_of(plain)
    nowhere = dict.fromkeys(quick.episodes | plain.episodes, 0.0)
    one, other = (
        nowhere | {key: each.probability for key, each in fit.episodes.items()}
        for fit in (quick, plain)
    )
    assert one == pytest.approx(other, abs=0.03)


def test_no_history_makes_a_kernel_compile_again_after_the_warm_up(monkeypatch):
    """Other types of argument would, and a worker would then stall in the middle of a round."""
    seen = set()

    def watch(module, name):
        kernel = getattr(module, name)

        def watched(*arguments):
            seen.add((name, *map(numba.typeof, arguments)))
            return kernel(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(posterior, "sum_over_best"), watch(waves, "_strongest")
    watch(background, "_shrunk"), watch(background, "_surge")
    warm_up.__wrapped__("noisy-or")
    warmed = set(seen)
    assert len(warmed) == 4
    scan(groups(), decisions=[decision("confirm", 3, 5, terminal="club")])
    scan(groups(), DetectionSettings(visits="all"))
    scan(history([("c", "t", 2)], {}), decisions=[decision("confirm", 1, 5, terminal="t")])
    assert seen == warmed
