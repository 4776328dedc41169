"""Gaussian process regression over clients, with K from `covariance` and residuals [vantages, outputs].

    f(client) = K(client, vantages) (K(vantages, vantages) + noise) ** -1 residuals

A k-d tree divides the vantage points into cells, and each cell is solved with the nearest _MOST_VANTAGES. The cost is
therefore linear in vantage points and in clients, and a client's answer does not depend on who else is asked about.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from catchmond.base.arrays import Floats, Ints
from catchmond.base.parallel import parallel_map
from catchmond.inference.places.constants import PlaceConstants
from catchmond.inference.places.covariance import Covariance
from catchmond.inference.places.upstreams import Neighbourhoods
from catchmond.inference.places.vantages import Presences

_MOST_VANTAGES, _MOST_IN_A_CELL = 1000, 500
_MOST_CELLS_CHECKED = 8
_CHUNK = 1024
_MOST_INVERTED_WHOLE, _BLOCK = 64, 200


class Chunk(NamedTuple):
    """Some `rows` of the clients asked about, all in one `cell`."""

    cell: int
    rows: Ints


class _Cell(NamedTuple):
    low: Floats
    high: Floats


class _Solution(NamedTuple):
    covariance: Covariance
    weights: Floats
    members: Ints
    left_out: Floats


@dataclass(frozen=True, eq=False)
class Targets:
    """`residuals` [vantages, outputs], and the `noise` of each row, which is infinite where it says nothing."""

    residuals: Floats
    noise: Floats


class Regression:
    """Cells are solved when first asked about. Any thread may ask."""

    def __init__(
        self, networks: Neighbourhoods, at: Presences, targets: list[Targets], c: PlaceConstants
    ) -> None:
        self._networks, self._at, self._targets, self._c = networks, at, targets, c
        self._keys = np.asfortranarray(self._keys_of(at))  # every cell goes through them, axis by axis
        whole = _Cell(np.full(4, -np.inf), np.full(4, np.inf))
        self._cells = [whole] if len(at) <= _MOST_VANTAGES else list(_divided(whole, self._keys))
        self._checked = range(0, len(self._cells), 1 + (len(self._cells) - 1) // _MOST_CELLS_CHECKED)
        self._solved: dict[int, _Solution] = {}
        self._solving = [threading.Lock() for _ in self._cells]

    def chunks(self, clients: Presences) -> list[Chunk]:
        keys, waiting, found = self._keys_of(clients), np.argsort(clients.where, kind="stable"), []
        keys = np.ascontiguousarray(keys[waiting].T)
        for number, cell in enumerate(self._cells):
            inside = ((keys >= cell.low[:, None]) & (keys < cell.high[:, None])).all(axis=0)
            rows = waiting[inside]
            found += [Chunk(number, rows[start : start + _CHUNK]) for start in range(0, len(rows), _CHUNK)]
        return found

    def predict(self, cell: int, clients: Presences) -> Floats:
        """f [clients, all outputs], for those of one chunk."""
        solved = self._solution(cell)
        return solved.covariance.times(clients, solved.weights)

    def _keys_of(self, clients: Presences) -> Floats:
        """The place, and for ASes in one place their main upstream, so that a sweep's cells hold alike networks."""
        upstreams = self._networks.upstreams
        firsts, ends = upstreams.starts[clients.nodes], upstreams.starts[clients.nodes + 1]
        main = np.append(upstreams.columns, 0)[np.where(ends - firsts > 1, firsts + 1, firsts)]
        return np.column_stack([clients.locations.centres[clients.where], main * 1e-9])

    def left_out(self) -> tuple[Ints, Floats]:
        """Vantage points, and f at each as if its AS had not been seen, for the first targets. A sample, if many."""
        solved = list(parallel_map(self._solution, self._checked))
        return np.concatenate([one.members for one in solved]), np.vstack([one.left_out for one in solved])

    def _solution(self, number: int) -> _Solution:
        with self._solving[number]:
            if number not in self._solved:
                self._solved[number] = self._solve(self._cells[number], number in self._checked)
        return self._solved[number]

    def _solve(self, cell: _Cell, is_checked: bool) -> _Solution:
        """Only a cell that `is_checked` gets `members` and `left_out`, which need the whole inverse."""
        outside = self._keys - np.clip(self._keys, cell.low, cell.high)
        rows = _least(np.einsum("ij,ij->i", outside, outside), _MOST_VANTAGES)
        covariance = Covariance(self._networks, near := self._at[rows], self._c)
        between, (first, *others) = covariance(near), self._targets
        if not is_checked:
            # A sweep has hundreds of these, and single precision takes half the time.
            weights = [_weights(between, one, rows, np.float32) for one in self._targets]
            return _Solution(covariance, np.hstack(weights), rows[:0], first.residuals[:0])
        root = _inverse_root(_with_noise(between, first.noise[rows])).astype(np.float32)
        inverse = root.T @ root
        weights = [root.T @ (root @ first.residuals[rows]), *(_weights(between, one, rows) for one in others)]

        # Without a block B of rows, their residuals would be missed by inverse[B, B] ** -1 weights[B].
        missed = weights[0] / np.diag(inverse)[:, None]
        _, firsts, counts = np.unique(near.nodes, return_index=True, return_counts=True)
        for count in np.unique(counts[counts > 1]).tolist():
            blocks = firsts[counts == count, None] + np.arange(count)
            missed[blocks] = np.linalg.solve(inverse[blocks[:, :, None], blocks[:, None]], weights[0][blocks])
        inside = ~outside[rows].any(axis=1)
        left_out = (first.residuals[rows] - missed)[inside]
        return _Solution(covariance, np.hstack(weights, dtype=np.float32), rows[inside], left_out)


def _least(values: Floats, count: int) -> Ints:
    """The positions of the `count` least, in order. Of equal ones the first are taken."""
    if len(values) <= count:
        return np.arange(len(values))
    limit = np.partition(values, count - 1)[count - 1]
    less = np.flatnonzero(values < limit)
    return np.sort(np.append(less, np.flatnonzero(values == limit)[: count - len(less)]))


def _weights(between: Floats, targets: Targets, rows: Ints, kind: type = np.float64) -> Floats:
    """(K + noise) ** -1 residuals, and zero for the rows that say nothing."""
    residuals, noise = targets.residuals[rows], targets.noise[rows]
    told, found = np.flatnonzero(np.isfinite(noise)), np.zeros(residuals.shape, np.float32)
    matrix = between if len(told) == len(rows) else between[told][:, told]
    found[told] = _solved(_with_noise(matrix, noise[told], kind), residuals[told])
    return found


def _with_noise(between: Floats, noise: Floats, kind: type = np.float64) -> Floats:
    found: Floats = between.astype(kind)
    found[np.diag_indices(len(noise))] += noise
    return found


def _inverse_root(matrix: Floats) -> Floats:
    """R, the inverse of the Cholesky factor, so that R' R is the matrix's inverse. It overwrites the matrix.

    By halves it is all matrix products, and much quicker than `inv`. Halving the inverse itself is unstable where
    the vantage points are much alike.
    """
    if len(matrix) <= _MOST_INVERTED_WHOLE:
        matrix[:] = np.linalg.inv(np.linalg.cholesky(matrix))
        return matrix
    half = len(matrix) // 2
    first, side, second = matrix[:half, :half], matrix[:half, half:], matrix[half:, half:]
    scaled = _inverse_root(first) @ side
    second -= scaled.T @ scaled
    matrix[half:, :half] = -_inverse_root(second) @ (scaled.T @ first)
    side[:] = 0
    return matrix


def _solved(matrix: Floats, columns: Floats) -> Floats:
    """matrix ** -1 columns, by blocks. Unlike numpy's `solve` it keeps to the matrix's precision, and overwrites it."""
    if len(matrix) <= _BLOCK:
        return np.linalg.solve(matrix, columns)
    root, second = _inverse_root(matrix[:_BLOCK, :_BLOCK]), matrix[_BLOCK:, _BLOCK:]
    scaled, firsts = root @ matrix[:_BLOCK, _BLOCK:], root @ columns[:_BLOCK]
    second -= scaled.T @ scaled
    rest = _solved(second, columns[_BLOCK:] - scaled.T @ firsts)
    return np.vstack([root.T @ (firsts - scaled @ rest), rest])


def _divided(cell: _Cell, keys: Floats) -> Iterator[_Cell]:
    if len(keys) <= _MOST_IN_A_CELL or not np.ptp(keys, axis=0).any():
        yield cell
        return
    axis = int(keys.std(axis=0).argmax())
    values = np.unique(keys[:, axis])
    if len(values) == 1:  # rounding made a constant column seem to vary
        values = np.unique(keys[:, axis := int(np.ptp(keys, axis=0).argmax())])
    above = max(int(np.searchsorted(values, np.median(keys[:, axis]))), 1)
    cut, below, over = (values[above - 1] + values[above]) / 2, cell.high.copy(), cell.low.copy()
    below[axis] = over[axis] = cut
    yield from _divided(_Cell(cell.low, below), keys[keys[:, axis] < cut])
    yield from _divided(_Cell(over, cell.high), keys[keys[:, axis] >= cut])
