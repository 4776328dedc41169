"""Where the load goes when one thing fails: a site, a session with a neighbour, a provider, or a transit link."""

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from catchmond.base.progress import Progress, no_progress
from catchmond.catchment.documents import catchment_document
from catchmond.catchment.geography import site_metros
from catchmond.config.scenario import Scenario, SiteChange
from catchmond.planning.forecast.batch import run_all
from catchmond.planning.forecast.capacity import capacities, excess_loads, overloads
from catchmond.planning.forecast.edit import NothingAnnouncedError
from catchmond.planning.forecast.forecaster import Forecaster
from catchmond.planning.forecast.link_loads import link_loads
from catchmond.planning.forecast.movement import Move
from catchmond.planning.forecast.outcome import latency_document
from catchmond.planning.forecast.whatif import move_document
from catchmond.planning.moves.sample import PlanLatency
from catchmond.planning.search.levers import known_neighbours
from catchmond.topology.graph import Relation

FailureKind = Literal["site", "metro", "neighbour", "provider", "link"]

_WORTH_A_TRIAL = 0.001


@dataclass(frozen=True, kw_only=True)
class Failure:
    kind: FailureKind
    name: str
    scenario: Scenario


@dataclass(frozen=True, kw_only=True)
class Impact:
    """`shares` are of what still has a route. `overloaded` gives loads as multiples of capacity.

    `unsure_share`, for a site, is expected to go elsewhere than predicted.
    """

    failure: Failure
    shares: Mapping[str, float]
    moves: Sequence[Move]
    moved_share: float
    lost_share: float
    overloaded: Mapping[str, float]
    latency: PlanLatency | None = None
    unsure_share: float = 0.0


def failures(forecaster: Forecaster, *, peers: int, links: int) -> list[Failure]:
    """Every site, metro and provider, and the busiest `peers` other neighbours and `links` links between ASes.

    A `neighbour` failure is of one session. A `provider` fails as a whole, at every site and for all its customers.
    Where no site's neighbours are known, only sites and metros fail.
    """
    problem = forecaster.problem
    config = problem.config
    found = [Failure(kind="site", name=site, scenario=Scenario(withdraw=(site,))) for site in problem.sites]
    for metro, count in Counter(site_metros(config).values()).items():
        if count > 1:
            found.append(Failure(kind="metro", name=metro, scenario=Scenario(withdraw_metros=(metro,))))
    sessions = {
        (name, asn): kind
        for name, site in config.sites.items()
        for asn, kind in known_neighbours(problem, site).items()
    }
    if not sessions:
        return found
    loads = link_loads(forecaster.before, links)
    transit = [session for session, kind in sessions.items() if kind is Relation.PROVIDER]
    busy = [
        session for session in loads.to_sites if sessions.get(session) in (Relation.PEER, Relation.CUSTOMER)
    ]
    for site, asn in transit + busy[:peers]:
        scenario = Scenario(sites={site: SiteChange(drop=(asn,))})
        found.append(Failure(kind="neighbour", name=f"AS{asn} at {site}", scenario=scenario))
    for asn in dict.fromkeys(asn for _, asn in transit):
        found.append(Failure(kind="provider", name=f"AS{asn}", scenario=Scenario(fail_ases=(asn,))))
    for one, other in loads.between_ases:
        if problem.graph.relation(one, other) is not None:
            found.append(
                Failure(kind="link", name=f"AS{one}-AS{other}", scenario=Scenario(fail_links=((one, other),)))
            )
    return found


def impacts(
    forecaster: Forecaster, failing: Sequence[Failure], executor: Executor, progress: Progress = no_progress
) -> list[Impact]:
    """The worst first: by the overload, then by what loses its route, then by what moves."""
    forecaster.outcome(Scenario()).find_latency()  # once, and not in every thread
    found = run_all(partial(_impact, forecaster), failing, executor, progress)
    return sorted(
        found, key=lambda i: (-max(i.overloaded.values(), default=0), -round(i.lost_share, 2), -i.moved_share)
    )


def _impact(forecaster: Forecaster, failure: Failure) -> Impact:
    before = forecaster.before
    try:
        outcome = forecaster.outcome(failure.scenario)
    except NothingAnnouncedError:
        moves = [
            Move(source=site, destination=None, weight=load.expected, share=load.share)
            for site, load in before.loads.items()
        ]
        return Impact(failure=failure, shares={}, moves=moves, moved_share=1.0, lost_share=1.0, overloaded={})
    total, learns = outcome.routed_weight or 1.0, failure.kind == "site" and forecaster.model != "paper"
    return Impact(
        failure=failure,
        shares={site: load / total for site, load in outcome.loads.items()},
        moves=outcome.moves(),
        moved_share=outcome.moved_share,
        lost_share=outcome.lost_share,
        overloaded=excess_loads(outcome.loads, capacities(forecaster.problem.config, before.routed_weight)),
        latency=outcome.find_latency(),
        unsure_share=outcome.find_unsure_share() if learns else 0.0,
    )


def impact_document(impact: Impact) -> dict[str, Any]:
    return {
        "kind": impact.failure.kind,
        "name": impact.failure.name,
        "scenario": impact.failure.scenario.document(),
        "shares": dict(impact.shares),
        "moved_share": impact.moved_share,
        "lost_share": impact.lost_share,
        "moves": [move_document(move) for move in impact.moves],
        "over_capacity": dict(impact.overloaded),
        "latency": latency_document(impact.latency),
    }


def trials(found: Sequence[Impact], count: int = 3) -> list[Impact]:
    """The withdrawals that would teach most: those with the largest share whose next site is in doubt."""
    unsure = [impact for impact in found if impact.unsure_share > _WORTH_A_TRIAL]
    return sorted(unsure, key=lambda impact: -impact.unsure_share)[:count]


def resilience_document(forecaster: Forecaster, found: Sequence[Impact]) -> dict[str, Any]:
    before = forecaster.before
    limits = capacities(forecaster.problem.config, before.routed_weight)
    return catchment_document(before) | {
        "over_capacity": overloads(before, limits),
        "latency": latency_document(forecaster.latency_of(forecaster.problem, before)),
        "failures": [impact_document(impact) for impact in found],
        "trials": [
            {"scenario": one.failure.scenario.document(), "unsure_share": one.unsure_share}
            for one in trials(found)
        ],
    }
