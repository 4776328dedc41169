"""The expected drop in weighted squared error from one more measurement, where places decide the site.

Under the place model's Gaussian process a measurement at c lowers the variance at t by
C(t, c) ** 2 / (C(c, c) + noise(c)), whatever its outcome. C is the covariance given the evidence and the picks so far,
kept as K - L L' with a column of L for each of those. The gain sums this over a sample of clients:

    gain(c) = sum over t of stake(t) * C(t, c) ** 2 / ((C(c, c) + noise(c)) * (K(t, t) + noise))
"""

import numpy as np

from catchmond.base.arrays import Floats, Ints
from catchmond.inference.places.covariance import Covariance
from catchmond.inference.places.model import PlaceModel
from catchmond.inference.places.vantages import Presences

_MOST_GIVEN, _CHUNK = 1000, 2048
_SLACK = 1e-3  # against rounding
# K makes a transit network's own probe speak for all its customers, and picks that rely on it do worse.
_NOISE_OF_TRANSIT = 2.0


class PlaceGains:
    """Candidate i measures at row index[i] of `offered`, whose AS has that row's number of `customers`.

    `stakes` is the weighted error of each of the `clients`.
    """

    def __init__(
        self,
        model: PlaceModel,
        offered: Presences,
        index: Ints,
        clients: Presences,
        stakes: Floats,
        customers: Ints,
    ) -> None:
        networks, c, seen = model.networks, model.constants, model.seen
        self._offered, self._index = offered, index
        self._noise = c.noise * (1 + _NOISE_OF_TRANSIT * np.log1p(customers))
        self._with_offered, with_clients = Covariance(networks, offered, c), Covariance(networks, clients, c)
        chunks = [
            offered[rows] for rows in np.array_split(np.arange(len(offered)), 1 + len(offered) // _CHUNK)
        ]
        scales = np.sqrt(stakes / (with_clients.variances() + c.noise)).astype(np.float32)
        self._shared = np.vstack([with_clients(some) for some in chunks]) * scales
        self._variances = self._with_offered.variances()

        # Beyond a sample, evidence counts only against measuring the same AS again.
        given = np.arange(len(seen.at))[:: 1 + len(seen.at) // _MOST_GIVEN]
        others = np.bincount(np.delete(seen.at.nodes, given), minlength=len(networks.peers.starts))
        self._worth = 1 / (1 + 2 * np.sqrt(others[offered.nodes]))
        self._rank, self._of_offered = 0, np.zeros((len(offered), 64), np.float32)
        self._of_clients = np.zeros((len(clients), 64), np.float32)
        self._before = np.zeros((len(offered), 0), np.float32)
        if len(given):
            with_given = Covariance(networks, at := seen.at[given], c)
            root = np.linalg.inv(
                np.linalg.cholesky(_symmetric(with_given(at)) + np.diag(model.noise[given] + _SLACK))
            )
            self._before = np.vstack([with_given(some) @ root.T.astype(np.float32) for some in chunks])
            self._shared -= self._before @ (root.astype(np.float32) @ with_given(clients).T * scales)
            self._variances -= np.einsum("ij,ij->i", self._before, self._before)

    def expected(self, candidates: Ints) -> Floats:
        rows, back = np.unique(self._index[candidates], return_inverse=True)
        gains = np.empty(len(rows))
        for start in range(0, len(rows), _CHUNK):
            shared = self._with_clients(rows[start : start + _CHUNK])
            gains[start : start + _CHUNK] = np.einsum("ij,ij->i", shared, shared)
        return np.asarray(
            gains * self._worth[rows] / (np.maximum(self._variances[rows], 0) + self._noise[rows])
        )[back]

    def take(self, candidate: int) -> None:
        rows, rank = self._index[candidate : candidate + 1], self._rank
        if rank == self._of_offered.shape[1]:
            self._of_offered, self._of_clients = (
                np.hstack([part, np.zeros_like(part)]) for part in (self._of_offered, self._of_clients)
            )
        spread = np.sqrt(max(self._variances[rows[0]], 0) + self._noise[rows[0]])
        column = self._with_offered(self._offered[rows])[0] - self._before @ self._before[rows[0]]
        column -= self._of_offered @ self._of_offered[rows[0]]
        self._of_clients[:, rank] = self._with_clients(rows)[0] / spread
        self._of_offered[:, rank] = column / spread
        self._variances -= (column / spread) ** 2
        self._rank += 1

    def _with_clients(self, rows: Ints) -> Floats:
        return self._shared[rows] - self._of_offered[rows, : self._rank] @ self._of_clients[:, : self._rank].T


def _symmetric(table: Floats) -> Floats:
    return (table + table.T) / 2
