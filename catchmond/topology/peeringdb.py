"""Reads PeeringDB's lists of the facilities that networks are in, and of the members of exchanges.

Each is read as the API's reply, as a dump of the whole database such as CAIDA publishes, or as a table.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from catchmond.base.array_cache import Arrays, cached_arrays, pack_texts, unpack_texts
from catchmond.base.arrays import Flags, Ints
from catchmond.base.errors import InputError
from catchmond.base.files import InputFile
from catchmond.base.tables import (
    ASN_SPELLINGS,
    PLACE_COLUMNS,
    Columns,
    Header,
    plain_asn,
    require_header,
    rows,
    spelling,
    whole_digits,
)
from catchmond.base.values import parse_asn, parse_degrees, quoted
from catchmond.topology.cities import clean_places, country_code, find_town
from catchmond.topology.places import Places

_FACILITY_COLUMNS = {
    "asn": (*ASN_SPELLINGS, "local_asn"),
    **PLACE_COLUMNS,
    "city": (),
    "country": ("country_code", "cc"),
}
_MEMBER_COLUMNS = {
    "asn": ASN_SPELLINGS,
    "ix_id": ("ixp_id",),
    "name": ("ix", "ixp", "ix_name"),
    "is_rs_peer": (),
    "operational": (),
    "ipaddr4": (),
    "ipaddr6": (),
}
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True, kw_only=True, eq=False)
class Facilities:
    """One row for each facility of each AS."""

    asns: Ints
    places: Places


@dataclass(frozen=True, kw_only=True, eq=False)
class IxpMembers:
    """One row for each port. If the file does not tell who uses the route server, every port counts as one."""

    names: Mapping[int, str]
    ixps: Ints
    asns: Ints
    uses_route_server: Flags
    tells_route_server: bool

    def find(self, name: str) -> list[int]:
        """The exchanges with this PeeringDB id or name. Case, spaces and punctuation do not matter."""
        if name.isdecimal():
            return [int(name)] if int(name) in self.names else []
        wanted = spelling(name)
        return [
            ixp
            for ixp, own in self.names.items()
            if wanted in (spelling(own), spelling(own.partition(":")[0]))
        ]

    def why_not(self, name: str) -> str:
        """For a name that `find` does not tell one exchange by."""
        if ids := self.find(name):
            return f"could be any of the ids {', '.join(map(str, ids[:8]))}; give one of them"
        names = {own.partition(":")[0].casefold(): own.partition(":")[0] for own in self.names.values()}
        close = get_close_matches(name.casefold(), names, 3)
        return "is unknown" + (
            f"; did you mean {' or '.join(quoted(names[n]) for n in close)}?" if close else ""
        )

    def route_server_peers(self, ixp: int) -> list[int]:
        return list(np.unique(self.asns[(self.ixps == ixp) & self.uses_route_server]).tolist())


def read_facilities(path: Path) -> Facilities:
    """`netfac` has only the name of each city. A dump also has the coordinates, under `fac`."""

    def parse() -> Arrays:
        found, town = [], cache(find_town)
        for asn, entry in _entries(path, "netfac", _FACILITY_COLUMNS):
            country = country_code(entry.get("country"))
            try:
                north, east = parse_degrees(entry["latitude"]), parse_degrees(entry["longitude"])
            except (KeyError, ValueError):
                city = town(re.split(r"[,/(]", str(entry["city"]))[0], country) if entry.get("city") else None
                north, east = (city.latitude, city.longitude) if city else (math.nan, math.nan)
            found.append((asn, north, east, country))
        asns, *columns = zip(*found, strict=True)
        places = clean_places(*columns)
        if not (places.country != "").any():
            raise InputError(path, "holds no facility with a place")
        return {"asns": np.array(asns, np.int64)} | dict(
            zip(("latitude", "longitude", "country"), places.columns, strict=True)
        )

    asns, *columns = cached_arrays("facilities", [path], parse).values()
    return Facilities(asns=asns, places=Places(*columns))


def read_ixp_members(path: Path, family: int) -> IxpMembers:
    """Ports that are not in use, or have no address of the family, are left out."""

    def parse() -> Arrays:
        names: dict[int, str] = {}
        ports, unnumbered, tells = [], dict[str, int](), False
        for asn, entry in _entries(path, "netixlan", _MEMBER_COLUMNS):
            name, number = str(entry.get("name") or ""), str(entry.get("ix_id"))
            if not (numbered := number.isdecimal() and len(number) < 10) and not name:
                continue
            ixp = int(number) if numbered else unnumbered.setdefault(name, -1 - len(unnumbered))
            names.setdefault(ixp, name)
            tells |= "is_rs_peer" in entry
            if _is_set(entry.get("operational", True)) and entry.get(f"ipaddr{family}", True):
                ports.append((ixp, asn, _is_set(entry.get("is_rs_peer", True))))
        if not names:
            raise InputError(path, "names no exchange under 'ix_id' or 'name'")
        return {
            "ids": np.array(list(names), np.int64),
            "names": pack_texts(list(names.values())),
            "ports": np.array(ports, np.int64).reshape(-1),
            "tells": np.array([tells]),
        }

    arrays = cached_arrays(f"ixp-members-v{family}", [path], parse)
    ixps, asns, uses = arrays["ports"].reshape(-1, 3).T
    return IxpMembers(
        names=dict(zip(arrays["ids"].tolist(), unpack_texts(arrays["names"]), strict=True)),
        ixps=ixps,
        asns=asns,
        uses_route_server=uses > 0,
        tells_route_server=bool(arrays["tells"][0]),
    )


def _entries(path: Path, kind: str, columns: Columns) -> Iterator[tuple[int, Mapping[str, Any]]]:
    """At least one. Those without an AS number are skipped, as the database holds a few."""
    with InputFile(path) as file:
        if file.head_text.lstrip().startswith("{"):
            entries = _json_entries(file, kind)
        else:
            needs = "an 'asn' column and " + (
                "a place" if kind == "netfac" else "an 'ix_id' or 'name' column"
            )
            header = require_header(file, columns, lambda found: "asn" in found and len(found) > 1, needs)
            entries = list(_table_entries(file, header))
        file.require_whole()
    any_found = False
    for entry in entries:
        try:
            asn = parse_asn(entry.get("asn") or entry.get("local_asn"))
        except ValueError:
            continue
        any_found = True
        yield asn, entry
    if not any_found:
        raise InputError(path, f"holds no entry of PeeringDB's {kind} list")


def _table_entries(file: InputFile, header: Header) -> Iterator[dict[str, Any]]:
    for line, row in rows(file, header):
        try:
            if row["asn"] not in ("", "0"):
                asn = parse_asn(plain_asn(row["asn"], header.separator))
                yield row | {"asn": asn, "ix_id": whole_digits(row.get("ix_id", ""))}
        except ValueError as error:
            if row["asn"].casefold() != "total":
                raise InputError(file.path, str(error), line) from None


def _json_entries(file: InputFile, kind: str) -> list[dict[str, Any]]:
    try:
        document = json.loads(file.whole_text())
        entries = [
            entry for entry in document.get(kind, document)["data"] if entry.get("status", "ok") == "ok"
        ]
        if kind == "netfac" and "fac" in document:
            facilities = {facility["id"]: facility for facility in document["fac"]["data"]}
            return [facilities.get(entry["fac_id"], {}) | entry for entry in entries]
    except _MALFORMED:
        file.require_whole()
        raise InputError(file.path, f"is not PeeringDB's {kind} list") from None
    return entries


def _is_set(flag: object) -> bool:
    return str(flag).casefold() in ("true", "1", "yes", "t", "y")
