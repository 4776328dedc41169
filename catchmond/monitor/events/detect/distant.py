"""Coherent moves between continents, which change round trips by far more than their weight suggests."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from catchmond.catchment.geography import site_coordinates, site_metros
from catchmond.config.prefix import PrefixConfig
from catchmond.monitor.events.detect.reach import counted
from catchmond.monitor.events.detect.shift import evidence_of
from catchmond.monitor.events.event import Event
from catchmond.monitor.events.explain.round_trips import change_text, measured_change
from catchmond.monitor.events.vantages.poll import Comparison, poll
from catchmond.monitor.events.vantages.vantage_state import VantageState
from catchmond.topology.places import distances_km, unit_vectors

_FAR_KM = 5000.0  # wider than the United States, and narrower than the Atlantic
_SAME_REGION_KM = 2000.0
_MOST_COUNTRIES = 3


class SiteMap:
    """Which sites share a metro, and how far apart they are."""

    def __init__(self, config: PrefixConfig) -> None:
        self._metros = site_metros(config)
        # Where all of a prefix's uplinks are in one city, the moves between them are what there is to watch.
        if len(set(self._metros.values())) == 1 and not all(site.metro for site in config.sites.values()):
            self._metros = {site: site for site in config.sites}
        points = unit_vectors(*site_coordinates(config))
        self._km = distances_km(points, points)
        self._rows = {site: at for at, site in enumerate(config.sites)}
        np.fill_diagonal(self._km, 0)

    def km(self, one: str, other: str) -> float:
        """NaN if either has no place."""
        return float(self._km[self._rows[one], self._rows[other]])

    def goes_like(self, state: VantageState, old: str, new: str) -> bool:
        """Whether it moved from the region of `old` to that of `new`."""
        start, end = _way(state)
        return self.km(old, start) <= _SAME_REGION_KM and self.km(new, end) <= _SAME_REGION_KM

    def is_within_metro(self, state: VantageState) -> bool:
        return self.share_metro(state.home.sites | state.latest.sites)

    def share_metro(self, sites: Iterable[str | None]) -> bool:
        return len({site and self._metros[site] for site in sites}) == 1


def distant_moves(moves: Comparison, sites: SiteMap, current: Mapping[str, Event]) -> Iterator[Event]:
    """One for each pair of regions. Beside the witnesses, it counts all who went the same way."""
    far = [
        state
        for state in (moves.tracks if moves.witnesses or current else ())
        if state.streak
        and len(state.home.sites) == len(state.latest.sites) == 1
        and sites.km(*_way(state)) >= _FAR_KM
        and state.home.sites.isdisjoint(moves.lost_sites)
    ]
    witnesses = set(moves.witnesses)
    commonest = Counter(_way(state) for state in far if state in witnesses).most_common()
    for old, new in [*((e.sites[0], e.sites[1]) for e in current.values()), *(way for way, _ in commonest)]:
        alike = [state for state in far if sites.goes_like(state, old, new)]
        far = [state for state in far if not sites.goes_like(state, old, new)]
        believed = {state.latest.asn for state in alike if state in witnesses}
        least = moves.rules.least_witnesses
        if len(believed) >= ((least + 1) // 2 if f"{old} to {new}" in current else least):
            yield _event(
                replace(moves, witnesses=alike, lost_sites=frozenset()), old, new, sites.km(old, new)
            )


def _way(state: VantageState) -> tuple[str, str]:
    return min(state.home.sites), min(state.latest.sites)


def _event(moves: Comparison, old: str, new: str, km: float) -> Event:
    movers, share = moves.witnesses, poll(moves).share
    timed = measured_change(movers)
    nearby = " or sites near them" * any(_way(state) != (old, new) for state in movers)
    return Event(
        kind="distant_move",
        prefix=moves.snapshot.catchment.prefix,
        subject=f"{old} to {new}",
        summary=f"{counted(len(movers))}{_countries(movers)} moved between continents, from {old} to {new}"
        f"{nearby}, {round(km, -2):,.0f} km apart{change_text(timed)}",
        sites=(old, new),
        value=share,
        moved_share=share,
        peak_moved_share=share,
        witnesses=len(movers),
        evidence=evidence_of(movers),
        rtt_ms=timed,
    )


def _countries(movers: Sequence[VantageState]) -> str:
    names = [name for name, _ in Counter(filter(None, (s.latest.country for s in movers))).most_common()]
    more = " and elsewhere" * (len(names) > _MOST_COUNTRIES)
    return f" in {', '.join(names[:_MOST_COUNTRIES])}{more}" if names else ""
