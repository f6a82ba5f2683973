"""Takes cards' fraud risks from the last full refit, so that a fluke reissues no card.

An incremental ("warm") fit may briefly believe what a fit from scratch ("cold") would not. It may
raise and revise an alert, which can be taken back, but its card risks wait for the next cold fit.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from stream_poc.domain.incidents import Incident
from stream_poc.domain.scopes import Spot
from stream_poc.models.noisy_or.parameters import Parameters


class ColdAdvice:
    """Replaces an incremental fit's card risks by those of the last fit from scratch."""

    def __init__(
        self,
        cover: Sequence[Incident],
        cold: Sequence[Incident] | None,
        is_stale: bool,
        params: Parameters,
    ) -> None:
        """Store the breaches of the last full refit (`cold`), whose card risks are to be used.

        `cold` is None if the current fit is itself from scratch. The refit `is_stale` if it is of
        an earlier day: its risks have run down since, or the history has moved on. `cover` has the
        breaches found before analysts' confirmations were applied.
        """
        self._cover, self._cold = cover, None if cold is None else _by_owner(cold)
        self._is_stale, self._worth_a_fit = is_stale, params.refit_risk_factor
        self.advice_waits = False  # the warm fit gives risks that differ from the cold one's

    def applied_to(self, incidents: Sequence[Incident]) -> list[Incident]:
        """Return the suspected breaches with the card risks of the last fit from scratch.

        Pass all of a merchant's at once. That fit's own breaches come in the first call, and later
        ones are checked against them.
        """
        incidents = with_cover_of(incidents, self._cover)
        if self._cold is None:
            self._cold = _by_owner(incidents)
            return incidents
        cold = [each for owner in _by_owner(incidents) for each in self._cold[owner]]
        incidents, is_due = checked(incidents, cold, self._is_stale, self._worth_a_fit)
        self.advice_waits |= is_due
        return incidents


def checked(
    warm: Sequence[Incident], cold: Sequence[Incident], is_stale: bool, worth_a_fit: float
) -> tuple[list[Incident], bool]:
    """Replace each updated (`warm`) breach's card risks by those from the last full refit.

    Return the breaches, and whether a new refit is due. A breach with no single match in a refit of
    today keeps its own risks, marked as provisional, and still covers the cards that the refit did.
    So does one that an analyst has confirmed since, but its risks are firm.
    """
    incidents, is_due = [], False
    warm_at, cold_at = _by_owner(warm), _by_owner(cold)
    for incident in warm:
        own = [each for each in cold_at[incident.owner] if each.adjoins(incident)]
        profiles = tuple(profile for each in own for profile in each.profiles)
        is_shared = any(sum(map(each.adjoins, warm_at[each.owner])) > 1 for each in own)
        is_decided = incident.has_confirmed_part != any(each.has_confirmed_part for each in own)
        is_confirmed = is_decided and incident.has_confirmed_part
        if is_stale or is_shared or is_decided or not own:
            both = *incident.profiles, *(profile.as_cover() for profile in profiles)
            waits = is_stale or not is_confirmed
            profiles = tuple(profile._replace(provisional=waits) for profile in both)
        incidents.append(replace(incident, profiles=profiles, unchecked=not (own or is_confirmed)))
        lower, higher = sorted(map(_firm_risk, (incident, incidents[-1])))
        is_due |= not own or higher > worth_a_fit * lower
    return incidents, is_due


def with_cover_of(incidents: Sequence[Incident], others: Sequence[Incident]) -> list[Incident]:
    """Widen each confirmed breach to cover, at zero risk, the cards of adjoining breaches.

    Those come from `others`. An analyst's confirmation makes its own days sure, but must not clear
    the cards of the days around them.
    """

    def widened(incident: Incident) -> Incident:
        cover = (
            profile.as_cover()
            for other in filter(incident.adjoins, others)
            for profile in other.profiles
        )
        return replace(incident, profiles=(*incident.profiles, *cover))

    return [widened(each) if each.has_confirmed_part else each for each in incidents]


def _by_owner(incidents: Sequence[Incident]) -> defaultdict[Spot, list[Incident]]:
    by_owner = defaultdict(list)
    for each in incidents:
        by_owner[each.owner].append(each)
    return by_owner


def _firm_risk(incident: Incident) -> float:
    return sum(sum(p.risks) for p in incident.profiles if not (p.tentative or p.provisional))
