"""Which site a BGP route leads to, and by which ASes."""

from catchmond.base.values import is_private_asn
from catchmond.evidence.attribution.sites import SiteIndex, narrowed
from catchmond.evidence.observation import GAP, ForeignRoute, Kind, Observation
from catchmond.evidence.outcome import Outcome
from catchmond.evidence.records import AsPath, BgpRoute

_AS_TRANS = 23456  # stands for a four-byte AS that an old router could not spell


def attribute_route(route: BgpRoute, vantage: str, index: SiteIndex) -> Observation | ForeignRoute | Outcome:
    path = route.path
    if not path:
        return Outcome.OWN_NETWORK if route.peer_asn in (0, *index.origins) else Outcome.UNKNOWN_AS
    by_suffix = index.ending(path)
    start = _first_origin(path, index)
    origin = _last_origin(path, index)
    if not (by_suffix or _is_origin(origin, index) or _origin_was_stripped(path, index)):
        return ForeignRoute(
            vantage=vantage,
            time=route.time,
            prefix=str(route.prefix),
            origin=origin if isinstance(origin, int) else min(origin),
            path=tuple(hop if isinstance(hop, int) else GAP for hop in path),
        )
    if route.peer_asn in index.origins:
        return Outcome.OWN_NETWORK
    way = _way(route.peer_asn, path[:start], index)
    if not way:
        return Outcome.UNKNOWN_AS if start else Outcome.OWN_NETWORK
    sites = narrowed(
        index.all,
        index.originated_by(origin),
        index.tagged(route.communities),
        by_suffix,
        index.poisoning(path[start:]),
        index.behind(way[-1]),
        # Last, because an upstream can strip a suffix's private ASes or prepends.
        index.all if by_suffix else index.without_suffix,
    )
    return Observation(
        kind=Kind.BGP,
        vantage=vantage,
        time=route.time,
        asn=way[0],
        sites=sites,
        path=way,
        origin_hops=max(len(path) - start, 1),
    )


def _is_origin(hop: int | frozenset[int], index: SiteIndex) -> bool:
    return hop in index.origins if isinstance(hop, int) else not hop.isdisjoint(index.origins)


def _first_origin(path: AsPath, index: SiteIndex) -> int:
    for at, hop in enumerate(path):
        if hop in index.origins or (isinstance(hop, frozenset) and _is_origin(hop, index)):
            return at
    return len(path)


def _last_origin(path: AsPath, index: SiteIndex) -> int | frozenset[int]:
    """Private ASes and AS sets at the end are the business of the AS before them."""
    for hop in reversed(path):
        if _is_origin(hop, index) or (isinstance(hop, int) and not is_private_asn(hop)):
            return hop
        if isinstance(hop, int) and index.topology.graph.node(hop) is not None:
            return hop
    return path[-1]


def _origin_was_stripped(path: AsPath, index: SiteIndex) -> bool:
    """A provider removes its customer's private AS, and so seems to be the origin."""
    return index.lists(path[-1]) and all(map(is_private_asn, index.origins))


def _way(peer_asn: int, head: AsPath, index: SiteIndex) -> tuple[int, ...]:
    """The ASes that carry the traffic, from the collector's peer to the origin's neighbour."""
    graph = index.topology.graph
    # An internal session leaves the peer's own AS out. So does a route server, which carries no traffic.
    if peer_asn and (
        not head
        or (
            head[0] != peer_asn and isinstance(head[0], int) and graph.relation(peer_asn, head[0]) is not None
        )
    ):
        head = (peer_asn, *head)
    way: list[int] = []
    for hop in head:
        if isinstance(hop, frozenset) or hop == _AS_TRANS:
            if way and way[-1] != GAP:
                way.append(GAP)
        elif hop in way:  # prepending, or a loop where this AS poisoned others
            first = way.index(hop)
            way[first:] = [hop] * (len(way) - first + 1)
        elif not (
            hop in graph.route_servers or (is_private_asn(hop) and graph.node(hop) is None)
        ) or index.lists(hop):
            way.append(hop)
    return tuple(way)
