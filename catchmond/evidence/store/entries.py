"""What a store holds for one vantage, and its stored form. Later versions must go on reading this JSON."""

import dataclasses
import functools
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from catchmond.base.values import parse_address, parse_network
from catchmond.evidence.formats.bgp_text import as_path
from catchmond.evidence.observation import Kind
from catchmond.evidence.parsing.fields import only_value_errors
from catchmond.evidence.records import (
    BgpPeerDown,
    BgpRoute,
    BgpWithdrawal,
    DnsAnswer,
    Kept,
    Ping,
    Sighting,
    Traceroute,
)


@dataclass(frozen=True, kw_only=True, slots=True)
class Held:
    """A raw record, who delivered it, and when it was last known to hold.

    `batch` tells apart the sums of one AS and site that arrived in several deliveries.
    """

    record: Kept
    source: str
    confirmed: float
    batch: int = 0


_TYPES: dict[str, type[Kept]] = {
    "route": BgpRoute,
    "withdrawal": BgpWithdrawal,
    "peer_down": BgpPeerDown,
    "traceroute": Traceroute,
    "ping": Ping,
    "dns": DnsAnswer,
    "sighting": Sighting,
}
_NAMES = {kind: name for name, kind in _TYPES.items()}
_FIELDS = {kind: {field.name: field.default for field in dataclasses.fields(kind)} for kind in _NAMES}
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("time", "since", "rtt_ms", "volume", "latitude", "longitude"), float),
    **dict.fromkeys(("peer_asn", "path_id", "probe_id", "measurement_id", "asn", "count", "family"), int),
    **dict.fromkeys(("peer", "site", "country", "host"), str),
    **dict.fromkeys(("source", "target"), parse_address),
    **dict.fromkeys(("prefix", "network"), parse_network),
    "kind": Kind,
    "path": as_path,
    "communities": lambda tags: frozenset(map(str, tags)),
    "identities": lambda texts: tuple(map(str, texts)),
    "hops": lambda hops: tuple(tuple(map(parse_address, hop)) for hop in hops),
}
_NO_VALUE = (dataclasses.MISSING, None)
_MAY_BE_NULL = ("source", "target", "rtt_ms")


@functools.lru_cache(maxsize=4096)
def _plain(value: object) -> object:
    """Sets, addresses and prefixes. The last two are slow to spell, and the same few come again and again."""
    return sorted(value) if isinstance(value, frozenset) else str(value)


_ENCODER = json.JSONEncoder(separators=(",", ":"), default=_plain, check_circular=False)


def encode(held: tuple[Held, ...]) -> str:
    return _ENCODER.encode([_as_json(one) for one in held])


def _as_json(held: Held) -> dict[str, Any]:
    record = held.record
    row: dict[str, Any] = {"type": _NAMES[type(record)], "via": held.source}
    for name, default in _FIELDS[type(record)].items():
        # Addresses are slow to compare.
        if (value := getattr(record, name)) is not default and (default in _NO_VALUE or value != default):
            row[name] = value
    if held.confirmed != record.time:
        row["confirmed"] = held.confirmed
    if held.batch:
        row["batch"] = held.batch
    return row


@only_value_errors("the stored record")
def decode(text: str) -> list[Held]:
    """Fields that this version does not know are ignored."""
    found = []
    for row in json.loads(text):
        kind = _TYPES[row["type"]]
        fields: dict[str, Any] = {
            name: None if row[name] is None and name in _MAY_BE_NULL else _READERS[name](row[name])
            for name in _FIELDS[kind]
            if name in row
        }
        record = kind(**fields)
        confirmed = float(row.get("confirmed", record.time))
        found.append(
            Held(record=record, source=str(row["via"]), confirmed=confirmed, batch=int(row.get("batch", 0)))
        )
    return found
