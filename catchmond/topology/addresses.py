"""Longest-prefix match in arrays.

An address is looked up by its key: the 32 bits of IPv4, or the first 64 bits of IPv6.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from catchmond.base.arrays import Bits, Floats, Ints
from catchmond.base.values import Address, Network

KEY_BITS = {4: 32, 6: 64}


def address_key(address: Address) -> int:
    return int(address) if address.version == 4 else int(address) >> 64


@dataclass(frozen=True, kw_only=True, eq=False)
class PrefixTable:
    """One address family cut into ranges: range i starts at starts[i] and has values[i], 0 for none."""

    family: int
    starts: Bits
    values: Ints

    @classmethod
    def from_keys(cls, family: int, keys: Any, lengths: Any, values: Any) -> Self:
        keys, values = np.asarray(keys, np.uint64), np.asarray(values, np.int64)
        free = np.maximum(KEY_BITS[family] - np.asarray(lengths, np.int64), 0).astype(np.uint64)
        host_bits = (np.uint64(1) << free) - np.uint64(1)
        firsts, lasts = keys & ~host_bits, keys | host_bits
        starts, flat = _flatten(firsts, lasts, values, free)
        return cls(family=family, starts=starts, values=flat)

    @classmethod
    def from_networks(cls, family: int, entries: Iterable[tuple[Network, int]]) -> Self:
        rows = [(address_key(n.network_address), n.prefixlen, v) for n, v in entries if n.version == family]
        return cls.from_keys(family, *(zip(*rows, strict=True) if rows else ((), (), ())))

    def lookup(self, address: Address) -> int | None:
        if address.version != self.family:
            return None
        return int(self.lookup_keys(np.uint64(address_key(address)))) or None

    def lookup_keys(self, keys: Any) -> Ints:
        """The value of each key, 0 for none."""
        return self.values[self.starts.searchsorted(np.asarray(keys, np.uint64), side="right") - 1]

    def shares(self, network: Network) -> dict[int, float]:
        """How the routed part of a prefix divides among values. Empty if none of it is routed."""
        if network.version != self.family:
            return {}
        first, last = address_key(network.network_address), address_key(network.broadcast_address)
        low, high = self.starts.searchsorted(np.array([first, last], np.uint64), side="right")
        edges = [first, *self.starts[low:high].tolist(), last + 1]
        sizes: dict[int, int] = {}
        for value, start, end in zip(self.values[low - 1 : high].tolist(), edges, edges[1:], strict=False):
            if value:
                sizes[value] = sizes.get(value, 0) + end - start
        total = sum(sizes.values())
        return {value: size / total for value, size in sizes.items()}

    def widths(self) -> Floats:
        """How many keys each range holds."""
        return np.append(np.diff(self.starts), 2.0 ** KEY_BITS[self.family] - float(self.starts[-1]))

    def sizes(self) -> tuple[Ints, Floats]:
        """Each value, sorted, and how many keys it holds."""
        held = self.values != 0
        values, inverse = np.unique(self.values[held], return_inverse=True)
        return values, np.bincount(inverse, self.widths()[held]).astype(np.float64)


def _flatten(firsts: Bits, lasts: Bits, values: Ints, free_bits: Bits) -> tuple[Bits, Ints]:
    """Cut nested prefixes into ranges, and fill those from the shortest prefix to the longest."""
    # After the last address the sum wraps to 0, which is a start anyway.
    starts = np.sort(np.concatenate([np.zeros(1, np.uint64), firsts, lasts + np.uint64(1)]))
    starts = starts[np.append(True, starts[1:] != starts[:-1])]
    flat = np.zeros(len(starts), np.int64)
    for free in np.flatnonzero(np.bincount(free_bits.astype(np.int64)))[::-1]:
        rows = np.flatnonzero(free_bits == free)[::-1]
        rows = rows[np.unique(firsts[rows], return_index=True)[1]]  # of repeated prefixes the last holds
        low = starts.searchsorted(firsts[rows])
        counts = starts.searchsorted(lasts[rows], side="right") - low
        covered = np.arange(counts.sum()) + np.repeat(low - (np.cumsum(counts) - counts), counts)
        flat[covered] = np.repeat(values[rows], counts)
    return starts, flat
