"""A systematic sample of clients, for sums that would take too long over all of them."""

import numpy as np

from catchmond.base.arrays import Floats, Ints


def systematic_sample(sizes: Floats, most: int) -> tuple[Ints, Floats]:
    """About `most` rows, spread evenly along their order, and the chance that each had. Large ones are certain."""
    if np.count_nonzero(sizes) <= most:
        return (rows := np.flatnonzero(sizes)), np.ones(len(rows))
    chances = np.minimum(sizes * (most / sizes.sum()), 1)
    for _ in range(4):
        chances = np.minimum(chances * (most / chances.sum()), 1)
    rows = np.flatnonzero(np.diff((np.cumsum(chances) + 0.5).astype(np.int64), prepend=0))
    return rows, chances[rows]
