"""All reference data of one address family, read on first use and shared by every prefix."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from catchmond.base.array_cache import Arrays, cached_arrays
from catchmond.base.errors import ConfigError, InputError
from catchmond.base.memory import release_free_memory
from catchmond.topology.addresses import PrefixTable
from catchmond.topology.clients import Clients, clients_from_rows, read_clients
from catchmond.topology.geolocation import Geolocation, address_presence
from catchmond.topology.graph import AsGraph
from catchmond.topology.ixps import read_ixp_prefixes
from catchmond.topology.organizations import NO_ORGANIZATIONS, Organizations, read_organizations
from catchmond.topology.peeringdb import Facilities, IxpMembers, read_facilities, read_ixp_members
from catchmond.topology.prefix_to_as import read_prefix_to_as
from catchmond.topology.presence import Presence, Source, best_presence, facility_presence
from catchmond.topology.relationships import filled_from_ipv4, read_relationships
from catchmond.topology.weights import Weights, read_weights


class Dataset(StrEnum):
    """Named as under `topology:` in the configuration."""

    RELATIONSHIPS = "as_relationships"
    PREFIX_TO_AS = "prefix_to_as"
    IXP_PREFIXES = "ixp_prefixes"
    ORGANIZATIONS = "as_organizations"
    USERS = "as_users"


class ExtraDataset(StrEnum):
    """Those that only refine the model."""

    GEOLOCATION = "geolocation"
    FACILITIES = "as_facilities"
    IXP_MEMBERS = "ixp_members"
    IPV4_RELATIONSHIPS = "as_relationships_v4"
    """No key of its own: `as_relationships`, where IPv6 has another file."""


AnyDataset = Dataset | ExtraDataset
Locate = Callable[[Dataset], Path | None]
"""Finds the local file of a dataset, or None where none is configured."""
LocateExtra = Callable[[AnyDataset], Path | None]
"""The same for data that only refines the model. It gives APNIC's users only if they cost no download."""


class Topology:
    def __init__(self, family: int, locate: Locate, extra: LocateExtra = lambda dataset: None) -> None:
        self.family = family
        self.ases_from_ipv4 = 0
        """How many ASes an IPv6 graph has taken from the IPv4 one, once it is read."""
        self._locate, self._extra = cache(locate), cache(extra)
        # Every estimate asks for that of the graph. These are the ASes and the weights' places, and the answer.
        self._last_presence: tuple[object, Presence | None, Presence] | None = None

    @classmethod
    def of(
        cls,
        graph: AsGraph,
        *,
        family: int = 4,
        prefix_to_as: PrefixTable | None = None,
        ixp_prefixes: PrefixTable | None = None,
        organizations: Organizations = NO_ORGANIZATIONS,
        users: Weights | None = None,
        geolocation: Geolocation | None = None,
        facilities: Facilities | None = None,
        ixp_members: IxpMembers | None = None,
    ) -> "Topology":
        """From data that is already in memory."""
        topology = cls(family, lambda dataset: None)
        topology.graph, topology.prefix_to_as, topology.ixp_prefixes = graph, prefix_to_as, ixp_prefixes
        topology.organizations, topology.users = organizations, users
        topology.geolocation, topology.facilities, topology.ixp_members = geolocation, facilities, ixp_members
        return topology

    @cached_property
    def graph(self) -> AsGraph:
        if not (path := self._locate(Dataset.RELATIONSHIPS)):
            raise ConfigError(f"topology.as_relationships is needed for IPv{self.family} prefixes")
        own = read_relationships(path)
        if self.family == 4 or not (ipv4 := self._extra(ExtraDataset.IPV4_RELATIONSHIPS)):
            return own
        origins = None
        with suppress(InputError):  # whatever needs the table reports this
            origins = self.prefix_to_as.values if self.prefix_to_as else None
        graph = filled_from_ipv4(own, read_relationships(ipv4), origins)
        self.ases_from_ipv4 = len(graph) - len(own)
        return graph

    @cached_property
    def prefix_to_as(self) -> PrefixTable | None:
        path = self._locate(Dataset.PREFIX_TO_AS)
        return read_prefix_to_as(path, self.family) if path else None

    @cached_property
    def ixp_prefixes(self) -> PrefixTable | None:
        path = self._locate(Dataset.IXP_PREFIXES)
        return read_ixp_prefixes(path, self.family) if path else None

    @cached_property
    def organizations(self) -> Organizations:
        path = self._locate(Dataset.ORGANIZATIONS)
        return read_organizations(path) if path else NO_ORGANIZATIONS

    @cached_property
    def users(self) -> Weights | None:
        path = self._locate(Dataset.USERS)
        users = read_weights(path) if path else None
        if not users or not (presence := users.presence):
            return users
        return replace(users, presence=replace(presence, source=np.full_like(presence.source, Source.USERS)))

    @cached_property
    def geolocation(self) -> Geolocation | None:
        path = self._extra(ExtraDataset.GEOLOCATION)
        return Geolocation(path) if path else None

    @cached_property
    def facilities(self) -> Facilities | None:
        path = self._extra(ExtraDataset.FACILITIES)
        return read_facilities(path) if path else None

    @cached_property
    def ixp_members(self) -> IxpMembers | None:
        path = self._extra(ExtraDataset.IXP_MEMBERS)
        return read_ixp_members(path, self.family) if path else None

    def presence(self, asns: ArrayLike, weights: Weights | None = None) -> Presence:
        """The places of each AS, in the order given, from the best source that knows it."""
        # APNIC's countries rank below addresses and facilities, even where its users are the weights.
        own = weights.presence if weights and weights.presence is not self._by_users else None
        if (last := self._last_presence) and last[0] is asns and last[1] is own:
            return last[2]
        sources = (own, self._by_addresses, self._by_facilities, self._by_users)
        found = best_presence(asns, sources, self.organizations.countries(asns))
        if "graph" in vars(self) and asns is self.graph.asns:
            self._last_presence = asns, own, found
        return found

    def read_weights(self, path: Path) -> Weights:
        return read_weights(path, lambda: self.prefix_to_as, lambda: self.geolocation)

    def clients(self, rows: Path | Iterable[Mapping[str, Any]]) -> Clients:
        """From a table's file, or from objects with the keys of its columns."""
        if isinstance(rows, Path):
            return read_clients(rows, lambda: self.prefix_to_as, lambda: self.geolocation)
        return clients_from_rows(rows, lambda: self.prefix_to_as, lambda: self.geolocation)

    def read_all(self) -> None:
        """Read now what inference and attribution would read later, so that a bad file shows at once."""
        for dataset in ("organizations", "graph", "prefix_to_as", "ixp_prefixes", "ixp_members"):
            getattr(self, dataset)
            release_free_memory()
        self.presence(np.empty(0, np.int64))
        release_free_memory()

    @cached_property
    def _by_addresses(self) -> Presence | None:
        if not (geolocation := self.geolocation) or not (table := self.prefix_to_as):
            return None

        def compute() -> Arrays:
            return address_presence(geolocation, table).arrays()

        path = self._locate(Dataset.PREFIX_TO_AS)
        kind = f"address-places-v{self.family}"
        return Presence(**(cached_arrays(kind, [geolocation.path, path], compute) if path else compute()))

    @cached_property
    def _by_facilities(self) -> Presence | None:
        if not (facilities := self.facilities):
            return None
        asns = np.unique(facilities.asns)
        homes = best_presence(asns, [self._by_users], self.organizations.countries(asns))
        return facility_presence(facilities.asns, facilities.places, homes)

    @cached_property
    def _by_users(self) -> Presence | None:
        at_hand = "users" in vars(self) or self._extra(Dataset.USERS)
        return self.users.presence if at_hand and self.users else None
