"""A prefix's configuration, indexed by what can name a site. Nothing here guesses: doubt stays a set."""

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import groupby

from catchmond.base.values import Address
from catchmond.config.prefix import PrefixConfig
from catchmond.evidence.records import AsPath
from catchmond.topology.reference import Topology

Sites = frozenset[str]
NOWHERE: Sites = frozenset()

_IDENTITIES_KEPT = 10_000


def narrowed(sites: Sites, *clues: Sites) -> Sites:
    """Apply clues, the most reliable first. One that would leave no site is passed over."""
    for clue in clues:
        if clue and clue is not sites:
            sites = sites & clue or sites
    return sites


def _index(pairs: Iterable[tuple[object, str]]) -> dict[object, Sites]:
    found: dict[object, set[str]] = {}
    for key, site in pairs:
        found.setdefault(key, set()).add(site)
    return {key: frozenset(sites) for key, sites in found.items()}


def _without_prepends(path: AsPath) -> AsPath:
    return tuple(hop for hop, _ in groupby(path))


class SiteIndex:
    def __init__(self, prefix: PrefixConfig, topology: Topology) -> None:
        prefix = prefix.with_ixp_peers(topology)
        self.prefix, self.topology, self.origins = prefix, topology, prefix.origins
        self.all: Sites = frozenset(prefix.sites)
        sites = prefix.sites.items()
        self._names = _index((n.casefold(), own) for own, site in sites for n in (own, *site.identify.names))
        self._origins = _index((site.origin or prefix.origin, own) for own, site in sites)
        self._neighbours = _index((asn, own) for own, site in sites for asn in site.neighbours)
        self._unlisted = frozenset(own for own, site in sites if not site.neighbours)
        self._communities = _index((tag, own) for own, site in sites for tag in site.identify.communities)
        self._poisons = _index((frozenset(site.poison), own) for own, site in sites if site.poison)
        suffixes = [(site.identify.path_suffix, own) for own, site in sites if site.identify.path_suffix]
        self._suffixes = _index(suffixes)
        self._longest_suffix = max((len(suffix) for suffix, _ in suffixes), default=0)
        self.without_suffix = self.all - {own for _, own in suffixes}
        self._ranges = _index(
            (
                (
                    hops.version,
                    hops.prefixlen,
                    int(hops.network_address) >> (hops.max_prefixlen - hops.prefixlen),
                ),
                own,
            )
            for own, site in sites
            for hops in site.identify.hops
        )
        self._range_lengths = sorted(
            {(hops.version, hops.prefixlen) for _, site in sites for hops in site.identify.hops}, reverse=True
        )
        self.patterns = {
            own: re.compile(site.identify.dns_id, re.IGNORECASE)
            for own, site in sites
            if site.identify.dns_id
        }
        self._fits: dict[str, Sites] = {}

    def named(self, name: str) -> Sites:
        """A host name, as tables of DNS answers hold, names the one site whose `dns_id` it fits."""
        sites = self._names.get(name) or self._names.get(name.strip().casefold(), NOWHERE)
        if sites or "." not in name:
            return sites
        return sites if len(fitting := self._fitting(name.strip())) != 1 else fitting

    def _fitting(self, identity: str) -> Sites:
        if (sites := self._fits.get(identity)) is None:
            sites = frozenset(own for own, pattern in self.patterns.items() if pattern.search(identity))
            if len(self._fits) < _IDENTITIES_KEPT:
                self._fits[identity] = sites
        return sites

    def originated_by(self, origin: object) -> Sites:
        return self._origins.get(origin, NOWHERE)

    def tagged(self, communities: Iterable[str]) -> Sites:
        if not self._communities:
            return NOWHERE
        return NOWHERE.union(*(self._communities.get(tag, NOWHERE) for tag in communities))

    def poisoning(self, tail: AsPath) -> Sites:
        """The sites that poison exactly the ASes which follow the origin in a path."""
        if not self._poisons:
            return NOWHERE
        asns = {asn for hop in tail for asn in (hop if isinstance(hop, frozenset) else (hop,))}
        return self._poisons.get(frozenset(asns - self.origins), NOWHERE)

    def ending(self, path: AsPath) -> Sites:
        """The sites with the longest `path_suffix` that fits. One without prepends fits a path with any."""
        if not self._suffixes:
            return NOWHERE
        bare = _without_prepends(path)
        for length in range(min(self._longest_suffix, len(path)), 0, -1):
            if sites := self._suffixes.get(path[-length:]):
                return sites
            if length <= len(bare) and (sites := self._suffixes.get(bare[-length:])):
                return sites
        return NOWHERE

    def lists(self, neighbour: object) -> bool:
        return neighbour in self._neighbours

    def behind(self, neighbour: int) -> Sites:
        """Empty for a neighbour that no site lists: lists of peers are rarely complete."""
        listed = self._neighbours.get(neighbour, NOWHERE)
        return listed | self._unlisted if listed and self._unlisted and neighbour in self._mapped else listed

    @cached_property
    def _mapped(self) -> frozenset[int]:
        return frozenset(asn for origin in self.origins for asn in self.topology.graph.neighbours(origin))

    def with_router(self, address: Address) -> Sites:
        """The sites with the narrowest `identify.hops` range that holds the address."""
        for family, length in self._range_lengths:
            if family == address.version and (
                sites := self._ranges.get((family, length, int(address) >> (address.max_prefixlen - length)))
            ):
                return sites
        return NOWHERE

    def answering(self, identities: Iterable[str]) -> Sites:
        """The sites that the NSID and CHAOS strings agree on; all that they name if they disagree."""
        clues = [self._fitting(identity) or self.named(identity) for identity in identities]
        named = NOWHERE.union(*clues)
        return named.intersection(*filter(None, clues)) or named
