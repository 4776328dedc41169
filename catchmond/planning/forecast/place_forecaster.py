"""Forecasts where sites share their neighbours: the place model's answers, moved. Nothing is fitted again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Unpack

import numpy as np

from catchmond.base.arrays import Flags, Floats
from catchmond.catchment.estimate import Settings
from catchmond.catchment.geography import site_coordinates
from catchmond.catchment.models.bounds import calibrated_bounds
from catchmond.catchment.problem import Problem, announced_hops, site_neighbours
from catchmond.catchment.result import Catchment, Refit
from catchmond.config.prefix import PrefixConfig, Site
from catchmond.config.scenario import Scenario
from catchmond.evidence.observation import Observation
from catchmond.inference.places.attraction import normalised
from catchmond.inference.places.locations import Locations
from catchmond.inference.places.vantages import Presences
from catchmond.inference.routing.build import build_rgraph
from catchmond.planning.forecast.edit import edited_config
from catchmond.planning.forecast.forecaster import Forecaster
from catchmond.planning.forecast.movement import differences, least_flows, places_of, rows_for
from catchmond.planning.forecast.outcome import Outcome
from catchmond.planning.learning.seen import classify, seen_routes, with_seen_links
from catchmond.planning.moves.changed_clients import CHUNK, Change, ChangedClients, changed_answers
from catchmond.planning.moves.constants import FITTED, MoveConstants
from catchmond.planning.moves.hearing import Hearing, extra_hops, held_by_peering
from catchmond.planning.moves.new_sites import NewSites
from catchmond.planning.moves.next_choice import NextChoice
from catchmond.planning.moves.second_choices import EarlierAnswers, SecondChoices, with_trial
from catchmond.planning.moves.transition import Transition
from catchmond.topology.clients import Clients
from catchmond.topology.presence import spans

_SIGMAS = 1.645  # of a 90% interval
_MOSTLY_OPEN = 0.5
_NEGLIGIBLE = 1e-3
_HEARINGS_KEPT = 16
_UNLISTED = Site()


def places_decide(
    problem: Problem, planned: Mapping[str, Site], earlier: Sequence[Sequence[Observation]]
) -> bool:
    """Whether most routes end at a neighbour of several sites, or a planned site with a place shares one."""
    config = edited_config(problem, Scenario(add_sites=dict(planned)))
    placed = dict(zip(config.sites, np.isfinite(site_coordinates(config)[0]).tolist(), strict=True))
    if sum(placed.values()) < 2 and any(one.path for seen in earlier for one in seen):
        return False
    if not any(site.neighbours for site in config.sites.values()):
        return len(config.sites) > 1
    links = problem.deployment.links
    for name, site in planned.items():
        neighbours = problem.graph.nodes(list(site.providers or site_neighbours(config, site, problem.graph)))
        if placed[name] and np.isin(neighbours, links.nodes).any():
            return True
    if np.bincount(links.nodes).max(initial=0) < 2:
        return False
    hearing = Hearing.of(problem, False)
    routed = np.diff(hearing.exits.chances.starts)[:-1] > 0
    weights = rows_for(hearing.asns, problem.graph.asns, problem.weights, 0) * routed
    return bool(weights @ hearing.exits.openness[:-1] > _MOSTLY_OPEN * weights.sum())


class PlaceForecaster(Forecaster):
    """Without observations of today, the earlier deployment that showed most of today's sites stands in for them."""

    def __init__(
        self,
        problem: Problem,
        observations: Sequence[Observation],
        earlier: Sequence[Sequence[Observation]] = (),
        planned: Mapping[str, Site] | None = None,
        *,
        before: Catchment | None = None,
        constants: MoveConstants = FITTED,
        **settings: Unpack[Settings],
    ) -> None:
        sites = frozenset(problem.sites)
        if earlier and not observations:
            fullest = max(earlier, key=lambda seen: len(sites & {s for one in seen for s in one.sites}))
            observations = [one for one in fullest if one.sites <= sites]
        self._set_up(observations, settings)
        self.before = before or self.estimator.estimate(problem, observations)
        self.clients, self.constants = self.before.clients, constants
        seen = seen_routes(observations, problem.sites)
        self.problem = with_seen_links(problem, classify(problem, [seen])) if seen.uses else problem
        self._all_sites = (*problem.sites, *(planned or ()))
        self._earlier = [EarlierAnswers.of(self.clients, one, self._all_sites) for one in earlier]
        self._modelled_choice = NextChoice(self.clients.places, constants)
        self._next_choice = SecondChoices(self._modelled_choice, self._earlier)
        self._hearings: dict[object, Hearing] = {}

    def predict(self, problem: Problem, *, bounds: bool = True) -> Catchment:
        if problem is self.problem:
            return self.before
        transition, change = self.change(problem.config)
        problem = problem.with_ases(self.before.asns.tolist())
        asns, sites = problem.graph.asns, transition.sites
        probabilities = rows_for(asns, self.before.asns, self._by_as(transition, change), 0)
        probabilities[problem.deployment.blocked] = 0
        rgraph = build_rgraph(problem.graph, problem.deployment, any_length=self.any_length)
        is_open = rows_for(asns, self.before.asns, self.clients.trust[:-1] > 0.5, True)
        narrowed, possible, _ = calibrated_bounds(problem, rgraph, (), probabilities, is_open)
        after = replace(
            self.before,
            sites=sites.names,
            asns=asns,
            weights=problem.weights,
            probabilities=probabilities,
            possible=possible,
            narrowed=narrowed,
            rgraph=rgraph,
            contradictions=(),
            repairs=(),
            refit=Refit(partial(ChangedClients.of, self.clients, problem, sites, change)),
        )
        places, flows = self._flows(sites, self._sampled(transition, change))
        shares = {site: load.share for site, load in after.loads.items()}
        return replace(after, share_intervals=self._intervals(shares, places, flows))

    def _sample_after(self, problem: Problem, after: Catchment) -> tuple[NewSites, Floats]:
        transition, change = self.change(problem.config)
        return transition.sites, self._sampled(transition, change)

    def parts_by_preference(self, problem: Problem, catchment: Catchment) -> Floats:
        if any(site.neighbours for site in problem.config.sites.values()):
            return super().parts_by_preference(problem, catchment)
        held = catchment.weights * rows_for(catchment.asns, self.before.asns, self._held[:-1], 0)
        loads = np.array([load.expected or 1.0 for load in catchment.loads.values()])
        parts = np.minimum(held.astype(np.float32) @ catchment.probabilities / loads, 1)
        return np.asarray(parts if len(loads) > 1 else np.ones(1))

    def change(self, config: PrefixConfig) -> tuple[Transition, Change]:
        """The model's own transition, and the same corrected by trials of the added sites."""
        old, sites = self.problem.config, NewSites.of(self.clients, config)
        # The prepends of a site that lists no neighbours count apart from the routes, and so are left out of those.
        apart = {name for name, site in config.sites.items() if not old.sites.get(name, site).neighbours}
        counted = np.array([name in apart and not self.any_length for name in sites.names])
        before, after = (extra_hops(one, sites.names) * counted for one in (old, config))
        plain = old.policies == config.policies and all(
            _links_of(site) == _links_of(old.sites.get(name, _UNLISTED))
            for name, site in config.sites.items()
        )
        improved = sites.added | (after < before)
        routes = None
        if not plain or any(site.neighbours for site in old.sites.values()):
            routes = (
                self._hearing(old, frozenset(n for n, s in old.sites.items() if not s.neighbours)),
                self._hearing(config, frozenset(apart)),
            )
            improved |= self._announced_better(config)
        change: Change
        change = transition = Transition(
            model=self.clients,
            sites=sites,
            next_choice=self._next_choice,
            prepends=(before, after),
            routes=routes,
            improved=improved & sites.attraction.live,
            held=lambda: self._held,
            constants=self.constants,
        )
        for seen_at, name in list(enumerate(self._all_sites))[len(old.sites) :]:
            for trial in self._earlier if name in sites.names else ():
                if trial.announced[seen_at]:
                    change = with_trial(
                        self._modelled_choice, change, trial, seen_at, sites.names.index(name)
                    )
        return transition, change

    def _hearing(self, config: PrefixConfig, apart: frozenset[str]) -> Hearing:
        """The latest are kept, since a site's place and name do not change who hears it."""
        sites = {
            name: site.model_copy(update={"prepend": 0}) if name in apart and site.prepend else site
            for name, site in config.sites.items()
        }
        names = [name for name in sites if name in self.problem.sites]
        key = (repr(config.policies), *names, *((site.prepend, _links_of(site)) for site in sites.values()))
        if (hearing := self._hearings.pop(key, None)) is None:
            problem = self.problem.with_config(config.model_copy(update={"sites": sites}))
            hearing = Hearing.of(problem, self.any_length)
        self._hearings = dict([*self._hearings.copy().items(), (key, hearing)][-_HEARINGS_KEPT:])
        return hearing

    def _announced_better(self, config: PrefixConfig) -> Flags:
        """The sites that gain a neighbour, or reach one by a shorter path."""
        old, graph = self.problem.config, self.problem.graph

        def is_better(site: Site, was: Site | None) -> bool:
            if was is None or site == was:
                return was is None
            had = site_neighbours(old, was, graph)
            return any(
                had.get(asn) != relation or announced_hops(site, asn) < announced_hops(was, asn)
                for asn, relation in site_neighbours(config, site, graph).items()
            )

        return np.array([is_better(site, old.sites.get(name)) for name, site in config.sites.items()])

    @cached_property
    def _held(self) -> Floats:
        return held_by_peering(self.clients.problem, self.before.rgraph)

    def _by_as(self, transition: Transition, change: Change) -> Floats:
        today, presence, sites = self.before.probabilities, self.clients.presence, transition.sites
        found = normalised(sites.of_today(today))
        touched = np.ones(len(today), np.bool_) if transition.routes else self.before.routed.copy()
        if transition.touched is not None:
            touched &= today @ transition.touched.astype(today.dtype) > _NEGLIGIBLE
        in_one_place = np.diff(presence.starts) == 1
        nodes = np.flatnonzero(touched & (in_one_place | ~self.before.routed))
        locations, where = Locations.distinct(presence.places()[presence.starts[nodes]])
        clients, order = Presences(nodes, where, locations), np.argsort(where, kind="stable")
        for rows in (order[start : start + CHUNK] for start in range(0, len(order), CHUNK)):
            found[nodes[rows]] = change(clients[rows], today[nodes[rows]].astype(np.float32))

        nodes = np.flatnonzero(touched & ~in_one_place & self.before.routed)
        for some in (nodes[start : start + CHUNK] for start in range(0, len(nodes), CHUNK)):
            starts, rows = spans(presence.starts, some)
            asked = Clients(
                asns=np.repeat(presence.asns[some], np.diff(starts)), places=presence.places()[rows]
            )
            old = self.clients.answers(asked)
            # The difference alone, since answers leave out unlikely sites.
            gains = changed_answers(old, sites, change).dense()
            routed = np.add.reduceat(gains.sum(axis=1), starts[:-1]) > 0
            gains = (gains - sites.of_today(old.dense())) * presence.share[rows, None]
            moved = sites.of_today(today[some]) + np.add.reduceat(gains, starts[:-1])
            found[some] = normalised(np.maximum(moved, 0) * routed[:, None])
        return found

    def _sampled(self, transition: Transition, change: Change) -> Floats:
        today, clients = self.sample.today, self.sample.answers.distinct
        if transition.touched is None:
            return change(clients, today)
        found = normalised(transition.sites.of_today(today))
        if len(rows := np.flatnonzero(today @ transition.touched.astype(np.float32) > _NEGLIGIBLE)):
            found[rows] = change(clients[rows], today[rows])
        return found

    def _flows(self, sites: NewSites, sampled: Floats) -> tuple[tuple[str | None, ...], Floats]:
        """What leaves each site is scaled from its load in the sample to its true one."""
        sample, places = self.sample, places_of(self.before.sites, sites.names)
        change = differences(sample.today, sampled, places, sites.names)
        rows = np.flatnonzero(np.einsum("ij->i", np.abs(change)) > 1e-5)
        flows = least_flows(change[rows], sample.weights[rows])
        loads = np.array([load.expected for load in self.before.loads.values()])
        flows[: len(loads)] *= (loads / np.maximum(sample.weights @ sample.today, 1e-30))[:, None]
        return places, flows

    def outcome(self, scenario: Scenario) -> Outcome:
        transition, change = self.change(edited_config(self.problem, scenario))
        sites, sampled = transition.sites, self._sampled(transition, change)
        places, flows = self._flows(sites, sampled)
        gains = dict(zip(places, (flows.sum(axis=0) - flows.sum(axis=1)).tolist(), strict=True))
        today = {site: load.expected for site, load in self.before.loads.items()}
        loads = {site: max(today.get(site, 0.0) + gains[site], 0.0) for site in sites.names}
        total = sum(loads.values()) or 1.0
        return Outcome(
            loads=loads,
            share_intervals=self._intervals({s: load / total for s, load in loads.items()}, places, flows),
            places=places,
            flows=flows,
            total_weight=self.before.routed_weight or 1.0,
            find_latency=partial(self.sample.latency, sites, sampled, self.detour_km),
            find_unsure_share=partial(self.sample.unsure_share, sites, sampled),
        )

    def _intervals(
        self, shares: Mapping[str, float], places: tuple[str | None, ...], flows: Floats
    ) -> dict[str, tuple[float, float]]:
        """Each site's interval moves with its load, and widens by the uncertainty of how that load divides."""
        before, count = self.before, len(self.before.sites)
        old = np.array([load.share for load in before.loads.values()])
        parts = flows[:count] / (before.routed_weight or 1.0) / np.maximum(old, 1e-30)[:, None]
        parts[np.arange(count), np.arange(count)] = np.maximum(1 - parts.sum(axis=1), 0)
        parts = np.minimum(parts, 1)
        margins = np.array([before.share_intervals.get(s, (v.share,) * 2) for s, v in before.loads.items()])
        carried = np.sqrt((parts**2).T @ (margins - old[:, None]) ** 2)
        divided = _SIGMAS * self.constants.doubt * np.sqrt(old**2 @ (parts * (1 - parts)))
        widths = dict(
            zip(places, (np.hypot(carried, divided[:, None]) * (len(shares) > 1)).tolist(), strict=True)
        )
        return {
            site: (max(share - widths[site][0], 0.0), min(share + widths[site][1], 1.0))
            for site, share in shares.items()
        }


def _links_of(site: Site) -> tuple[object, ...]:
    """All that a site announces, but for its `prepend`."""
    return (
        site.providers,
        site.peers,
        site.customers,
        site.ixps,
        site.poison,
        site.origin,
        *site.prepend_to.items(),
    )
