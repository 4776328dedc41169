"""Which prefix a record concerns, and the name of its vantage. Names are stored, so they must stay."""

from collections.abc import Hashable

from catchmond.base.values import Network
from catchmond.evidence.observation import Kind
from catchmond.evidence.records import (
    BgpPeerDown,
    BgpRoute,
    BgpView,
    BgpWithdrawal,
    DnsAnswer,
    Kept,
    Ping,
    ProbeResult,
    Record,
    Sighting,
    Traceroute,
)

_RESULT_KINDS: dict[type, Kind] = {Traceroute: Kind.TRACEROUTE, Ping: Kind.PING, DnsAnswer: Kind.DNS}

SHORTEST_COVER = {4: 8, 6: 16}
"""By address family. Anything shorter is a default route, or stands in for one."""


def is_covering(network: Network, prefix: Network) -> bool:
    """Whether traffic to the prefix falls back on a route to `network`."""
    shorter = SHORTEST_COVER[network.version] <= network.prefixlen < prefix.prefixlen
    return shorter and prefix.network_address in network


def concerns(record: Record, prefix: Network) -> bool:
    """A sighting without a target may concern any prefix of its address family."""
    if isinstance(record, (BgpRoute, BgpWithdrawal)):
        inside = record.prefix.network_address in prefix and record.prefix.prefixlen >= prefix.prefixlen
        return inside or is_covering(record.prefix, prefix)
    if isinstance(record, BgpView):
        return record.prefix == prefix
    if isinstance(record, BgpPeerDown):
        return True
    if record.target is not None:
        return record.target in prefix
    if not isinstance(record, Sighting):
        return False
    return (record.network.version if record.network else record.family) in (None, prefix.version)


def subject_of(record: Record) -> Hashable:
    """Records with the same subject concern the same prefixes."""
    if isinstance(record, (BgpRoute, BgpWithdrawal, BgpView)):
        return type(record).__name__, record.prefix
    if isinstance(record, BgpPeerDown):
        return BgpPeerDown
    if isinstance(record, Sighting) and record.target is None:
        return Sighting, record.network.version if record.network else record.family
    return record.target


def kind_of(record: Kept) -> Kind:
    return record.kind if isinstance(record, Sighting) else _RESULT_KINDS.get(type(record), Kind.BGP)


def vantage_of(record: Kept) -> str:
    if isinstance(record, ProbeResult):
        kind = kind_of(record)
        return f"{kind}/{record.host}" if record.host else f"{kind}/probe/{record.probe_id}"
    if not isinstance(record, Sighting):
        return f"bgp/{record.peer}"
    kind = record.kind
    if record.probe_id is None:
        place = "" if record.latitude is None else f"@{record.latitude:g},{record.longitude:g}"
        return f"{kind}/as/{record.asn}{place}"
    # Where a site saw a probe's ping must not give way to the round trip that the probe reports for it.
    return f"{kind}/{'seen' if kind in _RESULT_KINDS.values() else 'probe'}/{record.probe_id}"
