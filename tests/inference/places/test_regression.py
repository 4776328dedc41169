"""The sparse arithmetic and the regression, against plain dense formulas."""

import numpy as np
import pytest

from catchmond.inference.places.constants import FITTED
from catchmond.inference.places.covariance import Covariance
from catchmond.inference.places.locations import Locations
from catchmond.inference.places.regression import Regression, Targets
from catchmond.inference.places.sparse import SparseRows, inherited
from catchmond.inference.places.upstreams import find_neighbourhoods
from catchmond.inference.places.vantages import Presences
from catchmond.topology.graph import AsGraph
from catchmond.topology.places import Places
from tests.support.graphs import graph_of


def test_inherited_rows_are_the_chances_of_passing_each_as():
    rng = np.random.default_rng(0)
    hops = np.tril(rng.random((12, 12)) * (rng.random((12, 12)) < 0.3), -1)
    hops /= np.maximum(hops.sum(axis=1, keepdims=True), 1)
    parents = SparseRows.of(*np.nonzero(hops), hops[hops > 0], 12)
    whole, few = (inherited(np.arange(12), parents, np.arange(12), np.ones(12), most) for most in (12, 2))
    assert whole.dense(12) == pytest.approx(np.linalg.inv(np.eye(12) - hops), abs=1e-3)
    assert np.diff(few.starts).max() == 2


def scattered(count, seed):
    """Stubs of five providers, in clusters around the world."""
    rng = np.random.default_rng(seed)
    graph = graph_of([(1 + asn % 5, asn) for asn in range(10, 10 + count)])
    nothing = SparseRows.of(*np.zeros((2, 0), np.int64), np.zeros(0), len(graph))
    networks = find_neighbourhoods(graph, graph.top_down, nothing, FITTED)
    nodes = np.sort(rng.integers(5, len(graph), count))
    north, east = rng.normal(0, 3, (2, count)) + rng.choice([-40, 0, 40], (2, count))
    locations, where = Locations.distinct(Places(north, east, np.full(count, "", "U2")))
    residuals = (np.sin(north / 5) + nodes % 5 / 5)[:, None].astype(np.float32)
    return networks, Presences(nodes, where, locations), Targets(residuals, np.full(count, 0.3))


def exact(networks, at, targets, given, wanted):
    covariance = Covariance(networks, at[given], FITTED)
    between = covariance(at[given]) + np.diag(targets.noise[given])
    return covariance(at[wanted]) @ np.linalg.solve(between, targets.residuals[given])


@pytest.mark.parametrize("count", [1500, 4200])  # beyond eight cells, some are solved without the inverse
def test_cells_answer_every_client_once_and_nearly_as_the_whole_would(count):
    networks, at, targets = scattered(count, 0)
    every, found = np.arange(len(at)), np.full((len(at), 1), np.nan)
    regression = Regression(networks, at, [targets], FITTED)
    for cell, rows in regression.chunks(at):
        assert np.isnan(found[rows]).all()
        found[rows] = regression.predict(cell, at[rows])
    assert np.abs(found - exact(networks, at, targets, every, every)).mean() < 0.02


def test_leaving_an_as_out_equals_fitting_without_it():
    networks, at, targets = scattered(40, 1)
    rows, found = Regression(networks, at, [targets], FITTED).left_out()
    assert len(set(at.nodes.tolist())) < len(rows) == 40
    for row, value in zip(rows, found, strict=True):
        others = np.flatnonzero(at.nodes != at.nodes[row])
        assert value == pytest.approx(exact(networks, at, targets, others, [row])[0], abs=2e-3)


def test_covariances_follow_their_formula_with_few_peers_or_many_and_in_crowded_places():
    rng, size = np.random.default_rng(2), 400
    links = [(rng.integers(1, min(asn, 30)), asn, 0) for asn in range(2, size) for _ in range(2)]
    links += [
        (rng.integers(30, 30 + reach), rng.integers(150, 250), 1) for reach in (3, 120) for _ in range(150)
    ]
    graph = AsGraph.from_links(*np.array(links).T)
    nothing = SparseRows.of(*np.zeros((2, 0), np.int64), np.zeros(0), len(graph))
    networks = find_neighbourhoods(graph, graph.top_down, nothing, FITTED)
    north = np.where(rng.random(size) < 0.8, rng.choice([0.0, 30.0], size), rng.uniform(-60, 60, size))
    locations, where = Locations.distinct(Places(north, np.zeros(size), np.full(size, "", "U2")))
    clients = Presences(np.arange(size), where, locations)  # the last is off the map
    fixed = clients[np.arange(0, size, 3)]

    flat = FITTED._replace(same_city=0, same_region=0, nearby=0, anywhere=1)
    upstreams, peers = (rows.dense(size) for rows in (networks.upstreams, networks.peers))
    expected = flat.upstreams * upstreams @ upstreams[::3].T + flat.peers * (peers @ peers[::3].T) ** 2
    assert Covariance(networks, fixed, flat)(clients) == pytest.approx(expected, abs=1e-5)
    covariance, weights = Covariance(networks, fixed, FITTED), rng.normal(size=(len(fixed), 5)).astype("f4")
    assert covariance.times(clients, weights) == pytest.approx(covariance(clients) @ weights, abs=1e-4)


@pytest.mark.parametrize("count", [1000, 5000])
def test_one_as_seen_in_very_many_places_nearby_gets_about_its_mean_everywhere(count):
    """Such rows are nearly equal, which makes the matrices hard to invert."""
    networks, rng = scattered(10, 0)[0], np.random.default_rng(0)
    north, east = np.divmod(np.arange(count), 70)
    locations, where = Locations.distinct(Places(45 + north / 10, 5 + east / 10, np.full(count, "FR")))
    at = Presences(np.full(count, 7), where, locations)
    targets = Targets((rng.random((count, 1)) < 0.7).astype(np.float32), np.full(count, 0.21))
    regression = Regression(networks, at, [targets], FITTED)
    found = np.vstack([regression.predict(cell, at[rows]) for cell, rows in regression.chunks(at)])
    assert found.mean() == pytest.approx(0.7, abs=0.04)
    assert np.abs(found - 0.7).max() < 0.45
    assert np.abs(regression.left_out()[1]).max() < 0.05  # without the AS nothing is known
