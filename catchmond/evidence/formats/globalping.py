"""Globalping's measurements: DNS, HTTP, ping, traceroute and mtr. Its probes have no ids, only an AS and a place."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from catchmond.base.values import parse_time, quoted
from catchmond.evidence.observation import Kind
from catchmond.evidence.parsing.fields import (
    address_or_none,
    client_place,
    only_value_errors,
    optional_asn,
    optional_country,
    optional_place,
    optional_rtt,
    shortest_rtt,
)
from catchmond.evidence.parsing.format import Format, Json, Objects, Reading
from catchmond.evidence.parsing.hops import Reply, hops_of
from catchmond.evidence.parsing.identities import identities_of, readable
from catchmond.evidence.records import DnsAnswer, Ping, Record, Sighting, Traceroute
from catchmond.evidence.report import NO_SITE, OTHER_PREFIX, UNSUPPORTED

_NSID = re.compile(r"^; NSID: ((?:[0-9a-f]{2} ?)+)", re.MULTILINE)
_SERVER = re.compile(r"^;; SERVER: ([\da-f.:]+)#", re.MULTILINE)
# The operator's own header goes before that of a CDN. Fastly names the edge last, after any shield.
_SITE_HEADERS = (
    r"^x-(?:site|pop|anycast-site): *(\S+)",
    r"^cf-ray: *\w+-([a-z]{3})$",
    r"^x-amz-cf-pop: *([a-z]{3})",
    r"^x-served-by: .*-([a-z]{3})$",
)
_HEADER_CHARACTERS = 1000


def _read(objects: Objects, reading: Reading) -> Iterator[Record]:
    """A whole measurement, or the entries of its `results` alone."""
    hosts: Counter[str] = Counter()
    for line, item in objects:
        entries = item.get("results", [item])
        if "results" in item:
            hosts.clear()
        for entry in entries if isinstance(entries, list) else [{}]:
            try:
                if record := _parse(entry, item.get("createdAt"), hosts, reading):
                    yield from reading.wanted([record], line)
            except ValueError as error:
                reading.report.malformed(reading.path, error, line)


@only_value_errors("the Globalping result")
def _parse(entry: Json, created: object, hosts: Counter[str], reading: Reading) -> Record | None:
    probe, result = entry["probe"], entry["result"]
    if not (asn := optional_asn(probe["asn"])):
        raise ValueError("the probe has no AS")
    latitude, longitude = optional_place(probe.get("latitude"), probe.get("longitude"))
    server = _SERVER.search(result.get("rawOutput") or "")
    target = address_or_none(server[1] if server else result.get("resolvedAddress") or result.get("resolver"))
    if result.get("status", "finished") != "finished" or not target:
        reading.report.skip(UNSUPPORTED, f"AS{asn}: the test failed, or traced DNS from the root")
        return None
    common: dict[str, Any] = {
        "time": parse_time(created) if created else reading.file.modified,
        "target": target,
        "asn": asn,
        "country": optional_country(probe.get("country")),
        "latitude": latitude,
        "longitude": longitude,
    }
    if "headers" in result:
        return _http(result, common, reading)
    host = f"globalping/{asn}" + (f"@{latitude:g},{longitude:g}" if latitude is not None else "")
    hosts[host] += 1
    common |= {"probe_id": 0, "source": None, "host": f"{host}#{hosts[host]}" if hosts[host] > 1 else host}
    if "hops" in result:
        replies = (
            Reply(number, address_or_none(hop.get("resolvedAddress")), shortest_rtt(hop.get("timings")))
            for number, hop in enumerate(result["hops"], 1)
        )
        hops, rtt_ms = hops_of(replies, target)
        return Traceroute(**common, hops=hops, rtt_ms=rtt_ms)
    return (
        _dns(result, common)
        if "answers" in result
        else Ping(**common, rtt_ms=shortest_rtt(result["timings"]))
    )


def _whole_ms(value: object) -> float | None:
    """dig and the HTTP client round down to milliseconds."""
    return 0.5 if value in (0, "0") else optional_rtt(value)


def _dns(result: Json, common: dict[str, Any]) -> DnsAnswer:
    """The NSID is only in dig's own output."""
    own = [readable(bytes.fromhex(digits)) for digits in _NSID.findall(result.get("rawOutput") or "")]
    others: list[str] = []
    for answer in result["answers"]:
        if answer.get("type") == "TXT":
            text = answer["value"].replace('" "', "").strip('"').encode("utf-8", "replace")
            (own if answer.get("class") == "CH" else others).append(readable(text))
    identities = identities_of(own, others)
    is_served = identities or result.get("statusCode") in (0, "0", None)
    rtt_ms = _whole_ms((result.get("timings") or {}).get("total")) if is_served else None
    return DnsAnswer(**common, identities=identities, rtt_ms=rtt_ms)


def _http(result: Json, common: dict[str, Any], reading: Reading) -> Sighting | None:
    if not reading.scope.wants_target(common["target"]):
        reading.report.skip(OTHER_PREFIX, common["target"])
        return None
    lines = [
        f"{name}: {', '.join(value) if isinstance(value, list) else value}"[:_HEADER_CHARACTERS]
        for name, value in result["headers"].items()
    ]
    patterns = [reading.rule.site_header] if reading.rule.site_header else _SITE_HEADERS
    matches = (re.search(pattern, line, re.IGNORECASE) for pattern in patterns for line in lines)
    site = next((match[1] for match in matches if match and match[1]), "")
    if not site or len(site) > 255 or not site.isprintable():
        reading.report.skip(
            NO_SITE, f"AS{common['asn']}: headers {quoted(', '.join(result['headers']), 150)}"
        )
        cause = "no HTTP header names a site; give a pattern with --site-header or evidence.files"
        reading.report.warn_once(reading.path, "site_header", cause)
        return None
    common["latitude"], common["longitude"] = client_place(common["latitude"], common["longitude"])
    rtt_ms = _whole_ms((result.get("timings") or {}).get("tcp"))
    return Sighting(kind=Kind.TABLE, site=site, rtt_ms=rtt_ms, **common)


GLOBALPING = Format(
    name="globalping",
    fits_object=lambda item: {"createdAt", "results"} <= item.keys() or {"probe", "result"} <= item.keys(),
    read_objects=_read,
)
