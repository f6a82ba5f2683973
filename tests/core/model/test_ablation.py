"""The ablation's variants are sets of parameters, which must reach every route to a fit."""

import pickle
import re
from dataclasses import fields
from math import inf
from pathlib import Path

from benchmarks.ablation.parts import PARTS, moved_parameters
from benchmarks.ablation.worlds import WORLDS
from stream_poc.counting.questions import run_asking
from stream_poc.models import noisy_or
from stream_poc.models.noisy_or.parameters import Parameters
from tests.core.detector.groups import groups
from tests.core.detector.worlds import NOISY_OR, Rig


def test_every_variant_differs_from_the_defaults_and_names_worlds_that_exist():
    variants = PARTS | moved_parameters()
    assert variants["misfit_variance = 0.02"].parameters == Parameters(misfit_variance=0.02)
    for name, (parameters, worlds) in variants.items():
        assert parameters != Parameters(), name
        assert set() < set(worlds) <= {*WORLDS, "real"}, name


def test_the_model_reads_every_parameter():
    source = "".join(path.read_text() for path in Path(noisy_or.__file__).parent.rglob("*.py"))
    assert {each.name for each in fields(Parameters)} == set(re.findall(r"params\.(\w+)", source))


def test_parameters_reach_a_cold_fit_that_was_pickled_for_another_process():
    def databases(**changes):
        rig = Rig(groups(), NOISY_OR, **changes)
        work = pickle.loads(pickle.dumps(rig.add().detector.cold_fit()))
        rig.detector.adopt(lambda: run_asking(work(), rig.graph.answer))
        return [each for each in rig.assess().incidents if each.scope.has_stored_cards]

    assert databases()
    assert not databases(min_stored_card_victims=inf)
