"""Sites behind one transit network, AS1, whose customers are spread over Europe."""

import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.many_sites import LargeCase
from catchmond.catchment.estimate import estimate
from catchmond.config.scenario import Scenario
from catchmond.planning.forecast.hindsight import score_change
from catchmond.planning.forecast.learning_forecaster import forecaster_for
from catchmond.planning.forecast.place_forecaster import PlaceForecaster
from catchmond.planning.forecast.whatif import what_if, whatif_document
from catchmond.planning.moves.sample import Sample
from catchmond.planning.search.documents import miss_of
from catchmond.planning.search.goal import Goal, LatencyGoal
from catchmond.planning.search.levers import find_levers
from catchmond.planning.search.plans import plan_of
from catchmond.planning.search.rebalance import Search, rebalance
from tests.support.graphs import ORIGIN, graph_of, odds_by_asn, problem_of, seen

CITIES = {
    "ams": (52.4, 4.9),
    "fra": (50.1, 8.7),
    "lhr": (51.5, -0.1),
    "mad": (40.4, -3.7),
    "sin": (1.3, 103.8),
    "lis": (38.7, -9.1),
    "muc": (48.1, 11.6),
}
SITES = ("ams", "fra", "lhr", "mad", "sin")
ASNS = {city: range(100 * number, 100 * number + 12) for number, city in enumerate(CITIES, 1)}
GRAPH = graph_of([(1, ORIGIN), (1, 2), (2, 50), *((1, asn) for asns in ASNS.values() for asn in asns)])
USUAL = {"lis": "mad", "muc": "fra"}


def located(city, **settings):
    return {"location": dict(zip(("latitude", "longitude"), CITIES[city], strict=True))} | settings


def answers(**moved):
    """Ten of each city's twelve ASes are seen, at its own site unless moved."""
    return [
        replace(seen(asn, moved.get(city) or USUAL.get(city, city)), latitude=north, longitude=east)
        for city, (north, east) in CITIES.items()
        for asn in ASNS[city][:10]
    ]


def deployment(listed=False, **sites):
    providers = {"providers": [1]} if listed else {}
    return problem_of(GRAPH, {name: located(name, **providers) | sites.get(name, {}) for name in SITES})


def after(problem, observations, earlier=(), **changes):
    return what_if(problem, observations, Scenario.model_validate(changes), earlier=earlier)


def sites_of(result, city, row=0):
    return odds_by_asn(result.after)[ASNS[city][row]]


@pytest.fixture(params=[False, True], ids=["unlisted", "listed"])
def problem(request):
    return deployment(request.param)


def test_no_change_gives_what_inference_gives(problem):
    result = after(problem, answers())
    assert odds_by_asn(result.after) == odds_by_asn(estimate(problem, answers()))
    assert result.latency == result.latency_before


def test_a_withdrawn_sites_clients_take_the_next_exit_and_the_others_stay(problem):
    result = after(problem, answers(), withdraw="ams")
    found = sites_of(result, "ams")
    assert found["fra"] + found["lhr"] > 0.9
    assert sites_of(result, "sin")["sin"] == pytest.approx(odds_by_asn(result.before)[500]["sin"], abs=0.01)
    assert result.latency.mean > result.latency_before.mean


def test_a_client_that_passed_a_nearer_site_does_not_fall_back_on_it():
    usual, passing = (
        sites_of(after(deployment(), seen_today, withdraw="ams"), city)
        for city, seen_today in (("ams", answers()), ("muc", answers(muc="ams")))
    )
    assert usual["fra"] > 0.4
    assert passing["lhr"] > passing["fra"]


def test_a_whole_region_can_go_at_once(problem):
    result = after(problem, answers(), withdraw=["ams", "fra", "lhr"])
    assert sites_of(result, "ams")["mad"] > 0.8
    assert result.movement.lost_weight == 0


def test_a_second_site_in_the_metro_takes_over_unless_the_whole_metro_goes():
    second = {"location": {"latitude": 52.3, "longitude": 5.0}}
    problem = problem_of(GRAPH, {name: located(name) for name in SITES} | {"ams2": second})
    seen_today = [
        replace(one, sites=frozenset({"ams2"})) if 105 <= one.asn < 200 else one for one in answers()
    ]
    assert sites_of(after(problem, seen_today, withdraw="ams2"), "ams", 9)["ams"] > 0.8
    assert after(problem, seen_today, withdraw_metros="AMS2").after.sites == SITES[1:]


def test_each_prepend_sheds_more_but_less_where_the_next_site_is_far():
    def kept(site, count):
        result = after(deployment(), answers(), sites={site: {"prepend": count}})
        return sites_of(result, site)[site] / odds_by_asn(result.before)[ASNS[site][0]][site]

    assert 0.9 > kept("sin", 1) > kept("ams", 1) > kept("ams", 2) > kept("ams", 3) > 0


def test_prepending_everywhere_changes_nothing(problem):
    result = after(problem, answers(), sites={site: {"prepend": 2} for site in SITES})
    assert result.movement.moved_share < 0.001


def test_no_prepend_moves_the_cone_of_a_sites_own_peer():
    problem = deployment(True, ams={"peers": [2]})
    result = after(problem, [*answers(), seen(50, "ams")], sites={"ams": {"prepend": 3}})
    assert odds_by_asn(result.after)[50]["ams"] > 0.9 * odds_by_asn(result.before)[50]["ams"] > 0.6
    assert sites_of(result, "ams")["ams"] < 0.1
    assert odds_by_asn(after(problem, answers(), sites={"ams": {"drop": 2}}).after)[50].get("ams", 0) < 0.5


@pytest.mark.parametrize("listed", [False, True])
def test_ending_a_prepend_brings_nearby_clients_back(listed):
    result = after(
        deployment(listed, mad={"prepend": 3}), answers(mad="lhr", lis="lhr"), sites={"mad": {"prepend": 0}}
    )
    assert sites_of(result, "mad")["mad"] > 0.4
    assert sites_of(result, "sin").get("mad", 0) < 0.02


def test_a_new_site_draws_its_own_city_and_answers_for_clients(problem):
    result = after(
        problem, answers(), add_sites={"lis": located("lis", providers=problem.config.sites["ams"].providers)}
    )
    rows = [{"asn": asn, "latitude": 38.7, "longitude": -9.1} for asn in (ASNS["lis"][11], 4_000_000)]
    found = result.after.clients.answers(problem.topology.clients(rows))
    entries = whatif_document(result, answers=found)["clients"]
    assert [entry["p"]["lis"] > 0.35 for entry in entries] == [True, True]
    assert entries[0]["rtt_ms"] < result.before.clients.answers(problem.topology.clients(rows)).rtt_ms[0]
    assert sites_of(result, "sin").get("lis", 0) < 0.01
    shares = result.after.clients.internet.shares()
    assert shares == pytest.approx([load.share for load in result.after.loads.values()], abs=0.005)


def test_a_failed_link_takes_the_route_from_those_behind_it(problem):
    assert after(problem, answers(), fail_links="1-2").movement.lost_ases.tolist() == [2, 50]


def test_a_stated_tie_break_decides():
    policies = {"tie_breaks": [{"asn": 1, "site": "mad", "probability": 1}]}
    assert sites_of(after(deployment(True), answers(), policies=policies), "ams")["mad"] > 0.8


def test_probes_in_an_earlier_outage_teach_the_next_site_also_of_networks_that_were_not_seen(problem):
    outage = [one for one in answers(ams="mad") if one.asn != ASNS["ams"][0]]
    assert sites_of(after(problem, answers(), withdraw="ams"), "ams").get("mad", 0) < 0.1
    taught = after(problem, answers(), [outage], withdraw="ams")
    assert min(sites_of(taught, "ams", row)["mad"] for row in (0, 1)) > 0.8


def test_a_trial_of_a_new_site_corrects_what_it_draws():
    added, trial = {"lis": located("lis")}, answers(lis="lis", mad="lis")
    assert sites_of(after(deployment(), answers(), add_sites=added), "mad")["lis"] < 0.1
    assert sites_of(after(deployment(), answers(), [trial], add_sites=added), "mad")["lis"] > 0.7


def test_an_earlier_deployment_stands_in_where_nothing_is_seen_today():
    learned, direct = (
        after(deployment(), *given, withdraw="ams") for given in (((), [answers()]), (answers(),))
    )
    assert learned.after.loads == direct.after.loads


@pytest.mark.parametrize("limit", [LatencyGoal(detour_share=0.02), LatencyGoal(p90=100)])
def test_a_latency_goal_ends_the_prepend_that_sends_clients_far_away(limit):
    forecaster = forecaster_for(deployment(sin={"prepend": 2}), answers(sin="fra"))
    goal = Goal(targets={}, capacities={}, latency=limit)
    with ThreadPoolExecutor(1) as executor:
        (best,) = rebalance(
            forecaster, Search(goal=goal, levers=find_levers(forecaster), tries=30), 1, executor
        )
    today = plan_of(forecaster, Scenario())
    assert best.scenario.sites["sin"].prepend == 0
    assert miss_of(goal, best) < 0.6 * miss_of(goal, today)


@pytest.fixture(scope="module")
def large():
    return LargeCase(1, ases=800, sites=20)


def test_any_mix_of_changes_gives_probabilities_and_plans_that_agree(large):
    rng, forecaster, sites = random.Random(0), large.forecaster, list(large.problem.sites)
    assert isinstance(forecaster, PlaceForecaster)
    provider = large.internet.with_neighbours(large.internet.prefix).sites[sites[0]].providers[0]
    for _ in range(8):
        rng.shuffle(sites)
        changes = {
            "withdraw": sites[: rng.choice([0, 1, 17])],
            "sites": {
                sites[-1]: {"prepend": rng.randint(0, 4)},
                sites[-2]: rng.choice([{}, {"drop": provider}]),
            },
            "add_sites": rng.choice(
                [{}, {"new": located("lis")}, {"one": {}, "two": {"providers": [provider]}}]
            ),
        }
        scenario = Scenario.model_validate(changes)
        found = forecaster.predict(forecaster.edited(scenario))
        assert found.probabilities.min() >= 0
        assert found.probabilities.sum(axis=1) == pytest.approx(forecaster.before.routed * 1.0, abs=1e-3)
        plan = plan_of(forecaster, scenario)
        for site, load in found.loads.items():
            assert plan.shares[site] == pytest.approx(load.share, abs=0.004)
            assert found.share_intervals[site][0] <= load.share <= found.share_intervals[site][1]


def test_a_limit_on_latency_is_judged_by_the_round_trips_that_are_shown(large):
    latency = plan_of(large.forecaster, Scenario()).latency
    assert sum(latency.slower_than(latency.p50).values()) == pytest.approx(0.5, abs=0.005)
    assert sum(latency.slower_than(latency.p90).values()) == pytest.approx(0.1, abs=0.005)


def test_a_sample_of_the_clients_has_the_shares_of_all(large):
    before = large.forecaster.before
    sample = Sample.of(before.clients, before, most=200)
    assert len(sample.today) < 450
    assert np.abs(sample.answers.shares() - [load.share for load in before.loads.values()]).sum() / 2 < 0.05


def test_on_the_generated_internet_a_trial_makes_the_withdrawal_truer(large):
    scenario = Scenario(withdraw=(large.by_size[0],))
    later = large.answers(large.truth(scenario))
    taught = forecaster_for(large.problem, large.seen, [later[::2]])
    plain, better = (score_change(one, scenario, later[1::2]) for one in (large.forecaster, taught))
    assert better.share_error < plain.share_error
    assert better.accuracy > 0.5
