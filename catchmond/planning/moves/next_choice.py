"""Where a client goes when it leaves its site a: a probability for each other site b, [clients, sites].

It is the mean of two estimates. In the first, the transit that carried the client takes its next exit:

    next(b) ~ g(a, b) * together(a, b) * heard(client, b) * (leak if passed(client, a, b) else 1)

g is today's prior at the old exit. `passed` says that b is nearer to the client than a, which shows that it does not
hear b as well. `together` is the part of those at a or b, and nearer to b, that do reach b. `heard` is what networks
with the client's upstreams were seen to send to b, over what their places would send.

The second is a softmax over the same terms, the two distances and the client's own probabilities, with fitted
weights. It allows that the client changes its provider instead.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints
from catchmond.catchment.geography import METRO_KM
from catchmond.inference.places.attraction import normalised
from catchmond.inference.places.model import PlaceModel
from catchmond.inference.places.sparse import SparseRows, products
from catchmond.inference.places.trips import points_reaching
from catchmond.inference.places.vantages import Presences
from catchmond.planning.moves.constants import MoveConstants

_LEAST_KM, _LEAST_PROBABILITY, _PRIOR_VOTES = 100.0, 0.003, 0.5


@dataclass(frozen=True, eq=False)
class Leavers:
    """Client i leaves sites[i]. `today` [clients, sites] holds its probabilities."""

    clients: Presences
    sites: Ints
    today: Floats

    def __getitem__(self, rows: Ints) -> "Leavers":
        return Leavers(self.clients[rows], self.sites[rows], self.today[rows])


def log_km(km: Floats) -> Floats:
    return np.asarray(np.log(km + _LEAST_KM))


class NextChoice:
    def __init__(self, places: PlaceModel, constants: MoveConstants) -> None:
        self.places, self.constants = places, constants

    def __call__(self, leavers: Leavers) -> Floats:
        """Zero at the site that is left, and at those that are down."""
        terms = self.terms(leavers)
        fitted = sum(np.float32(getattr(self.constants, name)) * term for name, term in terms.items())
        in_transit = self._at_exit[leavers.sites] + terms["together"] + terms["heard"]
        in_transit += np.float32(np.log(self.places.constants.leak)) * terms["passed"]
        part = np.float32(self.constants.in_transit)
        return (1 - part) * self._softmax(np.asarray(fitted), leavers) + part * self._softmax(
            in_transit, leavers
        )

    def terms(self, leavers: Leavers) -> dict[str, Floats]:
        """By the name of their weights. All but `passed` are logarithms."""
        places, clients, sites = self.places, leavers.clients, leavers.sites
        used, where = np.unique(clients.where, return_inverse=True)
        attraction, locations = places.attraction, clients.locations[used]
        (medians,) = points_reaching(attraction, locations, where, sites, (0.5,))
        points, at = np.unique(medians, return_inverse=True)
        km = attraction.km(locations.points[points])
        return {
            "from_exit": log_km(self._apart)[sites],
            "from_client": log_km(km)[at],
            "attraction": np.log(attraction.at(km) + 1e-9)[at],
            "passed": self._passed(km[at], sites).astype(np.float32),
            "today": np.log(leavers.today + np.float32(_LEAST_PROBABILITY)),
            "heard": self._heard(clients.nodes),
            "together": self._together[sites],
        }

    def _passed(self, km: Floats, sites: Ints) -> Flags:
        """Within one metro, being a little nearer says nothing."""
        return np.asarray((km < km[np.arange(len(km)), sites][:, None]) & (self._apart > METRO_KM)[sites])

    def _softmax(self, logs: Floats, leavers: Leavers) -> Floats:
        logs -= logs.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(logs, -40, out=logs), out=logs) * self.places.live
        chances[np.arange(len(chances)), leavers.sites] = 0
        return normalised(chances)

    @cached_property
    def _apart(self) -> Floats:
        return self.places.attraction.km(self.places.attraction.points)

    @cached_property
    def _at_exit(self) -> Floats:
        return np.asarray(np.log(self.places.attraction.at(self._apart) + 1e-12), np.float32)

    @cached_property
    def _together(self) -> Floats:
        seen = self.places.seen
        km = self.places.attraction.km(seen.at.locations.centres)[seen.at.where]
        rows, sites = np.nonzero(seen.sites)
        votes = seen.weights[rows] * seen.sites[rows, sites]
        passing = np.zeros((km.shape[1],) * 2, np.float32)
        np.add.at(passing, sites, votes[:, None] * self._passed(km[rows], sites))
        kept = (self.places.votes[:, None] - passing).T
        return np.asarray(np.log((kept + 1) / (kept + passing + 2)), np.float32)

    def _heard(self, nodes: Ints) -> Floats:
        width = 2 * len(self.places.live)
        found, expected = np.hsplit(products(self.places.networks.upstreams, nodes, self._behind, width), 2)
        return np.asarray(np.log((found + _PRIOR_VOTES) / (expected + _PRIOR_VOTES)))

    @cached_property
    def _behind(self) -> SparseRows:
        """For each AS, the votes that were seen behind it, and then those that the prior expects."""
        seen, upstreams = self.places.seen, self.places.networks.upstreams
        theirs = upstreams.take(seen.at.nodes)
        used, numbers = np.unique(theirs.columns, return_inverse=True)
        below = SparseRows.of(
            numbers, theirs.owners(), theirs.values * seen.weights[theirs.owners()], len(used)
        )
        votes = np.hstack([seen.sites, self.places.prior(seen.at)])
        sums = products(below, np.arange(len(used)), _sparse(votes, np.arange(len(votes))), votes.shape[1])
        return _sparse(sums, used, len(upstreams.starts))


def _sparse(table: Floats, numbers: Ints, size: int = 0) -> SparseRows:
    """Row i of the table becomes row numbers[i]."""
    rows, columns = np.nonzero(table > 0.01)
    return SparseRows.of(numbers[rows], columns, table[rows, columns], size or len(table))
