"""Two sets of evidence side by side, measured like a shift. A change of answer needs no confirmation."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from catchmond.catchment.estimate import Estimator
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Catchment
from catchmond.config.schema import Config
from catchmond.evidence.observation import Evidence, Kind, Observation
from catchmond.monitor.events.detect.distant import SiteMap, distant_moves
from catchmond.monitor.events.detect.reach import lost_sites
from catchmond.monitor.events.detect.shift import shift_event
from catchmond.monitor.events.event import Event, Flow
from catchmond.monitor.events.explain.measure import estimate_without, gained_sites, measure
from catchmond.monitor.events.vantages.poll import Comparison, poll
from catchmond.monitor.events.vantages.vantage_set import VantageSet, heavy_in, providers_in
from catchmond.monitor.events.vantages.vantage_state import VantageState
from catchmond.monitor.snapshot import Snapshot

_MOST_CHURN_FLOWS = 50


@dataclass(frozen=True, kw_only=True)
class Difference:
    """`before` and `after` rest on all of their side's evidence, and `shift` on the `compared` vantages.

    Of those that `changed` site, `shift` holds the moves that chance does not explain, and `churn` the rest.
    """

    sites: tuple[str, ...]
    before: Catchment
    after: Catchment
    shift: Event
    compared: int
    only_before: int
    only_after: int
    lost_sites: tuple[str, ...]
    gained_sites: tuple[str, ...]
    changed: int = 0
    within_metro_share: float = 0.0
    churn: tuple[Flow, ...] = ()
    distant_moves: tuple[Event, ...] = ()

    @property
    def churn_share(self) -> float:
        return sum(flow.share for flow in self.churn)

    def shares(self, site: str) -> tuple[float, float]:
        """Before, and after the flows. So other coverage on the later side moves nothing."""
        before = self.before.loads[site].share
        return before, next((one.after for one in self.shift.shares if one.site == site), before)

    def document(self) -> dict[str, Any]:
        shift = self.shift.document()
        return {
            "prefix": self.after.prefix,
            "model": self.after.model,
            "sites": {s: dict(zip(("before", "after"), self.shares(s), strict=True)) for s in self.sites},
            "vantages": {
                "compared": self.compared,
                "changed": self.changed,
                "only_before": self.only_before,
                "only_after": self.only_after,
            },
            "lost_sites": list(self.lost_sites),
            "gained_sites": list(self.gained_sites),
            **{
                key: shift[key]
                for key in ("summary", "moved_share", "flows", "largest", "causes", "evidence", "rtt_ms")
            },
            "within_metro_share": self.within_metro_share,
            "churn_share": self.churn_share,
            "churn": [asdict(flow) for flow in self.churn[:_MOST_CHURN_FLOWS]],
            "distant_moves": [
                {key: event.document()[key] for key in ("summary", "sites", "moved_share", "witnesses")}
                for event in self.distant_moves
            ],
        }


def compare(config: Config, problem: Problem, before: Evidence, after: Evidence) -> Difference:
    estimator, rules, sites = Estimator.of(config), config.shifts, frozenset(problem.sites)
    old, new = (_at_known_sites(side, sites) for side in (before, after))
    tracks = [_track(*pair) for pair in _pairs(old, new)]
    panel = _all_vantages(tracks, old, new, {route.vantage for route in after.lost})
    found = {event.subject for event in lost_sites(problem.config, panel, rules, {}, 0.0)}
    lost = sites & (found | (after.down - before.down))
    catchment = estimate_without(problem, new, lost | after.down, estimator.model, estimator.any_length)
    is_heavy = heavy_in(catchment, rules.threshold)
    panel.confirm(0.0, rules, is_heavy, late=True, providers=providers_in(problem.graph))
    changed = [track for track in tracks if track.streak]
    snapshot = Snapshot(time=0.0, problem=problem, evidence=after, catchment=catchment, estimator=estimator)
    moves = Comparison(snapshot=snapshot, tracks=tracks, witnesses=changed, rules=rules, lost_sites=lost)
    gained = gained_sites(moves)
    for track in changed:
        if track.home.sites <= lost or track.latest.sites <= gained:
            track.believe()
        track.testified = True
    moves = replace(moves, witnesses=[track for track in changed if track.excess])
    earlier = estimate_without(problem, old, gained | before.down, estimator.model, estimator.any_length)
    shift = shift_event(moves, measure(moves, catchments=(earlier, catchment)))
    site_map = SiteMap(problem.config)
    return Difference(
        sites=problem.sites,
        before=earlier,
        after=catchment,
        shift=shift,
        compared=len(tracks),
        changed=len(changed),
        only_before=len(old) - len(tracks),
        only_after=len(new) - len(tracks),
        lost_sites=tuple(sorted(lost)),
        gained_sites=tuple(sorted(gained)),
        within_metro_share=sum(
            flow.share for flow in shift.flows if site_map.share_metro({flow.from_site, flow.to_site})
        ),
        churn=_churn(replace(moves, witnesses=[track for track in changed if not track.excess]), earlier),
        distant_moves=tuple(distant_moves(moves, site_map, {})),
    )


def _all_vantages(
    paired: list[VantageState], old: list[Observation], new: list[Observation], withdrawn: set[str]
) -> VantageSet:
    tracks = {seen.vantage: replace(_track(seen, seen), baseline=None) for seen in new}
    tracks |= {track.latest.vantage: track for track in paired}
    for seen in old:
        if seen.vantage in withdrawn:
            tracks[seen.vantage] = replace(VantageState.of(seen, 0.0), withdrawn=True, silent_since=0.0)
    return VantageSet(tracks)


def _churn(moves: Comparison, before: Catchment) -> tuple[Flow, ...]:
    flows = poll(moves, {site: load.share for site, load in before.loads.items()}).flows
    ranked = sorted(flows.items(), key=lambda item: (-item[1], str(item[0])))
    return tuple(Flow(from_site=old, to_site=new, share=share) for (old, new), share in ranked if share)


def _at_known_sites(evidence: Evidence, sites: frozenset[str]) -> list[Observation]:
    """Stored evidence may name a site that has since left the configuration."""
    return [replace(seen, sites=seen.sites & sites) for seen in evidence.observations if seen.sites & sites]


def _pairs(old: list[Observation], new: list[Observation]) -> Iterator[tuple[Observation, Observation]]:
    """By vantage. Two tools name a collector peer differently, so those left over are paired by their AS."""
    earlier = {(seen.vantage, seen.asn): seen for seen in old}
    unpaired = defaultdict(list)
    for seen in new:
        if partner := earlier.pop((seen.vantage, seen.asn), None):
            yield partner, seen
        elif seen.kind is Kind.BGP:
            unpaired[seen.asn].append(seen)
    for seen in earlier.values():
        if seen.kind is Kind.BGP and unpaired[seen.asn]:
            yield seen, unpaired[seen.asn].pop(0)


def _track(old: Observation, new: Observation) -> VantageState:
    moved = old.sites.isdisjoint(new.sites)
    return VantageState(
        latest=new,
        baseline=old,
        since=0.0,
        left_at=new.time,
        settled=True,
        streak=int(moved),
        confirmed=moved,
    )
