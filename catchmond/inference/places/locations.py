"""Where clients are. A location is a city, or a country spread over its population centres.

Any quantity f of a point extends to a location as the mean of f over its points, weighted by their shares.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints
from catchmond.topology.places import Places, country_numbers, unit_vectors
from catchmond.topology.presence import population_centres, spans

_STEPS_A_DEGREE = 10
_LEAST_KM, _UNIT_KM = 100.0, 1000.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Locations:
    """Location i has the unit vectors points[starts[i]:starts[i + 1]], the most central first.

    Where nothing is known it has one point, which is zero and so equally far from everywhere. `countries` is 0
    where unknown.
    """

    starts: Ints
    points: Floats
    shares: Floats
    countries: Ints
    is_city: Flags

    @classmethod
    def distinct(cls, places: Places) -> tuple[Self, Ints]:
        """Those that differ by a tenth of a degree or by country, and which of them each place is."""
        north, east = (
            np.nan_to_num(np.rint(column * _STEPS_A_DEGREE), nan=2000).astype(np.int64)
            for column in (places.latitude, places.longitude)
        )
        keys = ((north + 2048) * 4096 + east + 2048) * 1024 + country_numbers(places.country)
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        is_city, codes = places.is_city[first], places.country[first]
        centres = population_centres(np.where(is_city, "", codes))
        counts = np.diff(centres.starts)
        starts = np.append(0, np.cumsum(np.maximum(counts, 1)))
        points, shares = np.zeros((starts[-1], 3), np.float32), np.ones(starts[-1], np.float32)
        cities = first[is_city]
        points[starts[:-1][is_city]] = unit_vectors(*(np.array([north, east])[:, cities] / _STEPS_A_DEGREE))
        spread = np.repeat(counts > 0, np.diff(starts))
        points[spread], shares[spread] = unit_vectors(centres.latitude, centres.longitude), centres.share
        found = cls(
            starts=starts, points=points, shares=shares, countries=country_numbers(codes), is_city=is_city
        )
        return found, numbers

    def __len__(self) -> int:
        return len(self.countries)

    def __getitem__(self, chosen: Ints) -> "Locations":
        starts, rows = spans(self.starts, chosen)
        return Locations(
            starts=starts,
            points=self.points[rows],
            shares=self.shares[rows],
            countries=self.countries[chosen],
            is_city=self.is_city[chosen],
        )

    @cached_property
    def centres(self) -> Floats:
        return self.points[self.starts[:-1]]

    @cached_property
    def known(self) -> Flags:
        return np.asarray(self.centres.any(axis=1))

    def mean(self, by_point: Floats) -> Floats:
        """From [points, k] to [locations, k]."""
        means = by_point[self.starts[:-1]]
        for one in np.flatnonzero(np.diff(self.starts) > 1).tolist():
            rows = slice(self.starts[one], self.starts[one + 1])
            means[one] = self.shares[rows] @ by_point[rows]
        return means


def log_distance(km: Floats) -> Floats:
    """Zero at 900 km. Below some 100 km a difference hardly counts."""
    return np.asarray(np.log((km + _LEAST_KM) / _UNIT_KM))
