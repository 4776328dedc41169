"""The planning commands for a large operator."""

import json

import pytest

from catchmond.simulation.internet import generate_internet
from catchmond.simulation.tables import write_case
from tests.support.small_world import catchmond, catchmond_json, write_config


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    config = write_case(generate_internet(2, 600, 18, shared_transit=True), tmp_path_factory.mktemp("large"))
    return "-c", config, "--observations", config.with_name("vantage.csv")


def largest(case):
    sites = catchmond_json("infer", *case)["sites"]
    return max(sites, key=lambda site: sites[site]["share"])


def test_whatif_answers_for_clients_and_leads_with_the_answer(case):
    site, clients = largest(case), ("--clients", case[1].with_name("truth.csv"))
    today = catchmond_json("infer", *case, *clients)["clients"]
    assert catchmond_json("whatif", *case, *clients)["clients"] == today
    document = catchmond_json("whatif", *case, *clients, "--withdraw", site)
    assert len(document["clients"]) == len(today)
    assert all(
        site not in one["p"] and sum(one["p"].values()) == pytest.approx(1, abs=1e-4)
        for one in document["clients"]
    )
    assert document["latency"]["before"] != document["latency"]["after"]
    words = " ".join(catchmond("whatif", *case, "--withdraw", site).stdout.split())
    assert words.index("of the load moves") < words.index("median round trip") < words.index("more sites")
    old, new = (document["latency"][side]["detour_share"] for side in ("before", "after"))
    assert f"detour, about {old:.0%}, by {100 * (new - old):+z.1f} points" in words


def test_resilience_fails_whole_sites_and_suggests_trials(case):
    document = catchmond_json("resilience", *case)
    assert sorted(failure["kind"] for failure in document["failures"]) == ["metro"] + ["site"] * 18
    assert all(failure["latency"]["rtt_ms"]["p90"] > 0 for failure in document["failures"])
    unsure = [trial["unsure_share"] for trial in document["trials"]]
    assert unsure == sorted(unsure, reverse=True)
    assert 0 < unsure[0] < document["failures"][0]["moved_share"]
    change = document["failures"][0]["latency"]["detour_share"] - document["latency"]["detour_share"]
    titles, worst = catchmond("resilience", *case).stdout.partition("the worst first\n")[2].splitlines()[:2]
    assert (worst.split()[-1], "over capacity" in titles) == (f"{change:+z.1%}", False)


def test_rebalance_sheds_a_site_and_shows_the_latency(case):
    site = largest(case)
    share = catchmond_json("infer", *case)["sites"][site]["share"]
    best = catchmond_json("rebalance", *case, "--capacity", f"{site}={share / 2}", "--tries", "12")["plans"][
        0
    ]
    assert list(best["scenario"]["sites"]) == [site]
    assert best["shares"][site] < 0.6 * share
    assert best["latency"]["detour_share"] > 0


def test_a_latency_goal_is_missed_by_the_share_beyond_its_limit(case):
    document = catchmond_json("rebalance", *case, "--max-detours", "1%", "--tries", "2")
    assert document["miss"] == pytest.approx(document["latency"]["detour_share"] - 0.01)
    assert document["latency_limits"] == {"detour_share": 0.01}


def test_cities_are_ranked_by_what_they_save_and_whatif_confirms_the_best(case, tmp_path):
    cities = catchmond_json("placement", *case, "--candidates", "5")["cities"]
    saved = [city["saved_ms"] for city in cities]
    assert (len(saved), saved) == (5, sorted(saved, reverse=True))
    (tmp_path / "new.json").write_text(json.dumps(cities[0]["scenario"]))
    latency = catchmond_json("whatif", *case, "--scenario", tmp_path / "new.json")["latency"]
    assert latency["before"]["rtt_ms"]["mean"] - latency["after"]["rtt_ms"]["mean"] == pytest.approx(
        saved[0], abs=0.01
    )
    assert saved[0] > 0


def test_the_best_provider_of_a_city_is_one_that_is_there(case):
    result = catchmond(
        "placement", *case, "--best-provider", "--city", "Paris", "--city", "Nuuk", "--format", "json"
    )
    (city,) = json.loads(result.stdout)["cities"]
    assert (city["city"], len(city["providers"])) == ("Paris", 1)
    assert "such as Nuuk" in result.stderr


def test_sites_are_ranked_by_what_closing_them_costs(case):
    costs = [one["added_ms"] for one in catchmond_json("placement", *case, "--close")["closings"]]
    assert (len(costs), costs) == (18, sorted(costs))
    assert "rests on the model alone" in " ".join(catchmond("placement", *case, "--close").stdout.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("placement --city Atlantis-by-the-Sea", "no city is called"),
        ("placement --provider 404", "AS404 has no links"),
        ("placement --close --city Paris", "leave out --city"),
        ("placement --close", "needs places"),
        ("rebalance --max-p90 50", "needs places"),
    ],
)
def test_a_mistake_is_named(tmp_path, arguments, message):
    result = catchmond(*arguments.split(), "-c", write_config(tmp_path))
    assert (result.exit_code, result.stdout) == (64, "")
    assert message in " ".join(result.stderr.split())
