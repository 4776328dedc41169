"""Which probes are fit for use, and the order in which they become sentinels.

A large AS hands traffic to the site nearest to where it enters, so its probes far apart answer different
questions. Each probe has a stratum: its likeliest site, and whether that is sure. Strata take turns by the root of
their weight, which gives small sites more than their share. In a stratum the next is the probe i with the most

    P(i reaches that site) * sqrt(size of its AS) * prod(1 - 0.75 k_far(i, j) for chosen j in its AS)
                                                  / (1 + sum(k_near(i, j) for chosen j))

where k = exp(-distance / scale). Without coordinates, k is 1 in one country and 1/2 (far) or 0 (near) otherwise.
Arrays are (probes,) or (probes, sites).
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints, positions
from catchmond.catchment.geography import site_coordinates
from catchmond.catchment.result import Catchment
from catchmond.config.prefix import PrefixConfig
from catchmond.evidence.records import Probe
from catchmond.topology.places import distances_km, unit_vectors

_FAR_KM = 1500
_NEAR_KM = 300
_SURE = 0.9
_NEXT_IN_AS = 0.25  # what a further probe in the same AS and place is worth, beside the one before
_ANY_SITE = 0.05  # the chance, over all sites, that an AS goes where the model does not expect

Stratum = tuple[int, bool]
"""A probe's likeliest site, and whether that is sure."""


def fit_probes(probes: Iterable[Probe], prefix: PrefixConfig) -> list[Probe]:
    """Connected, outside the origin, and with the address family in working order. The steadiest come first."""
    family, origins = prefix.prefix.version, prefix.origins
    works, broken = f"system-ipv{family}-works", f"system-ipv{family}-doesnt-work"
    stable = {f"system-ipv{family}-stable-{days}d" for days in (1, 30, 90)}
    fit = [
        probe
        for probe in probes
        if probe.connected and probe.asn(family) not in (None, *origins) and broken not in probe.tags
    ]
    tagged = [probe for probe in fit if works in probe.tags]
    # The checksum breaks ties the same way every time, without favouring the oldest hardware.
    return sorted(
        tagged if 2 * len(tagged) >= len(fit) else fit,
        key=lambda probe: (not probe.is_anchor, -len(probe.tags & stable), zlib.crc32(b"%d" % probe.id)),
    )


class _Places:
    def __init__(self, probes: Sequence[Probe]) -> None:
        degrees = np.array([probe.place for probe in probes], float).reshape(-1, 2)
        self.points = unit_vectors(*degrees.T)
        self.countries = np.array([probe.country or "" for probe in probes])

    def likeness(self, one: int, km: float, abroad: float, among: Ints | slice = slice(None)) -> Floats:
        """Of one probe's place to the others'."""
        kernel = np.exp(-distances_km(self.points[among], self.points[one]) / km)
        by_country = np.where(self.countries[among] == self.countries[one], 1.0, abroad)
        return np.where(np.isnan(kernel), by_country, kernel)


def by_as(probes: Iterable[Probe], family: int) -> dict[int, list[Probe]]:
    """In each AS, one probe from every region comes before a second from any. Otherwise the order is kept."""
    grouped = defaultdict(list)
    for probe in probes:
        grouped[probe.asn(family) or 0].append(probe)
    for asn, some in grouped.items():
        leaders = one_per_region(some)
        taken = {probe.id for probe in leaders}
        grouped[asn] = [*leaders, *(probe for probe in some if probe.id not in taken)]
    return grouped


def one_per_region(probes: Sequence[Probe], beside: Sequence[Probe] = ()) -> list[Probe]:
    """Those in a new country or far from all before them, starting from `beside`. The farthest come first."""
    everyone = [*beside, *probes]
    if len(everyone) < 2:
        return list(probes)
    places, chosen = _Places(everyone), list[int]()
    likeness, is_new = np.zeros(len(everyone)), np.ones(len(everyone), bool)
    while len(chosen) < len(beside) or is_new.any():
        one = len(chosen) if len(chosen) < len(beside) else int(np.where(is_new, likeness, np.inf).argmin())
        chosen.append(one)
        alike = places.likeness(one, _FAR_KM, 0.5)
        likeness = np.maximum(likeness, alike)
        is_new &= (places.countries != places.countries[one]) | (alike < np.exp(-1))
    return [everyone[one] for one in chosen[len(beside) :]]


def ranked(
    probes: Sequence[Probe],
    family: int,
    catchment: Catchment,
    kept: Sequence[Probe],
    prefix: PrefixConfig | None = None,
    seen_at: Mapping[int, str] | None = None,
) -> Iterator[Probe]:
    """The further probes after those `kept`, so that each start of the sequence is a stratified sample.

    `prefix` places the sites, and `seen_at` has the site of each probe that was observed.
    """
    taken = {probe.id for probe in kept}
    probes = [*kept, *(probe for probe in probes if probe.id not in taken)]
    if len(probes) == len(kept):
        return
    places, asns = _Places(probes), np.array([probe.asn(family) or 0 for probe in probes])
    rows = positions(catchment.asns, asns)
    strata, chance = _strata(probes, places, rows, catchment, prefix, seen_at or {})
    _, in_as, counts = np.unique(asns, return_inverse=True, return_counts=True)
    worth = chance * np.sqrt(np.where(rows >= 0, _as_sizes(catchment)[rows], 0) + counts[in_as])
    crowd = np.ones(len(probes))
    waiting = np.bincount(strata, minlength=2 * len(catchment.sites) + 2)
    weights, turns = np.sqrt(_stratum_weights(catchment, waiting)), np.zeros(len(waiting))
    is_free = np.ones(len(probes), bool)
    for step in range(len(probes)):
        one = step
        if step >= len(kept):
            stratum = np.where(waiting > 0, weights / (turns + 0.5), -1).argmax()
            one = int(np.where(is_free & (strata == stratum), worth / crowd, -1).argmax())
            yield probes[one]
        is_free[one] = False
        waiting[strata[one]] -= 1
        turns[strata[one]] += 1
        siblings = np.flatnonzero(asns == asns[one])
        worth[siblings] *= 1 - (1 - _NEXT_IN_AS) * places.likeness(one, _FAR_KM, 0.5, siblings)
        crowd += places.likeness(one, _NEAR_KM, 0.0)


def _strata(
    probes: Sequence[Probe],
    places: _Places,
    rows: Ints,
    catchment: Catchment,
    prefix: PrefixConfig | None,
    seen_at: Mapping[int, str],
) -> tuple[Ints, Floats]:
    """Each probe's stratum, and its chance of reaching that site. Of its AS's sites it leans to the nearer."""
    chances = np.where(rows[:, None] >= 0, catchment.probabilities[rows], 0.0)
    sure = chances.max(axis=1) >= _SURE
    if prefix:
        km = distances_km(places.points, unit_vectors(*site_coordinates(prefix)))
        nearness = np.nan_to_num(1 / (_NEAR_KM + km), nan=1 / (_NEAR_KM + _FAR_KM))
        is_placed = np.isfinite(km).any(axis=1, keepdims=True)
        leaning = (chances + _ANY_SITE / len(catchment.sites) * is_placed) * nearness
        sure &= leaning.argmax(axis=1) == chances.argmax(axis=1)
        chances = leaning
    sites = np.where(chances.any(axis=1), chances.argmax(axis=1), -1)
    columns = {site: column for column, site in enumerate(catchment.sites)}
    seen = np.array([columns.get(seen_at.get(probe.id, ""), -1) for probe in probes])
    chance = np.divide(chances.max(axis=1), chances.sum(axis=1), out=np.ones(len(probes)), where=sites >= 0)
    return _codes(np.where(seen >= 0, seen, sites), sure | (seen >= 0)), np.where(seen >= 0, 1.0, chance)


def _codes(sites: Ints, sure: Flags) -> Ints:
    """A number for each stratum. Those below 2 are for what has no site."""
    return 2 * (sites + 1) + sure


def _stratum_weights(catchment: Catchment, probes: Ints) -> Floats:
    """The share of the ASes' weight plus that of the probes, which also see sites that no whole AS goes to."""
    sure = catchment.probabilities.max(axis=1) >= _SURE
    loads = catchment.probabilities.T @ (catchment.weights[:, None] * np.column_stack([~sure, sure]))
    weights: Floats = np.concatenate([[0, 0], loads.ravel() / (loads.sum() or 1)]) + probes / probes.sum()
    weights[:2] = 0
    return weights


def _as_sizes(catchment: Catchment) -> Floats:
    """In mean weights, with the ASes that may route through each."""
    weights, graph = catchment.weights.astype(np.float64), catchment.rgraph
    below = np.bincount(graph.parents, weights[graph.edge_children()], len(weights))[: len(weights)]
    sizes: Floats = (weights + below) / (weights.mean() or 1)
    return sizes
