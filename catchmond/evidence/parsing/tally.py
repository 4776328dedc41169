"""Sums a file's rows or packets by AS, place and site, so that no client address leaves the reader."""

import ipaddress
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from catchmond.base.arrays import Bits, Floats, Ints
from catchmond.base.values import Address, Network
from catchmond.evidence.observation import Kind
from catchmond.evidence.records import PLACE_DECIMALS, Sighting
from catchmond.evidence.report import OTHER_PREFIX, UNKNOWN_AS, ReadReport
from catchmond.evidence.scope import Scope
from catchmond.topology.places import country_numbers

# Files of different sites that end within this many seconds of each other count as one round.
SITE_FILE_ROUND = 3600.0

_BLOCK_SHIFT = {4: np.uint64(8), 6: np.uint64(16)}  # from an address's key to its /24 or /48
_ROWS_BEFORE_SUMMING = 1 << 19
_COUNTRIES = 1 << 10  # a country's number fits below a place's code
_STEPS_PER_DEGREE = 100_000
_STEPS_ROUND_THE_EARTH = 360 * _STEPS_PER_DEGREE + 1


class Label(NamedTuple):
    """What a row says apart from its address, time and amounts."""

    site: str
    asn: int | None = None
    country: str | None = None
    target: Address | None = None
    probe_id: int | None = None
    network: Network | None = None


class Rows(NamedTuple):
    """`families` is 4 or 6 where `keys` holds an address's key, else 0. A negative label drops the row.

    `places` is from `place_codes`, and `rtts` is NaN where a row has no round trip.
    """

    labels: Ints
    families: Ints
    keys: Bits
    times: Floats
    counts: Floats
    volumes: Floats
    places: Ints | None = None
    rtts: Floats | None = None

    def only(self, chosen: np.ndarray) -> "Rows":
        return Rows._make(None if column is None else column[chosen] for column in self)


def place_codes(latitudes: Floats, longitudes: Floats, exact: np.ndarray | bool = False) -> Ints:
    """One number for each place, rounded unless `exact`. Zero for NaN and for 0,0, which is no place."""
    north, east = (np.where(exact, one, one.round(PLACE_DECIMALS)) for one in (latitudes, longitudes))
    codes = (
        np.rint((north + 90) * _STEPS_PER_DEGREE) * _STEPS_ROUND_THE_EARTH
        + np.rint((east + 180) * _STEPS_PER_DEGREE)
        + 1
    )
    return np.where(np.isnan(codes) | ((north == 0) & (east == 0)), 0, codes).astype(np.int64) * _COUNTRIES


def _coordinates(code: int) -> tuple[float, float] | tuple[None, None]:
    if not code:
        return None, None
    north, east = divmod(code - 1, _STEPS_ROUND_THE_EARTH)
    return (north - 90 * _STEPS_PER_DEGREE) / _STEPS_PER_DEGREE, (
        east - 180 * _STEPS_PER_DEGREE
    ) / _STEPS_PER_DEGREE


class Tally:
    def __init__(self, kind: Kind, scope: Scope, report: ReadReport, *, one_site: bool = False) -> None:
        self._kind, self._scope, self._report, self._one_site = kind, scope, report, one_site
        self._numbers: dict[Label, int] = {}
        self._needs_address = bytearray()
        self._is_probe = bytearray()
        self._maps = {
            family: topology.geolocation
            for family in (4, 6)
            if (topology := scope.topology(family)) and topology.geolocation
        }
        self._parts: list[Rows] = []
        self._sum_at = _ROWS_BEFORE_SUMMING
        self._start = np.inf

    def number(self, label: Label) -> int:
        """What stands for a label in `Rows`."""
        number = self._numbers.setdefault(label, len(self._numbers))
        if number == len(self._needs_address):
            self._needs_address.append(label.asn is None and label.probe_id is None and label.network is None)
            self._is_probe.append(label.probe_id is not None)
        return number

    def add(self, rows: Rows) -> None:
        rows = rows.only(rows.labels >= 0)
        lacks_as = np.frombuffer(bytes(self._needs_address), np.bool_)[rows.labels]
        owners, kept = np.zeros_like(rows.keys), np.ones(len(lacks_as), np.bool_)
        for family in (4, 6):
            own = rows.families == family
            if not self._scope.wants_family(family):
                self._skip(OTHER_PREFIX, rows.only(own))
                kept &= ~own
            elif (chosen := own & lacks_as).any():
                owners[chosen] = self._owners(family, rows.keys[chosen])
        unplaced = kept & lacks_as & (owners == 0)
        self._skip(UNKNOWN_AS, rows.only(unplaced))
        rows = self._located(rows)
        self._start = min(self._start, rows.times.min(initial=np.inf))
        self._parts.append(rows._replace(keys=owners).only(kept & ~unplaced))
        if sum(len(part.labels) for part in self._parts) > self._sum_at:
            self._parts = [_summed(self._parts)]
            self._sum_at = 2 * len(self._parts[0].labels) + _ROWS_BEFORE_SUMMING

    def _skip(self, reason: str, rows: Rows) -> None:
        if len(rows.keys):
            key = int(rows.keys[0])
            example = (
                ipaddress.IPv4Address(key)
                if rows.families[0] == 4
                else ipaddress.IPv6Network((key << 64, 64))
            )
            self._report.skip(reason, example, count=len(rows.keys))

    def _located(self, rows: Rows) -> Rows:
        """With the place of its address for each row that gives none. A probe's is in the inventory."""
        if not self._maps:
            return rows
        places = np.zeros(len(rows.keys), np.int64) if rows.places is None else rows.places
        is_probe = np.frombuffer(bytes(self._is_probe), np.bool_)[rows.labels]
        for family, geolocation in self._maps.items():
            if (chosen := (rows.families == family) & (places == 0) & ~is_probe).any():
                found = geolocation.locate_keys(rows.keys[chosen], family)
                places[chosen] = place_codes(found.latitude, found.longitude) + country_numbers(found.country)
        return rows._replace(places=places)

    def _owners(self, family: int, keys: Bits) -> Bits:
        """The AS of each address, or its block where everything is kept. Zero for neither."""
        if self._scope.is_everything:
            return keys >> _BLOCK_SHIFT[family]
        table = self._scope.prefix_to_as(family)
        return table.lookup_keys(keys).astype(np.uint64) if table else np.zeros_like(keys)

    def sightings(self) -> Iterator[Sighting]:
        """All rows of one AS get the time of its newest, which makes them one round. Probes keep theirs."""
        if not self._parts or not len((rows := _summed(self._parts)).labels):
            return
        labels, end = list(self._numbers), float(rows.times.max())
        since = min(float(self._start), end - SITE_FILE_ROUND) if self._one_site else None
        sums: dict[tuple[Label, int, int], list[float]] = {}
        newest: dict[int | None, float] = {}
        places = np.zeros_like(rows.labels) if rows.places is None else rows.places
        rtts = np.full(len(places), np.inf) if rows.rtts is None else np.fmin(rows.rtts, np.inf)
        columns = (column.tolist() for column in (*rows[:6], places, rtts))
        for number, family, owner, time, count, volume, place, rtt in zip(*columns, strict=True):
            label = self._with_owner(labels[number], family, owner) if owner else labels[number]
            place, letters = divmod(place, _COUNTRIES)
            if letters:
                country = chr(64 | letters >> 5) + chr(64 | letters & 31)
                # Where the table gives another country, the address's coordinates are in doubt.
                place = place if label.country in (None, country) else 0
                label = label._replace(country=label.country or country)
            new = [time, count, volume, rtt]
            if (total := sums.setdefault((label, family, place), new)) is not new:
                total[:] = max(total[0], time), total[1] + count, total[2] + volume, min(total[3], rtt)
            if label.probe_id is None:
                newest[label.asn] = max(newest.get(label.asn, 0.0), time)
        for (label, family, place), (time, count, volume, rtt) in sums.items():
            latitude, longitude = _coordinates(place)
            yield Sighting(
                site=label.site,
                asn=label.asn,
                country=label.country,
                target=label.target,
                probe_id=label.probe_id,
                network=label.network,
                kind=self._kind,
                time=end if self._one_site else newest[label.asn] if label.probe_id is None else time,
                count=int(count),
                volume=volume,
                family=family or None,
                since=since,
                latitude=latitude,
                longitude=longitude,
                rtt_ms=rtt if rtt < np.inf else None,
            )

    def _with_owner(self, label: Label, family: int, owner: int) -> Label:
        if not self._scope.is_everything:
            return label._replace(asn=owner)
        if family == 4:
            return label._replace(network=ipaddress.IPv4Network((owner << 8, 24)))
        return label._replace(network=ipaddress.IPv6Network((owner << 80, 48)))


def _summed(parts: list[Rows]) -> Rows:
    """The parts must agree in which columns they lack."""
    rows = Rows._make(None if some[0] is None else np.concatenate(some) for some in zip(*parts, strict=True))
    if not len(rows.labels):
        return rows
    groups = rows.labels.astype(np.int64) * 8 + rows.families
    keys: list[np.ndarray] = [rows.keys, groups]
    if rows.keys.max() < 1 << 32:  # one key sorts several times faster than two
        keys = [groups.astype(np.uint64) << np.uint64(32) | rows.keys]
    if rows.places is not None:
        keys.insert(0, rows.places)
    order = np.lexsort(keys) if len(keys) > 1 else np.argsort(keys[0])
    rows, keys = rows.only(order), [key[order] for key in keys]
    starts = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
    return rows.only(starts)._replace(
        times=np.maximum.reduceat(rows.times, starts),
        counts=np.add.reduceat(rows.counts, starts),
        volumes=np.add.reduceat(rows.volumes, starts),
        rtts=None if rows.rtts is None else np.fmin.reduceat(rows.rtts, starts),
    )
