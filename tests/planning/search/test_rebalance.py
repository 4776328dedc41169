from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks import whatif_accuracy
from catchmond.base.errors import UsageError
from catchmond.planning.forecast.learning_forecaster import forecaster_for
from catchmond.planning.search.goal import Goal, checked_goal
from catchmond.planning.search.levers import DEFAULT_MEANS, find_levers
from catchmond.planning.search.rebalance import Prices, Search, rebalance
from catchmond.topology.weights import Weights
from tests.support.graphs import graph_of, problem_of

# Only AS11 to AS14 weigh anything. With one more hop to fra each, AS11 and AS12 use AS1, and the others AS3.
GRAPH = graph_of(
    [(2, 5), (5, 11), (5, 12), (5, 13), (5, 14), (1, 11), (1, 12), (3, 13), (3, 14)], [(1, 2), (2, 3)]
)
WEIGHTS = Weights.from_mapping({11: 10, 12: 20, 13: 30, 14: 40})
SITES = {"ams": {"providers": [1, 3]}, "fra": {"providers": [2]}}


def plans(goal, sites=SITES, means=DEFAULT_MEANS, threads=2, graph=GRAPH, **settings):
    forecaster = forecaster_for(problem_of(graph, sites, WEIGHTS), model="paper")
    search = Search(goal=goal, levers=find_levers(forecaster, frozenset(means)), **settings)
    with ThreadPoolExecutor(threads) as executor:
        return rebalance(forecaster, search, 5, executor)


def targets(**shares):
    return Goal(targets=shares, capacities={})


@pytest.mark.parametrize(
    ("share", "summary"),
    [
        (0.5, "prepend ams=1"),
        (0.7, "prepend ams=2 to AS1"),
        (0.65, "prepend ams=1 to AS3"),
        (0.15, "prepend ams=1; prepend ams=2 to AS3"),
    ],
)
def test_the_best_plan_is_the_smallest_change_that_meets_the_target(share, summary):
    best = plans(targets(ams=share))[0]
    assert (best.shares["ams"], best.scenario.summary()) == (pytest.approx(share), summary)


def test_the_plan_nearest_to_the_goal_is_offered_even_if_it_costs_more_than_doing_nothing():
    (only,) = plans(targets(ams=0.5), prices=Prices(size=1.0))
    assert only.scenario.summary() == "prepend ams=1"


def test_the_only_plan_that_meets_the_goal_is_not_hidden_by_a_cheaper_part_of_it():
    found = plans(targets(ams=0.15), prices=Prices(size=0.2))
    assert found[0].shares["ams"] > 0.16
    assert found[-1].shares["ams"] == pytest.approx(0.15)


def test_a_goal_that_is_met_needs_no_plan():
    assert plans(Goal(targets={}, capacities={"fra": 0.5})) == []


def test_prepends_are_taken_off_before_others_are_put_on():
    sites = {**SITES, "ams": {"providers": [1, 3], "prepend": 2}}
    assert plans(targets(ams=0.5), sites)[0].scenario.summary() == "prepend ams=1"


def test_only_the_allowed_means_are_used():
    assert plans(targets(ams=0.3), means={"drop"})[0].scenario.summary() == "drop AS3 at ams"
    assert not any(plan.scenario.withdraw for plan in plans(targets(ams=0), means={"drop"}))
    assert plans(targets(ams=0), means={"withdraw"})[0].scenario.withdraw == ("ams",)


def test_no_plan_sheds_load_by_taking_its_route_away():
    graph = graph_of([(1, 11), (1, 12), (3, 13), (2, 14)])
    assert plans(Goal(targets={}, capacities={"ams": 0.3}), graph=graph) == []


def test_the_plans_differ_and_do_not_depend_on_the_threads():
    found = plans(targets(ams=0.4), threads=1)
    assert found == plans(targets(ams=0.4), threads=4)
    assert len({round(plan.shares["ams"], 3) for plan in found}) == len(found) > 2


def test_the_search_stops_after_its_tries():
    forecaster, reported = forecaster_for(problem_of(GRAPH, SITES, WEIGHTS), model="paper"), []
    with ThreadPoolExecutor(1) as executor:
        search = Search(goal=targets(ams=0.42), levers=find_levers(forecaster), tries=12)
        rebalance(forecaster, search, 1, executor, lambda done, total: reported.append((done, total)))
    assert reported[-1] == (12, 12) == (len(reported), 12)


def test_the_miss_is_the_least_share_that_has_to_move():
    shares = {"ams": 0.6, "fra": 0.3, "sin": 0.1}
    assert targets(ams=0.4, fra=0.4, sin=0.2).miss(shares) == pytest.approx(0.2)
    assert targets(sin=0.25).miss(shares) == pytest.approx(0.15)
    assert Goal(targets={"sin": 0.15}, capacities={"ams": 0.5, "fra": 0.25}).miss(shares) == pytest.approx(
        0.15
    )


@pytest.mark.parametrize(
    ("wanted", "capacities", "message"),
    [
        ({}, {}, "nothing to aim at"),
        ({"ams": 0.7, "fra": 0.7}, {}, "add up to 140.0%"),
        ({"ams": 0.2, "fra": 0.2}, {}, "add up to 40.0%"),
        ({"ams": 0.6}, {"ams": 0.5}, "above its capacity"),
    ],
)
def test_an_impossible_goal_is_refused(wanted, capacities, message):
    with pytest.raises(UsageError, match=message):
        checked_goal(("ams", "fra"), wanted, capacities)


def test_plans_bring_the_true_routing_nearer_to_the_goal():
    today = after = 0
    with ThreadPoolExecutor(2) as executor:
        for seed in (0, 1, 4):
            case = whatif_accuracy.Case(seed, ases=400)
            today += case.goal(seed).miss(case.shares)
            after += whatif_accuracy.true_miss(
                case, forecaster_for(case.problem, case.seen), case.goal(seed), executor
            )[1]
    assert after < 0.7 * today
