"""The calibrated model in the operator's terms. docs/model.md describes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from catchmond.base.arrays import Flags, Floats
from catchmond.base.parallel import beside, unlocked_property
from catchmond.catchment.models.bounds import calibrated_bounds
from catchmond.catchment.models.inputs import KINDS, ModelInputs, ages, model_inputs
from catchmond.catchment.models.repairs import repairs_of
from catchmond.catchment.places.client_model import ClientModel
from catchmond.catchment.places.observed import Observed, observed_places, presence_of, vantages_of
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Catchment, Refit
from catchmond.evidence.observation import Observation
from catchmond.inference.calibrated.beliefs import belief_kernels
from catchmond.inference.calibrated.constants import FITTED, Constants, logistic
from catchmond.inference.calibrated.flows import flows
from catchmond.inference.calibrated.intervals import share_intervals
from catchmond.inference.calibrated.model import Solution, solve
from catchmond.inference.calibrated.offers import Offers
from catchmond.inference.calibrated.pooling import pooled
from catchmond.inference.calibrated.routing import RoutingInputs, lay_out, repaired_rgraph
from catchmond.inference.places.attraction import normalised
from catchmond.inference.places.constants import FITTED as FITTED_PLACES
from catchmond.inference.places.constants import PlaceConstants
from catchmond.inference.places.model import PlaceModel
from catchmond.inference.places.sparse import SparseRows
from catchmond.inference.places.upstreams import Exits, find_exits, find_neighbourhoods, next_hops
from catchmond.topology.places import country_numbers
from catchmond.topology.presence import Presence

# The openness of a route at which its place starts to count, and at which it alone counts.
_SLIGHTLY_OPEN, _WIDE_OPEN = 0.05, 0.8
_OWN_DOUBT_IF_SETTLED = 0.05


def laid_out(
    problem: Problem, observations: Sequence[Observation], any_length: bool = False, now: float | None = None
) -> tuple[ModelInputs, RoutingInputs]:
    """All the work that no constant changes."""
    inputs = model_inputs(problem, observations, now)
    graph, deployment = inputs.problem.graph, inputs.problem.deployment
    owners = problem.topology.organizations.owner_ids(graph.asns)
    return inputs, lay_out(
        graph, deployment, inputs.steps, inputs.observed, inputs.countries, owners, any_length
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibrated:
    """The model fitted to one prefix's evidence. Each step is taken when first needed."""

    problem: Problem
    observations: Sequence[Observation]
    any_length: bool = False
    now: float | None = None
    constants: Constants = FITTED
    place_constants: PlaceConstants = FITTED_PLACES

    @unlocked_property
    def _laid_out(self) -> tuple[ModelInputs, RoutingInputs]:
        belief_kernels.start()
        table = self.problem.weight_table
        problem = self.problem.with_ases(table.asns[table.values > 0].tolist()) if table else self.problem
        return laid_out(problem, self.observations, self.any_length, self.now)

    @property
    def inputs(self) -> ModelInputs:
        """Its problem has room for the observed and weighted ASes that the map lacks."""
        return self._laid_out[0]

    @property
    def routing(self) -> RoutingInputs:
        return self._laid_out[1]

    @unlocked_property
    def offers(self) -> Offers:
        return self.routing.offers(self.constants)

    @unlocked_property
    def _hops(self) -> SparseRows:
        return next_hops(self.offers)

    @unlocked_property
    def exits(self) -> Exits:
        links = self.inputs.problem.deployment.links
        return find_exits(self.routing, links, self.offers.order, self._hops, self.place_constants)

    @unlocked_property
    def live(self) -> Flags:
        """The sites that some route reaches. If the map lacks the origin altogether, those that are up."""
        reached = np.asarray(self.exits.sites.any(axis=0))
        if reached.any() or not self.observations:
            return reached
        sites = self.problem.config.sites.items()
        return np.array([name not in self.problem.down and not site.neighbours for name, site in sites])

    @unlocked_property
    def observed(self) -> Observed:
        return observed_places(self.problem, self.observations, ages(self.observations, self.now), self.live)

    @unlocked_property
    def trust(self) -> Floats:
        """How far each AS's place decides, and last that of any AS which the map lacks."""
        return np.clip((self.exits.openness - _SLIGHTLY_OPEN) / (_WIDE_OPEN - _SLIGHTLY_OPEN), 0, 1)

    @unlocked_property
    def solution(self) -> Solution:
        offers = self.offers
        belief_kernels.wait()
        return solve(self.routing, self.inputs.sightings, self.constants, offers)

    @unlocked_property
    def reliability(self) -> Floats:
        """By kind."""
        found, noise = np.full(len(KINDS), 1 - logistic(self.constants.noise)), self.solution.beliefs.noise
        found[: len(noise)] = 1 - noise
        return found

    @unlocked_property
    def clients(self) -> ClientModel:
        problem, offers, c = self.inputs.problem, self.offers, self.place_constants
        graph = problem.graph
        networks = cache(partial(find_neighbourhoods, graph, offers.order, self._hops, c))

        def by_place() -> Presence:
            if self.trust[offers.order].any():
                networks()
            return presence_of(problem, self.observed)

        presence = beside(by_place, lambda: self.solution)
        seen = vantages_of(problem, self.observed, presence, self.reliability**2)
        on_map = sum(np.diff(side.starts) for side in (graph.customers, graph.peers, graph.providers)) > 0
        routed = (
            ~(np.asarray(on_map & bool(len(self.exits.sites))) | problem.deployment.blocked) & self.live.any()
        )
        routed[offers.order] = self.live.any()

        # Belief propagation has weighed the observations of an AS as a whole, and only their places are left to tell.
        by_route = pooled(self.routing, self.solution, self.constants, self.trust[:-1] == 1)
        if not self.live.all():
            by_route = normalised(by_route * self.live)
        trust, has_parents = self.trust.copy(), offers.ends > offers.firsts
        trust[:-1][self.inputs.observed & ~has_parents] = (
            trust[:-1][has_parents].mean() if has_parents.any() else 1
        )
        cities = np.bincount(seen.at.nodes, seen.at.locations.is_city[seen.at.where], len(trust))
        doubts = c.own_doubt * (_OWN_DOUBT_IF_SETTLED + (1 - _OWN_DOUBT_IF_SETTLED) * trust)
        own = (np.bincount(seen.at.nodes, minlength=len(trust)) > 0) & ((trust > 0) | (cities > 1))
        return ClientModel(
            problem=problem,
            observed=self.observed,
            presence=presence,
            places=PlaceModel(self.observed.site_points, self.live, self.exits, networks, seen, c),
            by_route=by_route,
            homes=country_numbers(self.inputs.codes),
            trust=trust,
            own_doubts=np.where(own, doubts, np.inf),
            routed=routed,
        )

    def catchment(self) -> Catchment:
        model, problem = self.clients, self.inputs.problem
        probabilities, weights = model.by_as(), problem.weights
        rgraph = repaired_rgraph(self.offers, len(problem.sites))
        narrowed, possible, contradictions = calibrated_bounds(
            problem, rgraph, self.observations, probabilities, model.trust[:-1] > 0.5, model.places.seen
        )
        observed = int(np.count_nonzero(self.inputs.observed))
        counted = weights * model.routed
        openness = float(counted @ model.trust[:-1] / (counted.sum() or 1.0))
        low, high = share_intervals(probabilities, counted, observed, model.places.votes, openness)
        return Catchment(
            prefix=problem.config.name,
            model="calibrated",
            sites=problem.sites,
            asns=problem.graph.asns,
            weights=weights,
            probabilities=probabilities,
            possible=possible,
            narrowed=narrowed,
            rgraph=rgraph,
            contradictions=contradictions,
            repairs=repairs_of(
                problem, self.routing, partial(flows, self.solution.network, weights), probabilities
            ),
            share_intervals=dict(
                zip(problem.sites, zip(low.tolist(), high.tolist(), strict=True), strict=True)
            ),
            reliability={
                KINDS[kind].value: float(self.reliability[kind])
                for kind in np.union1d(self.inputs.sightings.kinds, self.observed.kinds)
            },
            refit=Refit(partial(_client_model, replace(self)), model),
        )


def _client_model(unfitted: Calibrated) -> ClientModel:
    return replace(unfitted).clients


def calibrated_catchment(
    problem: Problem,
    observations: Sequence[Observation] = (),
    *,
    any_length: bool = False,
    now: float | None = None,
    constants: Constants = FITTED,
) -> Catchment:
    return Calibrated(
        problem=problem, observations=observations, any_length=any_length, now=now, constants=constants
    ).catchment()
