"""Sightings of one probe, or of one AS in one place: which are current, and their observations."""

import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

from catchmond.evidence.attribution.sites import SiteIndex, Sites
from catchmond.evidence.observation import Observation
from catchmond.evidence.outcome import Outcome
from catchmond.evidence.records import Probe, Sighting
from catchmond.evidence.scope import main_asn
from catchmond.evidence.store.entries import Held

# An AS keeps its plain vantage name while one site has this share, so an even split never looks like a move.
_CLEAR_MAJORITY = 2 / 3


def sighting_asn(sighting: Sighting, probes: Mapping[int, Probe], index: SiteIndex) -> int | None:
    if sighting.asn:
        return sighting.asn
    probe = _probe(sighting, probes)
    asn = probe.asn(index.prefix.prefix.version) if probe else None
    if asn is None and sighting.network:
        return main_asn(index.topology.prefix_to_as, sighting.network)
    return asn


def _probe(sighting: Sighting, probes: Mapping[int, Probe]) -> Probe | None:
    return None if sighting.probe_id is None else probes.get(sighting.probe_id)


def summed(source: str, sightings: Iterable[Sighting]) -> list[Held]:
    """One sum for each time, site and country of one AS or probe. Clients' networks are dropped.

    A checksum of those networks stays, so that a repeated delivery counts once and a further one adds up.
    """
    sums: dict[tuple[object, ...], Held] = {}
    for sighting in sightings:
        batch = 0
        if sighting.network and sighting.probe_id is None:
            batch, sighting = zlib.crc32(str(sighting.network).encode()), replace(sighting, network=None)
        key = (sighting.time, sighting.site, sighting.country)
        if earlier := sums.get(key):
            before, batch = cast(Sighting, earlier.record), (batch + earlier.batch) % 2**32
            sighting = replace(
                before,
                count=before.count + sighting.count,
                volume=before.volume + sighting.volume,
                rtt_ms=_lowest(before.rtt_ms, sighting.rtt_ms),
            )
        sums[key] = Held(record=sighting, source=source, confirmed=sighting.time, batch=batch)
    return list(sums.values())


def _lowest(*round_trips: float | None) -> float | None:
    return min((rtt for rtt in round_trips if rtt is not None), default=None)


def current(held: Iterable[Held]) -> tuple[Held, ...]:
    """Those that no newer round replaces, in a fixed order. Of two copies the later holds.

    An AS's clients in one country do not replace those in another.
    """
    parts = {
        (sighting.site, sighting.country or "", sighting.time, one.batch): one
        for one in held
        if isinstance(sighting := one.record, Sighting)
    }
    if len(parts) < 2:
        return tuple(parts.values())
    ordered = [(cast(Sighting, parts[key].record), parts[key]) for key in sorted(parts)]
    # By country; None holds what came without one, and "" everything.
    starts: dict[str | None, float] = {}
    newest: dict[tuple[str | None, str], float] = {}
    for sighting, _ in ordered:
        start, site = sighting.time if sighting.since is None else sighting.since, sighting.site.casefold()
        for area in (_area(sighting), ""):
            starts[area] = max(starts.get(area, start), start)
            newest[area, site] = max(newest.get((area, site), sighting.time), sighting.time)
    return tuple(
        one
        for sighting, one in ordered
        if all(
            sighting.time >= max(starts.get(area, 0), newest.get((area, sighting.site.casefold()), 0))
            for area in ((sighting.country, None) if _area(sighting) else ("",))
        )
    )


def _area(sighting: Sighting) -> str | None:
    return sighting.country if sighting.probe_id is None and sighting.latitude is None else None


def sighting_outcome(sighting: Sighting, probes: Mapping[int, Probe], index: SiteIndex) -> Outcome:
    if not index.named(sighting.site):
        return Outcome.UNKNOWN_SITE
    if (asn := sighting_asn(sighting, probes, index)) is None:
        return Outcome.UNKNOWN_AS
    return Outcome.OWN_NETWORK if asn in index.origins else Outcome.ONE_SITE


def observations(
    key: str, held: Iterable[Held], probes: Mapping[int, Probe], index: SiteIndex
) -> tuple[Observation, ...]:
    """One for each site and country. Only that of a clear main site is called `key` itself."""
    found: dict[tuple[Sites, str | None], Observation] = {}
    for one in held:
        sighting = cast(Sighting, one.record)
        sites, asn = index.named(sighting.site), sighting_asn(sighting, probes, index)
        if not sites or asn is None or asn in index.origins:
            continue
        probe = _probe(sighting, probes)
        country = sighting.country or (probe.country if probe else None)
        latitude, longitude = (
            probe.place if probe and sighting.latitude is None else (sighting.latitude, sighting.longitude)
        )
        before = found.get((sites, country))
        found[sites, country] = Observation(
            kind=sighting.kind,
            vantage=key,
            time=max(sighting.time, before.time) if before else sighting.time,
            asn=asn,
            sites=sites,
            probe_id=sighting.probe_id,
            country=country,
            count=sighting.count + (before.count if before else 0),
            volume=sighting.volume + (before.volume if before else 0.0),
            latitude=latitude,
            longitude=longitude,
            rtt_ms=_lowest(sighting.rtt_ms, before.rtt_ms) if before else sighting.rtt_ms,
        )
    return tuple(found.values()) if len(found) < 2 else _named_apart(list(found.values()))


def _named_apart(parts: list[Observation]) -> tuple[Observation, ...]:
    counts: Counter[Sites] = Counter()
    for part in parts:
        counts[part.sites] += part.count
    main = max(parts, key=lambda part: (counts[part.sites], part.count))
    clear = counts[main.sites] >= _CLEAR_MAJORITY * counts.total()
    return tuple(
        part
        if clear and part is main
        else replace(part, vantage="/".join(filter(None, (part.vantage, *part.sites, part.country))))
        for part in parts
    )
