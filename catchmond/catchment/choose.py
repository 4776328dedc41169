"""What to measure, in the operator's terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints, positions
from catchmond.base.progress import Progress, no_progress
from catchmond.catchment.estimate import Estimator, Settings
from catchmond.catchment.models.calibrated import Calibrated
from catchmond.catchment.places.client_model import ClientModel
from catchmond.catchment.problem import Problem
from catchmond.config.schema import Objective
from catchmond.evidence.observation import Observation
from catchmond.inference.places.sampling import systematic_sample
from catchmond.inference.selection.certainty import select_for_certainty
from catchmond.inference.selection.error_gains import ErrorGains
from catchmond.inference.selection.greedy import Budget, Candidates, Gains, greedy
from catchmond.inference.selection.place_gains import PlaceGains
from catchmond.topology.cities import clean_places
from catchmond.topology.clients import Clients

DEFAULT_OBJECTIVE: Objective = "error"

_NEGLIGIBLE = 0.05  # of the weight
_SAMPLE, _CANDIDATES_PART = 3000, 0.75
_MOST_ASES = 6000  # more than host RIPE Atlas probes
_LEAST_ERROR = 0.1  # so that a shift is looked for even where the model is sure


@dataclass(frozen=True, kw_only=True, slots=True)
class Candidate:
    """A measurement that could be made. One that `traces` reveals the path too. `cost` is above zero."""

    asn: int
    probe_id: int | None = None
    country: str | None = None
    cost: float = 1.0
    traces: bool = False
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Choice:
    """`index` is the candidate's position among those offered. `gain` is in the unit of the weights."""

    index: int
    candidate: Candidate
    gain: float


def choose(
    problem: Problem,
    observations: Sequence[Observation],
    candidates: Sequence[Candidate],
    budget: Budget,
    *,
    objective: Objective = DEFAULT_OBJECTIVE,
    seed: int = 0,
    progress: Progress = no_progress,
    **settings: Unpack[Settings],
) -> list[Choice]:
    """Best first. Shorter than the budget allows once nothing more would gain anything.

    `model` says whose R-graph the certainty objective works on.
    """
    estimator = Estimator(**settings)
    if objective == "error":
        model = estimator.calibrated(problem, observations)
        offered, costs = list(range(len(candidates))), np.array([one.cost for one in candidates], np.float64)
        picks = greedy(_ErrorDrop(model, candidates), costs, budget, lazy=True, progress=progress)
    else:
        catchment = estimator.estimate(problem, observations)
        offered, arrays = _as_arrays(candidates, catchment.asns)
        picks = select_for_certainty(
            catchment.rgraph,
            catchment.on_the_graph,
            catchment.weights,
            arrays,
            budget,
            seed=seed,
            progress=progress,
        )
    return [
        Choice(index=offered[pick.candidate], candidate=candidates[offered[pick.candidate]], gain=pick.gain)
        for pick in picks
    ]


def _as_arrays(candidates: Sequence[Candidate], asns: Ints) -> tuple[list[int], Candidates]:
    """Those that are in the graph, and their positions among all."""
    rows = positions(asns, [candidate.asn for candidate in candidates])
    offered = np.flatnonzero(rows >= 0).tolist()
    return offered, Candidates(
        nodes=rows[offered],
        costs=np.array([candidates[index].cost for index in offered], np.float64),
        traces=np.array([candidates[index].traces for index in offered], np.bool_),
    )


class _ErrorDrop:
    """The gains for the weight that routes settle, plus those for the weight that places decide."""

    def __init__(self, model: Calibrated, candidates: Sequence[Candidate]) -> None:
        problem, trust = model.inputs.problem, model.trust[:-1]
        weights = problem.weights * (np.bincount(model.offers.order, minlength=len(trust)) > 0)
        by_place = weights @ trust / weights.sum() if weights.any() else float(model.live.any())
        self._parts: list[tuple[Gains, Ints]] = []
        if by_place < 1 - _NEGLIGIBLE:
            offered, arrays = _as_arrays(candidates, problem.graph.asns)
            numbers = np.full(len(candidates), -1)
            numbers[offered] = np.arange(len(offered))
            self._parts.append((ErrorGains(model.solution, problem.weights * (1 - trust), arrays), numbers))
        if by_place > _NEGLIGIBLE and candidates and model.live.sum() > 1:
            kept = _shortlist(problem, candidates)
            gains = _place_gains(
                model.clients, [candidates[index] for index in np.flatnonzero(kept).tolist()]
            )
            self._parts.append((gains, np.where(kept, np.cumsum(kept) - 1, -1)))

    def expected(self, candidates: Ints) -> Floats:
        total = np.zeros(len(candidates))
        for gains, numbers in self._parts:
            if (known := numbers[candidates] >= 0).any():
                total[known] += gains.expected(numbers[candidates[known]])
        return total

    def take(self, candidate: int) -> None:
        for gains, numbers in self._parts:
            if numbers[candidate] >= 0:
                gains.take(int(numbers[candidate]))


def _shortlist(problem: Problem, candidates: Sequence[Candidate]) -> Flags:
    """Where a whole Internet is on offer: the ASes with most weight, their customers' included."""
    asns, owners = np.unique([one.asn for one in candidates], return_inverse=True)
    graph, weights = problem.graph, problem.weights
    behind = weights + np.bincount(graph.customers.owners(), weights[graph.customers.nodes], len(graph))
    order = np.argsort(-np.append(behind, 0)[graph.nodes(asns)], kind="stable")
    return np.asarray(np.argsort(order)[owners] < _MOST_ASES)


def _place_gains(model: ClientModel, candidates: Sequence[Candidate]) -> PlaceGains:
    asns, north, east = np.array([(one.asn, one.latitude, one.longitude) for one in candidates], np.float64).T
    places = clean_places(north, east, np.array([one.country or "" for one in candidates], "U2"))
    offered = Clients(asns=asns.astype(np.int64), places=places)

    sample = model.answers(_sample(model, offered))
    found = sample.probabilities
    errors = 1 - np.bincount(found.owners(), found.values**2, len(sample.distinct))
    stakes = np.bincount(sample.index, sample.weights) * (_LEAST_ERROR + errors) / 2
    at, index = model.distinct(offered)
    customers = np.append(np.diff(model.problem.graph.customers.starts), 0)[at.nodes]
    return PlaceGains(model.places, at, index, sample.distinct, stakes, customers)


def _sample(model: ClientModel, offered: Clients) -> Clients:
    """Clients that stand for all the weight that places decide."""
    presence, problem = model.presence, model.problem
    owners, places = presence.owners(), presence.places()
    weights = (problem.weights * model.routed * model.trust[:-1])[owners] * presence.share
    everyone = Clients(asns=presence.asns[owners], places=places)
    by_place = np.lexsort((places.longitude, places.country))
    if problem.weight_table is not None:
        return _drawn(everyone, weights, by_place, _SAMPLE)

    # Nothing says who matters, and most ASes are known by country alone. The candidates are real clients in
    # known places, so they stand for a part of the weight, each AS alike.
    _, numbers, sizes = np.unique(offered.asns, return_inverse=True, return_counts=True)
    own = weights.sum() / len(sizes) / sizes[numbers]
    by_as = np.lexsort((offered.places.longitude, offered.asns))
    parts = (
        _drawn(everyone, weights * (1 - _CANDIDATES_PART), by_place, round(_SAMPLE * (1 - _CANDIDATES_PART))),
        _drawn(offered, own * _CANDIDATES_PART, by_as, round(_SAMPLE * _CANDIDATES_PART)),
    )
    return Clients.joined(parts)


def _drawn(clients: Clients, weights: Floats, order: Ints, most: int) -> Clients:
    drawn, chances = systematic_sample(weights[order], most)
    rows = order[drawn]
    return Clients(asns=clients.asns[rows], places=clients.places[rows], weights=weights[rows] / chances)
