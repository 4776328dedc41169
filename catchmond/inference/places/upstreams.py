"""What the routes say about each AS: whom it reaches the prefix through, and which sites those can hand it to.

With T [ASes, ASes] the chance that one AS takes the route of another, the chance that a route passes each AS is
R = I + T R. A route leaves the Internet at a neighbour of the origin. That neighbour's *exits* are a row over the
sites: 1 for its best links, and less for those with a longer path or a lower preference.

Rows have one more entry than there are ASes. That last one, which is empty, stands for any AS that the map lacks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints
from catchmond.inference.calibrated.offers import Offers
from catchmond.inference.calibrated.routing import RoutingInputs
from catchmond.inference.places.constants import PlaceConstants
from catchmond.inference.places.sparse import SparseRows, compacted, inherited
from catchmond.inference.routing.deployment import SiteLinks
from catchmond.topology.graph import AsGraph

_MOST_UPSTREAMS, _MOST_EXITS = 20, 6
_PER_CLASS = 3.0  # the log odds that a link loses to one of a relation that the neighbour prefers


@dataclass(frozen=True, kw_only=True, eq=False)
class Exits:
    """`chances` [ASes + 1, kinds] says how likely each AS's route ends at each kind of neighbour.

    `sites` [kinds, sites] are the exits of each kind. One that `is_open` leaves the site to the client's place.
    """

    chances: SparseRows
    sites: Floats
    is_open: Flags

    @cached_property
    def openness(self) -> Floats:
        """The chance that an AS's route leaves its site open. It is 1 without a route."""
        owners, size = self.chances.owners(), len(self.chances.starts) - 1
        closed = np.bincount(owners, self.chances.values * ~self.is_open[self.chances.columns], size)
        return np.asarray(1 - closed, np.float32)


@dataclass(frozen=True, kw_only=True, eq=False)
class Neighbourhoods:
    """Unit rows [ASes + 1, ASes], whose products say how alike two ASes are in their `upstreams` and `peers`."""

    upstreams: SparseRows
    peers: SparseRows


def next_hops(offers: Offers) -> SparseRows:
    """T, with the sites in the columns after the ASes."""
    children = np.repeat(offers.order, (offers.ends - offers.firsts)[offers.order])
    return SparseRows.of(children, offers.parents, offers.odds, len(offers.firsts))


def find_exits(
    routing: RoutingInputs, links: SiteLinks, order: Ints, hops: SparseRows, c: PlaceConstants
) -> Exits:
    n, site_count, ruled = len(routing.graph), routing.mapped.site_count, routing.traits.ruled
    children, to_site = hops.owners(), hops.columns >= n
    neighbours, row = compacted(children[to_site], n)
    taken = np.zeros((len(neighbours), site_count), np.float32)
    np.add.at(taken, (row, hops.columns[to_site] - n), hops.values[to_site])

    # One observed path shows an exit, and does not hide the neighbour's others in other places.
    least = np.full(n, np.inf)
    shortest = np.full(n, np.iinfo(np.int16).max)
    np.minimum.at(shortest, links.nodes, links.hops)
    per_hop = np.where(links.listed, c.per_prepend_listed, c.per_prepend) * (not routing.any_length)
    cost = _PER_CLASS * links.relations + per_hop * (links.hops - shortest[links.nodes])
    np.minimum.at(least, links.nodes, cost)
    rows = np.full(n, -1)
    rows[neighbours] = np.arange(len(neighbours))
    # The last row takes the links that are unused.
    sites = np.zeros((len(neighbours) + 1, site_count), np.float32)
    sites[rows[links.nodes], links.sites] = np.exp(least[links.nodes] - cost)
    seen = routing.steps.parents >= n
    sites[rows[routing.steps.children[seen]], routing.steps.parents[seen] - n] = 1
    sites = np.where(ruled[neighbours, None], taken, sites[:-1])
    is_open = ((np.count_nonzero(sites, axis=1) > 1) | (not links.listed.any())) & ~ruled[neighbours]

    numbers: dict[bytes, int] = {}
    marked = np.column_stack([sites, is_open & (site_count > 1)])
    kinds = np.zeros(n + 1, np.int32)
    kinds[neighbours] = [numbers.setdefault(one.tobytes(), len(numbers)) for one in marked]
    marked = marked[np.unique(kinds[neighbours], return_index=True)[1]]
    direct = np.bincount(children[to_site], hops.values[to_site], n + 1).astype(np.float32)
    between = SparseRows.of(children[~to_site], hops.columns[~to_site], hops.values[~to_site], n + 1)
    chances = inherited(order, between, kinds, direct, _MOST_EXITS)
    owners = chances.owners()
    totals = np.bincount(owners, chances.values).astype(np.float32)
    return Exits(
        chances=chances._replace(values=chances.values / totals[owners]),
        sites=np.ascontiguousarray(marked[:, :-1]),
        is_open=marked[:, -1] > 0,
    )


def find_neighbourhoods(graph: AsGraph, order: Ints, hops: SparseRows, c: PlaceConstants) -> Neighbourhoods:
    """The map is often wrong about which provider is used, so every provider counts for a part."""
    n, between = len(graph), hops.columns < len(graph)
    customers = graph.providers.owners()
    evenly = c.mapped_providers / np.bincount(customers)[customers]
    parents = SparseRows.of(
        np.concatenate([hops.owners()[between], customers]),
        np.concatenate([hops.columns[between], graph.providers.nodes]),
        np.concatenate([(1 - c.mapped_providers) * hops.values[between], evenly]),
        n + 1,
    )
    order = np.concatenate([order, np.flatnonzero(np.bincount(order, minlength=n) == 0)])
    degrees = np.diff(graph.peers.starts)
    peers = SparseRows(
        np.append(graph.peers.starts, len(graph.peers.nodes)).astype(np.int64),
        graph.peers.nodes,
        np.repeat(1 / np.sqrt(np.maximum(degrees, 1), dtype=np.float32), degrees),
    )
    return Neighbourhoods(
        upstreams=inherited(order, parents, np.arange(n + 1), np.ones(n + 1), _MOST_UPSTREAMS).unit(),
        peers=peers,
    )
