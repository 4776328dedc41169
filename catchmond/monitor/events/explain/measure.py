"""How much weight moved, given the vantage points that did.

The witnesses say between which sites, and how much of each site left; the shares before turn that into weight.
The estimate after only refines it within the count's bounds, so no quirk of the model can invent a shift or hide
one. `diff`, `replay` and the daemon all measure here.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from statistics import median_low

import numpy as np

from catchmond.catchment.estimate import Estimator
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Catchment
from catchmond.config.schema import Model
from catchmond.evidence.observation import Observation
from catchmond.monitor.events.event import Cause, Flow, MovedAs, RoundTripChange, SiteChange
from catchmond.monitor.events.explain.causes import rank_causes
from catchmond.monitor.events.explain.flows import fit_flows, site_changes
from catchmond.monitor.events.explain.round_trips import measured_change, predicted_change
from catchmond.monitor.events.vantages.poll import Comparison, Poll, Way, poll
from catchmond.monitor.events.vantages.staleness import contradicted
from catchmond.monitor.events.vantages.vantage_set import providers_in, weighted_as_count
from catchmond.planning.forecast.movement import Movement, as_sizes, movement

_LEAST_CHANCE = 0.25
_MOST_ASES = 20
_BIAS = 1.4


@dataclass(frozen=True, kw_only=True)
class Measure:
    """Shares of the routed weight. Unless `modelled`, it rests on the count alone, which allows `at_most`."""

    share: float = 0.0
    at_most: float = 0.0
    modelled: bool = False
    flows: tuple[Flow, ...] = ()
    largest: tuple[MovedAs, ...] = ()
    causes: tuple[Cause, ...] = ()
    shares: tuple[SiteChange, ...] = ()
    rtt_ms: RoundTripChange | None = None


@dataclass
class Earlier:
    """The catchment before a shift, which stays the same while the shift grows."""

    basis: object = None
    catchment: Catchment | None = None


def measure(
    comparison: Comparison,
    worth_modelling: float = 0.0,
    catchments: tuple[Catchment, Catchment] | None = None,
    earlier: Earlier | None = None,
) -> Measure:
    """The model is spared where the count shows less than `worth_modelling`, or `catchments` are given."""
    lost, problem = comparison.lost_sites, comparison.snapshot.problem
    if not comparison.witnesses and not (lost and catchments):
        return Measure()
    rough = poll(comparison)
    at_most = 1.0 if lost else min(rough.high, 1.0)
    if at_most < worth_modelling:
        return Measure(share=min(rough.share, at_most), at_most=at_most)
    gained = gained_sites(comparison)
    catchments = catchments or _estimates(comparison, gained, earlier or Earlier())
    before, after = ({site: load.share for site, load in side.loads.items()} for side in catchments)
    comparison = replace(comparison, snapshot=replace(comparison.snapshot, catchment=catchments[0]))
    counted = _allowing_for_bias(poll(comparison, before, gained), comparison.rules.threshold)
    flows = fit_flows(counted, before, after, lost, gained)
    site_news = {site: f"site {site} is reached, and was not before" for site in gained}
    site_news |= comparison.announced | {site: f"site {site} is no longer reached" for site in lost}
    ways = {(flow.from_site, flow.to_site) for flow in flows}
    moved = movement(*catchments)
    return Measure(
        share=sum(flow.share for flow in flows),
        at_most=at_most,
        modelled=True,
        flows=flows,
        shares=site_changes(before, flows),
        rtt_ms=measured_change(comparison.witnesses) or predicted_change(catchments, moved),
        largest=_largest(problem, moved, list(counted.seen.values()), ways),
        causes=rank_causes(
            problem, catchments, comparison.tracks, comparison.witnesses, site_news, comparison.new_origins
        ),
    )


def _allowing_for_bias(counted: Poll, threshold: float) -> Poll:
    """Vantage points are no fair sample. The estimates may correct a large move for that, but not start or end one."""
    if counted.low <= 2 * threshold:
        return counted
    low, high = counted.low - counted.observed, counted.high - counted.observed
    return replace(
        counted, low=max(counted.observed + low / _BIAS, 2 * threshold), high=counted.observed + high * _BIAS
    )


def gained_sites(comparison: Comparison) -> frozenset[str]:
    """Those that many witnesses went to, and that hardly anyone reached before."""
    arrivals = defaultdict(list)
    for track in comparison.witnesses:
        arrivals[track.latest.sites].append(track)
    before = Counter(track.home.sites for track in comparison.tracks)
    return frozenset(
        min(sites)
        for sites, tracks in arrivals.items()
        if len(sites) == 1
        and comparison.is_many(weighted_as_count(tracks))
        and before[sites] <= 0.02 * len(tracks)
    )


def _estimates(
    comparison: Comparison, gained: frozenset[str], earlier: Earlier
) -> tuple[Catchment, Catchment]:
    """Always with the calibrated model: the paper's skips the contradictions that a shift consists of."""
    snapshot, witnesses = comparison.snapshot, set(comparison.witnesses)
    problem, states = snapshot.problem, comparison.everyone or comparison.tracks
    start = min(state.since for state in witnesses)
    present = [state for state in states if state.silent_since is None and not state.is_outdated]
    outdated = set(contradicted(present, comparison.witnesses, providers_in(problem.graph)))
    after = [state.latest for state in present if state not in outdated]
    any_length = snapshot.estimator.any_length or comparison.any_length
    estimator = Estimator(model="calibrated", any_length=any_length, now=snapshot.time)
    down_before = (comparison.down - comparison.lost_sites) | gained
    basis = start, down_before, problem.graph, problem.config, problem.weight_table, estimator.any_length
    if earlier.catchment is None or earlier.basis != basis:
        before = [seen for s in states if (seen := s.home if s in witnesses else s.as_of(start))]
        # Those who stayed have answered since, which must not make the witnesses' old answers look stale.
        then = replace(estimator, now=median_low(state.home.time for state in witnesses))
        earlier.basis, earlier.catchment = basis, _estimate(then, problem, before, down_before)
    return earlier.catchment, _estimate(estimator, problem, after, comparison.down | comparison.lost_sites)


def estimate_without(
    problem: Problem,
    observations: Sequence[Observation],
    down: frozenset[str],
    model: Model,
    any_length: bool,
) -> Catchment:
    """The catchment while some sites announce nothing."""
    return _estimate(Estimator(model=model, any_length=any_length), problem, observations, down)


def _estimate(
    estimator: Estimator, problem: Problem, observations: Sequence[Observation], down: frozenset[str]
) -> Catchment:
    live = sorted((seen for seen in observations if not seen.sites <= down), key=attrgetter("vantage"))
    return estimator.estimate(problem.with_down(down), live)


def _largest(
    problem: Problem, moved: Movement, seen: Sequence[MovedAs], flows: Collection[Way]
) -> tuple[MovedAs, ...]:
    """By size times the chance to have moved."""
    observed, chances = {one.asn for one in seen}, moved.chances
    found = list(seen)
    for row in np.argsort(-chances * as_sizes(problem, moved.asns, moved.weights)).tolist():
        if len(found) == len(seen) + _MOST_ASES:
            break
        if chances[row] < _LEAST_CHANCE or (asn := int(moved.asns[row])) in observed:
            continue
        old, new = moved.places[moved.change[row].argmin()], moved.places[moved.change[row].argmax()]
        if (old, new) in flows:
            share, chance = float(moved.weights[row]) / moved.total_weight, min(1.0, float(chances[row]))
            found.append(
                MovedAs(asn=asn, share=share, chance=chance, from_site=old, to_site=new, observed=False)
            )
    asns, shares = np.array([one.asn for one in found], np.int64), np.array([one.share for one in found])
    ranks = as_sizes(problem, asns, shares)
    order = np.argsort(-ranks * [one.chance for one in found], kind="stable")[:_MOST_ASES].tolist()
    return tuple(replace(found[at], name=problem.topology.organizations.name(found[at].asn)) for at in order)
