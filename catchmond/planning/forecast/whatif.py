"""One scenario's effect: the catchment before and after, what moves, and what prepending could still change."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Unpack

from catchmond.base.arrays import Floats
from catchmond.catchment.documents import catchment_document, clients_document
from catchmond.catchment.estimate import Settings
from catchmond.catchment.places.answers import Answers
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Catchment
from catchmond.config.latency import DETOUR_KM
from catchmond.config.scenario import Scenario
from catchmond.evidence.observation import Observation
from catchmond.planning.forecast.capacity import capacities, overloads
from catchmond.planning.forecast.learning_forecaster import forecaster_for
from catchmond.planning.forecast.movement import AffectedAs, Move, Movement, as_sizes, movement
from catchmond.planning.forecast.outcome import latency_document
from catchmond.planning.moves.sample import PlanLatency

LARGEST = 20


@dataclass(frozen=True, kw_only=True, slots=True)
class Hold:
    """A site's share in two parts. No prepending moves what it holds by preference.

    The rest, ties included, it holds by path length.
    """

    by_preference: float
    by_length: float


@dataclass(frozen=True, kw_only=True, eq=False)
class WhatIf:
    """`problem` is the new deployment. `overloaded` gives each such site's load as a multiple of its capacity."""

    scenario: Scenario
    problem: Problem
    before: Catchment
    after: Catchment
    movement: Movement
    largest: Sequence[AffectedAs]
    largest_lost: Sequence[AffectedAs]
    holds: Mapping[str, Hold]
    overloaded: Mapping[str, float]
    latency_before: PlanLatency | None = None
    latency: PlanLatency | None = None


def what_if(
    problem: Problem,
    observations: Sequence[Observation],
    scenario: Scenario,
    *,
    earlier: Sequence[Sequence[Observation]] = (),
    detour_km: float = DETOUR_KM,
    **settings: Unpack[Settings],
) -> WhatIf:
    """Each item of `earlier` holds what was seen under one earlier deployment. Raises UsageError if impossible."""
    forecaster = forecaster_for(problem, observations, earlier, planned=scenario.add_sites, **settings)
    forecaster.detour_km = detour_km
    edited = forecaster.edited(scenario)
    before, after = forecaster.before, forecaster.predict(edited)
    moved = movement(before, after)
    sizes = as_sizes(problem, moved.asns, moved.weights)
    return WhatIf(
        scenario=scenario,
        problem=edited,
        before=before,
        after=after,
        movement=moved,
        largest=moved.largest(LARGEST, sizes),
        largest_lost=moved.largest(LARGEST, sizes, lost=True),
        holds=_holds(after, forecaster.parts_by_preference(edited, after)),
        overloaded=overloads(after, capacities(edited.config, before.routed_weight)),
        latency_before=forecaster.latency_of(forecaster.problem, before),
        latency=forecaster.latency_of(edited, after),
    )


def _holds(catchment: Catchment, parts: Floats) -> dict[str, Hold]:
    return {
        site: Hold(by_preference=part * load.share, by_length=(1 - part) * load.share)
        for (site, load), part in zip(catchment.loads.items(), parts.tolist(), strict=True)
    }


def whatif_document(result: WhatIf, per_as: bool = False, answers: Answers | None = None) -> dict[str, Any]:
    """`infer`'s document for the new deployment, plus `scenario`, `before`, `latency` and `changes`."""
    moved, organizations = result.movement, result.problem.topology.organizations

    def affected(found: AffectedAs) -> dict[str, Any]:
        return {
            "asn": found.asn,
            "name": organizations.name(found.asn),
            "weight": found.weight,
            "chance": found.chance,
            "from": found.source,
            "to": found.destination,
        }

    clients = {} if answers is None else {"clients": clients_document(answers)}
    return (
        catchment_document(result.after, per_as=per_as)
        | clients
        | {
            "latency": {
                "before": latency_document(result.latency_before),
                "after": latency_document(result.latency),
            },
            "scenario": result.scenario.document(),
            "before": catchment_document(result.before)["sites"],
            "changes": {
                "summary": result.scenario.summary(),
                "moved_share": moved.moved_share,
                "moves": [move_document(move) for move in moved.moves()],
                "largest": [affected(found) for found in result.largest],
                "lost": {
                    "ases": len(moved.lost_ases),
                    "weight": moved.lost_weight,
                    "share": moved.lost_weight / moved.total_weight,
                    "largest": [affected(found) for found in result.largest_lost],
                },
                "held": {site: asdict(hold) for site, hold in result.holds.items()},
                "over_capacity": dict(result.overloaded),
            },
        }
    )


def move_document(move: Move) -> dict[str, Any]:
    return {"from": move.source, "to": move.destination, "weight": move.weight, "share": move.share}
