"""How alike two clients are, each an AS a in a location x.

    K = place(x, x') + carry(x, x') * (upstreams(a) . upstreams(a') + (peers(a) . peers(a')) ** 2)

`place` is what neighbours have in common whatever their networks. `carry` is how far what was learned of a network
holds: partly everywhere, and more within a continent or a country.

Without peers K is linear in the upstreams. For weights W [fixed, outputs], the clients of one location then share

    K W = place(x) W + sum over upstreams u of upstreams(a)[u] G(x, u),    G(x, u) = (carry(x) * upstreams[:, u]) W
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from catchmond.base.arrays import Bytes, Floats, Ints, arithmetic_kernel
from catchmond.inference.places.constants import PlaceConstants
from catchmond.inference.places.locations import Locations
from catchmond.inference.places.sparse import SparseRows, compacted
from catchmond.inference.places.upstreams import Neighbourhoods
from catchmond.inference.places.vantages import Presences
from catchmond.topology.places import distances_km

_CITY_KM, _REGION_KM, _CONTINENT_KM = 60.0, 400.0, 2500.0
_LEAST_TO_SHARE = 12  # clients in a location, from which on G saves time
_SPARSE_PART = 1 / 50  # adding a dense row of bytes costs as much as this part of it would one by one


class _Linked:
    """Numbers from 1 the ASes that a few clients link to. A table over all ASes, kept for each cell of a large
    regression, would grow as ASes times vantage points."""

    def __init__(self, columns: Ints, size: int) -> None:
        is_linked = np.zeros(size, np.bool_)
        is_linked[columns] = True
        self._ases, self._size = np.flatnonzero(is_linked), size
        self.count = 1 + len(self._ases)

    def numbers(self) -> Ints:
        """By AS, and 0 for all the others."""
        table = np.zeros(self._size, np.int32)
        table[self._ases] = np.arange(1, self.count)
        return table


class _Peerings(NamedTuple):
    """Which of the fixed peer with linked AS i: row dense_rows[i] of `dense`, or if that is -1 its row of `sparse`.

    All entries in one AS's row of peers are equal, and `scales` holds that value for each of the fixed.
    """

    sparse: SparseRows
    dense_rows: Ints
    dense: Bytes
    scales: Floats

    @classmethod
    def of(cls, peers: SparseRows, linked: _Linked) -> "_Peerings":
        """`peers` has a row for each of the fixed."""
        owners, columns, count = peers.owners(), linked.numbers()[peers.columns], len(peers.starts) - 1
        scales = np.zeros(count, np.float32)
        scales[owners] = peers.values
        is_dense = np.bincount(columns, minlength=linked.count) > _SPARSE_PART * count
        dense_rows = np.where(is_dense, np.cumsum(is_dense) - 1, -1).astype(np.int32)
        dense, within = np.zeros((np.count_nonzero(is_dense), count), np.uint8), is_dense[columns]
        dense[dense_rows[columns[within]], owners[within]] = 1
        sparse = SparseRows.of(columns[~within], owners[~within], peers.values[~within], linked.count)
        return cls(sparse, dense_rows, dense, scales)


class Covariance:
    """K between any clients and a fixed few."""

    def __init__(self, networks: Neighbourhoods, fixed: Presences, c: PlaceConstants) -> None:
        self._networks, self._fixed, self._c = networks, fixed, c
        upstreams, peers = networks.upstreams.take(fixed.nodes), networks.peers.take(fixed.nodes)
        self._linked = linked = _Linked(
            np.append(upstreams.columns, peers.columns), len(networks.peers.starts)
        )
        self._upstreams = upstreams._replace(columns=linked.numbers()[upstreams.columns]).transposed(
            linked.count
        )
        self._peerings = _Peerings.of(peers, linked)

    def __call__(self, clients: Presences) -> Floats:
        """[clients, fixed]"""
        return self._between(clients.nodes, clients.where, *self._by_location(clients.locations))

    def times(self, clients: Presences, weights: Floats) -> Floats:
        """K W, [clients, outputs]. It is quickest for clients that are sorted by location."""
        nodes, where, peers = clients.nodes, clients.where, self._networks.peers
        place, carry = self._by_location(clients.locations)
        sharing = peers.starts[nodes + 1] == peers.starts[nodes]
        sharing &= np.bincount(where, sharing)[where] >= _LEAST_TO_SHARE
        found, rows = np.empty((len(nodes), weights.shape[1]), np.float32), np.flatnonzero(sharing)
        found[~sharing] = self._between(nodes[~sharing], where[~sharing], place, carry) @ weights
        if len(rows):
            crowded, numbers = np.unique(where[rows], return_inverse=True)
            found[rows] = (place[crowded] @ weights)[numbers]
            upstreams = self._networks.upstreams.take(nodes[rows])
            used, columns = compacted(self._linked.numbers()[upstreams.columns], self._linked.count)
            shared, made_for = np.empty((len(used), weights.shape[1]), np.float32), np.full(len(used), -1)
            upstreams = upstreams._replace(columns=columns)
            fixed = self._upstreams.take(used)
            _add_upstreams(upstreams, fixed, numbers, carry[crowded], weights, shared, made_for, rows, found)
        return found

    def variances(self) -> Floats:
        """K of each of the fixed with itself."""
        parts = np.array_split(np.arange(len(self._fixed)), 1 + len(self._fixed) // 256)
        some = (self._fixed[rows] for rows in parts if len(rows))
        return np.concatenate(
            [np.zeros(0), *(np.diag(Covariance(self._networks, one, self._c)(one)) for one in some)]
        )

    def _between(self, nodes: Ints, where: Ints, place: Floats, carry: Floats) -> Floats:
        networks, width = self._networks, len(self._fixed)
        found, common = np.zeros((len(nodes), width), np.float32), np.zeros(width, np.uint16)
        clients, ratio = (
            (nodes.astype(np.int32), where.astype(np.int32)),
            np.float32(self._c.peers / self._c.upstreams),
        )
        _fill_covariances(
            clients,
            networks.upstreams,
            networks.peers,
            self._linked.numbers(),
            self._upstreams,
            self._peerings,
            ratio,
            place,
            carry,
            common,
            found,
        )
        return found

    def _by_location(self, some: Locations) -> tuple[Floats, Floats]:
        """`place` and `carry`, each [some, fixed]."""
        c, others = self._c, self._fixed.locations
        km = distances_km(some.points, others.points)
        km[~some.points.any(axis=1)] = km[:, ~others.points.any(axis=1)] = 8 * _CONTINENT_KM
        place = c.same_city * np.exp(km / -_CITY_KM) + c.same_region * np.exp(km / -_REGION_KM)
        carry = c.anywhere + c.nearby * np.exp(km / -_CONTINENT_KM)
        place, carry = (others.mean(some.mean(part).T.copy()).T for part in (place, carry))
        at_home = ((some.countries[:, None] == others.countries) & (others.countries > 0)).astype(np.float32)
        place, carry = place + c.same_country * at_home, c.upstreams * (carry + c.at_home * at_home)
        place, carry = (
            part.astype(np.float32, copy=False).take(self._fixed.where, 1) for part in (place, carry)
        )
        return place, carry


@arithmetic_kernel
def _fill_covariances(
    clients: tuple[Ints, Ints],
    upstreams: SparseRows,
    peers: SparseRows,
    linked: Ints,
    fixed: SparseRows,
    peerings: _Peerings,
    ratio: np.float32,
    place: Floats,
    carry: Floats,
    common: NDArray[np.uint16],
    found: Floats,
) -> None:
    """`clients` are nodes and locations. `fixed` lists those behind each `linked` AS; `common` counts shared peers."""
    sparse, dense_rows, dense, scales = peerings
    for index in range(len(found)):
        node, where, row = clients[0][index], clients[1][index], found[index]
        for entry in range(upstreams.starts[node], upstreams.starts[node + 1]):
            upstream, value = linked[upstreams.columns[entry]], upstreams.values[entry]
            for at in range(np.uint64(fixed.starts[upstream]), np.uint64(fixed.starts[upstream + 1])):
                row[np.uint32(fixed.columns[at])] += value * fixed.values[at]
        if peers.starts[node] < peers.starts[node + 1]:
            for entry in range(peers.starts[node], peers.starts[node + 1]):
                peer = linked[peers.columns[entry]]
                if dense_rows[peer] >= 0:
                    flags = dense[dense_rows[peer]]
                    for column in range(len(row)):
                        common[column] += flags[column]
                for at in range(sparse.starts[peer], sparse.starts[peer + 1]):
                    common[sparse.columns[at]] += 1
            scale = peers.values[peers.starts[node]]
            for column in range(len(row)):
                product = np.float32(common[column]) * scales[column] * scale
                row[column] += ratio * product * product
                common[column] = 0
        for column in range(len(row)):
            row[column] = place[where, column] + carry[where, column] * row[column]


@arithmetic_kernel
def _add_upstreams(
    upstreams: SparseRows,
    fixed: SparseRows,
    where: Ints,
    carry: Floats,
    weights: Floats,
    shared: Floats,
    made_for: Ints,
    rows: Ints,
    found: Floats,
) -> None:
    """Row u of `shared` is G(made_for[u], u), and is made again when another location needs it."""
    for index in range(len(rows)):
        row = found[rows[index]]
        for entry in range(upstreams.starts[index], upstreams.starts[index + 1]):
            upstream = upstreams.columns[entry]
            if fixed.starts[upstream] == fixed.starts[upstream + 1]:
                continue
            part = shared[upstream]
            if made_for[upstream] != where[index]:
                made_for[upstream] = where[index]
                for output in range(len(row)):
                    part[output] = 0
                for at in range(fixed.starts[upstream], fixed.starts[upstream + 1]):
                    value, own = (
                        fixed.values[at] * carry[where[index], fixed.columns[at]],
                        weights[fixed.columns[at]],
                    )
                    for output in range(len(row)):
                        part[output] += value * own[output]
            value = upstreams.values[entry]
            for output in range(len(row)):
                row[output] += value * part[output]
