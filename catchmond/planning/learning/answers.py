"""Learns from sweeps, probes and tables of earlier deployments, which show each AS's site but not its path.

    seen[d] [ASes, sites] = the AS's own answers under d, or else the model's estimate from those of similar ASes
    L(AS, world) = product over deployments d of seen[d][the site that the world gives the AS under d]

Each AS keeps the worlds in proportion to L. Where no world fits its answers, `orders` decides instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from catchmond.base.arrays import Floats, Ints, positions
from catchmond.catchment.estimate import Estimator
from catchmond.catchment.problem import Problem
from catchmond.catchment.scoring import Truth, predictions
from catchmond.evidence.observation import Observation
from catchmond.inference.places.attraction import normalised
from catchmond.planning.learning import orders
from catchmond.planning.learning.policies import LearnedPolicies
from catchmond.planning.learning.priors import WORLDS
from catchmond.planning.learning.worlds import SITE_MASK, SITE_SHIFT

_NOISE = 0.1  # the chance that an answer says nothing about the AS's lasting choice
_BY_ORDER = 0.3  # the prior chance that no world is right about an AS, and the least weight of the orders
_LEAST_PRIOR = 0.03
_MOST_ESTIMATED_FROM, _ASES_FOR_HALF = 4000, 30
_PREPENDS_TRIED, _CLEARLY_FEWER = (1, 3), 0.6


@dataclass(frozen=True, kw_only=True, eq=False)
class LearnedAnswers:
    """Rows are `asns`, and the columns of `seen` are `sites`. `worlds` [ASes, worlds] numbers those that are kept.

    `fit` is the mean of L, and zero for an AS without a route in any world.
    """

    asns: Ints
    sites: tuple[str, ...]
    seen: Sequence[Floats]
    worlds: Ints
    fit: Floats

    def resampled(self, asns: Ints, routes: Ints) -> Ints:
        rows = positions(self.asns, asns)
        return np.take_along_axis(
            routes, np.where(rows[:, None] >= 0, self.worlds[rows], np.arange(WORLDS, dtype=np.int8)), 1
        )

    def updated(
        self, asns: Ints, sites: Sequence[str], prior: Floats, resampled: Floats, by_order: bool = True
    ) -> Floats:
        """`prior` knows nothing of the answers, and `resampled` is from the kept worlds. Both are [asns, sites]."""
        found = np.where(resampled.any(axis=1, keepdims=True), resampled, prior)
        own = positions(self.asns, asns)
        rows = np.flatnonzero((own >= 0) & prior.any(axis=1))
        if not by_order or not len(rows):
            return found
        names = list(dict.fromkeys((*self.sites, *sites)))
        columns, wide = [names.index(site) for site in sites], np.zeros((len(rows), len(names)), np.float32)
        wide[:, columns] = (1 - 2 * _LEAST_PRIOR) * prior[rows] + 2 * _LEAST_PRIOR / len(sites)
        seen = [np.pad(one[own[rows]], ((0, 0), (0, len(names) - len(self.sites)))) for one in self.seen]
        ordered = (wide * orders.support(wide, np.asarray(wide.any(axis=0)), seen))[:, columns]
        order_fit = _BY_ORDER * ordered.sum(axis=1)
        part = order_fit / (order_fit + (1 - _BY_ORDER) * self.fit[own[rows]] + 1e-30)
        part = (_BY_ORDER + (1 - _BY_ORDER) * part)[:, None]
        found[rows] = part * normalised(ordered) + (1 - part) * found[rows]
        return found


def answers_from(
    policies: LearnedPolicies, earlier: Sequence[Sequence[Observation]], estimator: Estimator
) -> LearnedAnswers | None:
    """None if no deployment has answers without a path from two sites or more."""
    whole = policies.problem
    answered = [[one for one in seen if not one.path and len(one.sites) == 1] for seen in earlier]
    truths = [(seen, Truth.of(seen, whole.sites)) for seen in answered]
    truths = [(seen, truth) for seen, truth in truths if np.count_nonzero(truth.mixes.any(axis=0)) > 1]
    if not truths:
        return None
    asns = np.unique(np.concatenate([whole.graph.asns, *(truth.asns for _, truth in truths)]))
    tables, likelihood = [], np.ones((len(asns), WORLDS), np.float32)
    for observations, truth in truths:
        announced = truth.mixes.any(axis=0)
        problem, sites = _likeliest_deployment(policies, truth, asns)
        some = observations[:: 1 + len(observations) // _MOST_ESTIMATED_FROM]
        estimated = Estimator(any_length=estimator.any_length).estimate(problem, some)
        seen = (predictions(estimated, asns) * len(some) / (len(some) + _ASES_FOR_HALF)).astype(np.float32)
        seen[positions(asns, truth.asns)] = truth.mixes
        seen *= 1 - _NOISE
        seen += (1 - seen.sum(axis=1, keepdims=True)) * (announced / announced.sum()).astype(np.float32)
        likelihood *= np.take_along_axis(np.pad(seen, ((0, 0), (0, 1))), sites, 1)
        tables.append(seen)
    return LearnedAnswers(
        asns=asns, sites=whole.sites, seen=tables, worlds=_drawn(likelihood), fit=likelihood.mean(axis=1)
    )


def _likeliest_deployment(policies: LearnedPolicies, truth: Truth, asns: Ints) -> tuple[Problem, Ints]:
    """It announces the sites that were seen, perhaps one of them with more prepends. Also gives the worlds' sites."""
    whole, count, rows = policies.problem, len(policies.problem.sites), positions(asns, truth.asns)
    down = [site for site, seen in zip(whole.sites, truth.mixes.sum(axis=0), strict=True) if not seen]

    def routed(problem: Problem) -> tuple[Problem, Ints]:
        sites = np.full((len(asns), WORLDS), count, np.int16)
        own = positions(asns, problem.graph.asns)
        sites[own[own >= 0]] = np.minimum(policies.routes(problem) >> SITE_SHIFT & SITE_MASK, count)[own >= 0]
        return problem, sites

    def shares(sites: Ints) -> Floats:
        loads = np.bincount(sites[rows].ravel(), minlength=count + 1)[:count]
        return np.asarray(loads / (loads.sum() or 1))

    tried, seen = [routed(whole.with_down(down))], truth.mixes.mean(axis=0)
    expected = shares(tried[0][1])
    emptier = int((expected - seen).argmax())
    # With every site announced, something else was different.
    if not down and seen[emptier] < _CLEARLY_FEWER * expected[emptier]:
        name, sites = whole.sites[emptier], whole.config.sites
        for more in _PREPENDS_TRIED:
            changed = sites | {name: sites[name].model_copy(update={"prepend": sites[name].prepend + more})}
            tried.append(routed(whole.with_config(whole.config.model_copy(update={"sites": changed}))))
    return min(tried, key=lambda one: np.abs(shares(one[1]) - seen).sum())


def _drawn(likelihood: Floats) -> Ints:
    """Systematic resampling of each row."""
    ends = np.cumsum(normalised(likelihood + np.float32(1e-30)), axis=1)
    counts = np.diff(np.rint(ends * (WORLDS / ends[:, -1:])).astype(np.int16), axis=1, prepend=np.int16(0))
    return np.repeat(
        np.tile(np.arange(WORLDS, dtype=np.int8), len(ends)), counts.ravel().astype(np.int64)
    ).reshape(-1, WORLDS)
