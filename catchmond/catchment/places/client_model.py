"""The answer for any AS in any place: by its route where that settles the site, and by its place where not.

    p = (1 - trust) * by_route(AS) + trust * by_place(AS, place)                            [clients, sites]

`trust` grows with the chance that the AS's route ends at a neighbour of several sites.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints, positions
from catchmond.base.parallel import parallel_map, unlocked_property
from catchmond.catchment.places.answers import NEGLIGIBLE, Answers
from catchmond.catchment.places.observed import Observed
from catchmond.catchment.problem import Problem
from catchmond.inference.places.locations import Locations
from catchmond.inference.places.model import PlaceModel
from catchmond.inference.places.regression import Chunk
from catchmond.inference.places.sparse import SparseRows
from catchmond.inference.places.vantages import Presences
from catchmond.topology.clients import Clients
from catchmond.topology.places import Places
from catchmond.topology.presence import Presence, spans

_CHUNK = 16384


@dataclass(frozen=True, kw_only=True, eq=False)
class ClientModel:
    """`trust` and `own_doubts` have an entry for each AS and a last one for those that the map lacks.

    `by_route` [ASes, sites] holds for each AS in its country, `homes`. An AS that is not `routed` has no share of the
    Internet's weight, though a client in it gets an answer. An infinite doubt ignores an AS's own observations.
    """

    problem: Problem
    observed: Observed
    presence: Presence
    places: PlaceModel
    by_route: Floats
    homes: Ints
    trust: Floats
    own_doubts: Floats
    routed: Flags

    def answers(self, clients: Clients) -> Answers:
        """A client without a place is spread over its AS's places."""
        return self._answers(clients, *self._placed(clients))

    def distinct(self, clients: Clients) -> tuple[Presences, Ints]:
        """`distinct` and `index` of their `answers`, without predicting anything."""
        found, index, _ = _distinct(*self._placed(clients))
        return found, index

    def presences(self, clients: Clients) -> Presences:
        """In the places that they state."""
        nodes = positions(self.presence.asns, clients.asns)
        locations, where = Locations.distinct(clients.places)
        return Presences(np.where(nodes < 0, len(self.routed), nodes), where, locations)

    def following(self, asns: Ints, by_as: Floats) -> "ClientModel":
        """With the rows of another model, [asns, sites], in every place of each AS that has a route there."""
        rows = positions(asns, self.presence.asns)
        by_route = by_as[rows] * (rows >= 0)[:, None]
        routed = np.asarray(by_route.any(axis=1))
        trust, doubts = np.append(~routed, True).astype(np.float32), np.full(len(routed) + 1, np.inf)
        return replace(self, by_route=by_route, trust=trust, own_doubts=doubts, routed=routed)

    @unlocked_property
    def internet(self) -> Answers:
        """For every presence of every AS that has a route, with its part of the AS's weight."""
        owners = self.presence.owners()
        rows = np.flatnonzero(self.routed[owners])
        nodes, places = owners[rows], self.presence.places()[rows]
        weights = self.problem.weights[nodes] * self.presence.share[rows]
        clients = Clients(asns=self.presence.asns[nodes], places=places, weights=weights)
        return self._answers(clients, nodes, places, np.zeros(len(rows), np.bool_))

    def by_as(self) -> Floats:
        """[ASes, sites]: the mean over each AS's places, and zero without a route."""
        found = self.by_route * self.routed[:, None]
        placed = np.flatnonzero(self.routed & ((self.trust[:-1] > 0) | np.isfinite(self.own_doubts[:-1])))
        self._set_means(found, placed, placed)
        return found

    def _placed(self, clients: Clients) -> tuple[Ints, Places, Flags]:
        """Their nodes and places. One that states none gets its AS's main place, and is flagged if there are more."""
        nodes = positions(self.presence.asns, clients.asns)
        vague = (clients.places.country == "") & ~clients.places.is_city & (nodes >= 0)
        firsts = self.presence.starts[np.maximum(nodes, 0)]
        columns = zip(self.presence.places()[firsts].columns, clients.places.columns, strict=True)
        places = Places(*(np.where(vague, own, stated) for own, stated in columns))
        several = vague & (self.presence.starts[nodes + 1] - firsts > 1)
        return np.where(nodes < 0, len(self.routed), nodes), places, several

    def _answers(self, clients: Clients, nodes: Ints, places: Places, averaged: Flags) -> Answers:
        distinct, index, averaged = _distinct(nodes, places, averaged)
        delays, parts = np.zeros(len(distinct), np.float32), []
        for rows, probabilities, delay in self._predict(distinct, timed=True):
            spread = np.flatnonzero(averaged[rows])
            self._set_means(probabilities, spread, distinct.nodes[rows[spread]])
            delays[rows] = delay
            parts.append((rows, SparseRows.of_dense(probabilities, NEGLIGIBLE)))
        return Answers(
            sites=self.problem.sites,
            clients=clients,
            index=index,
            distinct=distinct,
            probabilities=SparseRows.joined(parts, len(distinct)),
            delays=delays,
            attraction=self.places.attraction,
            round_trips=self.places.round_trips,
        )

    def _set_means(self, table: Floats, rows: Ints, nodes: Ints) -> None:
        """Sets each of these rows to the mean over the places of its AS."""
        if not len(rows):
            return
        starts, own = spans(self.presence.starts, nodes)
        targets, shares = np.repeat(rows, np.diff(starts)), self.presence.share[own].astype(np.float32)
        locations, where = Locations.distinct(self.presence.places()[own])
        asked = Presences(np.repeat(nodes, np.diff(starts)), where, locations)
        table[rows] = 0
        for some, probabilities, _ in self._predict(asked, timed=False):
            whole = shares[some] == 1  # most, and much quicker
            table[targets[some[whole]]] = probabilities[whole]
            np.add.at(table, targets[some[~whole]], probabilities[~whole] * shares[some[~whole], None])

    def _predict(self, clients: Presences, timed: bool) -> Iterator[tuple[Ints, Floats, Floats | float]]:
        """Some rows at a time: their numbers, probabilities and delays."""
        regressed = (self.trust[clients.nodes] > 0) | (timed and self.places.round_trips.measured > 0)
        rows = np.flatnonzero(regressed)
        asked = clients[rows]

        def predicted(chunk: Chunk) -> tuple[Ints, Floats, Floats]:
            part = self.places.regressed_chunk(asked, chunk)
            found, nodes = self.places.probabilities(part, self.at_home(part.clients)), part.clients.nodes
            partly = np.flatnonzero(self.trust[nodes] < 1)
            settled = self.by_route[nodes[partly]]
            found[partly] = settled + self.trust[nodes[partly], None] * (found[partly] - settled)
            found = self.places.with_own(part.clients, found, self.own_doubts[nodes])
            return rows[part.rows], found, part.delays

        if len(rows):
            _ = self.places.sharpness  # solves its cells on all cores, which it could not from within the map
            yield from parallel_map(predicted, self.places.chunks(asked))
        rows = np.flatnonzero(~regressed)
        for start in range(0, len(rows), _CHUNK):
            some = clients[rows[start : start + _CHUNK]]
            found = self.by_route[some.nodes].astype(np.float32)
            yield (
                rows[start : start + _CHUNK],
                self.places.with_own(some, found, self.own_doubts[some.nodes]),
                0.0,
            )

    def at_home(self, clients: Presences) -> Floats:
        """`by_route` for these clients, and zero for one that is abroad or off the map."""
        nodes = np.minimum(clients.nodes, len(self.routed) - 1)
        countries = clients.locations.countries[clients.where]
        holds = (clients.nodes == nodes) & (
            (self.homes[nodes] == countries) | (self.homes[nodes] * countries == 0)
        )
        return np.asarray(self.by_route[nodes] * holds[:, None], np.float32)


def _distinct(nodes: Ints, places: Places, averaged: Flags) -> tuple[Presences, Ints, Flags]:
    """The rows that differ, which of them each row is, and their flags."""
    locations, where = Locations.distinct(places)
    keys = (nodes.astype(np.int64) * len(locations) + where) * 2 + averaged
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return Presences(nodes[first], where[first], locations), index, averaged[first]
