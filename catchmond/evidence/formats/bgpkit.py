"""The elements of bgpkit-parser and monocle: lines between bars, or JSON."""

import re
from collections.abc import Iterator
from typing import Any

from catchmond.base.values import quoted
from catchmond.evidence.formats.bgp_text import (
    as_path,
    is_wanted,
    line_prefix,
    line_time,
    parse_communities,
    parse_peer_asn,
    read_lines,
)
from catchmond.evidence.parsing.fields import only_value_errors, peer_name
from catchmond.evidence.parsing.format import Fit, Format, Json, Reading, one_by_one
from catchmond.evidence.records import BgpRoute, BgpWithdrawal, Record

_LINE = re.compile(r"^[AW]\|[\d.]+\|[\da-f.:]+\|\d+\|[\da-f.:]+/\d+\|", re.MULTILINE)
_FIELDS = ("type", "timestamp", "peer_ip", "peer_asn", "prefix", "as_path")
_WELL_KNOWN = {"NoExport": "no-export", "NoAdvertise": "no-advertise"}


@only_value_errors("the BGPKIT element")
def _parse(element: Json) -> Record:
    action = str(element.get("elem_type") or element["type"]).upper()
    time, prefix = line_time(str(element["timestamp"])), line_prefix(str(element["prefix"]))
    peer = peer_name(element["peer_ip"], element.get("collector"))
    if action in ("W", "WITHDRAW"):
        return BgpWithdrawal(time=time, peer=peer, prefix=prefix)
    if action not in ("A", "ANNOUNCE"):
        raise ValueError(f"{quoted(action)} is neither an announcement nor a withdrawal")
    tags = element.get("communities") or ()
    return BgpRoute(
        time=time,
        peer=peer,
        peer_asn=parse_peer_asn(str(element["peer_asn"])),
        prefix=prefix,
        path=as_path(element["as_path"]),
        communities=parse_communities(map(_community, tags.split() if isinstance(tags, str) else tags)),
    )


def _community(tag: Any) -> str:
    """Text, or JSON as Rust spells it: {"Custom": [1, 2]} or {"global_admin": 1, "local_data": [2, 3]}."""
    if isinstance(tag, str):
        return _WELL_KNOWN.get(tag, tag.removeprefix("lg:"))
    parts = [tag["global_admin"], *tag["local_data"]] if "local_data" in tag else tag.get("Custom", ())
    return ":".join(map(str, parts))


def _parse_line(fields: list[str], reading: Reading) -> Record | None:
    if fields[0] == "type" or not is_wanted(fields[4], reading):
        return None
    if fields[0] == "A" and len(fields) < 7:
        raise IndexError  # a path that is cut short would pass for a foreign origin
    # Versions differ in the fields before the communities, and no other field after the path looks like those.
    tags = " ".join(fields[9:12])
    return _parse(dict(zip(_FIELDS, fields, strict=False)) | {"communities": tags})


def _read(reading: Reading) -> Iterator[Record]:
    return read_lines(reading, _parse_line)


BGPKIT = Format(
    name="bgpkit",
    fits=lambda reading: Fit.certain_if(_LINE.search(reading.head)),
    read=_read,
    fits_object=lambda item: {"peer_ip", "peer_asn", "prefix"} <= item.keys(),
    read_objects=one_by_one(lambda item, _: [_parse(item)]),
)
