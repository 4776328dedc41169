"""A few thousand clients that stand for the Internet, so that a search can try hundreds of deployments.

An AS is drawn with a chance proportional to weight * sum over sites of p(site) / sqrt(share(site)), so that small
sites have clients too, and then weighs its weight over that chance. A small Internet is taken whole.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from catchmond.base.arrays import Floats, positions
from catchmond.catchment.latency.flows import HISTOGRAM_MS, Flows
from catchmond.catchment.places.answers import NEGLIGIBLE, Answers
from catchmond.catchment.places.client_model import ClientModel
from catchmond.catchment.result import Catchment
from catchmond.inference.places.sampling import systematic_sample
from catchmond.inference.places.sparse import SparseRows
from catchmond.planning.moves.changed_clients import with_sites
from catchmond.planning.moves.new_sites import NewSites
from catchmond.planning.moves.transition import by_flow
from catchmond.topology.clients import Clients
from catchmond.topology.presence import spans

MOST_ASES = 6000
_UNLIKELY, _MOST_ENTRIES = 0.02, 100_000


@dataclass(frozen=True, kw_only=True, slots=True)
class PlanLatency:
    """Round trips in ms, and the share on a detour. All are of the clients that have a place and a route."""

    p50: float
    p90: float
    mean: float
    detour_share: float
    detours: Mapping[str, float] = field(repr=False)
    histogram: Floats = field(repr=False, compare=False)

    def slower_than(self, ms: float) -> dict[str, float]:
        """By site, as `detours` is. `histogram` is [sites, steps of the round trip]."""
        slower = np.clip((HISTOGRAM_MS[1:] - ms) / np.diff(HISTOGRAM_MS), 0, 1)
        return dict(zip(self.detours, (self.histogram @ slower).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Sample:
    """`today` [clients, sites] and `weights` have a row for each of `answers.distinct`."""

    answers: Answers
    today: Floats
    weights: Floats

    @classmethod
    def of(cls, model: ClientModel, catchment: Catchment, most: int = MOST_ASES) -> Self:
        shares = np.array([load.share for load in catchment.loads.values()], np.float32)
        sizes = catchment.weights * (catchment.probabilities @ (1 / np.sqrt(shares + 1e-6)))
        presence, nodes = model.presence, positions(model.presence.asns, catchment.asns)
        # Drawn in order of country and site, so that each of those is drawn in proportion.
        table = catchment.probabilities
        order = np.lexsort(
            (table.max(axis=1), table.argmax(axis=1), presence.country[presence.starts[nodes]])
        )
        rows, chances = systematic_sample(sizes[order].astype(np.float64), most)
        rows = order[rows]
        nodes = nodes[rows]
        starts, entries = spans(presence.starts, nodes)
        weights = np.repeat(catchment.weights[rows] / chances, np.diff(starts)) * presence.share[entries]
        asns = np.repeat(catchment.asns[rows], np.diff(starts))
        kept, chances = systematic_sample(weights, 2 * most)  # a large AS may be in hundreds of cities
        answers = model.answers(
            Clients(asns=asns[kept], places=presence.places()[entries[kept]], weights=weights[kept] / chances)
        )
        return cls(
            answers,
            answers.probabilities.dense(len(answers.sites)),
            np.bincount(answers.index, answers.weights, len(answers.distinct)).astype(np.float32),
        )

    def latency(self, sites: NewSites, probabilities: Floats, detour_km: float) -> PlanLatency | None:
        """None if no client or no site has a place."""
        sites = self._as_drawn(sites, probabilities)
        if len(self.answers.probabilities.values) > _MOST_ENTRIES:
            # Every deployment gets the same random numbers, so that the difference between two is not noise.
            cutoffs = self._cutoffs[:, sites.origins]
            probabilities = np.maximum(probabilities, _UNLIKELY) * (probabilities > cutoffs)
        answers = with_sites(self.answers, sites, SparseRows.of_dense(probabilities, NEGLIGIBLE))
        flows = Flows(answers, detour_km)
        p50, p90, detour_share = flows.summary
        if p50 is None or p90 is None or detour_share is None:
            return None
        weights, count, at = flows.timed / flows.timed.sum(), len(sites.names), answers.distinct
        km = sites.attraction.km(at.locations.points)
        km = by_flow(sites.attraction, at.locations, km)[at.where[flows.owners], flows.sites]
        mean = weights @ sites.round_trips.ms(km, flows.sites, answers.delays[flows.owners])
        detours = np.bincount(flows.sites, weights * flows.on_detour, count)
        return PlanLatency(
            p50=p50,
            p90=p90,
            mean=round(float(mean), 3),
            detour_share=detour_share,
            detours=dict(zip(sites.names, detours.tolist(), strict=True)),
            histogram=flows.histogram(),
        )

    def unsure_share(self, sites: NewSites, probabilities: Floats) -> float:
        """The share that is expected to move to another site than the one at which it gains most."""
        gains = np.maximum(probabilities - sites.of_today(self.today), 0)
        return float(self.weights @ (gains.sum(axis=1) - gains.max(axis=1)) / (self.weights.sum() or 1.0))

    def _as_drawn(self, sites: NewSites, probabilities: Floats) -> NewSites:
        """An added site's attraction says where in a country its clients are, so it must match what the site draws."""
        attraction, at = sites.attraction, self.answers.distinct
        weights, drawn = np.bincount(at.where, self.weights, len(at.locations)), self.weights @ probabilities
        for _ in range(4 if sites.added.any() else 0):
            steps = np.log((drawn + 1e-9) / (weights @ attraction.of(at.locations) + 1e-9)) * sites.added
            attraction = replace(
                attraction, levels=attraction.levels + np.clip(steps, -4, 4).astype(np.float32)
            )
        return replace(sites, attraction=attraction)

    @cached_property
    def _cutoffs(self) -> Floats:
        rows, sites = self.today.shape
        return np.random.default_rng(0).random((rows, sites + 1), np.float32) * np.float32(_UNLIKELY)
