"""Observations as Algorithm 4's oracles, and the contradictions among them."""

from collections import Counter
from collections.abc import Sequence, Set
from functools import reduce

import numpy as np

from catchmond.base.arrays import Bits, Flags, Floats
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Contradiction, site_names
from catchmond.evidence.observation import GAP, Observation
from catchmond.inference.paper.oracles import Oracles, apply_oracles
from catchmond.inference.places.vantages import Vantages
from catchmond.inference.routing import site_sets
from catchmond.inference.routing.rgraph import RGraph
from catchmond.inference.routing.routes import possible_sites

# From these probabilities on a site is possible: against what the routes say, and where they leave the site open.
_LIKELY, CONCEIVABLE = 0.5, 0.02
_SHORT_ROW = 20


def calibrated_bounds(
    problem: Problem,
    rgraph: RGraph,
    observations: Sequence[Observation],
    probabilities: Floats,
    is_open: Flags,
    seen: Vantages | None = None,
) -> tuple[Bits, Bits, tuple[Contradiction, ...]]:
    """What Algorithms 2 and 4 leave possible, the same brought in line with `probabilities`, and contradictions.

    Algorithm 4 gives each AS one site. An AS whose route `is_open` has several, so it is no oracle, and its sites
    are those that it may well use. If it was `seen` itself, they are those of them that it was seen at.
    """
    highest = _row_maxima(probabilities)
    opened = set(problem.graph.asns[is_open & (highest > 0)].tolist()) if observations else set()
    narrowed, contradictions = narrowed_sites(problem, rgraph, observations, opened)
    least = np.minimum(np.where(is_open, CONCEIVABLE, _LIKELY), highest).astype(np.float32)
    likely = site_sets.of_flags(probabilities >= np.maximum(least, 1e-9)[:, None])
    if seen is not None and len(seen.at):
        nodes, firsts = np.unique(seen.at.nodes, return_index=True)
        named = np.logical_or.reduceat(seen.sites > 0, firsts) | (probabilities[nodes] >= _LIKELY)
        kept = likely[nodes] & site_sets.of_flags(named)
        likely[nodes] = np.where(kept.any(axis=1, keepdims=True), kept, likely[nodes])
    possible = narrowed.copy()
    possible[: len(is_open)] = np.where(is_open[:, None], likely, likely | narrowed[: len(is_open)])
    return narrowed, possible, contradictions


def _row_maxima(table: Floats) -> Floats:
    """numpy is slow along many short rows."""
    return np.asarray(table.max(axis=1) if table.shape[1] > _SHORT_ROW else reduce(np.maximum, table.T))


def narrowed_sites(
    problem: Problem, rgraph: RGraph, observations: Sequence[Observation], ignored: Set[int] = frozenset()
) -> tuple[Bits, tuple[Contradiction, ...]]:
    """Algorithms 2 and 4. An observed AS that the R-graph gives no route, or lacks, is a contradiction too."""
    sites, origins = problem.sites, problem.config.origins
    possible = possible_sites(rgraph, problem.deployment.poisoned)
    numbers: dict[frozenset[str], int] = {}
    support: Counter[tuple[int, int]] = Counter()
    for observation in observations:
        number = numbers.setdefault(observation.sites, len(numbers))
        for asn in {observation.asn, *observation.path} - origins - {GAP} - ignored:
            support[asn, number] += observation.count
    if not support:
        return possible, ()

    column = {site: index for index, site in enumerate(sites)}
    distinct = site_sets.pack([[column[s] for s in named if s in column] for named in numbers], len(sites))
    asns, set_numbers = np.array(list(support), np.int64).T
    nodes, counts = problem.graph.nodes(asns), np.array(list(support.values()), np.float64)
    known = nodes >= 0
    contradicted = np.ones(len(nodes), np.bool_)
    oracles = Oracles(nodes[known], distinct[set_numbers[known]], counts[known])
    possible, contradicted[known] = apply_oracles(rgraph, possible, oracles)

    names: dict[bytes, tuple[str, ...]] = {}

    def named(site_set: Bits) -> tuple[str, ...]:
        if (key := site_set.tobytes()) not in names:
            names[key] = site_names(site_set, sites)
        return names[key]

    observed = [site_names(site_set, sites) for site_set in distinct]
    rows = np.column_stack([asns, set_numbers, nodes, counts.astype(np.int64)])[contradicted].tolist()
    contradictions = [
        Contradiction(
            asn=asn,
            observed=observed[number],
            modelled=named(possible[node]) if node >= 0 else (),
            support=count,
        )
        for asn, number, node, count in rows
    ]
    return possible, tuple(
        sorted(contradictions, key=lambda found: (-found.support, found.asn, found.observed))
    )
