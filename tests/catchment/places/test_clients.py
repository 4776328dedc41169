"""Clients in places, on a small world: one transit network at four sites, and stubs behind it."""

import pickle
import random
from dataclasses import replace

import numpy as np
import pytest

from catchmond.catchment.choose import Candidate, choose
from catchmond.catchment.estimate import estimate
from catchmond.catchment.places.answers import NEGLIGIBLE
from catchmond.catchment.self_check import self_score
from catchmond.inference.selection.greedy import Budget
from catchmond.topology.places import KM_PER_ROUND_TRIP_MS, distance_km
from catchmond.topology.weights import Weights
from tests.support.graphs import graph_of, problem_of, random_links, random_sites, seen

AT = {
    "ams": (52.37, 4.90, "NL"),
    "iad": (38.90, -77.04, "US"),
    "sea": (47.61, -122.33, "US"),
    "sin": (1.29, 103.85, "SG"),
    "paris": (48.85, 2.35, "FR"),
    "portland": (45.52, -122.68, "US"),
    "jakarta": (-6.21, 106.85, "ID"),
}
SITES = ("ams", "iad", "sea", "sin")
# AS1 has the stubs 100 to 199, and AS2 those from 200 to 299.
GRAPH = graph_of([(asn // 100, asn) for asn in range(100, 300)], [(1, 2)])


def world(weights=None, **changes):
    sites = {
        name: {"providers": [1, 2], "location": {"latitude": AT[name][0], "longitude": AT[name][1]}}
        | changes.get(name, {})
        for name in SITES
    }
    return problem_of(GRAPH, sites, weights)


def row(asn, city=None, **more):
    return (
        {"asn": asn} | dict(zip(("latitude", "longitude", "country"), AT.get(city, ()), strict=False)) | more
    )


def seen_from(asn, city, site, rtt_ms=None):
    north, east, country = AT[city]
    return replace(seen(asn, site), latitude=north, longitude=east, country=country, rtt_ms=rtt_ms)


def ask(problem, observations, *rows, **settings):
    return estimate(problem, observations, **settings).clients.answers(problem.topology.clients(rows))


def likeliest(answers):
    return [answers.sites[column] for column in answers.dense().argmax(axis=1)]


def test_without_evidence_each_place_of_one_as_takes_its_nearest_exit():
    answers = ask(world(), (), row(100, "paris"), row(100, "portland"), row(100, "jakarta"))
    assert likeliest(answers) == ["ams", "sea", "sin"]
    assert answers.dense().max(axis=1).min() > 0.9


def test_only_the_exits_of_its_own_transit_count():
    answers = ask(world(sin={"providers": [2]}), (), row(100, "jakarta"), row(200, "jakarta"))
    assert answers.site_probabilities(0).get("sin", 0) < 0.1 < 0.9 < answers.site_probabilities(1)["sin"]


def test_it_learns_which_transit_serves_which_site():
    asns = (*range(101, 111), *range(201, 211))
    evidence = [seen_from(asn, "jakarta", "ams" if asn < 200 else "sin") for asn in asns]
    evidence += [seen_from(asn + 20, "sea", "sea") for asn in asns]
    answers = ask(world(), evidence, row(100, "jakarta"), row(200, "jakarta"), row(100, "portland"))
    assert likeliest(answers) == ["ams", "sin", "sea"]


def test_it_learns_that_a_site_is_local():
    evidence = [
        seen_from(asn, *(("sin", "sin") if asn % 2 else ("jakarta", "ams"))) for asn in range(101, 141)
    ]
    assert likeliest(ask(world(), evidence, row(200, "sin"), row(200, "jakarta"))) == ["sin", "ams"]


def test_an_observed_as_is_possible_just_where_it_was_seen():
    evidence = [seen_from(100, "paris", "ams"), seen_from(101, "paris", "ams"), seen_from(101, "sea", "sea")]
    found = estimate(world(), evidence)
    assert [found.possible_sites(found.row(asn)) for asn in (100, 101)] == [("ams",), ("ams", "sea")]
    assert len(found.possible_sites(found.row(200))) > 1
    assert not found.contradictions


def test_many_observations_elsewhere_in_an_as_do_not_outvote_the_few_from_here():
    east = [replace(seen_from(100, "iad", "iad"), latitude=35 + step / 10) for step in range(60)]
    answers = ask(world(), [*east, seen_from(100, "sea", "sea")], row(100, "sea"), row(100))
    assert answers.site_probabilities(0)["sea"] > 0.7
    assert answers.site_probabilities(1)["iad"] > 0.8


@pytest.mark.parametrize("model", ["calibrated", "paper"])
def test_an_as_that_the_map_lacks_is_answered_from_its_place(model):
    answers = ask(world(), (), row(65000, "jakarta"), row(65000, country="FR"), row(65000), model=model)
    assert likeliest(answers)[:2] == ["sin", "ams"]
    assert answers.dense().sum(axis=1) == pytest.approx(1)
    assert np.isnan(answers.rtt_ms).tolist() == [False, False, True]


def test_the_paper_model_gives_an_as_one_answer_in_every_place():
    answers = ask(world(), (), row(100, "paris"), row(100, "jakarta"), model="paper")
    assert answers.dense() == pytest.approx(np.full((2, 4), 0.25))


def test_a_country_is_spread_over_its_people_and_its_centre_is_no_city():
    centre, nowhere = {"latitude": 37.751, "longitude": -97.822}, {"latitude": 0, "longitude": 0}
    found = ask(
        world(), (), row(100, country="US"), row(100) | centre, row(100, country="US") | nowhere
    ).dense()
    assert 0.2 < found[0, SITES.index("sea")] < found[0, SITES.index("iad")] < 0.8
    assert found[1] == pytest.approx(found[0]) == found[2]


def test_weights_with_places_spread_an_as_and_reach_those_off_the_map():
    rows = [row(100, "paris", weight=6), row(100, "jakarta", weight=3), row(65000, "portland", weight=1)]
    problem = world(Weights.from_clients(world().topology.clients(rows)))
    shares = {site: load.share for site, load in estimate(problem).loads.items()}
    assert shares == pytest.approx({"ams": 0.6, "sin": 0.3, "sea": 0.1, "iad": 0}, abs=0.03)


def test_a_probe_whose_round_trip_is_impossible_does_not_speak_for_its_place():
    honest = [seen_from(asn, "paris", "ams", 9) for asn in range(101, 121)]
    believed, discounted = (
        ask(
            world(),
            [*honest, seen_from(150, "jakarta", "ams", rtt), seen_from(151, "jakarta", "ams", rtt)],
            row(100, "jakarta"),
        )
        for rtt in (190, 3)
    )
    assert (likeliest(believed), likeliest(discounted)) == (["ams"], ["sin"])


def test_round_trips_place_a_site_that_has_no_location():
    sites = dict(world().config.sites)
    del sites["sea"]
    problem = problem_of(GRAPH, sites | {"west": {"providers": [1, 2]}})
    evidence = [
        seen_from(101, "sea", "west", 2),
        seen_from(102, "portland", "west", 6),
        seen_from(103, "sea", "west", 1),
    ]
    found = estimate(problem, evidence).clients.observed
    assert distance_km(found.latitudes[3], found.longitudes[3], *AT["sea"][:2]) < 20


def test_round_trips_follow_those_measured_nearby_and_never_beat_light():
    quick, slow = (
        ask(world(), [seen_from(asn, "jakarta", "sin", rtt) for asn in range(101, 131)], row(100, "jakarta"))
        for rtt in (9, 60)
    )
    light = distance_km(*AT["jakarta"][:2], *AT["sin"][:2]) / KM_PER_ROUND_TRIP_MS
    assert light < quick.rtt_ms[0] < 12
    assert 50 < slow.rtt_ms[0] < 70


def test_two_probes_of_one_as_on_two_continents_answer_different_questions():
    cities = ["paris"] * 5 + ["jakarta"]
    offered = [Candidate(asn=100, latitude=AT[city][0], longitude=AT[city][1]) for city in cities]
    clients = [row(asn, city) for asn in range(100, 200) for city in ("paris", "jakarta")]
    picks = choose(
        world(Weights.from_clients(world().topology.clients(clients))), (), offered, Budget(count=2)
    )
    assert sorted(cities[pick.index] for pick in picks) == ["jakarta", "paris"]


def test_a_customers_probe_is_chosen_before_that_of_its_transit_network():
    offered = [Candidate(asn=asn, latitude=AT["paris"][0], longitude=AT["paris"][1]) for asn in (1, 100)]
    assert [pick.candidate.asn for pick in choose(world(), (), offered, Budget(count=2))] == [100, 1]


def test_nothing_is_chosen_where_no_client_has_any_weight():
    weights = Weights(asns=np.array([100]), values=np.zeros(1))
    assert choose(world(weights), (), [Candidate(asn=100, country="FR")], Budget(count=1)) == []


def test_the_self_check_scores_by_place_beside_simple_rules():
    evidence = [
        seen_from(asn, *pair) for asn in range(100, 130) for pair in (("paris", "ams"), ("jakarta", "sea"))
    ]
    found = self_score(world(), evidence)
    assert (found.held_out, found.accuracy) == (30, 1)
    assert (found.baselines["nearest_site"], found.baselines["nearest_vantage"]) == (0.5, 1)


def test_a_catchment_still_answers_after_its_model_was_dropped_and_still_pickles():
    problem, evidence = world(), [seen_from(101, "jakarta", "sea")]
    catchment, clients = estimate(problem, evidence), problem.topology.clients([row(100, "jakarta")])
    before = catchment.clients.answers(clients).dense()
    for _ in range(4):
        estimate(problem)
    assert np.array_equal(catchment.clients.answers(clients).dense(), before)
    assert pickle.loads(pickle.dumps(catchment)).loads == catchment.loads


@pytest.mark.parametrize("seed", range(30))
def test_the_numbers_agree_with_each_other(seed):
    rng = random.Random(seed)
    asns, customers, peers = random_links(rng, 40)
    sites = random_sites(rng, asns[: rng.choice([5, 40])], rng.choice([2, 5, 70]))
    for site in sites.values():
        if rng.random() < 0.8:
            site["location"] = {"latitude": rng.uniform(-60, 60), "longitude": rng.uniform(-180, 180)}
    problem = problem_of(graph_of(customers, peers), sites).with_down(
        rng.sample(list(sites), rng.choice([0, 1]))
    )
    evidence = [
        seen_from(rng.choice(asns), rng.choice(list(AT)), rng.choice(list(sites)), rng.choice([None, 2, 200]))
        for _ in range(rng.choice([0, 3, 60]))
    ]
    catchment = estimate(problem, evidence)
    for site, load in catchment.loads.items():
        low, high = catchment.share_intervals[site]
        assert load.certain_share <= load.share <= load.possible_share
        assert low - 1e-6 <= load.share <= high + 1e-6
        assert site not in problem.down or high == load.possible == 0
    shares = [load.share for load in catchment.loads.values()]
    assert catchment.clients.internet.shares() == pytest.approx(shares, abs=0.01)

    routed = catchment.asns[catchment.routed].tolist()
    rows = [*map(row, routed), *(row(rng.choice(asns), city) for city in AT)]
    found = catchment.clients.answers(problem.topology.clients(rows)).dense()
    assert found[: len(routed)] == pytest.approx(
        catchment.probabilities[catchment.routed], abs=NEGLIGIBLE * len(sites) + 1e-4
    )
    alone = catchment.clients.answers(problem.topology.clients(rows[-1:])).dense()
    assert alone[0] == pytest.approx(found[-1], abs=1e-3)
