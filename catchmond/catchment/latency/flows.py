"""Clients' weight, divided among the sites that they may reach. Every array has an entry for each such flow.

    weight = the client's weight * p(site) / all routed weight
    detour = distance to the site - distance to the nearest site > detour_km

Quantiles are over flows, so a client that is torn between two sites counts with both round trips. One
that is known only by its country counts with those from five points in it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints
from catchmond.catchment.places.answers import Answers
from catchmond.config.latency import DETOUR_KM
from catchmond.inference.places.attraction import Attraction
from catchmond.inference.places.locations import Locations
from catchmond.inference.places.sparse import SparseRows
from catchmond.inference.places.trips import Trips, blocks, points_reaching
from catchmond.topology.cities import nearest_towns, towns
from catchmond.topology.places import country_numbers

_MOST_OF_A_COUNTRY = 0.8
_POINTS = (0.1, 0.3, 0.5, 0.7, 0.9)
_CHUNK = 4096
_MOST_ENTRIES, _UNLIKELY = 1_000_000, 0.02
# Round trips are counted in steps of half a percent, which saves sorting millions of them.
_LEAST_MS, _STEP, _STEPS = 0.1, 0.005, 2200
_MERGED = 10
HISTOGRAM_MS = _LEAST_MS * np.exp((np.arange(0, _STEPS + 1, _MERGED) - 0.5) * _STEP)


class Summary(NamedTuple):
    """Of the weight that has a place and goes to a site with one. All None if there is none."""

    p50: float | None
    p90: float | None
    detour_share: float | None


@dataclass(frozen=True, eq=False)
class Flows:
    """Flow i is entry i of `answers.probabilities`. `metros` are by site; without them each site is its own."""

    answers: Answers
    detour_km: float = DETOUR_KM
    metros: tuple[str, ...] = ()

    @cached_property
    def owners(self) -> Ints:
        """Rows of `answers.distinct`."""
        return self.answers.probabilities.owners()

    @property
    def sites(self) -> Ints:
        return self.answers.probabilities.columns

    @cached_property
    def rows(self) -> Ints:
        """A row of `answers.clients` for each distinct one."""
        rows = np.zeros(len(self.answers.distinct), np.int64)
        rows[self.answers.index] = np.arange(len(self.answers))
        return rows

    @cached_property
    def weights(self) -> Floats:
        answers = self.answers
        summed = np.bincount(answers.index, answers.weights, len(answers.distinct))
        weights = summed[self.owners] * answers.probabilities.values
        return np.asarray(weights / (weights.sum() or 1.0))

    @cached_property
    def timed(self) -> Floats:
        """`weights`, and zero where the client or the site has no place."""
        return np.asarray(self.weights * np.isfinite(self.answers.trips.rtt_ms))

    @cached_property
    def on_detour(self) -> Flags:
        answers, at = self.answers, self.answers.distinct
        where = at.where[self.owners]
        return are_detours(answers.trips, answers.attraction, at.locations, where, self.sites, self.detour_km)

    @cached_property
    def doubts(self) -> Floats:
        """The chance that the flow's client does not go to its likeliest metro."""
        found, size = self.answers.probabilities, len(self.answers.distinct)
        names, numbers = np.unique(self.metros or self.answers.sites, return_inverse=True)
        likeliest = np.zeros(size, np.float32)
        for first in range(0, size, _CHUNK):
            count = min(_CHUNK, size - first)
            some = slice(found.starts[first], found.starts[first + count])
            cells = (self.owners[some] - first) * len(names) + numbers[found.columns[some]]
            sums = np.bincount(cells, found.values[some], count * len(names))
            likeliest[first : first + count] = sums.reshape(count, -1).max(axis=1)
        return np.asarray(1 - likeliest[self.owners])

    def summaries(self, groups: Ints, size: int) -> list[Summary]:
        """For each of `size` groups of flows."""
        if not self.timed.any():
            return [Summary(None, None, None)] * size
        firsts, timed = groups.astype(np.int64) * _STEPS, self.timed / len(_POINTS)
        parts = [sum_by(firsts + steps, timed, size * _STEPS) for steps in self._steps]
        cells, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        cells, weights = sum_by(cells, weights, size * _STEPS)
        totals = np.bincount(cells // _STEPS, weights, size)
        detours = np.bincount(groups[self.on_detour], self.timed[self.on_detour], size)
        # Each group sums to one, so that a tiny one is not lost in the rounding of the running sum.
        reached, present = np.cumsum(weights / totals[cells // _STEPS]), np.flatnonzero(totals)
        steps = cells[reached.searchsorted(np.arange(len(present))[:, None] + [0.5 - 1e-9, 0.9 - 1e-9])]
        quantiles = (_LEAST_MS * np.exp(steps % _STEPS * _STEP)).round(1).tolist()
        found = [Summary(None, None, None)] * size
        for group, (p50, p90) in zip(present.tolist(), quantiles, strict=True):
            found[group] = Summary(p50, p90, min(float(detours[group] / totals[group]), 1.0))
        return found

    @cached_property
    def summary(self) -> Summary:
        return self.summaries(np.zeros(len(self.sites), np.int64), 1)[0]

    def histogram(self) -> Floats:
        """[sites, steps between HISTOGRAM_MS]: the parts of `timed` that the quantiles are taken from."""
        count, width = len(self.answers.sites), len(HISTOGRAM_MS) - 1
        firsts, timed = self.sites * width, self.timed / (self.timed.sum() or 1.0) / len(_POINTS)
        parts = [np.bincount(firsts + steps // _MERGED, timed, count * width) for steps in self._steps]
        return np.asarray(np.sum(parts, axis=0).reshape(count, width), np.float32)

    @cached_property
    def _steps(self) -> list[Ints]:
        """Each flow's round trip from a few equally likely points, which differ only in a country."""
        answers, at, found = self.answers, self.answers.distinct, []
        where, delays = at.where[self.owners], answers.delays[self.owners]
        for points in points_reaching(answers.attraction, at.locations, where, self.sites, _POINTS):
            found.append(np.empty(len(points), np.int16))
            for some in blocks(len(points)):
                km = answers.attraction.km_between(
                    at.locations.points.take(points[some], 0), self.sites[some]
                )
                steps = np.log(answers.round_trips.ms(km, self.sites[some], delays[some]) / _LEAST_MS) / _STEP
                found[-1][some] = np.clip(steps + 0.5, 0, _STEPS - 1)
        return found


def summary(answers: Answers, detour_km: float = DETOUR_KM) -> Summary:
    """The three figures alone, for searches that compare many deployments."""
    return Flows(thinned(answers), detour_km).summary


def thinned(answers: Answers) -> Answers:
    """With many sites nearly all entries are unlikely ones. A systematic sample of those keeps every large sum."""
    found = answers.probabilities
    if len(found.values) <= _MOST_ENTRIES:
        return answers
    steps = np.cumsum(np.minimum(found.values / _UNLIKELY, 1), dtype=np.float64)
    kept = np.flatnonzero(np.diff(steps.astype(np.int32), prepend=np.int32(0)))
    values = np.maximum(found.values[kept], _UNLIKELY)
    return replace(
        answers, probabilities=SparseRows(kept.searchsorted(found.starts), found.columns[kept], values)
    )


def are_detours(
    trips: Trips, attraction: Attraction, locations: Locations, where: Ints, sites: Ints, detour_km: float
) -> Flags:
    """A client known only by its country may be anywhere in it. Its site must therefore be abroad, and a detour
    for most of the country's people."""
    found = np.asarray(trips.km - trips.nearest_km > detour_km)
    rows = np.flatnonzero(found & ~locations.is_city[where])
    if len(rows):
        countries = np.flatnonzero(locations.known & ~locations.is_city)
        spread = locations[countries]
        km = attraction.km(spread.points)
        nearest = np.where(attraction.placed & attraction.live, km, np.inf).min(axis=1, keepdims=True)
        far = np.zeros((len(locations), km.shape[1]), bool)
        far[countries] = spread.mean((km - nearest > detour_km).astype(np.float32)) >= _MOST_OF_A_COUNTRY
        homes = np.array([_country_at(*point) for point in attraction.points.tolist()], "U2")
        far[countries] &= spread.countries[:, None] != country_numbers(homes)
        found[rows] = far[where[rows], sites[rows]]
    return found


@lru_cache(maxsize=4096)  # a search asks about the same sites hundreds of times
def _country_at(*point: float) -> str:
    return str(towns().places.country[nearest_towns(*degrees(np.array([point])))][0])


def degrees(points: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of unit vectors. NaN for a zero one."""
    x, y, z = np.where(points.any(axis=1), points.T.astype(np.float64), np.nan)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def sum_by(keys: Ints, weights: Floats, size: int) -> tuple[Ints, Floats]:
    """The keys below `size` that have any weight, in order, and their sums."""
    if size <= 2 * len(keys):
        present, sums = np.arange(size), np.bincount(keys, weights, size)
    else:
        present, inverse = np.unique(keys, return_inverse=True)
        sums = np.bincount(inverse, weights, len(present))
    return present[sums > 0], np.asarray(sums[sums > 0], np.float64)
