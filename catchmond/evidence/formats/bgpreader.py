"""The element lines of BGPStream's bgpreader, versions 1 and 2."""

import re

from catchmond.base.values import quoted
from catchmond.evidence.formats.bgp_text import (
    is_wanted,
    line_prefix,
    line_time,
    parse_as_path,
    parse_communities,
    parse_peer_asn,
    read_lines,
)
from catchmond.evidence.parsing.fields import peer_name
from catchmond.evidence.parsing.format import Fit, Format, Reading
from catchmond.evidence.records import BgpPeerDown, BgpRoute, BgpWithdrawal, Record

BGPREADER_LINE = re.compile(r"^[ \t]*[RU]\|[RAWSBE]\|\d", re.MULTILINE)


def _parse(fields: list[str], reading: Reading) -> Record | None:
    """Dump, action, time, project, collector, two for the router, peer AS, peer, prefix, next hop, path."""
    action = fields[1]
    if action in ("B", "E", "V"):  # the beginning and end of a dump, and the record lines of -r
        return None
    if len(fields) == 14:  # version 1 lacks the router
        fields[5:5] = ["", ""]
    if action not in ("R", "A", "W", "S"):
        raise ValueError(f"{quoted(action)} is none of R, A, W and S")
    if action != "S" and not is_wanted(fields[9], reading):
        return None
    time, peer = line_time(fields[2]), peer_name(fields[8], fields[4])
    if action == "S":
        left = fields[14].upper() in ("ESTABLISHED", "UNKNOWN", "") and fields[15].upper() != "ESTABLISHED"
        return BgpPeerDown(time=time, peer=peer) if left else None
    if action == "W":
        return BgpWithdrawal(time=time, peer=peer, prefix=line_prefix(fields[9]))
    return BgpRoute(
        time=time,
        peer=peer,
        peer_asn=parse_peer_asn(fields[7]),
        prefix=line_prefix(fields[9]),
        path=parse_as_path(fields[11]),
        communities=parse_communities(fields[13].split()),
    )


BGPREADER = Format(
    name="bgpreader",
    fits=lambda reading: Fit.certain_if(BGPREADER_LINE.search(reading.head)),
    read=lambda reading: read_lines(reading, _parse),
)
