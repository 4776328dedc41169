"""The commands on a generated operator with many sites behind shared transit."""

import csv
from dataclasses import replace

import pytest

import catchmond as api
from catchmond.inference.places.sparse import SparseRows
from catchmond.simulation.internet import generate_internet
from catchmond.simulation.tables import write_case
from tests.support.small_world import catchmond, catchmond_json


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    internet = generate_internet(seed=1, ases=1200, sites=30, shared_transit=True)
    return internet, folder, ("-c", write_case(internet, folder), "--observations", folder / "vantage.csv")


def test_clients_are_answered_row_by_row_and_are_not_evidence(case):
    _, folder, given = case
    plain, asked = (
        catchmond_json("infer", *given),
        catchmond_json("infer", *given, "--clients", folder / "truth.csv"),
    )
    clients, truth = (
        asked.pop("clients"),
        list(csv.DictReader((folder / "truth.csv").read_text().splitlines())),
    )
    assert asked == plain
    assert all(sum(one["p"].values()) == pytest.approx(1, abs=1e-3) and one["rtt_ms"] > 0 for one in clients)
    right = [
        max(one["p"], key=one["p"].get) == true["site"] for one, true in zip(clients, truth, strict=True)
    ]
    assert sum(right) > 0.55 * len(right)
    found = api.load(given[1]).infer(given[3], clients=truth)
    assert found.to_dict()["clients"] == clients
    table = catchmond("infer", *given, "--clients", folder / "truth.csv", "--format", "csv").stdout
    assert [row["site"] for row in csv.DictReader(table.splitlines())] == [
        row["site"] for row in found.rows()
    ]


@pytest.mark.parametrize("output_format", ["json", "csv"])
def test_clients_written_in_pieces_read_as_if_written_at_once(case, monkeypatch, output_format):
    _, folder, given = case
    arguments = ("infer", *given, "--clients", folder / "truth.csv", "--format", output_format)
    at_once = catchmond(*arguments).stdout
    monkeypatch.setattr("catchmond.cli.render.clients.PIECE", 97)
    assert len((folder / "truth.csv").read_text().splitlines()) > 3 * 97
    assert catchmond(*arguments).stdout == at_once


def test_a_row_names_the_first_site_of_the_json_and_none_without_a_route(case):
    _, folder, given = case
    found = api.load(given[1]).infer(given[3], clients=folder / "truth.csv")
    table = found.answers.probabilities.dense(len(found.answers.sites))
    table[::3] = table[-1] = 0
    found = replace(found, answers=replace(found.answers, probabilities=SparseRows.of_dense(table, 0)))
    best = [
        max(one["p"].items(), key=lambda pair: pair[1], default=(None, None))
        for one in found.to_dict()["clients"]
    ]
    assert (None, None) in best
    assert [(row["site"], row["probability"]) for row in found.rows()] == best


def test_latency_says_how_much_of_the_detour_share_it_lists(case):
    found, text = catchmond_json("latency", *case[2]), catchmond("latency", *case[2]).stdout
    listed = sum(one["share"] for one in found["detours"])
    assert 0 < listed < found["detour_share"]
    assert f"are listed, together {listed:.1%}" in " ".join(text.split())


def test_evaluate_scores_located_truth_by_client_beside_the_simple_rules(case):
    _, folder, given = case
    found = catchmond_json("evaluate", *given, "--truth", folder / "truth.csv")
    assert found["clients"] > found["ases"]
    for rule in ("nearest_site", "nearest_vantage", "vote_by_country"):
        assert found["accuracy"] > found["baselines"][rule]["accuracy"] > 0.2


def test_a_large_as_is_explained_place_by_place(case):
    internet, _, given = case
    asns = [one.asn for one in internet.route().clients]
    found = catchmond_json("explain", largest := max(set(asns), key=asns.count), *given)
    assert len({next(iter(place["p"])) for place in found["places"]}) > 1
    site, chance = next(iter(found["p"].items()))
    assert sum(one["share"] * one["p"].get(site, 0) for one in found["places"]) == pytest.approx(
        chance, abs=0.01
    )

    place = next(one for one in reversed(found["places"]) if one["city"])
    there = catchmond_json("explain", largest, "--city", place["city"], "--country", place["country"], *given)
    assert there["place"] == f"{place['city']}, {place['country']}"
    assert next(iter(there["p"])) == next(iter(place["p"]))
    assert place["city"] in catchmond("explain", largest, *given).stdout


def test_an_address_is_explained_by_its_as_and_an_unknown_as_by_its_place(case):
    internet, _, given = case
    probe = internet.probes[0]
    assert catchmond_json("explain", probe.address_v4, *given)["asn"] == probe.asn_v4
    found = catchmond_json("explain", 4199999999, "--country", "Japan", *given)
    assert (found["place"], found["paths"], sum(found["p"].values())) == (
        "Japan",
        [],
        pytest.approx(1, abs=0.02),
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([4199999999], "give its country or city"),
        ([4199999999, "--country", "Atlantis"], "no country is called 'Atlantis'"),
        ([4199999999, "--city", "Lyon", "--country", "JP"], "no city in Japan is called 'Lyon'"),
        (["2001:db8::1"], "not an IPv4 address"),
        (["240.0.0.1"], "has no AS for 240.0.0.1"),
    ],
)
def test_what_cannot_be_placed_is_refused_with_the_cause(case, arguments, message):
    result = catchmond("explain", *arguments, *case[2])
    assert result.exit_code
    assert message in result.stderr


@pytest.mark.parametrize("name", ["quad9-2021", "cloudflare-2026"])
def test_on_real_deployments_every_share_lies_inside_its_bounds_and_the_nearest_is_beaten(data, name):
    folder = data / "places" / name
    prefix = api.load(folder / "config.yaml")
    seen = prefix.read(folder / "vantage.csv")
    for site in prefix.infer(seen).to_dict()["sites"].values():
        assert site["certain_share"] <= site["share"] <= site["possible_share"]
        assert site["share_interval"][0] <= site["share"] <= site["share_interval"][1]
    found = prefix.evaluate(folder / "truth.csv.gz", seen)
    assert found.score.accuracy > max(other.accuracy for other in found.baselines.values()) + 0.05
