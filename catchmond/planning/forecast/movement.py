"""What moves where between two catchments of one prefix: change = after - before, as [ASes, sites + 1 for no route].

An AS's probabilities do not say which of its outcomes go together, so as little as possible is taken to move.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catchmond.base.arrays import Floats, Ints, positions
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Catchment

_NOISE = 1e-6  # of single-precision probabilities
_TINY = 1e-15  # products of smaller ones are subnormal, and many times slower
_CHUNK = 4096


@dataclass(frozen=True, kw_only=True, slots=True)
class Move:
    """A site of None is no route. `share` is of all the weight that has a route before or after."""

    source: str | None
    destination: str | None
    weight: float
    share: float


@dataclass(frozen=True, kw_only=True, slots=True)
class AffectedAs:
    """With `chance` it moves, most likely from `source` to `destination`."""

    asn: int
    weight: float
    chance: float
    source: str | None
    destination: str | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Movement:
    """A row for each AS whose probabilities change, and a column for each of `places`. The last is no route."""

    places: tuple[str | None, ...]
    asns: Ints
    weights: Floats
    change: Floats
    total_weight: float

    @cached_property
    def chances(self) -> Floats:
        return np.asarray(self.change.sum(axis=1, where=self.change > 0))

    @property
    def moved_share(self) -> float:
        return float(self.weights @ self.chances) / self.total_weight

    @property
    def lost_weight(self) -> float:
        return float(self.weights @ np.maximum(self.change[:, -1], 0))

    @property
    def lost_ases(self) -> Ints:
        return self.asns[self.change[:, -1] > 0.5]

    def moves(self) -> list[Move]:
        """Largest first."""
        return moves_of(least_flows(self.change, self.weights), self.places, self.total_weight)

    def largest(self, count: int, sizes: Floats, *, lost: bool = False) -> list[AffectedAs]:
        """By size times the chance to move. `sizes` has one entry per row."""
        chances = np.maximum(self.change[:, -1], 0) if lost else self.chances
        rows = np.argsort(-sizes * chances, kind="stable")
        return [
            AffectedAs(
                asn=int(self.asns[row]),
                weight=float(self.weights[row]),
                chance=min(1.0, float(chances[row])),
                source=self.places[self.change[row].argmin()],
                destination=self.places[self.change[row].argmax()],
            )
            for row in rows[chances[rows] > _NOISE][:count].tolist()
        ]


def as_sizes(problem: Problem, asns: Ints, weights: Floats) -> Floats:
    """For ranking: `weights`, or where every AS weighs the same, one more than its customers."""
    if problem.weight_table is not None:
        return weights
    nodes = problem.graph.nodes(asns)
    return 1.0 + np.where(nodes >= 0, np.diff(problem.graph.customers.starts)[nodes], 0)


def least_flows(change: Floats, weights: Floats) -> Floats:
    """The weight that goes from each place to each other, [places, places]."""
    flows = np.zeros((change.shape[1],) * 2)
    for start in range(0, len(change), _CHUNK):
        some = change[start : start + _CHUNK]
        some = some * (np.abs(some) > _TINY)
        gains = np.maximum(some, 0)
        scale = weights[start : start + _CHUNK] / np.maximum(gains.sum(axis=1), _NOISE)
        flows += ((gains - some) * scale[:, None].astype(some.dtype)).T @ gains
    return flows


def moves_of(flows: Floats, places: tuple[str | None, ...], total_weight: float) -> list[Move]:
    """Largest first."""
    sources, destinations = np.nonzero(flows > _NOISE * total_weight)
    weights = flows[sources, destinations]
    return [
        Move(
            source=places[sources[at]],
            destination=places[destinations[at]],
            weight=float(weights[at]),
            share=float(weights[at]) / total_weight,
        )
        for at in np.argsort(-weights, kind="stable").tolist()
    ]


def places_of(old: tuple[str, ...], new: tuple[str, ...]) -> tuple[str | None, ...]:
    return (*dict.fromkeys((*old, *new)), None)


def differences(
    old: Floats, new: Floats, places: tuple[str | None, ...], new_sites: tuple[str, ...]
) -> Floats:
    """new - old, by place. The columns of `old` are the first places."""
    change = np.zeros((len(old), len(places)), np.result_type(old, new))
    columns = {place: column for column, place in enumerate(places)}
    change[:, [columns[site] for site in new_sites]] = new
    change[:, : old.shape[1]] -= old
    change[:, -1] = (np.einsum("ij->i", old) > 0).astype(np.int8) - (np.einsum("ij->i", new) > 0)
    return change


def movement(before: Catchment, after: Catchment) -> Movement:
    places = places_of(before.sites, after.sites)
    same = before.asns is after.asns or np.array_equal(before.asns, after.asns)
    asns = before.asns if same else np.union1d(before.asns, after.asns)
    weights, routed, tables = np.zeros(len(asns)), np.zeros(len(asns), np.bool_), []
    for catchment in (after, before):
        rows = slice(None) if same else positions(asns, catchment.asns)
        weights[rows] = catchment.weights
        routed[rows] |= catchment.routed
        tables.append(rows_for(asns, catchment.asns, catchment.probabilities, 0))
    kept, size = np.zeros(len(asns), np.bool_), 0
    changes = np.empty((len(asns), len(places)), np.result_type(*tables))
    for start in range(0, len(asns), _CHUNK):
        new, old = (table[start : start + _CHUNK] for table in tables)
        change = differences(old, new, places, after.sites)
        kept[start : start + _CHUNK] = changed = np.einsum("ij->i", np.abs(change)) > 4 * _NOISE
        changes[size : size + changed.sum()] = change[changed]
        size += int(changed.sum())
    return Movement(
        places=places,
        asns=asns[kept],
        weights=weights[kept],
        change=changes[:size],
        total_weight=float(weights @ routed) or 1.0,
    )


def rows_for(wanted: Ints, asns: Ints, table: np.ndarray, missing: int) -> np.ndarray:
    """The table, which has a row for each of `asns`, with a row for each of `wanted`."""
    if wanted is asns or np.array_equal(wanted, asns):
        return table
    rows = positions(asns, wanted)
    found = table[rows]
    found[rows < 0] = missing
    return found
