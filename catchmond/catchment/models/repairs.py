"""Where observed paths depart from the map, and how much weight each departure moves."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from catchmond.base.arrays import Floats
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Repair
from catchmond.inference.calibrated.flows import flows
from catchmond.inference.calibrated.model import Solution
from catchmond.inference.calibrated.paths import UNMAPPED
from catchmond.inference.calibrated.routing import RoutingInputs


def find_repairs(problem: Problem, routing: RoutingInputs, solution: Solution) -> tuple[Repair, ...]:
    through = partial(flows, solution.network, problem.weights)
    return repairs_of(problem, routing, through, solution.beliefs.mixes[: len(problem.graph)])


def repairs_of(
    problem: Problem, routing: RoutingInputs, weight_through: Callable[[], Floats], by_as: Floats
) -> tuple[Repair, ...]:
    """Largest first. What moves is the weight through the AS, as far as its sites differ from its mapped parents'."""
    n, mapped = len(problem.graph), routing.mapped
    used: dict[int, dict[int, int]] = defaultdict(dict)
    columns = (routing.steps.children, routing.steps.parents, routing.relations)
    for node, parent, relation in zip(*(column.tolist() for column in columns), strict=True):
        used[node][parent] = relation
    if not used:
        return ()
    through, sites = weight_through(), problem.sites
    at_sites = np.eye(len(sites))

    def names(nodes: list[int]) -> tuple[str, ...]:
        return tuple(
            f"AS{problem.graph.asns[node]}" if node < n else f"site {sites[node - n]}"
            for node in sorted(nodes)
        )

    repairs = []
    for node, parents in used.items():
        modelled = mapped.parents[mapped.edges_of(node)].tolist()
        # A path that leaves several sites possible agrees with the map if one of them does.
        at_mapped_site = any(parent >= n and parent in parents for parent in modelled)
        if odd := [p for p in parents if p not in modelled and not (p >= n and at_mapped_site)]:
            total = sum(by_as[parent] if parent < n else at_sites[parent - n] for parent in modelled)
            moved = np.abs(total / len(modelled) - by_as[node]).sum() / 2 if modelled else 1.0
            repairs.append(
                Repair(
                    asn=int(problem.graph.asns[node]),
                    observed=names(odd),
                    modelled=names(modelled),
                    weight_moved=float(through[node] * moved),
                    new_link=any(parents[parent] == UNMAPPED for parent in odd),
                )
            )
    return tuple(sorted(repairs, key=lambda repair: (-repair.weight_moved, repair.asn)))
