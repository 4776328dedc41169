"""`whatif`, `resilience` and `rebalance`, on the small world."""

import csv
import json

import pytest
import yaml

from tests.support import shifts
from tests.support.small_world import PREFIX, catchmond, catchmond_json, prefix_config, write_config


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path, model="paper")


def save(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def routes(*paths):
    return "".join(
        f"TABLE_DUMP2|1700000000|B|198.51.100.{number}|{path.split()[0]}|{PREFIX}|{path}|IGP\n"
        for number, path in enumerate(paths, 1)
    )


def shares(document):
    return {site: round(load["share"], 3) for site, load in document["sites"].items()}


@pytest.mark.parametrize("model", ["paper", "calibrated"])
def test_whatif_with_no_change_prints_what_infer_prints(tmp_path, config, model):
    seen = save(tmp_path, "routes.txt", routes("9 6 4 2 64496", "8 3 1 64496"))
    arguments = ("-c", config, "--observations", seen, "--model", model, "--per-as")
    assert catchmond_json("infer", *arguments).items() <= catchmond_json("whatif", *arguments).items()
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("flags", "sites"),
    [
        ("--withdraw ams", {"fra": {"providers": [2]}}),
        ("--prepend AMS=2", {"ams": {"providers": [1], "prepend": 2}}),
        ("--prepend-to ams:AS1=2", {"ams": {"providers": [1], "prepend_to": {1: 2}}}),
        ("--poison ams=3,4", {"ams": {"providers": [1], "poison": [3, 4]}}),
        (
            "--add-site sin=6",
            {"ams": {"providers": [1]}, "fra": {"providers": [2]}, "sin": {"providers": [6]}},
        ),
        ("--add-providers ams=5 --drop ams=1", {"ams": {"providers": [5]}}),
        ("--add-peers ams=5 --add-peers-from ams=members.csv", {"ams": {"providers": [1], "peers": [5, 6]}}),
        ("--fail-link 64496-1", {"fra": {"providers": [2]}}),
    ],
)
def test_each_flag_predicts_the_configuration_that_it_describes(tmp_path, monkeypatch, config, flags, sites):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, "members.csv", "Name;AS Number\nSix;AS6\nUs;64496\n")
    predicted = catchmond_json("whatif", "-c", config, "--per-as", *flags.split())
    write_config(tmp_path, [prefix_config(sites=sites | {"fra": {"providers": [2]}})], model="paper")
    assert catchmond_json("infer", "-c", config, "--per-as").items() <= predicted.items()


def test_flags_apply_on_top_of_a_scenario_file(tmp_path, config):
    scenario = save(tmp_path, "s.yaml", "sites:\n  AMS: {prepend: 1, add_peers: [5]}\nfail_links: [3-7]\n")
    document = catchmond_json(
        "whatif", "-c", config, "--scenario", scenario, "--prepend", "ams=3", "--fail-as", "9"
    )
    assert document["scenario"] == {
        "sites": {"ams": {"prepend": 3, "add_peers": [5]}},
        "fail_links": ["3-7"],
        "fail_ases": [9],
    }


def test_the_table_tells_what_moves_and_csv_has_the_shares(config):
    words = " ".join(catchmond("whatif", "-c", config, "--withdraw", "ams").stdout.split())
    assert "ams no route 33.3% 3" in words
    assert "ams fra 16.7%" in words
    assert "ASes that lose the route: 3, with 33.3%" in words
    printed = catchmond("whatif", "-c", config, "--withdraw", "ams", "--format", "csv").stdout
    rows = csv.DictReader(printed.splitlines())
    assert [(r["site"], float(r["share_before"]), float(r["share"])) for r in rows] == [
        ("ams", 0.5, 0),
        ("fra", 0.5, 1),
    ]


def test_learning_from_earlier_routes_changes_the_prediction_but_not_the_paper_models(tmp_path, config):
    ams = save(tmp_path, "ams.txt", routes("9 6 4 1 1 1 1 64496"))
    fra = save(tmp_path, "fra.txt", routes("9 6 4 2 64496"))
    arguments = ("whatif", "-c", config, "--learn-from", ams, "--learn-from", fra, "--per-as")
    assert catchmond_json(*arguments, "--model", "calibrated")["ases"]["9"]["p"]["fra"] > 0.8
    assert catchmond_json(*arguments)["ases"]["9"]["p"]["fra"] == 0.5
    assert "the paper model learns nothing" in catchmond(*arguments).stderr


def test_an_outage_in_the_daemons_history_says_where_the_load_goes_next_time(tmp_path):
    (state := tmp_path / "state").mkdir()
    scene = shifts.settled(state)
    scene.routes()
    scene.routes(moved=shifts.behind(18, 19), after=shifts.HOUR)
    scene.routes(after=shifts.HOUR)
    scene.tracker.close()
    stored = (state / "history.sqlite3").read_bytes()
    save(tmp_path, "links.txt", "".join(f"{provider}|{asn}|-1\n" for asn, provider in shifts.LINKS))
    config = write_config(tmp_path, [prefix_config(sites=shifts.SITES)])

    arguments = ("whatif", "-c", config, "--withdraw", "sin", "--per-as")
    assert catchmond_json(*arguments)["ases"]["18"]["p"]["fra"] < 0.6
    assert catchmond_json(*arguments, "--learn-from-history")["ases"]["18"]["p"]["fra"] > 0.9
    assert (state / "history.sqlite3").read_bytes() == stored


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("whatif --prepend ams", 2, "'ams' is not SITE=N"),
        ("whatif --prepend ams=65", 2, "less than or equal to 64"),
        ("whatif --prepend-to ams=1", 64, "'ams' is not SITE:ASN"),
        ("whatif --drop ams=one", 2, "'one' is not an AS number"),
        ("whatif --fail-link 4", 64, "a link is two AS numbers"),
        (
            "whatif --scenario s.yaml",
            78,
            "s.yaml, line 2: sites.ams.prepends: unknown key; did you mean prepend?",
        ),
        ("whatif --scenario empty.yaml", 65, "empty.yaml: holds no scenario"),
        ("whatif --learn-from none.txt --model calibrated", 65, "none.txt"),
        ("whatif --learn-from-history --model calibrated", 64, "there is no history to learn from"),
        ("rebalance", 64, "nothing to aim at"),
        ("rebalance --target ams=30", 2, "write a share as 0.3 or 30%"),
        ("rebalance --capacity ams=0", 2, "above zero"),
        ("rebalance --target lhr=30%", 64, "there is no site 'lhr'"),
        ("rebalance --even --playbook p.yaml", 64, "a playbook has no goal"),
        ("rebalance --playbook none/p.yaml", 65, "cannot be written"),
        ("rebalance --playbook config.yaml", 64, "is not a playbook"),
    ],
)
def test_a_mistake_is_named(tmp_path, monkeypatch, config, arguments, code, message):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, "s.yaml", "sites:\n  ams: {prepends: 1}\n")
    save(tmp_path, "empty.yaml", "")
    result = catchmond(*arguments.split(), "-c", config)
    assert (result.exit_code, result.stdout) == (code, "")
    assert message in " ".join(result.stderr.split())


def test_resilience_fails_each_site_neighbour_and_busy_link_and_names_the_overloads(tmp_path):
    sites = {
        "ams": {"providers": [1], "capacity": 7},
        "fra": {"providers": [2], "peers": [5], "capacity": 0.6},
    }
    config = write_config(tmp_path, [prefix_config(sites=sites)], model="paper")
    failures = catchmond_json("resilience", "-c", config, "--links", "2")["failures"]
    found = {(failure["kind"], failure["name"]): failure for failure in failures}
    assert sorted(found) == [
        ("link", "AS4-AS1"),
        ("link", "AS6-AS4"),
        ("neighbour", "AS1 at ams"),
        ("neighbour", "AS2 at fra"),
        ("neighbour", "AS5 at fra"),
        ("provider", "AS1"),
        ("provider", "AS2"),
        ("site", "ams"),
        ("site", "fra"),
    ]
    assert (
        failures[0]["over_capacity"]
        == found["site", "ams"]["over_capacity"]
        == {"fra": pytest.approx(6 / 5.4)}
    )
    assert found["site", "fra"]["over_capacity"] == {}
    assert found["site", "fra"]["lost_share"] == pytest.approx(2 / 9)
    assert [(m["from"], m["to"], m["weight"]) for m in found["link", "AS4-AS1"]["moves"]] == [
        ("ams", "fra", 1.5)
    ]
    assert "site ams 50.0% 33.3% fra 16.7% fra 111%" in " ".join(
        catchmond("resilience", "-c", config).stdout.split()
    )


@pytest.mark.parametrize("model", ["paper", "calibrated"])
def test_a_single_site_loses_everything_and_has_no_playbook(tmp_path, model):
    config = write_config(tmp_path, [prefix_config(sites={"ams": {"providers": [1]}})], model=model)
    arguments = ("-c", config, "--observations", save(tmp_path, "routes.txt", routes("9 6 4 1 64496")))
    worst = catchmond_json("resilience", *arguments)["failures"][0]
    assert (worst["name"], worst["lost_share"]) == ("ams", 1)
    assert catchmond_json("rebalance", *arguments, "--playbook", tmp_path / "p.yaml")["playbook"] == {
        "ams": []
    }


@pytest.mark.parametrize(
    "goal", ["--target ams=33%", "--capacity ams=3", "--capacity ams=34%", "--target fra=0.67 --even"]
)
def test_a_plan_from_rebalance_is_a_scenario_that_whatif_confirms(tmp_path, config, goal):
    best = catchmond_json("rebalance", "-c", config, *goal.split())["plans"][0]
    assert (best["summary"], best["miss"]) == ("prepend ams=1", pytest.approx(0, abs=0.004))
    scenario = save(tmp_path, "plan.json", json.dumps(best["scenario"]))
    assert shares(catchmond_json("whatif", "-c", config, "--scenario", scenario)) == {
        "ams": 0.333,
        "fra": 0.667,
    }


def test_rebalance_says_when_there_is_nothing_to_do(config):
    result = catchmond("rebalance", "-c", config, "--even")
    assert "the goal is met already" in result.stderr
    assert "today 0.0% 50.0% 50.0%" in " ".join(result.stdout.split())


def test_providers_are_ranked_by_what_they_draw_or_by_the_goal(tmp_path, config):
    candidates = save(tmp_path, "offers.csv", "asn\n3\n6\n404\n")
    arguments = ("rebalance", "-c", config, "--providers-for", "sin", "--candidates", candidates)
    ranked = catchmond_json(*arguments)["providers"]
    assert [(p["asn"], round(9 * p["shares"]["sin"], 2)) for p in ranked] == [(6, 4), (3, 1.5)]
    assert catchmond_json(*arguments, "--target", "sin=10%")["providers"][0]["asn"] == 3
    assert "AS404" in catchmond(*arguments).stderr


def test_the_playbook_has_a_ladder_for_each_site_and_may_be_written_again(tmp_path, config):
    for _ in range(2):
        assert catchmond("rebalance", "-c", config, "--playbook", tmp_path / "p.yaml").exit_code == 0
    book = yaml.safe_load((tmp_path / "p.yaml").read_text())["playbook"]
    assert [(play["summary"], play["shares"]["fra"]) for play in book["fra"]] == [
        ("prepend fra=1", 0.2778),
        ("prepend fra=2", 0.2222),
        ("withdraw fra", 0),
    ]
    assert book["ams"][-1]["scenario"] == {"withdraw": ["ams"]}
