import copy
import json

import numpy as np
import pytest

from catchmond.base.values import parse_network
from catchmond.topology.addresses import PrefixTable
from catchmond.topology.cities import clean_places, largest_cities, towns
from catchmond.topology.geolocation import Geolocation
from catchmond.topology.organizations import Organizations
from catchmond.topology.peeringdb import read_facilities
from catchmond.topology.presence import MOST_PLACES, Presence, Source, population_centres
from catchmond.topology.reference import Dataset, Topology
from tests.support.graphs import graph_of
from tests.support.mmdb import write_mmdb


def by_as(presence):
    rows = list(zip(presence.country, presence.is_city, presence.share.round(2), strict=True))
    return [rows[start:end] for start, end in zip(presence.starts, presence.starts[1:], strict=False)]


def test_each_as_takes_the_best_source_that_knows_it(tmp_path):
    (tmp_path / "weights").write_text(
        "asn,weight,lat,lon,country\n1,3,48.86,2.35,\n1,1,,,be\n1,9,,,\n2,1,,,\n"
    )
    (tmp_path / "facilities").write_text("asn,latitude,longitude\n2,1.3,103.8\n3,-23.5,-46.6\n3,25.8,-80.2\n")
    users = [
        {"AS": 3, "CC": "BR", "Users": 5},
        {"AS": 4, "CC": "KE", "Users": 9},
        {"AS": 4, "CC": "UG", "Users": 1},
    ]
    (tmp_path / "users").write_text(json.dumps({"Data": users}))
    places = {
        "10.0.0.0/8": (35.7, 139.7, "JP"),
        "11.0.0.0/10": (None, None, "KR"),
        "12.0.0.0/8": (1.3, 103.8, "SG"),
    }
    origins = {"10.0.0.0/9": 2, "10.128.0.0/10": 2, "11.0.0.0/10": 2, "12.0.0.0/8": 1, "13.0.0.0/8": 5}
    topology = Topology.of(
        graph_of([(1, 2)]),
        prefix_to_as=PrefixTable.from_networks(4, ((parse_network(p), asn) for p, asn in origins.items())),
        organizations=Organizations.build(
            dict.fromkeys(range(1, 6), "a") | {7: "b"}, {"a": ("", "US"), "b": ("", "EU")}
        ),
        users=Topology(4, {Dataset.USERS: tmp_path / "users"}.get).users,
        geolocation=Geolocation(write_mmdb(tmp_path / "city.mmdb", places)),
        facilities=read_facilities(tmp_path / "facilities"),
    )
    found = topology.presence([6, 5, 4, 3, 2, 1, 7, 5], topology.read_weights(tmp_path / "weights"))
    assert found.source.tolist() == [*reversed(Source), Source.NONE, Source.OWNER]
    unknown, owner, apnic, facilities, addresses, weights, *_ = by_as(found)
    assert (unknown, owner) == ([("", False, 1)], [("US", False, 1)])
    assert apnic == [("KE", False, 0.9), ("UG", False, 0.1)]
    assert sorted(row[:2] for row in facilities) == [("BR", False), ("BR", True), ("US", True)]
    assert facilities[-1][0] == "US"
    assert addresses == [("JP", True, 0.75), ("KR", False, 0.25)]
    assert weights == [("FR", True, 0.75), ("BE", False, 0.25)]
    assert np.array_equal(np.isnan(found.latitude), found.country == "")
    assert topology.presence([3], topology.users).source[0] == Source.FACILITIES


def test_many_places_become_a_few_that_keep_every_continent():
    german = [city for city in largest_cities(3000) if city.country == "DE"][:30]
    north, east = np.array([city[2:] for city in german] + [(-33.9, 151.2)]).T
    found = Presence.from_rows([7] * 31, clean_places(north, east), [10] * 30 + [1], Source.WEIGHTS)
    assert len(found.share) == MOST_PLACES
    assert (found.country[-1], found.share[-1]) == ("AU", pytest.approx(1 / 301))


def test_shares_add_up_whatever_the_rows():
    random = np.random.default_rng(2)
    asns, amounts = random.zipf(1.5, 3000) % 200, random.exponential(size=3000) ** 4
    places = towns().places[random.integers(2000, size=3000)]
    places.latitude[:500] = places.longitude[:500] = np.nan
    found = Presence.from_rows(asns, places, amounts, Source.WEIGHTS)
    assert found.asns.tolist() == sorted(set(asns.tolist()) - {0})
    np.testing.assert_allclose(np.bincount(found.owners(), found.share), 1)
    assert np.diff(found.starts).max() == MOST_PLACES
    assert np.isfinite(found.latitude + found.longitude).all()
    assert len(Presence.from_rows([], places[:0], [], Source.WEIGHTS).asns) == 0


def test_a_country_has_a_few_centres_where_its_people_are():
    centres = population_centres(["AU", "", "SG", "XX"])
    assert np.diff(centres.starts)[1:].tolist() == [0, 1, 0]
    assert {"Sydney", "Melbourne", "Perth"} <= {towns().names[town] for town in centres.town}
    assert centres.share[: centres.starts[1]].sum() == pytest.approx(1)


def test_the_graphs_presence_follows_the_weights_and_a_replaced_graph(tmp_path):
    topology = Topology.of(graph_of([(1, 2)]))
    (tmp_path / "weights").write_text("asn,country,weight\n2,FR,1\n")
    weights = topology.read_weights(tmp_path / "weights")
    for given, countries in ((None, ["", ""]), (weights, ["", "FR"]), (None, ["", ""])):
        assert topology.presence(topology.graph.asns, given).country.tolist() == countries
    wider = copy.copy(topology)
    wider.graph = topology.graph.with_ases([3])
    assert wider.presence(wider.graph.asns).asns.tolist() == [1, 2, 3]
