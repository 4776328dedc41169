"""What is amiss with one prefix, snapshot by snapshot. No I/O and no clock; one thread at a time."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from catchmond.catchment.problem import Problem
from catchmond.config.schema import Config
from catchmond.config.shifts import ShiftsConfig
from catchmond.evidence.observation import Evidence, Kind, Observation
from catchmond.monitor.events.detect import conditions, outages, reach
from catchmond.monitor.events.detect.distant import SiteMap, distant_moves
from catchmond.monitor.events.detect.down_sites import DownSites
from catchmond.monitor.events.detect.latency import LatencyWatch, Rising, Usual
from catchmond.monitor.events.detect.shift import ShiftWatch
from catchmond.monitor.events.detect.unknown_sites import unknown_names, unknown_sites
from catchmond.monitor.events.event import KINDS, Event, EventKind
from catchmond.monitor.events.vantages.churn import Churn, Providers
from catchmond.monitor.events.vantages.poll import Comparison
from catchmond.monitor.events.vantages.staleness import CONVERGENCE_SECONDS, contradicted
from catchmond.monitor.events.vantages.vantage_set import VantageSet, heavy_in, providers_in
from catchmond.monitor.events.vantages.vantage_state import VantageState
from catchmond.monitor.snapshot import Correction, Snapshot

Current = dict[EventKind, dict[str, Event]]
"""The open events, by kind and subject."""

Revise = Callable[[Correction], Snapshot]
"""Gives the snapshot as it is once the correction is applied."""

_LASTING = ("watched_as", "over_capacity", "upstream_lost", "unreachable")
_MOST_OF_ONE_KIND = 20  # open events of one kind; anyone can forge routes
_MOST_REMEMBERED = 20_000
_DAY = 86400


@dataclass(kw_only=True)
class Memory:
    """What a restart must keep besides the tracks, as plain JSON."""

    horizon: float = 0.0
    onset: float = 0.0
    in_shift: bool = False
    normal: dict[str, float] = field(default_factory=dict)  # "kind/subject": the day it was last seen
    knows_neighbours: bool = False
    identities: str = ""
    announcements: dict[str, str] = field(default_factory=dict)
    path_lengths: dict[str, int] = field(default_factory=dict)  # by "neighbour/site"
    changed: dict[str, tuple[float, str]] = field(default_factory=dict)  # by site: when, and how
    down: dict[str, tuple[float, int]] = field(default_factory=dict)  # by site: since when, and its witnesses
    withdrawn: bool = False  # the whole prefix
    usual: Usual = field(default_factory=dict)
    rising: Rising = field(default_factory=dict)


class Detector:
    """A new kind of event needs a row in `event.KIND_RULES`, and a function that `_conditions` calls."""

    def __init__(
        self,
        tracks: dict[str, VantageState] | None = None,
        memory: Memory | None = None,
        churn: dict[Kind, Churn] | None = None,
    ) -> None:
        self.panel, self.memory = VantageSet(tracks, churn), memory or Memory()
        self.shift = ShiftWatch(self.panel, self.memory.horizon, self.memory.onset)
        self.visibility: float | None = None
        self.unknown_answers = 0
        self._down = DownSites(self.panel, self.memory.down)
        self._latency = LatencyWatch(self.panel, self.memory.usual, self.memory.rising)
        self._evidence: Evidence | None = None
        self._problem: Problem | None = None
        self._neighbours: set[int] = set()
        self._providers: Providers = lambda _: ()
        self._site_map: SiteMap | None = None

    def review(
        self, snapshot: Snapshot, config: Config, current: Sequence[Event], revise: Revise | None = None
    ) -> list[Event]:
        """Every event that holds now. `current` are those that are open."""
        rules, now, panel = config.shifts, snapshot.time, self.panel
        by_kind: Current = {kind: {} for kind in KINDS}
        for event in current:
            by_kind[event.kind][event.subject] = event
        in_shift = bool(by_kind["shift"])
        if self.memory.in_shift and not in_shift:
            panel.restart_latecomers(now)
        self.memory.in_shift = in_shift
        panel.age(now, rules, in_shift=in_shift)
        withdrawals = self._observe(snapshot)
        is_heavy = heavy_in(snapshot.catchment, rules.threshold)
        panel.confirm(now, rules, is_heavy, late=in_shift, providers=self._providers)
        lost = self._down.review(
            snapshot.problem.config, rules, by_kind["site_lost"], now, self.memory.changed
        )
        foreign = self._news(list(conditions.foreign_origins(snapshot, rules.known_ases)), now, current)
        origins = self._new_origins(foreign, by_kind["foreign_origin"], now, rules)
        found = [*lost, *self._moves(snapshot, rules, by_kind, lost, origins)]
        found += [*self._visibility(snapshot, rules, by_kind["visibility"].get(""), withdrawals), *foreign]
        snapshot = revise(self.correction()) if revise else snapshot
        found += self._conditions(snapshot, config, by_kind, current, any(e.kind == "shift" for e in found))
        found += self._latency.review(snapshot, config.latency, current)
        self._forget(now, rules)
        return found

    def correction(self) -> Correction:
        """What the estimate must know besides the evidence."""
        outdated = {v: state.latest.time for v, state in self.panel.tracks.items() if state.is_outdated}
        down = self.memory.announcements if self.memory.withdrawn else self.memory.down
        return Correction(down=frozenset(down), outdated=outdated)

    def accept(self, event: Event, now: float) -> None:
        """Make what the event is about the new normal. A lost site stays down."""
        if event.kind in ("shift", "site_lost"):
            self.panel.accept(now, self.shift.onset if event.kind == "shift" else event.started)
            self.memory.in_shift = False
        elif event.kind in ("metro_shift", "distant_move"):
            for state in self.panel.present():
                if state.streak and self._is_part_of(event, state):
                    state.adopt(now)
                    self.panel.touch(state)
        elif event.kind in ("latency_rise", "detour_rise"):
            self._latency.accept(event.kind)
        elif event.kind != "visibility":
            self.memory.normal[_name(event)] = now // _DAY
        for vantage, track in list(self.panel.tracks.items()):
            lost_there = event.kind == "site_lost" and event.subject in track.home.sites
            if track.withdrawn and (lost_there or event.kind == "visibility"):
                self.panel.forget(vantage)

    def _is_part_of(self, event: Event, state: VantageState) -> bool:
        way = min(state.home.sites), min(state.latest.sites)
        if event.kind == "metro_shift":
            return any(way == (flow.from_site, flow.to_site) for flow in event.flows)
        return self._site_map.goes_like(state, *event.sites) if self._site_map else way == event.sites

    def follow_clock(self, step: float) -> None:
        self.panel.follow_clock(step)
        self._down.follow_clock(step)
        self.shift.horizon += step
        self.memory.changed = {site: (time + step, how) for site, (time, how) in self.memory.changed.items()}
        self.memory.normal = {name: day + step // _DAY for name, day in self.memory.normal.items()}

    def _moves(
        self,
        snapshot: Snapshot,
        rules: ShiftsConfig,
        current: Current,
        lost: list[Event],
        origins: frozenset[int],
    ) -> list[Event]:
        """The shift, and the moves that page nobody."""
        panel, site_map, open_shift = self.panel, self._site_map, current["shift"].get("")
        assert site_map
        present = panel.present()
        # A traceroute that crosses a foreign origin may end there, whichever site it seems to reach.
        tracks = [
            t
            for t in present
            if t.baseline and not t.late and (t.is_bgp or not origins or origins.isdisjoint(t.latest.path))
        ]
        confirmed = [track for track in tracks if track.confirmed and not track.is_outdated]
        sites = frozenset(event.subject for event in lost if _left(confirmed, event.subject))
        local = {
            track
            for track in (() if rules.within_metro else confirmed)
            if track.home.sites.isdisjoint(sites) and site_map.is_within_metro(track)
        }
        moves = Comparison(
            snapshot=snapshot,
            tracks=tracks,
            witnesses=[track for track in confirmed if track.excess and track not in local],
            rules=rules,
            lost_sites=sites,
            announced={site: how for site, (_, how) in self.memory.changed.items()},
            new_origins=origins,
            silent_peers=sum(t.silent_since is not None and t.is_bgp for t in panel.tracks.values()),
            everyone=panel.tracks.values(),
            down=frozenset(self.memory.down),
        )
        drifted = () if open_shift or not confirmed else panel.drifted(rules, self._providers)
        comparable = set(confirmed) - local
        shift = self.shift.review(moves, open_shift, [track for track in drifted if track in comparable])
        self.memory.horizon, self.memory.onset = self.shift.horizon, self.shift.onset
        if shift:
            self.memory.in_shift = True
            witnesses = [track for track in moves.witnesses if track.testified]
            panel.outdate(contradicted(present, witnesses, self._providers))
        elif open_shift:
            panel.reinstate()
        in_metros = replace(
            moves, witnesses=[t for t in confirmed if t.excess and t in local], lost_sites=frozenset()
        )
        found = [shift, self.shift.within_metros(in_metros, current["metro_shift"].get(""))]
        if shift:  # it tells of its own moves
            return [*filter(None, found), *current["distant_move"].values()]
        distant = list(distant_moves(moves, site_map, current["distant_move"]))
        return [*filter(None, found), *distant[:_MOST_OF_ONE_KIND]]

    def _visibility(
        self, snapshot: Snapshot, rules: ShiftsConfig, current: Event | None, withdrawals: bool
    ) -> list[Event]:
        ratio, gone = reach.visibility(self.panel, rules, snapshot.time)
        present = self.panel.present()
        self.visibility = ratio if snapshot.evidence.lost or any(t.is_bgp for t in present) else None
        event = None
        if current or withdrawals:
            event = reach.visibility_event(snapshot.problem.config, ratio, gone, rules, current)
        since = (current.started if current else snapshot.time) + CONVERGENCE_SECONDS
        self.memory.withdrawn = (
            event is not None
            and (event.value or 0.0) <= reach.STRAGGLERS
            and not any(state.latest.time > since and not state.is_bgp for state in present)
        )
        return [event] if event else []

    def _conditions(
        self, snapshot: Snapshot, config: Config, by_kind: Current, current: Sequence[Event], in_shift: bool
    ) -> list[Event]:
        """The events that need no baseline of their own. Here the snapshot is the corrected one."""
        rules, now, problem, present = config.shifts, snapshot.time, snapshot.problem, self.panel.present()
        names = unknown_names(snapshot.evidence.unknown, config)
        self.unknown_answers = len(names)
        memory, panel = self.memory, self.panel
        lasting = (
            conditions.watched_ases(snapshot, present, by_kind["watched_as"], in_shift=in_shift),
            conditions.overloaded_sites(snapshot, by_kind["over_capacity"]),
            outages.unreachable(problem.config, panel, rules, by_kind["unreachable"], memory.down),
            outages.lost_upstreams(
                problem, panel, rules, by_kind["upstream_lost"], now, memory.down, memory.changed
            ),
        )
        return [
            *self._news(self._unknown_neighbours(problem, present, rules, now), now, current),
            *self._news(list(unknown_sites(problem.config, names, rules.least_witnesses)), now, current),
            *self._unless_accepted([event for events in lasting for event in events]),
        ]

    def _observe(self, snapshot: Snapshot) -> bool:
        """Take in the evidence and the configuration. Returns whether a peer has newly withdrawn."""
        problem, last = snapshot.problem, self._problem
        reread = last is None or last.config is not problem.config or last.topology is not problem.topology
        if reread:
            self._follow_configuration(problem, snapshot.time)
            self._providers, self._site_map = providers_in(problem.graph), SiteMap(problem.config)
            self._neighbours = conditions.expected_neighbours(problem)
            # After a restart with the same sites, a route that now names another site has really changed.
            identities = _checksum(
                [
                    (n, s.identify, s.neighbours, s.origin, s.poison, s.location)
                    for n, s in problem.config.sites.items()
                ]
            )
            reread = last is not None or identities != self.memory.identities
            self.memory.identities = identities
        elif snapshot.evidence is self._evidence:
            return False
        self._problem, self._evidence = problem, snapshot.evidence
        news = self.panel.observe(snapshot.evidence, snapshot.time, late=self.memory.in_shift, reread=reread)
        self._follow_prepends(snapshot.evidence.observations, snapshot.time)
        return news

    def _new_origins(
        self, events: list[Event], current: dict[str, Event], now: float, rules: ShiftsConfig
    ) -> frozenset[int]:
        since = (self.shift.horizon if self.memory.in_shift else now) - rules.window
        new = [e.subject for e in events if e.subject not in current or current[e.subject].started >= since]
        return frozenset(int(subject.removeprefix("AS")) for subject in new)

    def _follow_configuration(self, problem: Problem, now: float) -> None:
        self.panel.keep_to(problem.sites)
        self._down.keep_to(problem.sites)
        before, self.memory.announcements = self.memory.announcements, announcements(problem)
        for site, announcement in self.memory.announcements.items():
            if before and before.get(site) != announcement:
                self.memory.changed[site] = (
                    now,
                    f"site {site} was {'reconfigured' if site in before else 'added'}",
                )

    def _follow_prepends(self, seen: Sequence[Observation], now: float) -> None:
        lengths = defaultdict(set)
        routes = {
            (one.path[-1], one.sites, one.origin_hops) for one in seen if one.kind is Kind.BGP and one.path
        }
        for neighbour, sites, origin_hops in routes:
            if len(sites) == 1:
                lengths[f"{neighbour}/{min(sites)}"].add(origin_hops)
        before, self.memory.path_lengths = self.memory.path_lengths, {}
        for link, hops in lengths.items():
            old = before.get(link)
            new = self.memory.path_lengths[link] = old if old is not None and old in hops else min(hops)
            if old is not None and new != old:
                site = link.partition("/")[2]
                self.memory.changed[site] = now, f"site {site} went from {old - 1} to {new - 1} prepends"

    def _unknown_neighbours(
        self, problem: Problem, present: list[VantageState], rules: ShiftsConfig, now: float
    ) -> list[Event]:
        """Lists of peers are rarely complete, so those in the first routes ever seen count as known."""
        in_use = conditions.neighbours_in_use(present)
        normal, first = self.memory.normal, not self.memory.knows_neighbours
        self.memory.knows_neighbours |= bool(in_use)
        found = []
        for asn, tracks in in_use.items():
            name = f"unknown_neighbour/AS{asn}"
            if first or name in normal or asn in self._neighbours or asn in rules.known_ases:
                normal[name] = now // _DAY
            else:
                found.append(conditions.unknown_neighbour(problem, asn, tracks))
        return found

    def _news(self, events: list[Event], now: float, current: Sequence[Event]) -> list[Event]:
        """Without those that were accepted. If there are too many, the open and the most widely seen."""
        normal, open_keys = self.memory.normal, {event.key for event in current}
        normal |= {name: now // _DAY for name in map(_name, events) if name in normal}
        news = [event for event in events if _name(event) not in normal]
        return sorted(news, key=lambda e: (e.key not in open_keys, -e.witnesses))[:_MOST_OF_ONE_KIND]

    def _unless_accepted(self, events: list[Event]) -> list[Event]:
        """Accepting one of these lasts until it is over."""
        normal, holding = self.memory.normal, set(map(_name, events))
        for name in [name for name in normal if name.startswith(_LASTING)]:
            if name not in holding:
                del normal[name]
        return [event for event in events if _name(event) not in normal]

    def _forget(self, now: float, rules: ShiftsConfig) -> None:
        memory, oldest = self.memory, (now - rules.retention) // _DAY - 1
        kept = [item for item in memory.normal.items() if item[1] >= oldest]
        memory.normal = dict(kept[-_MOST_REMEMBERED:])
        since = self.shift.horizon if memory.in_shift else now
        memory.changed = {site: it for site, it in memory.changed.items() if it[0] >= since - rules.window}


def announcements(problem: Problem) -> dict[str, str]:
    """A checksum of what each site announces to whom."""
    return {
        name: _checksum([sorted(s.neighbours.items()), s.prepend, sorted(s.prepend_to.items()), s.poison])
        for name, s in problem.config.sites.items()
    }


def _checksum(value: object) -> str:
    return f"{zlib.crc32(repr(value).encode()):08x}"


def _left(tracks: Sequence[VantageState], site: str) -> bool:
    """False once the move away from a lost site has been accepted."""
    return any(track.confirmed and site in track.home.sites for track in tracks)


def _name(event: Event) -> str:
    return f"{event.kind}/{event.subject}"
