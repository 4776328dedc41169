"""A catchment in a quarter of the memory, for a daemon that keeps many.

Equal rows are kept once, and a probability p as round(65535 sqrt(p)) in 16 bits, which is right to 0.00002.
"""

import hashlib
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import fields
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from catchmond.base.arrays import Bits, Floats
from catchmond.catchment.result import Catchment, site_names
from catchmond.inference.routing.rgraph import RGraph

_STEPS, _HASH_FACTOR = np.float32(65535), np.uint64(0x9E3779B97F4A7C15)
_columns: WeakValueDictionary[tuple[str, bytes], Any] = WeakValueDictionary()


class _Packed:
    """Only the few that were last asked for stay unpacked."""

    _latest: ClassVar[deque[tuple["_Packed", Any]]] = deque(maxlen=6)

    def whole(self) -> Any:
        found = next((value for packed, value in self._latest.copy() if packed is self), None)
        if found is None:
            self._latest.append((self, found := self._unpacked()))
        return found

    def _unpacked(self) -> Any:
        raise NotImplementedError


class _Rows(_Packed):
    """A table of probabilities or of site sets."""

    def __init__(self, table: Floats | Bits) -> None:
        self._is_sets = table.dtype == np.uint64
        codes: Any = table if self._is_sets else np.rint(np.sqrt(table) * _STEPS).astype(np.uint16)
        self._distinct, self._index = _distinct_rows(codes)

    def row(self, row: int) -> Any:
        return self._decoded(self._distinct[self._index[row]])

    def _unpacked(self) -> Any:
        return self._decoded(self._distinct).take(self._index, axis=0)

    def _decoded(self, codes: Any) -> Any:
        return codes if self._is_sets else np.square(codes / _STEPS)


class _Graph(_Packed):
    """The bytes of whole numbers are compressed by their place in a number, since the high ones hardly vary."""

    def __init__(self, graph: RGraph) -> None:
        self._site_count, self._columns = graph.site_count, []
        for column in map(np.ascontiguousarray, graph[1:]):
            by_place = column.view(np.uint8).reshape(-1, column.itemsize).T.tobytes()
            self._columns.append((column.dtype, zlib.compress(by_place, int(column.dtype.kind != "f"))))

    def _unpacked(self) -> RGraph:
        columns: list[Any] = []
        for dtype, packed in self._columns:
            by_place = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(dtype.itemsize, -1)
            columns.append(by_place.T.flatten().view(dtype))
        return RGraph(self._site_count, *columns)


def _distinct_rows(codes: Any) -> tuple[Any, Any]:
    """Those rows, and which of them each row is. Rows are sorted by a hash and then compared, as 64-bit words."""
    words = np.pad(codes, ((0, 0), (0, -codes.shape[1] % (8 // codes.itemsize)))).view(np.uint64).T.copy()
    hashes, is_new = np.zeros(len(codes), np.uint64), np.arange(len(codes)) == 0
    for column in words:
        hashes = (hashes ^ hashes >> 29 ^ column) * _HASH_FACTOR
    # Sorting values is several times as quick as `argsort`, so the row's number replaces the hash's low bits.
    low = np.uint64((1 << len(codes).bit_length()) - 1)
    order = (np.sort(hashes & ~low | np.arange(len(codes), dtype=np.uint64)) & low).astype(np.int64)
    for column in words:
        is_new[1:] |= np.diff(column.take(order)) != 0
    index = np.empty(len(codes), np.min_scalar_type(np.count_nonzero(is_new)))
    index[order] = np.cumsum(is_new) - 1
    return codes.take(order[is_new], axis=0), index


def _shared(column: Any) -> Any:
    """An equal array that another catchment holds, if there is one. Most prefixes have the same ASes and weights."""
    key = column.dtype.str, hashlib.sha1(column.tobytes(), usedforsecurity=False).digest()
    return _columns.setdefault(key, column)


def _packed_field(name: str, pack: Callable[[Any], _Packed]) -> Any:
    def store(catchment: Catchment, value: Any) -> None:
        vars(catchment)[name] = None if value is None else pack(value)

    return property(lambda catchment: vars(catchment)[name] and vars(catchment)[name].whole(), store)


class PackedCatchment(Catchment):
    """Unpacking a table takes a few milliseconds. The loads and single ASes need none."""

    probabilities = _packed_field("probabilities", _Rows)
    possible = _packed_field("possible", _Rows)
    narrowed = _packed_field("narrowed", _Rows)
    rgraph = _packed_field("rgraph", _Graph)

    @classmethod
    def of(cls, whole: Catchment) -> "PackedCatchment":
        values = {one.name: getattr(whole, one.name) for one in fields(whole)}
        packed = cls(**values | {"asns": _shared(whole.asns), "weights": _shared(whole.weights)})
        vars(packed).update(loads=whole.loads, routed=whole.routed, routed_weight=whole.routed_weight)
        return packed

    def site_probabilities(self, row: int, least: float = 0.0) -> dict[str, float]:
        chances = vars(self)["probabilities"].row(row).tolist()
        ranked = sorted(zip(self.sites, chances, strict=True), key=lambda pair: -pair[1])
        return {site: chance for site, chance in ranked if chance > least}

    odds = site_probabilities

    def possible_sites(self, row: int) -> tuple[str, ...]:
        return site_names(vars(self)["possible"].row(row), self.sites)
