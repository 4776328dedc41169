"""RIPE Atlas traceroute, ping and DNS results, from every firmware."""

import base64
from collections.abc import Iterator
from typing import Any

from catchmond.base.values import Address, parse_time
from catchmond.evidence.parsing.fields import (
    address_or_none,
    only_value_errors,
    optional_rtt,
    parse_id,
    shortest_rtt,
)
from catchmond.evidence.parsing.format import Format, Json, Reading, one_by_one
from catchmond.evidence.parsing.hops import Reply, hops_of
from catchmond.evidence.parsing.identities import identities_of, readable
from catchmond.evidence.records import DnsAnswer, Ping, Record, Traceroute
from catchmond.evidence.report import OTHER_PREFIX, UNSUPPORTED

_UNREACHABLE = ("N", "H", "A")  # network, host, administratively; the target itself says `p`, port


@only_value_errors("the Atlas result")
def parse_atlas_result(result: Json) -> list[Record]:
    """One record; one for each resolver of a `resultset`; none for other types of measurement."""
    common: dict[str, Any] = {
        "time": parse_time(result["timestamp"]),
        "probe_id": parse_id(result["prb_id"]),
        "source": address_or_none(result.get("from")) or address_or_none(result.get("src_addr")),
        "target": atlas_target(result),
        "measurement_id": parse_id(result["msm_id"], "a measurement id") if result.get("msm_id") else None,
    }
    match str(result["type"]).strip().lower():
        case "ping":
            return [Ping(**common, rtt_ms=_ping_rtt(result))]
        case "traceroute":
            return [_traceroute(result, common)]
        case "dns" if "resultset" in result:
            return [_dns(part, common | {"target": atlas_target(part)}) for part in result["resultset"] or ()]
        case "dns":
            return [_dns(result, common)]
    return []


def atlas_target(result: Json) -> Address | None:
    """Old firmware has other names for it, and a failed measurement may give it only as the name."""
    for field in ("dst_addr", "addr", "dst_name", "name"):
        if address := address_or_none(result.get(field)):
            return address
    return None


def _ping_rtt(result: Json) -> float | None:
    replies = result.get("result")
    return optional_rtt(result.get("min")) or (shortest_rtt(replies) if isinstance(replies, list) else None)


def _traceroute(result: Json, common: dict[str, Any]) -> Traceroute:
    replies = (
        Reply(
            hop=int(hop["hop"]),
            address=address_or_none(reply.get("from") or reply.get("addr")),
            rtt_ms=optional_rtt(reply.get("rtt")),
            ttl=ttl if isinstance(ttl := reply.get("ttl"), int) else None,
            is_error=reply.get("err") in _UNREACHABLE,
        )
        for hop in result.get("result") or ()
        if "hop" in hop
        for reply in hop.get("result") or [hop]  # the first firmware lists each reply as a hop
        if "late" not in reply  # it may belong to an earlier hop
    )
    hops, rtt_ms = hops_of(replies, common["target"])
    return Traceroute(**common, hops=hops, rtt_ms=rtt_ms)


def _dns(part: Json, common: dict[str, Any]) -> DnsAnswer:
    answer = part.get("result") or {}
    decoded = _decoded(answer["abuf"]) if answer.get("abuf") else None
    identities, is_served = decoded or (identities_of([], _listed(answer)), True)
    rtt_ms = optional_rtt(answer.get("rt")) if identities or is_served else None
    return DnsAnswer(**common, identities=identities, rtt_ms=rtt_ms)


def _decoded(abuf: str) -> tuple[tuple[str, ...], bool] | None:
    """The identities, and whether the question was served. None if the message cannot be decoded.

    An error, or no answer to the question who is there, is what a middlebox gives in the target's name.
    """
    import dns.edns  # slow to import, and only needed for DNS results
    import dns.exception
    import dns.flags
    import dns.message
    from dns.rcode import NOERROR, NXDOMAIN
    from dns.rdataclass import CH
    from dns.rdatatype import TXT

    try:
        message = dns.message.from_wire(base64.b64decode(abuf), ignore_trailing=True, continue_on_error=True)
        code = message.rcode()
    except (ValueError, dns.exception.DNSException):
        return None
    own = [option.to_wire() or b"" for option in message.options if option.otype == dns.edns.NSID]
    others: list[bytes] = []
    for rrset in message.answer:
        if rrset.rdtype == TXT:
            (own if rrset.rdclass == CH else others).extend(
                b"".join(getattr(rdata, "strings", ())) for rdata in rrset
            )
    is_served = code == NOERROR or (code == NXDOMAIN and bool(message.flags & dns.flags.AA))
    asks_who = any(question.rdclass == CH for question in message.question)
    return identities_of(map(readable, own), map(readable, others)), is_served and not asks_who


def _listed(answer: Json) -> Iterator[str]:
    """What the probe itself decoded."""
    for entry in answer.get("answers") or ():
        if entry.get("TYPE") == "TXT" and (data := entry.get("RDATA")):
            yield readable("".join(data).encode("utf-8", "replace"))


def _read(result: Json, reading: Reading) -> list[Record]:
    if (target := atlas_target(result)) and not reading.scope.wants_target(target):
        reading.report.skip(OTHER_PREFIX, target)
        return []
    if not (records := parse_atlas_result(result)):
        reading.report.skip(UNSUPPORTED, result.get("type"))
    return records


ATLAS_RESULTS = Format(
    name="atlas_results",
    fits_object=lambda item: "prb_id" in item and "site" not in item,
    read_objects=one_by_one(_read),
)
