"""The prior: each presence takes a near exit among those that its route offers.

    g(x, s) ~ exp(level[s]) * (100 km + distance(x, s)) ** -power[s]
    prior(AS, x) = (1 - leak) * sum over kinds k of chances[AS, k] * normalised(exits[k] * g(x)) + leak * g(x)

A global site has a high level and a low power, and a local site the opposite. Both are fitted to the vantage points.
"""

from dataclasses import dataclass

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints
from catchmond.inference.places.constants import PlaceConstants
from catchmond.inference.places.locations import Locations, log_distance
from catchmond.inference.places.upstreams import Exits
from catchmond.inference.places.vantages import Presences, Vantages
from catchmond.topology.places import arc_km, distances_km

_UNKNOWN_KM = 3000.0
_ROUNDS, _STEP, _MOST_FITTED = 14, 0.8, 3000
_COMMON_PRECISION = 5.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Attraction:
    """By site. `points` are unit vectors, and zero for a site without a place. One that is not `live` draws nobody."""

    points: Floats
    live: Flags
    levels: Floats
    powers: Floats

    @property
    def placed(self) -> Flags:
        return np.asarray(self.points.any(axis=1))

    def km(self, points: Floats) -> Floats:
        """[points, sites]. A site or a point without a place is moderately far from everywhere."""
        known = np.outer(points.any(axis=1), self.placed)
        return np.where(known, distances_km(points, self.points), _UNKNOWN_KM).astype(np.float32)

    def km_between(self, points: Floats, sites: Ints) -> Floats:
        """Pair by pair."""
        return arc_km(np.einsum("ij,ij->i", points, self.points[sites]))

    def at(self, km: Floats) -> Floats:
        """g, for each row of distances."""
        return normalised(np.exp(self.levels - self.powers * log_distance(km)) * self.live)

    def of(self, locations: Locations) -> Floats:
        return locations.mean(self.at(self.km(locations.points)))


def normalised(weights: Floats) -> Floats:
    """In place. A row of zeros stays so."""
    weights /= np.maximum(np.einsum("ij->i", weights), 1e-30)[:, None]
    return weights


def prior(exits: Exits, pulls: Floats, clients: Presences, c: PlaceConstants) -> Floats:
    """[clients, sites], from the `pulls` g of their locations."""
    pulls, chances = pulls[clients.where], exits.chances
    if len(exits.sites) == 1 and (exits.sites == 1).all():
        return pulls
    firsts = chances.starts[clients.nodes]
    counts, factors = chances.starts[clients.nodes + 1] - firsts, np.full(pulls.shape, c.leak, np.float32)
    for rank in range(counts.max(initial=0)):
        rows = np.flatnonzero(counts > rank)
        offered = exits.sites[chances.columns[firsts[rows] + rank]]
        drawn = np.maximum(np.einsum("ij,ij->i", offered, pulls[rows]), 1e-30)
        factors[rows] += offered * ((1 - c.leak) * chances.values[firsts[rows] + rank] / drawn)[:, None]
    return normalised(factors * pulls)


def fit_attraction(
    points: Floats, live: Flags, exits: Exits, seen: Vantages, c: PlaceConstants
) -> Attraction:
    """Newton steps for each site's level and power, under normal priors around 0 and the common power."""
    levels, powers = np.zeros(len(points), np.float32), np.full(len(points), c.power, np.float32)
    found = Attraction(points=points, live=live, levels=levels, powers=powers)
    rows = np.flatnonzero(seen.at.locations.known[seen.at.where])
    if not len(rows):
        rows = np.arange(len(seen.at))
    rows = rows[:: 1 + len(rows) // _MOST_FITTED]
    at, weights, sites = seen.at[rows], seen.weights[rows], seen.sites[rows]
    km = found.km(at.locations.points)
    far = -at.locations.mean(log_distance(km))[at.where]
    common = c.power
    for _ in range(_ROUNDS if len(rows) else 0):
        expected = prior(exits, at.locations.mean(found.at(km)), at, c)
        # Centred, so that a step in a site's power leaves its total much as it was.
        offsets = far - np.einsum("ij,ij->i", expected, far)[:, None]
        surplus, variance = sites - expected, expected * (1 - expected) + 0.1 * sites * (1 - expected)
        shared = (weights @ (surplus * far)).sum() - _COMMON_PRECISION * (common - c.power)
        shared /= (weights @ (expected * offsets**2)).sum() + _COMMON_PRECISION
        for_level = weights @ surplus - c.level_precision * levels
        for_power = weights @ (surplus * far) - c.power_precision * (powers - common)
        a, b = weights @ variance + c.level_precision, weights @ (variance * far)
        d = weights @ (variance * far**2) + c.power_precision
        levels += np.clip(_STEP * (d * for_level - b * for_power) / (a * d - b * b), -1.5, 1.5)
        powers += np.clip(_STEP * (a * for_power - b * for_level) / (a * d - b * b), -0.7, 0.7)
        moved = np.clip(0.3 * shared, -0.3, 0.3)
        powers += moved
        np.clip(powers, -0.5, 8, out=powers)
        common = (c.power_precision * powers.sum() + _COMMON_PRECISION * c.power) / (
            c.power_precision * len(powers) + _COMMON_PRECISION
        )
        levels -= levels.mean()
    return found
