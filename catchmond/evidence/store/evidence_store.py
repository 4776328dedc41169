"""The evidence for one prefix. No I/O, no clock and no lock: call it from one thread at a time.

It holds the newest raw records of each vantage, and what they mean under this configuration.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from operator import attrgetter
from typing import Any, cast

from catchmond.config.evidence import MaxAge
from catchmond.config.prefix import PrefixConfig
from catchmond.evidence.attribution.probes import Result, attribute_result, was_answered
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.attribution.vantages import concerns, kind_of, vantage_of
from catchmond.evidence.observation import (
    Evidence,
    ForeignRoute,
    Kind,
    LostRoute,
    Observation,
    Unanswered,
    UnknownName,
)
from catchmond.evidence.outcome import Outcome
from catchmond.evidence.records import (
    BgpPeerDown,
    BgpRoute,
    BgpView,
    BgpWithdrawal,
    DnsAnswer,
    Probe,
    ProbeResult,
    Record,
    Sighting,
    Traceroute,
)
from catchmond.evidence.store import peers, rounds
from catchmond.evidence.store.entries import Held, decode, encode
from catchmond.evidence.store.peers import PeerRoutes
from catchmond.topology.reference import Topology

__all__ = ["EvidenceStore", "Outcome"]

Findings = tuple[Observation | ForeignRoute | LostRoute | Unanswered | UnknownName, ...]

_MOST_UNKNOWN_NAMES = 100
_NO_SPAN = (math.inf, -math.inf)


class EvidenceStore:
    def __init__(self, prefix: PrefixConfig, topology: Topology, probes: Mapping[int, Probe]) -> None:
        self.outcomes: Counter[tuple[str, Kind, Outcome]] = Counter()
        self._index, self._network, self._probes = SiteIndex(prefix, topology), prefix.prefix, probes
        self._held: dict[str, tuple[Held, ...]] = {}
        self._findings: dict[str, Findings] = {}
        self._probes_used: dict[str, tuple[int, Probe | None]] = {}
        self._open_peers: dict[str, PeerRoutes] = {}
        self._attributed: dict[str, tuple[Held, peers.Attribution]] = {}  # each open peer's latest route
        self._unknown_sites: dict[
            tuple[Kind, str], UnknownName
        ] = {}  # not held: they may be another prefix's sites
        self._last_view: dict[str, float] = {}
        self._spans: dict[Kind, tuple[float, float]] = {}  # no record lies outside: spares most scans
        self._touched: set[str] = set()
        self._unsaved: set[str] = set()
        self._evidence: Evidence | None = None

    def add(self, source: str, records: Iterable[Record]) -> bool:
        """Whether the evidence changed in more than its times."""
        sightings: dict[str, list[Sighting]] = defaultdict(list)
        for record in records:
            if not concerns(record, self._network):
                continue
            if isinstance(record, Sighting):
                if placed := self._with_asn(source, record):
                    sightings[vantage_of(placed)].append(placed)
            elif isinstance(record, BgpView):
                self._add_view(source, record)
            elif isinstance(record, ProbeResult):
                self._add_result(source, record)
            else:
                self._add_bgp(Held(record=record, source=source, confirmed=record.time))
        while self._open_peers:
            key, routes = self._open_peers.popitem()
            self._put(key, routes.held())
        for key, group in sightings.items():
            self._add_sightings(key, source, group)
        return self._attribute()

    def expire(self, now: float, max_age: MaxAge) -> bool:
        """Forget what is too old, and place again the probes whose inventory entry has changed.

        A record dated as far ahead goes too: it would keep every true one of its vantage out.
        """
        ages = {kind: getattr(max_age, kind.value) for kind in Kind}
        if any(max(now - first, last - now) > ages[kind] for kind, (first, last) in self._spans.items()):
            self._spans = {}
            for key, held in list(self._held.items()):
                age = ages[kind_of(held[0].record)]
                self._put(key, fresh := tuple(one for one in held if abs(now - one.confirmed) <= age))
                self._note_times(fresh)
        for (kind, name), one in list(self._unknown_sites.items()):
            if abs(now - one.time) > ages[kind]:
                del self._unknown_sites[kind, name]
                self._evidence = None
        self._last_view = {source: time for source, time in self._last_view.items() if time <= now}
        for key, (number, used) in self._probes_used.items():
            if (probe := self._probes.get(number)) is not used and probe != used:
                self._touched.add(key)
        return self._attribute()

    def evidence(self) -> Evidence:
        if self._evidence is None:
            found: dict[type, list[Any]] = defaultdict(list)
            for one in sorted(chain.from_iterable(self._findings.values()), key=attrgetter("vantage")):
                found[type(one)].append(one)
            self._evidence = Evidence(
                observations=tuple(found[Observation]),
                foreign=tuple(found[ForeignRoute]),
                lost=tuple(found[LostRoute]),
                unanswered=tuple(found[Unanswered]),
                unknown=(*found[UnknownName], *(one for _, one in sorted(self._unknown_sites.items()))),
            )
        return self._evidence

    def newest(self) -> dict[Kind, float]:
        """The time of the newest evidence of each kind that has any."""
        times: dict[Kind, float] = {}
        for findings in self._findings.values():
            for one in findings:
                if isinstance(one, (Unanswered, UnknownName)):
                    continue
                kind = one.kind if isinstance(one, Observation) else Kind.BGP
                times[kind] = max(times.get(kind, one.time), one.time)
        return times

    def outcome_counts(self) -> Counter[Outcome]:
        """Over all sources and kinds."""
        counts: Counter[Outcome] = Counter()
        for (_, _, outcome), count in self.outcomes.items():
            counts[outcome] += count
        return counts

    def unsaved(self) -> dict[str, str | None]:
        """The rows that changed since the last call. None marks one to delete."""
        keys, self._unsaved = self._unsaved, set()
        return {key: encode(self._held[key]) if key in self._held else None for key in keys}

    def dump(self) -> dict[str, str]:
        return {key: encode(held) for key, held in self._held.items()}

    def restore(self, rows: Mapping[str, str]) -> None:
        """Fill a new store from saved rows, counting no outcomes. A damaged row is marked for deletion."""
        for key, text in rows.items():
            try:
                held = tuple(
                    one
                    for one in decode(text)
                    if vantage_of(one.record) == key and concerns(one.record, self._network)
                )
            except ValueError:
                held = ()
            if not held:
                self._unsaved.add(key)
            elif key not in self._held:
                self._put(key, held)
                self._unsaved.discard(key)
        self._attribute()

    def _peer(self, key: str) -> PeerRoutes:
        if key not in self._open_peers:
            self._open_peers[key] = PeerRoutes(self._held.get(key, ()))
        return self._open_peers[key]

    def _add_bgp(self, new: Held) -> None:
        is_news = self._peer(key := vantage_of(new.record)).add(new)
        if is_news and isinstance(new.record, BgpRoute):
            found = peers.attribute(key, new.record, new.confirmed, self._index)
            self._attributed[key] = new, found
            outcome = peers.route_outcome(new.record, self._index, found)
        elif isinstance(new.record, BgpPeerDown):
            return
        else:
            outcome = Outcome.WITHDRAWN if is_news else Outcome.SUPERSEDED
        self.outcomes[new.source, Kind.BGP, outcome] += 1

    def _add_view(self, source: str, view: BgpView) -> None:
        if view.time < self._last_view.get(source, view.time):
            return
        self._last_view[source] = view.time
        listed: dict[str, list[Held]] = defaultdict(list)
        for route in view.routes:
            if concerns(route, self._network):
                new = Held(record=route, source=source, confirmed=max(view.time, route.time))
                listed[key := vantage_of(route)].append(new)
                if not self._peer(key).confirm(new):
                    self._add_bgp(new)
        keys = {*self._open_peers, *(key for key in self._held if key.startswith("bgp/"))}
        omitted = {key: self._peer(key).omitted(listed.get(key, ()), source, view.time) for key in keys}
        gone = [routes for key, routes in omitted.items() if routes and key not in listed]
        # A few peers that go missing have lost their session. When most do, the prefix was withdrawn.
        for route in (route for routes in gone for route in routes) if len(gone) > len(listed) else ():
            withdrawal = BgpWithdrawal(
                time=view.time, peer=route.peer, prefix=route.prefix, path_id=route.path_id
            )
            self._add_bgp(Held(record=withdrawal, source=source, confirmed=view.time))
        for key in (key for key, routes in omitted.items() if routes):
            self._peer(key).forget_omitted(listed.get(key, ()), source, view.time)

    def _add_result(self, source: str, result: Result) -> None:
        key = vantage_of(result)
        answer, failure = _answer_and_failure(self._held.get(key, ()))
        new = Held(record=result, source=source, confirmed=result.time)
        found: Observation | Outcome
        if not was_answered(result):  # a lost packet is no reason to forget the last answer
            found = Outcome.NO_ANSWER
            if all(one.record.time < result.time for one in (*answer, *failure)):
                self._put(key, (*answer, new))
        elif answer and (answer[0].record.time > result.time or answer[0].record == result):
            found = Outcome.SUPERSEDED
        else:
            self._put(key, (new, *(one for one in failure if one.record.time > result.time)))
            found = attribute_result(result, key, self._probes.get(result.probe_id), self._index)
        outcome = Outcome.naming(found.sites) if isinstance(found, Observation) else found
        self.outcomes[source, kind_of(result), outcome] += 1

    def _with_asn(self, source: str, sighting: Sighting) -> Sighting | None:
        """Looks up the AS, unless a probe gives it later. None without an AS, or with neither target nor known site."""
        if sighting.target is None and not self._index.named(sighting.site):
            self._note_unknown(sighting)
            outcome = Outcome.UNKNOWN_SITE
        elif sighting.probe_id is not None or sighting.asn is not None:
            return sighting
        elif asn := rounds.sighting_asn(sighting, self._probes, self._index):
            return replace(sighting, asn=asn)
        else:
            outcome = Outcome.UNKNOWN_AS
        self.outcomes[source, sighting.kind, outcome] += 1
        return None

    def _note_unknown(self, sighting: Sighting) -> None:
        kind, name = key = sighting.kind, sighting.site.strip()
        old = self._unknown_sites.get(key)
        if old.time < sighting.time if old else len(self._unknown_sites) < _MOST_UNKNOWN_NAMES:
            self._unknown_sites[key] = UnknownName(
                vantage=kind.value, time=sighting.time, name=name, is_identity=False, asn=sighting.asn
            )
            self._evidence = None

    def _add_sightings(self, key: str, source: str, sightings: list[Sighting]) -> None:
        before, new = self._held.get(key, ()), rounds.summed(source, sightings)
        held = rounds.current([*before, *new]) if before or len(new) > 1 else tuple(new)
        self._put(key, held)
        news = set(held).difference(before) if before or len(held) < len(new) else None
        for one in new:
            sighting = cast(Sighting, one.record)
            outcome = Outcome.SUPERSEDED
            if news is None or one in news:
                outcome = rounds.sighting_outcome(sighting, self._probes, self._index)
            self.outcomes[source, sighting.kind, outcome] += 1

    def _put(self, key: str, held: tuple[Held, ...]) -> None:
        if held == self._held.get(key, ()):
            return
        if held:
            self._held[key] = held
            self._note_times(held)
        else:
            del self._held[key]
        self._touched.add(key)
        self._unsaved.add(key)

    def _note_times(self, held: tuple[Held, ...]) -> None:
        for one in held:
            first, last = self._spans.get(kind := kind_of(one.record), _NO_SPAN)
            if not first <= one.confirmed <= last:
                self._spans[kind] = min(first, one.confirmed), max(last, one.confirmed)

    def _attribute(self) -> bool:
        """Bring the findings up to date with the records. Whether more than their times changed."""
        changed = False
        for key in self._touched:
            after, before = self._findings_of(key), self._findings.pop(key, ())
            if after:
                self._findings[key] = _with_last_route(after, before)
            if after != before:
                self._evidence = None
                changed = changed or _without_times(after) != _without_times(before)
        self._touched, self._attributed = set(), {}
        return changed

    def _findings_of(self, key: str) -> Findings:
        self._probes_used.pop(key, None)
        if not (held := self._held.get(key)):
            return ()
        record, probe = held[0].record, None
        if not isinstance(record, (Sighting, ProbeResult)):
            return peers.findings(key, held, self._index, self._attributed.get(key))
        if record.probe_id is not None:
            probe = self._probes.get(record.probe_id)
            self._probes_used[key] = record.probe_id, probe
        if isinstance(record, Sighting):
            unknown = [
                UnknownName(
                    vantage=key, time=seen.time, name=seen.site.strip(), is_identity=False, asn=seen.asn
                )
                for one in held
                if not self._index.named((seen := cast(Sighting, one.record)).site)
            ]
            return (*rounds.observations(key, held, self._probes, self._index), *unknown)
        return tuple(self._result_findings(key, held, probe))

    def _result_findings(
        self, key: str, held: tuple[Held, ...], probe: Probe | None
    ) -> Iterator[Observation | Unanswered | UnknownName]:
        first, last = cast(Result, held[0].record), cast(Result, held[-1].record)
        found = attribute_result(first, key, probe, self._index) if was_answered(first) else None
        if isinstance(found, Observation):
            yield found
        elif found is Outcome.UNKNOWN_IDENTITY and isinstance(first, DnsAnswer):
            asn = probe.asn(self._network.version) if probe else None
            if asn is None and first.source and (table := self._index.topology.prefix_to_as):
                asn = table.lookup(first.source)
            yield UnknownName(
                vantage=key, time=first.time, name=first.identities[0], is_identity=True, asn=asn
            )
        reached = last.rtt_ms is not None if isinstance(last, Traceroute) else was_answered(last)
        # A probe that is cut off goes on measuring, and reports its failures once it is back.
        if not reached and (probe is None or probe.connected) and not _has_no_hops(last):
            yield Unanswered(vantage=key, time=last.time)


def _with_last_route(after: Findings, before: Findings) -> Findings:
    if not before or not isinstance(lost := after[-1], LostRoute):
        return after
    last = before[-1].last if isinstance(before[-1], LostRoute) else before[0]
    return (*after[:-1], replace(lost, last=last)) if isinstance(last, Observation) else after


def _has_no_hops(result: Result) -> bool:
    return isinstance(result, Traceroute) and not any(result.hops)


def _answer_and_failure(held: tuple[Held, ...]) -> tuple[tuple[Held, ...], tuple[Held, ...]]:
    """A probe's last answer, and the failure that came after it. Either may be missing."""
    answers = int(bool(held) and was_answered(cast(Result, held[0].record)))
    return held[:answers], held[answers:]


def _without_times(findings: Findings) -> set[object]:
    """What an estimate rests on. A round trip differs at every measurement, and is left out."""
    return {
        replace(one, time=0.0, rtt_ms=None) if isinstance(one, Observation) else replace(one, time=0.0)
        for one in findings
        if not isinstance(one, Unanswered | UnknownName)
    }
