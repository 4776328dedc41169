"""The lines of `bgpdump -m` or `-M`, also with -p, -l and -u."""

import re
from datetime import UTC, datetime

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
from catchmond.evidence.parsing.fields import parse_id, peer_name
from catchmond.evidence.parsing.format import Fit, Format, Reading
from catchmond.evidence.records import BgpPeerDown, BgpRoute, BgpWithdrawal, Record
from catchmond.evidence.report import UNSUPPORTED

BGPDUMP_LINE = re.compile(r"^[ \t]*(TABLE_DUMP|BGP4MP)\w*\|", re.MULTILINE)
_ESTABLISHED = "6"
_ACTIONS = ("A", "B", "W", "STATE")


def _parse(fields: list[str], reading: Reading) -> Record | None:
    """Format, time, action, peer, peer AS, prefix, [path id,] path, and four fields later communities."""
    if fields[2] not in _ACTIONS and fields[3] in _ACTIONS:
        del fields[1]  # the record's number
    action = fields[2]
    if "LOCAL" in fields[0]:
        reading.report.skip(UNSUPPORTED, f"{fields[0]}, sent to the peer and not heard from it")
        return None
    if action == "STATE":
        left = fields[5] == _ESTABLISHED and fields[6] != _ESTABLISHED
        return BgpPeerDown(time=_time(fields[1]), peer=peer_name(fields[3])) if left else None
    if action not in _ACTIONS:
        raise ValueError(f"{quoted(action)} is none of A, B, W and STATE")
    if not is_wanted(fields[5], reading):
        return None
    path_id = parse_id(fields.pop(6), "a path id") if "_AP" in fields[0] else 0
    time, peer, prefix = _time(fields[1]), peer_name(fields[3]), line_prefix(fields[5])
    if action == "W":
        return BgpWithdrawal(time=time, peer=peer, prefix=prefix, path_id=path_id)
    if len(fields) < 8:
        raise IndexError  # a path that is cut short would pass for a foreign origin
    return BgpRoute(
        time=time,
        peer=peer,
        peer_asn=parse_peer_asn(fields[4]),
        prefix=prefix,
        path=parse_as_path(fields[6]),
        communities=parse_communities(" ".join(fields[11:13]).split()),  # `bgpdump -l` adds large ones
        path_id=path_id,
    )


def _time(text: str) -> float:
    """-M writes the month first, in UTC."""
    if "/" in text:
        return datetime.strptime(text, "%m/%d/%y %H:%M:%S").replace(tzinfo=UTC).timestamp()
    return line_time(text)


def _refusal(reading: Reading) -> str | None:
    if re.search(r"^TYPE: (BGP4MP|TABLE_DUMP)", reading.head, re.MULTILINE):
        return "is the long output of bgpdump; give the MRT file itself, or the output of `bgpdump -m`"
    return None


BGPDUMP = Format(
    name="bgpdump",
    fits=lambda reading: Fit.certain_if(BGPDUMP_LINE.search(reading.head)),
    read=lambda reading: read_lines(reading, _parse),
    refusal=_refusal,
)
