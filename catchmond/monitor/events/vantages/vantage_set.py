"""All the vantage points of one prefix. No I/O and no clock."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from catchmond.catchment.result import Catchment
from catchmond.config.shifts import ShiftsConfig
from catchmond.evidence.observation import Evidence, Kind, Observation
from catchmond.monitor.events.vantages.churn import VIEWS, Churn, Moves, Providers, family_of
from catchmond.monitor.events.vantages.vantage_state import VantageState
from catchmond.topology.graph import AsGraph

_FULL_ROUND = 0.8
_BGP_ROUND_SECONDS = 3600.0


class VantageSet:
    """`unsaved` names the vantages whose state has changed or gone, and `unsaved_churn` the kinds."""

    def __init__(
        self, tracks: dict[str, VantageState] | None = None, churn: dict[Kind, Churn] | None = None
    ) -> None:
        self.tracks = tracks or {}
        self.churn = {kind: Churn(is_bgp=kind is Kind.BGP) for kind in map(family_of, Kind)} | (churn or {})
        self.unsaved: set[str] = set()
        self.unsaved_churn: set[Kind] = set()
        self.failing = {vantage for vantage, state in self.tracks.items() if state.failures}
        self._answers: Counter[Kind] = Counter()  # since the last round was learned from
        self._just_restored = True  # saved times lag, so old answers would pass for a new round

    def present(self) -> list[VantageState]:
        return [track for track in self.tracks.values() if track.silent_since is None]

    def touch(self, track: VantageState) -> None:
        self.unsaved.add(track.latest.vantage)

    def observe(self, evidence: Evidence, now: float, *, late: bool, reread: bool) -> bool:
        """Whether a peer has newly withdrawn. `reread`: old records may have been given a new meaning."""
        if self._just_restored and not self.tracks:  # a slow first cycle may span a route's whole life
            self.tracks |= {
                route.last.vantage: VantageState.of(route.last, now) for route in evidence.lost if route.last
            }
        heard, answered = set(), []
        # Many targets never answer a traceroute, so only one that used to can stop.
        mute = {one.vantage for one in evidence.unanswered if not _has_reached(self.tracks.get(one.vantage))}
        for new in (*evidence.observations, *evidence.outdated):
            heard.add(new.vantage)
            track = self.tracks.get(new.vantage)
            if track and track.latest.time != new.time:
                answered.append(family_of(new.kind))
            if track is None or _is_another(track.latest, new, reread):
                self.tracks[new.vantage] = VantageState.of(new, now, late=late)
                self.unsaved.add(new.vantage)
            elif track.observe(new, now, late=late):
                self.unsaved.add(new.vantage)
        self._answers.update(() if self._just_restored else answered)
        self._just_restored = False
        self._note_failures(evidence, heard, mute, now)
        lost, news = {route.vantage for route in evidence.lost}, False
        for vantage in self.tracks.keys() - heard:
            track = self.tracks[vantage]
            if not track.withdrawn and vantage.partition("#")[0] in lost:
                track.withdrawn, track.silent_since, news = True, now, True
                self.unsaved.add(vantage)
            elif track.silent_since is None:
                track.silent_since = now
                self.unsaved.add(vantage)
        return news

    def _note_failures(self, evidence: Evidence, heard: set[str], mute: set[str], now: float) -> None:
        failed = {one.vantage: one.time for one in evidence.unanswered}
        for vantage in (self.failing & heard).difference(failed):
            self.tracks[vantage].failures = 0
            self.failing.remove(vantage)
            self.unsaved.add(vantage)
        for vantage, time in failed.items():
            state = self.tracks.get(vantage)
            if state and time != state.failed_at and (vantage not in mute or _has_reached(state)):
                state.fail(time, now)
                self.failing.add(vantage)
                self.unsaved.add(vantage)

    def confirm(
        self,
        now: float,
        rules: ShiftsConfig,
        is_heavy: Callable[[int], bool],
        *,
        late: bool,
        providers: Providers = lambda _: (),
    ) -> None:
        """Decide which moves have lasted, and which of them are more than churn. `late`: a shift is open."""
        suspect = False
        for kind, states in sorted(self._families().items(), key=lambda item: item[0] is not Kind.BGP):
            away = [state for state in states if state.streak]
            for state in away:
                if not state.confirmed:
                    self._confirm_alone(state, now, rules, is_heavy, late=late)
            self._believe_heavy(states, now, rules, is_heavy)
            churn, learns = self.churn[kind], self._ends_round(kind, len(states), now)
            recent = [s for s in away if s.streak and (not s.confirmed or now - s.since <= rules.window)]
            if learns:
                churn.age(rules.confirmations)
            if learns or not all(state.excess for state in recent):
                views = _views(states, recent, now, rules)
                for view, moves in zip(VIEWS, views, strict=True):
                    for movers, excess in churn.unusual(
                        moves, rules.flapping, providers, view, suspect=suspect
                    ):
                        for state in movers:
                            state.excess, state.confirmed = excess, True
                            state.testified |= view == "away"
                            self.touch(state)
            if learns:
                churn.learn(views, rules.confirmations)
                self.unsaved_churn.add(kind)
            suspect |= kind is Kind.BGP and any(state.excess for state in recent)

    def drifted(self, rules: ShiftsConfig, providers: Providers) -> list[VantageState]:
        """The confirmed moves of any age that go one way by more than churn would."""
        found = []
        for states in self._families().values():
            if not all(state.excess for state in states if state.confirmed):
                moves = Moves(states, (state for state in states if state.confirmed))
                unusual = Churn().unusual(moves, rules.flapping, providers, "drift")
                found += [state for movers, _ in unusual for state in movers]
        return found

    def _families(self) -> dict[Kind, list[VantageState]]:
        families: dict[Kind, list[VantageState]] = defaultdict(list)
        for kind, states in by_kind(state for state in self.present() if state.baseline).items():
            families[family_of(kind)] += states
        return families

    def _confirm_alone(
        self,
        state: VantageState,
        now: float,
        rules: ShiftsConfig,
        is_heavy: Callable[[int], bool],
        *,
        late: bool,
    ) -> None:
        stayed = state.has_stayed(now, rules.confirmations)
        # A row about a whole AS is no single sample, and a second may never come.
        whole = state.latest.probe_id is None and not state.recent_stray(now)
        if (stayed and state.settled) or (whole and is_heavy(state.latest.asn)):
            state.confirmed = True
            self.touch(state)
        elif stayed and state.streak > rules.confirmations:
            state.adopt(now, late=late)  # its first answer was the odd one
            self.touch(state)

    def _believe_heavy(
        self, states: Sequence[VantageState], now: float, rules: ShiftsConfig, is_heavy: Callable[[int], bool]
    ) -> None:
        """An AS that outweighs the threshold needs no company, once it has outlasted every false alarm."""
        alone = [
            state
            for state in states
            if state.confirmed
            and not state.excess
            and (state.latest.probe_id is None or state.streak >= 4 * rules.confirmations)
            and is_heavy(state.latest.asn)
        ]
        longest = max(state.recent_stray(now) for state in states) if alone else 0
        for state in alone:
            if state.latest.probe_id is None or state.streak >= 3 * longest:
                state.excess = 1.0
                self.touch(state)

    def _ends_round(self, kind: Kind, present: int, now: float) -> bool:
        """A feed confirms its routes all the time, so its rounds go by the clock."""
        churn, answers = self.churn[kind], self._answers[kind]
        if kind is Kind.BGP:
            ends = answers > 0 and abs(now - churn.sampled_at) >= _BGP_ROUND_SECONDS
        else:
            ends = answers >= _FULL_ROUND * present
        if ends:
            self._answers[kind], churn.sampled_at = 0, now
        return ends

    def age(self, now: float, rules: ShiftsConfig, *, in_shift: bool) -> None:
        """Forget the long silent, and let old moves become normal."""
        for vantage, track in list(self.tracks.items()):
            if track.silent_since is not None and now - track.silent_since > rules.drift_window:
                self.forget(vantage)
            elif in_shift:
                continue
            elif track.streak and now - track.since > rules.drift_window:
                track.adopt(now)
                self.touch(track)
            elif track.testified and not track.streak:
                track.testified = False
                self.touch(track)

    def accept(self, now: float, onset: float) -> None:
        """What has not answered since `onset` may have moved too, which would look like a second shift."""
        for vantage, track in list(self.tracks.items()):
            if track.silent_since is not None:
                if not track.withdrawn:
                    self.forget(vantage)
                continue
            if track.confirmed or (track.latest.time >= onset and not track.streak):
                settled = track.settled
                track.adopt(now)
                track.settled |= settled
            else:
                track.start_over(now)
            self.touch(track)

    def outdate(self, states: Iterable[VantageState]) -> None:
        for state in states:
            if not state.is_outdated:
                state.outdated_at = state.latest.time
                self.touch(state)

    def reinstate(self, site: str | None = None) -> None:
        """What was undone no longer contradicts the answers from before it."""
        for state in self.tracks.values():
            before = state.baseline and not state.streak and not state.late
            if state.is_outdated and before and (site is None or site in state.latest.sites):
                state.outdated_at = None
                self.touch(state)

    def restart_latecomers(self, now: float) -> None:
        for track in self.tracks.values():
            if track.late:
                track.start_over(now)
                self.touch(track)

    def keep_to(self, sites: Iterable[str]) -> None:
        """Forget baselines at sites that are no longer configured."""
        known = frozenset(sites)
        for vantage, track in list(self.tracks.items()):
            if not (track.home.sites | track.latest.sites) <= known:
                self.forget(vantage)

    def forget(self, vantage: str) -> None:
        del self.tracks[vantage]
        self.failing.discard(vantage)
        self.unsaved.add(vantage)

    def follow_clock(self, step: float) -> None:
        for track in self.tracks.values():
            track.since += step
            track.strayed_at += step
            track.appeared += step
            track.rerouted_at += step
            track.failing_since += step
            if track.silent_since is not None:
                track.silent_since += step
        self.unsaved |= self.tracks.keys()


def _views(
    states: Sequence[VantageState], recent: Sequence[VantageState], now: float, rules: ShiftsConfig
) -> tuple[Moves, Moves, Moves]:
    """In the order of VIEWS."""
    flappers = {state for state in states if state.strayed and state.recent_stray(now)}
    restless = {state for state in flappers if not state.is_calm(now, rules.confirmations)}
    stayed = [
        state
        for state in recent
        if state.confirmed
        or (
            state.settled
            and not state.is_bgp
            and state.streak >= rules.confirmations
            and now - state.since <= rules.window
        )
    ]

    def among(movers: Sequence[VantageState], left_out: set[VantageState]) -> Moves:
        return Moves([s for s in states if s not in left_out], [s for s in movers if s not in left_out])

    return among(recent, restless), Moves(states, stayed), among(stayed, flappers)


def heavy_in(catchment: Catchment, threshold: float) -> Callable[[int], bool]:
    """Says of an AS whether it alone has `threshold` of the routed weight."""

    def is_heavy(asn: int) -> bool:
        row, routed = catchment.row(asn), catchment.routed_weight
        return bool(row is not None and routed and catchment.weights[row] / routed >= threshold)

    return is_heavy


def providers_in(graph: AsGraph) -> Providers:
    @cache
    def providers(asn: int) -> tuple[int, ...]:
        node = graph.node(asn)
        return () if node is None else tuple(graph.asns[graph.providers.of(node)].tolist())

    return providers


def _has_reached(state: VantageState | None) -> bool:
    if state is None:
        return False
    return state.latest.kind is not Kind.TRACEROUTE or state.latest.rtt_ms is not None or state.failures > 0


def _is_another(old: Observation, new: Observation, reread: bool) -> bool:
    """A probe that changed its network, or one record under another configuration or map."""
    if new.probe_id is not None and old.asn != new.asn:
        return True
    same_record = old.path == new.path if new.kind is Kind.BGP else old.time == new.time
    return reread and same_record and old.sites != new.sites


def by_kind(tracks: Iterable[VantageState]) -> dict[Kind, list[VantageState]]:
    groups = defaultdict(list)
    for track in tracks:
        groups[track.latest.kind].append(track)
    return groups


def weighted_as_count(tracks: Iterable[VantageState]) -> int:
    """How many ASes they are in. A BGP route is no sample, so it counts twice."""
    listed = list(tracks)
    return len({t.latest.asn for t in listed}) + len({t.latest.asn for t in listed if t.is_bgp})
