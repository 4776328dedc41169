"""Which networks are sent far past a nearer site: one detour for each AS, country and site.

A detour is listed if a vantage point was seen on it, or if some of its clients are more likely on a detour than
not and this is their likeliest. Unlikely ones count towards the detour share alone.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints, positions
from catchmond.catchment.latency.flows import Flows, are_detours, degrees
from catchmond.catchment.latency.groups import cities_of, country_codes
from catchmond.catchment.places.observed import Observed
from catchmond.evidence.observation import GAP, Observation
from catchmond.inference.places.attraction import Attraction
from catchmond.inference.places.locations import Locations
from catchmond.inference.places.round_trips import RoundTrips, impossible
from catchmond.inference.places.trips import Trips
from catchmond.topology.cities import towns
from catchmond.topology.organizations import Organizations
from catchmond.topology.places import KM_PER_ROUND_TRIP_MS, Places, country_numbers

_LIKELY = 0.5
# Times the predicted round trip. The rest is a slow line, which no nearer site would cure.
_MOST_EXPLAINED = 2.0
_COUNTRIES = 1024


@dataclass(frozen=True, kw_only=True, slots=True)
class Detour:
    """`share` is of all routed weight, and `probability` of the network's weight in the country.

    The place is the one with most weight; `city` is None where only the country is known. `vantages` counts those
    seen on this detour, and `rtt_ms` is their median if they measured one. `transit` is the origin's neighbour
    on the observed paths from the network to the site.
    """

    asn: int | None
    name: str
    country: str
    city: str | None
    latitude: float
    longitude: float
    site: str
    nearest: str
    share: float
    probability: float
    rtt_ms: float
    extra_ms: float
    extra_km: int
    measured: bool
    vantages: int
    transit: int | None

    @property
    def cost(self) -> float:
        """What it adds to the mean round trip of all clients, in ms."""
        return self.share * self.extra_ms


@dataclass(frozen=True, kw_only=True, slots=True)
class CountryDetour:
    """The detours from one country to one site. The place and `nearest` are those of the largest.

    `asns` are the first few networks, those with most vantage points first. Times are means by vantage point if
    there are any, and otherwise by weight.
    """

    country: str
    latitude: float
    longitude: float
    site: str
    nearest: str
    share: float
    rtt_ms: float
    extra_ms: float
    networks: int
    asns: tuple[int, ...]
    vantages: int
    transit: int | None


class _Sums(NamedTuple):
    """By key, in their order. `points` and the two after it are those of the key's heaviest row."""

    keys: Ints
    weights: Floats
    rtt_ms: Floats
    nearest_rtt_ms: Floats
    extra_km: Floats
    points: Floats
    is_city: Flags
    nearest: Ints


def find_detours(
    flows: Flows,
    observed: Observed,
    observations: Sequence[Observation],
    names: Organizations,
    everyone: bool,
) -> tuple[Detour, ...]:
    """Costliest first. Unless the flows are `everyone`'s, measured detours of other networks are left out."""
    answers, at, count = flows.answers, flows.answers.distinct, len(flows.answers.sites)
    networks = answers.clients.asns[flows.rows] * _COUNTRIES + at.locations.countries[at.where]
    rows = np.flatnonzero(flows.on_detour & (flows.weights > 0))
    owners, chances = flows.owners[rows], answers.probabilities.values[rows]
    keys = networks[owners] * count + flows.sites[rows]
    likeliest = np.zeros(len(at), np.float32)
    np.maximum.at(likeliest, owners, chances)
    likely = (np.bincount(owners, chances, len(at)) >= _LIKELY)[owners] & (chances == likeliest[owners])

    seen, medians = _measured(flows, observed)
    known, numbers = np.unique(networks, return_inverse=True)
    totals = np.append(np.bincount(numbers[flows.owners], flows.weights, len(known)), 0)
    wanted = everyone | (totals[positions(known, seen.keys // count)] > 0)
    listed = np.union1d(keys[likely], seen.keys[wanted])
    kept = positions(listed, keys) >= 0
    rows = rows[kept]
    inferred = _sums(
        keys[kept], flows.weights[rows], answers.trips, rows, at.locations, at.where[flows.owners[rows]]
    )

    here, there = positions(inferred.keys, listed), positions(seen.keys, listed)
    source = np.where(there >= 0, len(inferred.keys) + there, here)
    found = _Sums(*(np.concatenate(pair)[source] for pair in zip(inferred, seen, strict=True)))
    timed, shares = np.append(medians, np.nan)[there], np.append(inferred.weights, 0)[here]
    rtt_ms = np.where(np.isnan(timed), found.rtt_ms, timed)
    explained = np.minimum(rtt_ms, _MOST_EXPLAINED * found.rtt_ms)
    extra_ms = np.maximum(explained - found.nearest_rtt_ms, found.extra_km / KM_PER_ROUND_TRIP_MS)
    asns, countries = np.divmod(listed // count, _COUNTRIES)
    unplaced = _unplaced(observed)
    vantages = np.append(seen.weights, 0)[there] + [
        unplaced[key] for key in zip(asns, listed % count, strict=True)
    ]
    north, east = degrees(found.points)
    sites, transits = [answers.sites[site] for site in (listed % count).tolist()], _transits(observations)
    columns = {
        "asn": [asn or None for asn in asns.tolist()],
        "name": [names.names[owner] for owner in names.owner_ids(asns).tolist()],
        "country": country_codes(countries),
        "city": [
            towns().names[city] if city >= 0 else None for city in cities_of(found.points, found.is_city)
        ],
        "latitude": north.round(2).tolist(),
        "longitude": east.round(2).tolist(),
        "site": sites,
        "nearest": [answers.sites[site] for site in found.nearest.tolist()],
        "share": shares.tolist(),
        "probability": (shares / np.maximum(totals[positions(known, listed // count)], 1e-300))
        .round(3)
        .tolist(),
        "rtt_ms": rtt_ms.round(1).tolist(),
        "extra_ms": extra_ms.round(1).tolist(),
        "extra_km": found.extra_km.round().astype(int).tolist(),
        "measured": (vantages > 0).tolist(),
        "vantages": vantages.astype(int).tolist(),
        "transit": [_commonest(transits.get(key, ())) for key in zip(asns.tolist(), sites, strict=True)],
    }
    detours = [Detour(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    return tuple(sorted(detours, key=lambda one: (-one.cost, -one.vantages * one.extra_ms)))


def by_country_and_site(detours: Iterable[Detour], most_asns: int = 5) -> tuple[CountryDetour, ...]:
    """Costliest first."""
    grouped, found = defaultdict(list), []
    for one in detours:
        grouped[one.country, one.site].append(one)
    for (country, site), members in grouped.items():
        members.sort(key=lambda one: (-one.vantages, -one.share))
        first = members[0]
        weights = [one.vantages if first.measured else one.share for one in members]
        times = np.average([(one.rtt_ms, one.extra_ms) for one in members], 0, weights).round(1).tolist()
        found.append(
            CountryDetour(
                country=country,
                latitude=first.latitude,
                longitude=first.longitude,
                site=site,
                nearest=first.nearest,
                share=sum(one.share for one in members),
                rtt_ms=times[0],
                extra_ms=times[1],
                networks=len(members),
                asns=tuple(one.asn for one in members[:most_asns] if one.asn),
                vantages=sum(one.vantages for one in members),
                transit=_commonest([one.transit for one in members if one.transit]),
            )
        )
    return tuple(sorted(found, key=lambda one: -one.share * one.extra_ms))


def seen_trips(
    attraction: Attraction, timing: RoundTrips, places: Places, sites: Ints, rtt_ms: Floats, detour_km: float
) -> tuple[Flags, Trips, Locations, Ints]:
    """For vantage points: which are on a detour, their trips, and their locations with each one's number."""
    locations, where = Locations.distinct(places)
    trips = Trips.of(attraction, timing, locations, where, sites, np.zeros(len(sites)))
    far = are_detours(trips, attraction, locations, where, sites, detour_km)
    # A round trip too short for the detour shows that the vantage point is not where it says.
    return far & ~impossible(trips.km - trips.nearest_km, rtt_ms), trips, locations, where


def _measured(flows: Flows, observed: Observed) -> tuple[_Sums, Floats]:
    """The vantage points on a detour, each with weight one, and each key's median measured round trip or NaN."""
    answers, named = flows.answers, np.flatnonzero(observed.named.max(axis=1, initial=0) == 1)
    sites, rtt_ms = observed.named[named].argmax(axis=1), observed.rtt_ms[named]
    far, trips, locations, where = seen_trips(
        answers.attraction, answers.round_trips, observed.places[named], sites, rtt_ms, flows.detour_km
    )
    rows = np.flatnonzero(far)
    networks = observed.asns[named] * _COUNTRIES + country_numbers(observed.places.country[named])
    keys, rtt_ms = (networks * len(answers.sites) + sites)[rows], rtt_ms[rows]
    sums = _sums(keys, np.ones(len(rows)), trips, rows, locations, where[rows])
    order = np.lexsort((rtt_ms, keys))  # NaN comes last
    timed = np.bincount(sums.keys.searchsorted(keys[np.isfinite(rtt_ms)]), minlength=len(sums.keys))
    return sums, rtt_ms[order[keys[order].searchsorted(sums.keys) + np.maximum(timed - 1, 0) // 2]]


def _unplaced(observed: Observed) -> Counter[tuple[int, int]]:
    """By AS and site, the vantage points without a place. They confirm a likely detour, and cannot show one."""
    rows = (
        (observed.places.country == "") & ~observed.misplaced & (observed.named.max(axis=1, initial=0) == 1)
    )
    return Counter(
        zip(observed.asns[rows].tolist(), observed.named[rows].argmax(axis=1).tolist(), strict=True)
    )


def _sums(keys: Ints, weights: Floats, trips: Trips, rows: Ints, locations: Locations, where: Ints) -> _Sums:
    """`rows` says which of the trips the other arrays are for."""
    present, groups = np.unique(keys, return_inverse=True)
    totals, is_city = np.bincount(groups, weights, len(present)), locations.is_city[where]
    order = np.lexsort((-weights, ~is_city, groups))
    firsts = order[groups[order].searchsorted(np.arange(len(present)))]
    rtt_ms, nearest_rtt_ms, km, nearest_km = (
        np.bincount(groups, weights * column[rows], len(present)) / totals
        for column in (trips.rtt_ms, trips.nearest_rtt_ms, trips.km, trips.nearest_km)
    )
    points, nearest = locations.points[trips.point[rows[firsts]]], trips.nearest[rows[firsts]]
    return _Sums(
        present,
        totals.astype(np.float64),
        rtt_ms,
        nearest_rtt_ms,
        km - nearest_km,
        points,
        is_city[firsts],
        nearest,
    )


def _transits(observations: Sequence[Observation]) -> dict[tuple[int, str], list[int]]:
    """For each AS on a path to a site, the origin's neighbour on each such path."""
    found = defaultdict(list)
    for one in observations:
        if len(one.sites) == 1 and one.path and (last := one.path[-1]) != GAP:
            for asn in set(one.path) - {GAP, last}:
                found[asn, min(one.sites)].append(last)
    return found


def _commonest(asns: Sequence[int]) -> int | None:
    return max(sorted(set(asns)), key=asns.count) if asns else None
