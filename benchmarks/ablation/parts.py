"""The variants of the model: each part turned off, and each parameter moved."""

from dataclasses import asdict
from math import inf
from typing import Any, NamedTuple

from stream_poc.models.noisy_or.parameters import Parameters


class Variant(NamedTuple):
    """A set of parameters, and the names of the worlds in which it is measured."""

    parameters: Parameters
    worlds: tuple[str, ...]


def _without(*worlds: str, **values: Any) -> Variant:
    return Variant(Parameters(**values), worlds)


PARTS = {
    "Waves": _without("region", "book", wave_cost=inf),
    "Contests with waves": _without("region", "book", wave_rivals=0),
    "Innocent causes": _without("region", "book", min_chance_for_cause=inf),
    "Brands": _without("region", "bold region", min_brand_stores=inf),
    "Inferring the stores": _without(
        "region",
        "bold region",
        "processors",
        store_shares=((0.9999, 1.0),),
        spared_card_shares=((0.0, 1.0),),
    ),
    "Small stores alone": _without(
        "region", "bold region", "book", "processors", "large processors", small_stores_gain=inf
    ),
    "Beyond one shop": _without("region", "book", largest_shop_discount=0.0),
    "A store against its brand": _without("region", "bold region", brand_breached_share=1.0),
    "Gangs": _without("region", "varied region", gang_seeds=0),
    "A gang's further places": _without("region", "varied region", recruit_log_odds=99.0),
    "The shops of the fraud": _without("region", "varied region", new_shop_victims=1e9),
    "Stored cards": _without("region", min_stored_card_victims=inf),
    "Serial lots": _without(
        "region", "book", serial_share=0, brand_serial_share=0, database_serial_share=0
    ),
    "Lasting breaches": _without("region", "book", lasting_share=1e-12),
    "A plain beginning": _without("region", calm_victims=inf),
    "Closed cards": _without("acting book", attempt_shares=(1.0, 1.0)),
    "Clientele": _without("district", clientele_deviations=(0.0,)),
    "Misfit": _without("district", misfit_variance=0.0),
    "Calendar weeks": _without("town", "real", whole_weeks_share=1e-12),
    "Only what has shown": _without("town", "real", unshown_cost=0.0),
    "Splitting": _without("town", "real", min_split_days=inf),
    "Recent use": _without("town", "real", recent_use_days=inf),
    "Contests": _without("quiet town", rivals=0),
    "Trying giants": _without("giant", giants_tried=0),
    "Second choice of windows": _without(
        "giant", "bold region", "processors", "region", second_pass_victims=inf
    ),
}


def moved_parameters() -> dict[str, Variant]:
    """Return a variant for each single number: halved if it lies from 0.5 to 1, or else doubled."""
    moved = {
        name: value / 2 if isinstance(value, float) and 0.5 <= value <= 1 else value * 2
        for name, value in asdict(Parameters()).items()
        if not isinstance(value, tuple)
    }
    return {
        f"{name} = {value:g}": Variant(Parameters(**{name: value}), ("book", "town", "real"))
        for name, value in moved.items()
    }
