"""Sets of sites as rows of 64-bit words: site m is bit m % 64 of word m // 64."""

from collections.abc import Iterable, Sequence

import numpy as np

from catchmond.base.arrays import Bits, Flags, Ints, inlined


def pack(sets: Sequence[Iterable[int]], site_count: int) -> Bits:
    words = (site_count + 63) // 64
    packed = b"".join(
        sum(1 << int(site) for site in set(sites)).to_bytes(8 * words, "little") for sites in sets
    )
    return np.frombuffer(packed, "<u8").astype(np.uint64).reshape(len(sets), words)


def of_flags(flags: Flags) -> Bits:
    """From one column per site."""
    count, width = len(flags), (flags.shape[1] + 7) // 8
    whole_bytes = np.zeros((count, 8 * width), np.bool_)  # packing row by row is slow
    whole_bytes[:, : flags.shape[1]] = flags
    packed = np.zeros((count, 8 * ((width + 7) // 8)), np.uint8)
    packed[:, :width] = np.packbits(whole_bytes, bitorder="little").reshape(count, width)
    return packed.view("<u8").astype(np.uint64, copy=False)


def unpack(sets: Bits, site_count: int) -> Flags:
    """One column per site."""
    as_bytes = np.ascontiguousarray(sets, "<u8").view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=site_count, bitorder="little").view(np.bool_)


def sizes(sets: Bits) -> Ints:
    counts: Ints = np.bitwise_count(sets).sum(axis=1, dtype=np.int32)
    return counts


def only_site(sets: Bits) -> Ints:
    """The site of each set of one, and -1 for the others."""
    words = sets.argmax(axis=1)
    bits = np.bitwise_count(sets[np.arange(len(sets)), words] - np.uint64(1))
    return np.where(sizes(sets) == 1, 64 * words + bits, -1).astype(np.int32)


@inlined
def holds(sets: Bits, row: int, site: int) -> bool:
    return bool((sets[row, site >> 6] >> np.uint64(site & 63)) & np.uint64(1))


@inlined
def is_single(sets: Bits, row: int) -> bool:
    found = 0
    for word in range(sets.shape[1]):
        bits = sets[row, word]
        if bits:
            found += 2 if bits & (bits - np.uint64(1)) else 1
    return found == 1
