"""Whether each site, and the prefix as a whole, is still reached. Silence neither starts nor ends these."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from catchmond.config.prefix import PrefixConfig, Site
from catchmond.config.shifts import ShiftsConfig
from catchmond.evidence.observation import Kind
from catchmond.monitor.events.detect.shift import evidence_of
from catchmond.monitor.events.event import Event
from catchmond.monitor.events.vantages.churn import family_of
from catchmond.monitor.events.vantages.staleness import (
    CONVERGENCE_SECONDS,
    full_rounds,
    is_older,
    onset_of,
    start_of_leaving,
)
from catchmond.monitor.events.vantages.vantage_set import VantageSet, by_kind, weighted_as_count
from catchmond.monitor.events.vantages.vantage_state import VantageState

STRAGGLERS = 0.05  # stuck routes and old answers, for each vantage point that left

_SUMS = (Kind.SWEEP, Kind.TRAFFIC, Kind.TABLE)  # one round of these may span both sides of a loss
_PLENTY = 10
_BGP_DOUBT = 3e-3
# A small site's few ASes often share an upstream and leave together, which only its history can rule out.
_CAUTION, _MOST_CAUTIOUS = 3.0, 0.3
_KNOWN_FLAPPER = 0.5


@dataclass(kw_only=True)
class _SiteVantages:
    """Who normally enters at one site, and who does now."""

    normally: list[VantageState] = field(default_factory=list)
    still: list[VantageState] = field(default_factory=list)
    silent: list[VantageState] = field(default_factory=list)

    @cached_property
    def left(self) -> list[VantageState]:
        return [t for t in self.normally if t.withdrawn or (t.streak and not t.is_outdated)]

    def all_that_left(self, everyone: Collection[VantageState], *, strictly: bool) -> list[VantageState]:
        """Of the kinds that have left entirely. The others may not have been asked yet."""
        found: list[VantageState] = []
        for kind, gone in by_kind(self.left).items():
            here = [track for track in self.still if track.latest.kind is kind]
            onset, allowed = start_of_leaving(gone), STRAGGLERS * len(gone) * (not strictly)
            if sum(not is_older(track, onset) for track in here) > allowed:  # nearly always
                continue
            silent = [track for track in self.silent if track.latest.kind is kind]
            first = min(track.silent_since or track.since for track in gone)
            here += [track for track in silent if (track.silent_since or 0.0) > first]
            if 0 < len(missing := [track for track in here if is_older(track, onset)]) <= len(gone):
                own = {*self.normally, *self.still}
                others = [track for track in everyone if track not in own and track.silent_since is None]
                if kind in full_rounds(others, onset):
                    here = list(set(here).difference(missing))
            if len(here) <= allowed and len(gone) >= min(len(silent), _PLENTY):
                found += gone
        return found

    def is_reached(self, onset: float, returned_since: float, witnesses: int) -> bool:
        """Whether the site has been seen since `onset`."""
        gone, peers = by_kind(self.left), sum(track.is_bgp for track in self.normally)
        by_probes = returned_since == math.inf and not gone[Kind.BGP]
        for kind, here in by_kind(self.still).items():
            later = onset + CONVERGENCE_SECONDS
            if kind in _SUMS and gone[kind]:
                later = max(later, onset_of(gone[kind]))
            elif by_probes and kind not in (*_SUMS, Kind.BGP):  # routes had converged when probes saw it
                later = math.nextafter(onset, 0)
            seen = sum(t.latest.time > later or _has_returned(t, returned_since) for t in here)
            if seen > (STRAGGLERS * (peers or witnesses) if kind is Kind.BGP else witnesses > 2):
                return True
        return False


def _has_returned(track: VantageState, since: float) -> bool:
    return track.since > since and (track.is_bgp or (track.testified and not track.streak))


def lost_sites(
    prefix: PrefixConfig,
    panel: VantageSet,
    rules: ShiftsConfig,
    current: Mapping[str, Event],
    now: float,
    reannounced: Collection[str] = (),
) -> Iterator[Event]:
    """`current` holds the open events by site. The last routes to a `reannounced` site are not stuck ones."""
    everyone = panel.tracks.values()
    if not current and not any(track.streak or track.withdrawn for track in everyone):
        return
    visitors: dict[str, _SiteVantages] = defaultdict(_SiteVantages)
    for track in everyone:
        present = track.silent_since is None
        if track.baseline and len(track.baseline.sites) == 1 and (present or track.withdrawn):
            visitors[min(track.baseline.sites)].normally.append(track)
        if present and len(track.latest.sites) == 1:
            visitors[min(track.latest.sites)].still.append(track)
        elif not present and not track.withdrawn and len(track.latest.sites) == 1:
            visitors[min(track.latest.sites)].silent.append(track)
    tested = len(visitors)
    for site, settings in prefix.sites.items():
        seen = visitors[site]
        if event := current.get(site):
            if not seen.is_reached(event.started, event.started, event.witnesses):
                yield _site_event(prefix, site, seen.left) if len(seen.left) > event.witnesses else event
        elif (
            seen.left
            and (gone := seen.all_that_left(everyone, strictly=site in reannounced))
            and any(now - (track.silent_since or track.since) <= rules.window for track in gone)
            and not seen.is_reached(onset_of(gone), math.inf, len(seen.left))
            and not _awaits_probes(site, gone, seen.still, everyone)
            and (_providers_gone(gone, settings) or _is_beyond_chance(site, gone, panel, rules, now, tested))
        ):
            yield _site_event(prefix, site, seen.left)


def _awaits_probes(
    site: str, gone: list[VantageState], still: list[VantageState], everyone: Collection[VantageState]
) -> bool:
    """Whether only routes through one neighbour left, others may still end at the site, and probes will soon tell.

    Behind shared transit most routes name no site, so the few that do cannot speak for the rest.
    """
    neighbours = {track.home.path[-1:] for track in gone}
    if len(neighbours) > 1 or not all(track.is_bgp for track in gone):
        return False
    routes = (t.latest for t in everyone if t.is_bgp and t.silent_since is None)
    return sum(track.is_probe for track in still) > 1 and any(
        site in route.sites and len(route.sites) > 1 and route.path[-1:] not in neighbours for route in routes
    )


def _is_beyond_chance(
    site: str, gone: list[VantageState], panel: VantageSet, rules: ShiftsConfig, now: float, tested: int
) -> bool:
    """Whether churn would empty none of the `tested` sites like this: each AS leaves by itself, at its usual rate."""
    if weighted_as_count(gone) < rules.least_witnesses:
        return False
    others = [t for t in panel.present() if t.baseline and site not in t.baseline.sites and not t.testified]
    asked, away = (Counter(family_of(t.latest.kind) for t in others if t.streak >= least) for least in (0, 1))
    chances: dict[int, float] = {}
    for kind, tracks in by_kind(gone).items():
        churn, elsewhere = panel.churn[family_of(kind)], away[family_of(kind)] / (asked[family_of(kind)] or 1)
        if not churn.away.rounds:
            elsewhere = max(elsewhere, min(_CAUTION * elsewhere, _MOST_CAUTIOUS))
        once = max(churn.away.leaving(site), elsewhere, rules.flapping)
        lasting = max(churn.stayed.leaving(site), once**2) if churn.stayed.rounds or not elsewhere else once
        for track in tracks:
            stayed = track.confirmed and track.streak >= rules.confirmations and not track.is_bgp
            chance = lasting if stayed else once
            if not track.is_calm(now, rules.confirmations):
                chance = max(chance, _KNOWN_FLAPPER)
            chances[track.latest.asn] = min(chance, chances.get(track.latest.asn, 1.0))
    doubt = min(
        _BGP_DOUBT if kind is Kind.BGP else panel.churn[family_of(kind)].doubt for kind in by_kind(gone)
    )
    return math.prod(chances.values()) * tested < doubt


def _providers_gone(left: list[VantageState], site: Site) -> set[int]:
    """A provider prefers its customer, so one that goes elsewhere has lost the route."""
    detours = {
        asn for track in left if track.is_bgp and not track.withdrawn for asn in track.latest.path[:-1]
    }
    return detours.intersection(site.providers)


def _site_event(prefix: PrefixConfig, site: str, left: list[VantageState]) -> Event:
    gone = _providers_gone(left, prefix.sites[site])
    proof = f", and its own provider AS{min(gone)} routes elsewhere" if gone else ""
    return Event(
        kind="site_lost",
        prefix=prefix.name,
        subject=site,
        summary=f"site {site} is no longer reached: {counted(len(left))} left it{proof}",
        sites=(site,),
        witnesses=len(left),
        evidence=evidence_of(left),
    )


def counted(count: int, noun: str = "vantage point") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def visibility(panel: VantageSet, rules: ShiftsConfig, now: float) -> tuple[float | None, list[VantageState]]:
    """The share of the collector peers that still have a route, and those that withdrew theirs."""
    peers = [track for track in panel.tracks.values() if track.is_bgp]
    gone = [track for track in peers if track.withdrawn]
    routed = sum(not t.withdrawn and now - (t.silent_since or now) <= rules.window for t in peers)
    return (routed / (routed + len(gone)) if routed or gone else None), gone


def visibility_event(
    prefix: PrefixConfig,
    ratio: float | None,
    gone: list[VantageState],
    rules: ShiftsConfig,
    current: Event | None,
) -> Event | None:
    least = (1 + rules.least_visibility) / 2 if current else rules.least_visibility
    if ratio is None:
        return current
    if ratio >= least or weighted_as_count(gone) < rules.least_witnesses or not rules.least_visibility:
        return None
    if current and len(gone) == current.witnesses:
        return current
    return Event(
        kind="visibility",
        prefix=prefix.name,
        summary=f"visibility fell to {ratio:.0%}: {counted(len(gone), 'collector peer')} lost the route"
        + ", so the whole prefix is withdrawn" * (ratio <= STRAGGLERS),
        value=ratio,
        witnesses=len(gone),
        evidence=evidence_of(gone),
    )
