"""Fields that several formats share. Each parser raises ValueError with a cause fit to show."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import ParamSpec, TypeVar

from catchmond.base.tables import plain_asn, whole_digits
from catchmond.base.values import MAX_ASN, Address, parse_address, parse_asn, parse_degrees, quoted
from catchmond.evidence.records import PLACE_DECIMALS
from catchmond.topology.cities import country_code

P = ParamSpec("P")
T = TypeVar("T")

_BLANKS = frozenset({"", "-", "--", "none", "null", "nan", "n/a", "#n/a", "unknown", "\\n"})
_NO_AS = frozenset({"0", "0.0", "AS0", "NA", "-1", "?", "*", "???", "AS???"})
# The last of each width is reserved (RFC 7300), and 23456 stands for any that does not fit in two bytes.
_PLACEHOLDER_ASNS = frozenset({23456, 65535, MAX_ASN})
_PLAIN_NUMBER = re.compile(r"[1-9]\d{0,8}", re.ASCII)
_NAMED_AS = re.compile(r"(?:AS)?(\d+)(?::\s*|\s+(?:- )?\(?)[^\W\d]", re.IGNORECASE)  # 3333: RIPE NCC
_COLLECTOR = re.compile(r"(?:rrc)?(\d\d)(?:\.ripe\.net)?", re.ASCII)


def only_value_errors(what: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """For parsers of JSON, where any value can have any type or be missing."""

    def decorate(parse: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(parse)
        def checked(*args: P.args, **kwargs: P.kwargs) -> T:
            try:
                return parse(*args, **kwargs)
            except KeyError as error:
                raise ValueError(f"{what} lacks {quoted(error.args[0])}") from None
            except (TypeError, AttributeError, IndexError, ArithmeticError, RecursionError):
                raise ValueError(f"{what} has a field of the wrong type") from None

        return checked

    return decorate


def is_blank(value: object) -> bool:
    """How exports spell a missing value. `NA` is not among them: it is Namibia."""
    return value is None or (isinstance(value, str) and value.strip().casefold() in _BLANKS)


def parse_id(value: object, what: str = "a probe id") -> int:
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value):
        return int(value)
    if digits := whole_digits(str(value).strip()):
        return int(digits)
    raise ValueError(f"{quoted(value)} is not {what}")


def optional_asn(value: object) -> int | None:
    """None also for what exporters write where they do not know the AS."""
    if is_blank(value) or str(value).strip().upper() in _NO_AS:
        return None
    return None if (asn := parse_asn(value)) in _PLACEHOLDER_ASNS else asn


def cell_asn(text: str, separator: str) -> int | None:
    if _PLAIN_NUMBER.fullmatch(text):
        return None if (asn := int(text)) in _PLACEHOLDER_ASNS else asn
    named = _NAMED_AS.match(text)
    return optional_asn(named[1] if named else plain_asn(text, separator))


def optional_address(value: object) -> Address | None:
    return None if is_blank(value) else plain_address(parse_address(value))


def address_or_none(value: object) -> Address | None:
    """For fields that may hold a host name instead."""
    return _cached_address(value) if isinstance(value, str) and len(value) < 64 else None


@functools.lru_cache(maxsize=1 << 14)
def _cached_address(text: str) -> Address | None:
    try:
        return optional_address(text)
    except ValueError:
        return None


def plain_address(address: Address) -> Address:
    """Without an IPv6 zone, and IPv4 where a dual-stack socket logged it as ::ffff:192.0.2.1."""
    if address.version == 6:
        return address.ipv4_mapped or (type(address)(int(address)) if address.scope_id else address)
    return address


def optional_country(value: object) -> str | None:
    """A two-letter code, also from three letters or a name. Anything else is no reason to lose the record."""
    code = value.strip().upper() if isinstance(value, str) else ""
    if len(code) > 2:
        return country_code(code) or None
    return code if len(code) == 2 and code.isascii() and code.isalpha() and code not in ("ZZ", "XX") else None


def optional_place(latitude: object, longitude: object) -> tuple[float, float] | tuple[None, None]:
    """Zero and zero is what a form left empty gives. It is no place, and nor is one off the globe."""
    north, east = (math.nan if is_blank(value) else parse_degrees(value) for value in (latitude, longitude))
    return (north, east) if abs(north) <= 90 and abs(east) <= 180 and (north or east) else (None, None)


def client_place(latitude: float | None, longitude: float | None) -> tuple[float, float] | tuple[None, None]:
    """Rounded as `tally.place_codes` does, so that a place has one name whichever way it came."""
    if latitude is None or longitude is None or math.isnan(latitude + longitude):
        return None, None
    steps = 10**PLACE_DECIMALS
    return optional_place(round(latitude * steps) / steps, round(longitude * steps) / steps)


def optional_rtt(value: object) -> float | None:
    """Atlas writes -1 for no answer."""
    rtt = float(value) if isinstance(value, str | int | float) else math.nan
    return rtt if 0 < rtt < math.inf else None


def shortest_rtt(replies: Iterable[Mapping[str, object]] | None) -> float | None:
    return min(filter(None, (optional_rtt(reply.get("rtt")) for reply in replies or ())), default=None)


def peer_name(address: object, collector: object = None) -> str:
    """One spelling for a collector session, whichever service reports it: rrc00/198.51.100.1."""
    peer = _peer_address(str(address))
    if is_blank(collector):
        return peer
    name = str(collector).strip().lower()
    if len(name) > 64 or not name.isprintable():
        raise ValueError(f"{quoted(collector)} is not a collector's name")
    return f"rrc{match[1]}/{peer}" if (match := _COLLECTOR.fullmatch(name)) else f"{name}/{peer}"


@functools.lru_cache(maxsize=4096)
def _peer_address(text: str) -> str:
    return str(plain_address(parse_address(text)))
