"""Scenarios a second on the 2026 topology with eight sites, from the scenario to each site's share."""

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.support import EIGHT_PROVIDERS, TOPOLOGY_2026, best_time, data_folder, show
from catchmond.catchment.estimate import estimate
from catchmond.catchment.problem import Problem, build_problem
from catchmond.config.prefix import PrefixConfig
from catchmond.config.scenario import Scenario
from catchmond.evidence.observation import Kind, Observation
from catchmond.planning.forecast.forecaster import Forecaster
from catchmond.planning.forecast.learning_forecaster import forecaster_for
from catchmond.planning.search.plans import plan_of
from catchmond.topology.reference import Topology
from catchmond.topology.relationships import read_relationships

SCENARIOS = 200
VANTAGES = 400
MOST_COST = 1.5


def scenarios(problem: Problem) -> list[Scenario]:
    """Prepends, withdrawals, new providers and failed links in equal parts."""
    rng, found = random.Random(1), []
    links = [(asn, other) for asn in EIGHT_PROVIDERS for other in problem.graph.neighbours(asn)]
    while len(found) < SCENARIOS:
        one, other = rng.sample(problem.sites, 2)
        found += [
            {"sites": {one: {"prepend": rng.randint(1, 3)}, other: {"prepend": rng.randint(1, 3)}}},
            {"withdraw": [one]},
            {"sites": {one: {"add_providers": [rng.choice([2914, 3257, 3356, 6453])]}}},
            {"fail_links": [rng.choice(links)]},
        ]
    return [Scenario.model_validate(scenario) for scenario in found]


def modelled_paths(problem: Problem) -> list[Observation]:
    """As many routes as the collectors see, to give the learning something to do."""
    catchment, rng, seen = estimate(problem, model="paper"), random.Random(2), []
    rgraph = catchment.rgraph
    for node in rng.sample(rgraph.order.tolist(), VANTAGES):
        path = []
        while node < rgraph.as_count:
            path.append(int(catchment.asns[node]))
            node = int(rgraph.parents[rgraph.starts[node]])
        sites = frozenset({problem.sites[node - rgraph.as_count]})
        seen.append(
            Observation(
                kind=Kind.BGP, vantage=f"bgp/{path[0]}", time=0, asn=path[0], sites=sites, path=tuple(path)
            )
        )
    return seen


def shares(forecaster: Forecaster, scenario: Scenario) -> object:
    return forecaster.predict(forecaster.edited(scenario), bounds=False).loads


def rate(work, items, threads: int) -> float:
    with ThreadPoolExecutor(threads) as executor:
        list(executor.map(work, items[:4]))
        return len(items) / best_time(lambda: list(executor.map(work, items)), 2)


def main() -> None:
    sites = {f"s{number}": {"providers": [asn]} for number, asn in enumerate(EIGHT_PROVIDERS)}
    config = PrefixConfig.model_validate({"prefix": "192.0.2.0/24", "origin": 64496, "sites": sites})
    problem = build_problem(config, Topology.of(read_relationships(data_folder() / TOPOLOGY_2026)))
    mixed, cores = scenarios(problem), os.cpu_count() or 1
    paper = forecaster_for(problem, model="paper")

    inferences = rate(lambda _: estimate(problem, model="paper").loads, mixed, 1)
    started = time.process_time()
    alone = rate(partial(shares, paper), mixed, 1)
    per_cpu_second = (2 * SCENARIOS + 4) / (time.process_time() - started)
    together = rate(partial(shares, paper), mixed, cores)
    show("paper model, one thread", f"{alone:.0f}/s ({per_cpu_second:.0f} per CPU second)")
    cost = inferences / alone
    show(
        "  the cost of a scenario against inference alone",
        f"{cost:.2f} times",
        f"at most {MOST_COST}",
        cost <= MOST_COST,
    )
    show(f"paper model, {cores} threads", f"{together:.0f}/s", "aim: 100/s")
    show("  with what moves, as rebalance needs it", f"{rate(partial(plan_of, paper), mixed, cores):.0f}/s")

    seen = modelled_paths(problem)
    learning = forecaster_for(problem, seen)
    show(f"learning from {VANTAGES} routes", f"{best_time(lambda: forecaster_for(problem, seen), 1):.2f} s")
    show(f"  then plans, {cores} threads", f"{rate(partial(plan_of, learning), mixed[:24], cores):.1f}/s")


if __name__ == "__main__":
    main()
