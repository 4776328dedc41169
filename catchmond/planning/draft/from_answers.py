"""Guesses a deployment from vantage points that were told which site they reached: its sites and their places."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from catchmond.base import limits
from catchmond.base.errors import UsageError
from catchmond.base.values import Address, Network
from catchmond.catchment.geography import site_metros
from catchmond.config.prefix import PrefixConfig
from catchmond.evidence.records import DnsAnswer, Probe, Record, Sighting
from catchmond.planning.draft.identities import group_identities
from catchmond.topology.cities import city_served, clean_places
from catchmond.topology.places import KM_PER_ROUND_TRIP_MS, Place, airport, distance_km
from catchmond.topology.site_names import codes_of, convention

_SHORTEST = 7  # networks' round trips, so that one whose probes are in the wrong place is outvoted
_NEAR_MS = 10.0
_SLACK_KM = 100.0  # an airport is outside its city, and probes give only a rough place
_LEAST_ANSWERED = 0.05


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What one vantage point was told. `network` is its AS, or else whatever stands for one."""

    name: str
    is_identity: bool
    network: Hashable
    count: int = 1
    latitude: float | None = None
    longitude: float | None = None
    rtt_ms: float | None = None


class Basis(Enum):
    """What a site's place rests on."""

    CONFIRMED = auto()
    """The airport in its name, with a short round trip from nearby."""
    NAME = auto()
    """The airport alone."""
    DOUBTED = auto()
    """The airport, although round trips speak against it."""
    ROUND_TRIP = auto()
    """The place of the vantage point with the shortest round trip."""
    NONE = auto()


@dataclass(frozen=True, kw_only=True)
class AnsweringSite:
    """`rtt_ms` is the round trip that `basis` refers to."""

    name: str
    vantages: int
    networks: int
    dns_id: str = ""
    basis: Basis = Basis.NONE
    place: Place | None = None
    city: str = ""
    rtt_ms: float | None = None
    refuted_code: str = ""
    metro: str = ""


@dataclass(frozen=True, kw_only=True)
class AnswerDraft:
    """`strays` are the names that no site was made for, each with its number of vantage points."""

    prefix: Network
    origin: int
    vantages: int
    sites: list[AnsweringSite]
    strays: dict[str, int]


def answers_in(records: Iterable[Record], probes: Iterable[Probe], prefix: Network) -> list[Answer]:
    """One for each vantage point and name, with its shortest round trip."""
    known, found = {probe.id: probe for probe in probes}, dict[Hashable, Answer]()
    asked, told = set[Hashable](), set[Hashable]()
    for record in records:
        if not isinstance(record, DnsAnswer | Sighting) or (record.target and record.target not in prefix):
            continue
        probe = known.get(record.probe_id or 0)
        place = (
            (record.latitude, record.longitude) if record.latitude is not None or not probe else probe.place
        )
        asn = record.asn or (probe and probe.asn(prefix.version))
        if isinstance(record, DnsAnswer):
            vantage: Hashable = record.probe_id or record.host
            names, count = list(record.identities), 1
            asked.add(vantage)
            told |= {vantage} if names else set()
        else:
            vantage = record.probe_id or (asn, record.network, place)
            names, count = [record.site], 1 if record.probe_id else record.count
        for name in names:
            old = found.get((vantage, name))
            if not old or (record.rtt_ms or math.inf) < (old.rtt_ms or math.inf):
                found[vantage, name] = Answer(
                    name=name.strip(),
                    is_identity=isinstance(record, DnsAnswer),
                    network=asn or ("vantage", vantage),
                    count=count,
                    latitude=place[0],
                    longitude=place[1],
                    rtt_ms=record.rtt_ms,
                )
    # A server that names itself does so to nearly everyone. The few names left are those of interceptors.
    trusted = len(told) >= _LEAST_ANSWERED * len(asked)
    return [answer for answer in found.values() if trusted or not answer.is_identity]


def usual_target(records: Iterable[Record], prefix: Network) -> Address | None:
    targets = Counter(
        one.target for one in records if isinstance(one, DnsAnswer) and one.target and one.target in prefix
    )
    return max(targets, key=targets.__getitem__, default=None)


def draft_from_answers(prefix: Network, origin: int, answers: Sequence[Answer]) -> AnswerDraft:
    """Names in tables are taken as they are, unless they are host names."""
    by_name = defaultdict(list)
    for answer in answers:
        by_name[answer.name.lower()].append(answer)
    written = {name: found for name, found in by_name.items() if not all(one.is_identity for one in found)}
    are_hosts = sum(name.count(".") > 1 for name in written) > len(written) / 2
    plain = {name for name in written if not (are_hosts and "." in name)}
    groups = group_identities(
        {name: {one.network for one in found} for name, found in by_name.items() if name not in plain}
    )
    members = {name: list(group.identities) for name, group in groups.items()}
    for name in sorted(plain):
        if 0 < len(name) <= 64 and name.isprintable():
            members.setdefault(name, []).append(name)
    if not members:
        raise UsageError("no answer names a site")
    if len(members) > limits.SITES:
        raise UsageError(f"the answers name {len(members):,} sites, and a prefix can have {limits.SITES:,}")
    seen = {name: [one for member in members[name] for one in by_name[member]] for name in sorted(members)}
    codes, uses_codes = codes_of(tuple(seen)), bool(convention(tuple(seen)))
    sites = []
    for name, found in seen.items():
        site = AnsweringSite(
            name=written[name][0].name if name in plain else name,
            vantages=sum(one.count for one in found),
            networks=len({one.network for one in found}),
            dns_id=groups[name].pattern if name in groups else "",
        )
        sites.append(_placed(site, codes.get(name, ""), uses_codes, found))
    used = {member for some in members.values() for member in some}
    strays = Counter(
        {name: sum(one.count for one in found) for name, found in by_name.items() if name not in used}
    )
    return AnswerDraft(
        prefix=prefix,
        origin=origin,
        vantages=sum(site.vantages for site in sites),
        sites=_with_metros(prefix, origin, sites, codes),
        strays=dict(strays.most_common()),
    )


def _placed(site: AnsweringSite, code: str, uses_codes: bool, answers: Sequence[Answer]) -> AnsweringSite:
    """Light in fibre bounds how far from a vantage point its site can be.

    `code` is the airport in its name, and `uses_codes` says that the operator names most sites that way.
    """
    shortest_of = {
        one.network: (one.rtt_ms, one.latitude, one.longitude)
        for one in sorted(answers, key=lambda one: -(one.rtt_ms or 0))
        if one.rtt_ms and one.latitude is not None
    }
    timed = sorted(shortest_of.values())
    rtts, north, east = np.array(timed, np.float64).reshape(-1, 3).T
    places = clean_places(north[: 4 * _SHORTEST], east[: 4 * _SHORTEST])
    rows = np.flatnonzero(places.is_city)[:_SHORTEST]
    rtts, places = rtts[rows], places[rows]
    # Long round trips fit almost any place, so they must not outvote the short ones.
    rows = np.flatnonzero(rtts <= (max(_NEAR_MS, 2 * rtts[0]) if len(rtts) else 0))
    rtts, places = rtts[rows], places[rows]

    def fits(latitude: float, longitude: float) -> list[bool]:
        apart = distance_km(places.latitude, places.longitude, latitude, longitude)
        return list((apart <= rtts * KM_PER_ROUND_TRIP_MS + _SLACK_KM).tolist())

    def at(place: Place, basis: Basis, rtt: float | None, refuted: str = "") -> AnsweringSite:
        return replace(
            site, place=place, city=city_served(place).name, basis=basis, rtt_ms=rtt, refuted_code=refuted
        )

    near = [
        (sum(fits(*place[:2])), -rtt, place)
        for rtt, place in zip(
            rtts.tolist(), map(Place, *(column.tolist() for column in places.columns)), strict=True
        )
        if rtt <= _NEAR_MS
    ]
    support, negated, measured = max(near, default=(0, 0.0, None))
    if named := airport(code):
        fitting = fits(*named[:2])
        if 2 * sum(fitting) >= len(fitting):
            shortest = float(rtts[fitting.index(True)]) if fitting else None
            if shortest and shortest <= _NEAR_MS:
                return at(named, Basis.CONFIRMED, shortest)
            if uses_codes:
                return at(named, Basis.NAME, None)
        elif uses_codes and support < max(2, sum(fitting) + 1):
            return at(named, Basis.DOUBTED, float(rtts[fitting.index(False)]))
    return at(measured, Basis.ROUND_TRIP, -negated, code if uses_codes else "") if measured else site


def _with_metros(
    prefix: Network, origin: int, sites: list[AnsweringSite], codes: Mapping[str, str]
) -> list[AnsweringSite]:
    """A metro of several sites is named after the airport of the busiest."""
    entries = {site.name: {"location": site.place._asdict()} if site.place else {} for site in sites}
    metros = site_metros(PrefixConfig.model_validate({"prefix": prefix, "origin": origin, "sites": entries}))
    members = defaultdict(list)
    for site in sites:
        members[metros[site.name]].append(site)
    names: dict[str, str] = {}
    for metro, some in members.items():
        if len(some) > 1:
            busiest = max(some, key=lambda site: (site.name.lower() in codes, site.vantages)).name
            code = codes.get(busiest.lower(), "").lower()
            is_free = code and metros.get(code, metro) == metro and code not in names.values()
            names[metro] = code if is_free else busiest
    return [replace(site, metro=names.get(metros[site.name], "")) for site in sites]
