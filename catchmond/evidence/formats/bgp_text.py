"""What the text formats of BGP share: paths, communities, and lines of fields between bars."""

import functools
import re
import socket
from collections.abc import Callable, Iterable, Iterator

from catchmond.base import limits
from catchmond.base.values import Network, parse_asn, parse_network, parse_time, quoted
from catchmond.evidence.parsing.format import Reading
from catchmond.evidence.records import AsPath, Record
from catchmond.evidence.report import OTHER_PREFIX

_PATH_PART = re.compile(r"\{[^{}]*\}|\([^()]*\)|\[[^\[\]]*\]|[^\s,]+")
_PLAIN_PATH = re.compile(rf"[1-9]\d{{0,8}}(?: [1-9]\d{{0,8}}){{0,{limits.PATH_HOPS - 1}}}", re.ASCII)
_COMMUNITY = re.compile(r"\d{1,10}(:\d{1,10}){1,2}", re.ASCII)
_WELL_KNOWN = {"no-export": "65535:65281", "no-advertise": "65535:65282", "local-as": "65535:65283"}


def parse_as_path(text: str) -> AsPath:
    """Read "64500 64501 {64502,64503}". Confederation segments, in ( ) or [ ], are no part of the path."""
    if _PLAIN_PATH.fullmatch(text):
        return tuple(map(int, text.split()))
    if len(text) > 16 * limits.PATH_HOPS:
        raise ValueError(f"the AS path is longer than {limits.PATH_HOPS} hops")
    return as_path(
        part[1:-1].replace(",", " ").split() if part[0] + part[-1] == "{}" else part
        for part in _PATH_PART.findall(text)
        if part[0] + part[-1] not in ("()", "[]")
    )


def as_path(hops: Iterable[object]) -> AsPath:
    """From a list as JSON has it, where a nested list is an AS set."""
    if isinstance(hops, str):
        return parse_as_path(hops)
    path = tuple(
        frozenset(map(parse_asn, hop)) if isinstance(hop, list) else parse_asn(hop)
        for hop in hops
        if hop != []
    )
    if len(path) > limits.PATH_HOPS:
        raise ValueError(f"the AS path is longer than {limits.PATH_HOPS} hops")
    return path


def parse_communities(words: Iterable[str]) -> frozenset[str]:
    """Standard and large communities. Extended ones name no site and are left out."""
    return frozenset(
        ":".join(str(int(part)) for part in community.split(":"))
        for word in words
        if _COMMUNITY.fullmatch(community := _WELL_KNOWN.get(word.lower(), word))
    )


def read_lines(reading: Reading, parse: Callable[[list[str], Reading], Record | None]) -> Iterator[Record]:
    """`parse` raises IndexError for too few fields."""
    file, report = reading.file, reading.report
    for number, line in enumerate(file.lines(), 1):
        fields = line.strip().lstrip("\ufeff").split("|")
        if not fields[0] or fields[0].startswith("#"):
            continue
        if file.cut_off and not line.endswith("\n"):
            break
        try:
            if record := parse(fields, reading):
                yield record
        except IndexError:
            report.malformed(file.path, f"{quoted(line.strip())} has too few fields", number)
        except ValueError as error:
            report.malformed(file.path, error, number)


@functools.lru_cache(maxsize=4096)
def line_prefix(text: str) -> Network:
    return parse_network(text)


@functools.lru_cache(maxsize=256)
def line_time(text: str) -> float:
    """Machines write these lines, so a small number is a time too."""
    return float(text) if len(text) < 10 and text.isdecimal() else parse_time(text)


def parse_peer_asn(text: str) -> int:
    """A router's dump gives its own routes the peer AS 0."""
    return 0 if text == "0" else parse_asn(text)


def is_wanted(prefix: str, reading: Reading) -> bool:
    """Most lines are for other prefixes, and `ipaddress` would take longer than all the rest."""
    address, _, length = prefix.partition("/")
    family, bits, code = (6, 128, socket.AF_INET6) if ":" in address else (4, 32, socket.AF_INET)
    try:
        head = int.from_bytes(socket.inet_pton(code, address)) >> (bits - int(length))
        wanted = reading.scope.wants_bits(family, head, int(length))
    except (OSError, ValueError):
        wanted = reading.scope.wants_prefix(parse_network(prefix))
    if not wanted:
        reading.report.skip(OTHER_PREFIX, prefix)
    return wanted
