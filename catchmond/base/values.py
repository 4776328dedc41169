"""Single values as people type them. Each parser raises ValueError with a cause fit to show."""

import ipaddress
import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

Network = ipaddress.IPv4Network | ipaddress.IPv6Network
Address = ipaddress.IPv4Address | ipaddress.IPv6Address

MAX_ASN = 2**32 - 1
_HIGHEST_ASDOT_BLOCK = 6  # the registries have handed out nothing above 6.65535
_LAST_TIME = 4_102_444_800  # the year 2100

_ASN = re.compile(r"(?:asn?\s*)?(\d{1,10})(?:\.(\d{1,5}))?", re.IGNORECASE | re.ASCII)
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|[smhdw])\s*", re.ASCII)
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_COMPASS = re.compile(r"([\d.]+)\s*°?\s*([NESW])", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2\d{2,4}\b")


# Not `is_private`, which takes in the documentation ranges of examples and labs.
_LOCAL = tuple(
    map(
        ipaddress.ip_network,
        (
            "10.0.0.0/8",
            "172.16.0.0/12",
            "192.168.0.0/16",
            "100.64.0.0/10",
            "169.254.0.0/16",
            "fc00::/7",
            "fe80::/10",
        ),
    )
)


def quoted(text: object, most: int = 60) -> str:
    """Outside text made safe for a message: short, on one line, with control characters escaped."""
    shown = str(text)
    return repr(shown if len(shown) <= most else shown[:most] + "...")


def first_few(texts: Iterable[str], most: int, count: int = 0) -> str:
    """As in "a, b and 3 more". `count` is how many there are, where `texts` are only the first."""
    given = list(texts)
    left = max(count, len(given)) - most
    return ", ".join(given[:most]) + (f" and {left:,} more" if left > 0 else "")


def printable(text: object) -> str:
    """Outside text with control characters escaped, for terminals and logs."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def parse_asn(value: object) -> int:
    """Read 3333, AS3333, as3333 or asdot 3.10.

    A bare 3333.0 is a spreadsheet's 3333. As asdot it would be far beyond any AS that exists.
    """
    if match := _ASN.fullmatch(str(value).strip()):
        high, low = int(match[1]), match[2]
        if low is not None and not int(low) and high > _HIGHEST_ASDOT_BLOCK and match.start(1) == 0:
            low = None
        if low is None and 0 < high <= MAX_ASN:
            return high
        if low is not None and high < 65536 and int(low) < 65536 and (high or int(low)):
            return high << 16 | int(low)
    raise ValueError(f"{quoted(value)} is not an AS number")


def is_private_asn(asn: int) -> bool:
    """RFC 6996. The documentation ranges count as public, so that examples work."""
    return 64512 <= asn <= 65535 or asn >= 4_200_000_000


def parse_address(value: object) -> Address:
    try:
        return ipaddress.ip_address(str(value).strip())
    except ValueError:
        raise ValueError(f"{quoted(value)} is not an IP address") from None


def is_local(address: Address) -> bool:
    return any(address in network for network in _LOCAL)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def parse_network(value: object, *, strict: bool = False) -> Network:
    """Read a prefix in any spelling. Unless strict, host bits are cleared."""
    text = str(value).strip()
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise ValueError(f"{quoted(value)} is not an IP prefix") from None
    if strict and parse_address(text.partition("/")[0]) != network.network_address:
        raise ValueError(f"{quoted(value)} has host bits set; did you mean {network}?")
    return network


def parse_degrees(value: object) -> float:
    """Read -33.87, -33,87 or 33.87° S."""
    text = str(value).strip().replace(",", ".").replace("\u2212", "-")
    match = _COMPASS.fullmatch(text)
    try:
        return float(match[1]) * (-1 if match[2] in "SWsw" else 1) if match else float(text.rstrip("°"))
    except ValueError:
        raise ValueError(f"{quoted(value)} is not a number of degrees") from None


def parse_duration(value: object) -> float:
    """Seconds from 90, 90s, 15m, 1h30m, 7d or 2w."""
    text = str(value).strip().lower()
    if text and not _DURATION_PART.sub("", text):
        seconds = sum(float(number) * _SECONDS[unit] for number, unit in _DURATION_PART.findall(text))
    else:
        try:
            seconds = float(text)
        except ValueError:
            seconds = math.nan
    if not 0 <= seconds < _LAST_TIME:
        raise ValueError(f"{quoted(value)} is not a duration such as 90s, 15m, 6h or 7d")
    return seconds


def parse_time(value: object) -> float:
    """Seconds since the epoch, from a date (UTC unless it says otherwise) or an epoch in s, ms, us or ns."""
    text = str(value).strip()
    try:
        number = float(text)
    except ValueError:
        seconds = _parse_date(text)
    else:
        seconds = _parse_date(text) if re.fullmatch(r"20\d{6}(\d{6})?", text) else _scale_epoch(number)
    if not 0 <= seconds < _LAST_TIME:
        raise ValueError(f"{quoted(value)} is not a time; write it as 2026-01-31T12:00:00Z")
    return seconds


def format_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _scale_epoch(number: float) -> float:
    # Smaller numbers are spreadsheet day counts or years, which would silently land in 1970.
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 <= number / per_second < _LAST_TIME:
            return number / per_second
    return math.nan


def _parse_date(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _parse_written_date(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _parse_written_date(text: str) -> datetime:
    from dateutil import parser, tz  # slow to import, and rarely needed

    def known_zone(name: str | None, offset: int | None) -> tz.tzoffset:
        if name and offset is None:
            raise ValueError(name)
        return tz.tzoffset(None, offset or 0)

    numeric = _DAY_AND_MONTH.match(text)
    dotted = bool(numeric and numeric[2] == ".")
    if (
        numeric
        and not dotted
        and int(numeric[1]) != int(numeric[3])
        and max(map(int, numeric.group(1, 3))) <= 12
    ):
        raise ValueError(f"{quoted(text)} could be day/month or month/day; write it as 2026-01-31")
    try:
        # Two defaults reveal a date that leaves out its day, month or year.
        first, second = (
            parser.parse(text[:64], default=default, dayfirst=dotted, tzinfos=known_zone)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
        if first == second:
            return first
    except (ValueError, ArithmeticError):
        pass
    raise ValueError(f"{quoted(text)} is not a time; write it as 2026-01-31T12:00:00Z")
