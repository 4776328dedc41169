"""What `latency` answers. It holds no model, so it is small enough to keep."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self, TypeVar

import numpy as np

from catchmond.base.values import first_few
from catchmond.catchment.geography import site_metros
from catchmond.catchment.latency.detours import CountryDetour, Detour, by_country_and_site, find_detours
from catchmond.catchment.latency.flows import Flows, thinned
from catchmond.catchment.latency.groups import Group, by_city, by_country, by_metro, by_site
from catchmond.catchment.places.answers import Answers
from catchmond.catchment.places.client_model import ClientModel
from catchmond.config.latency import DETOUR_KM
from catchmond.evidence.observation import Observation

T = TypeVar("T", Detour, CountryDetour)

_WELL_PLACED = 0.9
_FEW_ROUND_TRIPS = 30


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Latency:
    """Round trips are in ms. They and `detour_share` are of the `located_share` of the weight, and None without any.

    `round_trips` counts the measured ones behind the prediction, and `measured_p50` is the median of all measured
    ones, unweighted. `notes` say what limits the prediction. Groups come largest first, and detours costliest
    first. `detour_count` stays the same when some `detours` are left out.
    """

    prefix: str
    p50: float | None
    p90: float | None
    detour_share: float | None
    detour_km: float
    located_share: float
    round_trips: int
    measured_p50: float | None
    notes: tuple[str, ...]
    sites: tuple[Group, ...]
    metros: tuple[Group, ...]
    countries: tuple[Group, ...]
    cities: tuple[Group, ...]
    detours: tuple[Detour, ...]
    country_detours: tuple[CountryDetour, ...]
    detour_count: int

    def __repr__(self) -> str:
        return f"<Latency for {self.prefix}: {self.headline}>"

    @property
    def basis(self) -> Literal["measured", "distance"] | None:
        return None if self.p50 is None else "measured" if self.round_trips else "distance"

    @property
    def headline(self) -> str:
        if self.p50 is None:
            return "No round trip can be predicted."
        return (
            f"Median round trip {self.p50:.0f} ms, 90th percentile {self.p90:.0f} ms. {self.detour_share:.1%} is on "
            f"a detour: more than {self.detour_km:,.0f} km past its nearest site."
        )

    def only(
        self, countries: Collection[str] = (), sites: Collection[str] = (), measured: bool = False
    ) -> Self:
        """With just the detours from any of these countries to any of these sites. All sums stay as they are."""
        detours = tuple(
            one
            for one in self.detours
            if (not countries or one.country in countries)
            and (not sites or one.site in sites)
            and (one.measured or not measured)
        )
        return replace(self, detours=detours, country_detours=by_country_and_site(detours))

    def trimmed(self, most: int) -> Self:
        """With the `most` largest cities and costliest detours, and as many of those with most vantage points."""
        return replace(
            self,
            cities=self.cities[:most],
            detours=_worst(self.detours, most),
            country_detours=_worst(self.country_detours, most),
        )

    def to_dict(self) -> dict[str, Any]:
        """What `latency --format json` prints."""
        return {
            "prefix": self.prefix,
            "rtt_ms": {"p50": self.p50, "p90": self.p90},
            "detour_share": self.detour_share,
            "detour_km": self.detour_km,
            "located_share": self.located_share,
            "basis": self.basis,
            "round_trips": self.round_trips,
            "measured_p50": self.measured_p50,
            "notes": list(self.notes),
            "sites": {one.name: _group(one, "name", "country", "sites") for one in self.sites},
            "metros": {one.name: _group(one, "name", "country") for one in self.metros},
            "countries": {one.country: _group(one, "country") for one in self.countries},
            "cities": [_group(one) for one in self.cities],
            "detour_count": self.detour_count,
            "detours": self.rows(),
            "country_detours": [_fields(one) | {"asns": list(one.asns)} for one in self.country_detours],
        }

    def rows(self) -> list[dict[str, Any]]:
        """One for each detour."""
        return [_fields(one) for one in self.detours]


def latency_of(
    model: ClientModel,
    observations: Sequence[Observation] = (),
    answers: Answers | None = None,
    detour_km: float = DETOUR_KM,
) -> Latency:
    """Of the model's `answers`, by default for the whole Internet. The observations' paths name the transit."""
    config, names = model.problem.config, model.problem.topology.organizations
    metros = tuple(site_metros(config).values())
    flows = Flows(thinned(model.internet if answers is None else answers), detour_km, metros)
    detours = find_detours(flows, model.observed, observations, names, everyone=answers is None)
    timed = model.observed.rtt_ms[np.isfinite(model.observed.rtt_ms)]
    return Latency(
        prefix=config.name,
        **flows.summary._asdict(),
        detour_km=detour_km,
        located_share=min(float(flows.timed.sum()), 1.0),
        round_trips=flows.answers.round_trips.measured,
        measured_p50=round(float(np.median(timed)), 1) if len(timed) else None,
        notes=_notes(flows),
        sites=by_site(flows),
        metros=by_metro(flows),
        countries=by_country(flows),
        cities=by_city(flows),
        detours=detours,
        country_detours=by_country_and_site(detours),
        detour_count=len(detours),
    )


def _notes(flows: Flows) -> tuple[str, ...]:
    answers, at, notes = flows.answers, flows.answers.distinct, []
    if not flows.weights.any():
        return ("No client with any weight has a route to the prefix.",)
    placed, measured = answers.attraction.placed, answers.round_trips.measured
    lacking = [
        site for site, lacks in zip(answers.sites, answers.attraction.live & ~placed, strict=True) if lacks
    ]
    if lacking:
        named = first_few(lacking, 5)
        notes.append(
            f"{flows.weights @ ~placed[flows.sites]:.1%} is left out for going to a site without a place: {named}. "
            "Give each a `location`, or name it after its airport code."
        )
    if (known := flows.weights @ at.locations.known[at.where][flows.owners]) < _WELL_PLACED:
        notes.append(
            f"{1 - known:.1%} is left out for having no place. Set topology.as_organizations or "
            "topology.geolocation, or give the clients a country or coordinates."
        )
    if flows.timed.any() and not measured:
        notes.append(
            "Round trips rest on distance alone, since none was measured from known coordinates. Ping and DNS "
            "results give them, and so does a table with rtt, latitude and longitude."
        )
    elif flows.timed.any() and measured < _FEW_ROUND_TRIPS:
        notes.append(f"Round trips rest mostly on distance: only {measured} measured from known coordinates.")
    return tuple(notes)


def _worst(detours: tuple[T, ...], most: int) -> tuple[T, ...]:
    seen = sorted(range(len(detours)), key=lambda at: -detours[at].vantages * detours[at].extra_ms)[:most]
    kept = {at for at in seen if detours[at].vantages}
    return tuple(one for at, one in enumerate(detours) if at < most or at in kept)


def _fields(one: Group | Detour | CountryDetour) -> dict[str, Any]:
    return {field.name: getattr(one, field.name) for field in fields(one)}


def _group(group: Group, *without: str) -> dict[str, Any]:
    found = {name: value for name, value in _fields(group).items() if name not in (*without, "p50", "p90")}
    return found | {"rtt_ms": {"p50": group.p50, "p90": group.p90}}
