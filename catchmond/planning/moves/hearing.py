"""How well each AS hears each site, [ASes, sites]: the chance that its route ends where the site is a best exit.

Where a site lists its neighbours, the routes say so. Where it lists none, n prepends more than the least leave

    held + (1 - held) * exp(-per_prepend * n * closeness)

`held` is the chance that the route ends at a peer that meets the operator in one place only, and so has no other
site to prefer. `closeness` falls from 1 as the next site gets farther away than this one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints, positions
from catchmond.catchment.models.calibrated import Calibrated
from catchmond.catchment.models.paper import paper_catchment
from catchmond.catchment.problem import Problem, announced_hops
from catchmond.config.prefix import PrefixConfig
from catchmond.inference.places.sparse import SparseRows, inherited, products
from catchmond.inference.places.upstreams import Exits
from catchmond.inference.routing.rgraph import RGraph
from catchmond.topology.graph import Relation

# The chance that a peer is in one place only: _IN_ONE_PLACE / (1 + customers / _CUSTOMERS_FOR_HALF).
_IN_ONE_PLACE, _CUSTOMERS_FOR_HALF = 0.5, 10.0


@dataclass(frozen=True, eq=False)
class Hearing:
    """By the map and the configuration alone, so that two of them differ only by what was changed.

    `preferred` is the site that an AS takes whatever the lengths of the paths, or -1.
    """

    asns: Ints
    exits: Exits
    preferred: Ints

    @classmethod
    def of(cls, problem: Problem, any_length: bool) -> "Hearing":
        model = Calibrated(problem=problem, observations=(), any_length=any_length)
        by_policy = paper_catchment(model.inputs.problem, any_length=True)
        return cls(by_policy.asns, model.exits, np.append(by_policy.certain_sites, -1))

    def heard(self, asns: Ints) -> Floats:
        """A row is zero where the map has no route."""
        return self._summed(asns, self._sites)

    def heard_alone(self, asns: Ints) -> Floats:
        """The part of `heard` that comes from neighbours of a single site."""
        return self._summed(asns, self._only_sites)

    def _summed(self, asns: Ints, sites: SparseRows) -> Floats:
        nodes = positions(self.asns, asns)
        nodes[nodes < 0] = len(self.asns)
        found = products(self.exits.chances, nodes, sites, self.exits.sites.shape[1])
        held = np.flatnonzero(self.preferred[nodes] >= 0)
        found[held] = 0
        found[held, self.preferred[nodes[held]]] = 1
        return found

    @cached_property
    def _sites(self) -> SparseRows:
        return self._rows(np.ones(len(self.exits.sites), np.bool_))

    @cached_property
    def _only_sites(self) -> SparseRows:
        return self._rows(np.count_nonzero(self.exits.sites, axis=1) == 1)

    def _rows(self, wanted: Flags) -> SparseRows:
        kinds, sites = np.nonzero(self.exits.sites * wanted[:, None])
        return SparseRows.of(kinds, sites, self.exits.sites[kinds, sites], len(wanted))


def extra_hops(config: PrefixConfig, names: tuple[str, ...]) -> Floats:
    """For each of the named sites that is configured, its prepends beyond the least of any."""
    hops = {name: announced_hops(site, 0) for name, site in config.sites.items()}
    least = min(hops.values())
    return np.array([hops.get(name, least) - least for name in names], np.float32)


def held_by_peering(problem: Problem, rgraph: RGraph) -> Floats:
    """`held`, by AS and last for any that the map lacks."""
    graph, links, size = problem.graph, problem.deployment.links, len(problem.graph) + 1
    children, to_site = rgraph.edge_children(), rgraph.parents >= len(graph)
    chances = rgraph.odds / np.bincount(children, rgraph.odds)[children]
    in_one_place = np.zeros(size)
    peers = links.nodes[links.relations != Relation.CUSTOMER]
    in_one_place[peers] = _IN_ONE_PLACE / (1 + np.diff(graph.customers.starts)[peers] / _CUSTOMERS_FOR_HALF)
    direct = np.bincount(children[to_site], chances[to_site], size) * in_one_place
    between = SparseRows.of(children[~to_site], rgraph.parents[~to_site], chances[~to_site], size)
    return inherited(rgraph.order, between, np.zeros(size, np.int32), direct, 1).dense(1)[:, 0]
