"""The round trip from a client to a site that is d km away:

    rtt = d / 102 + (6 + 0.008 d) * exp(level[site] + slope * log((d + 100) / 1000) + delay(client))

The first term is light in fibre, which nothing beats. The rest is detours and queues. Levels and slope are a ridge
fit to the measured round trips, and are zero without any. The regression spreads what remains as each client's delay.
"""

from dataclasses import dataclass

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints
from catchmond.inference.places.locations import log_distance
from catchmond.topology.places import KM_PER_ROUND_TRIP_MS

_USUAL_MS, _USUAL_MS_A_KM = 6.0, 0.008
_LEAST_MS = 0.5
_SITE_PRECISION, _SLOPE_PRECISION, _COMMON_PRECISION = 6.0, 10.0, 0.5
_MOST_RESIDUAL = 0.7  # a congested or satellite link says little about its neighbours
_PLACE_SLACK_KM = 200.0  # places are blurred, and sites are placed at their airports
_AT_THE_SITE_MS = 12.0


@dataclass(frozen=True, kw_only=True, eq=False)
class RoundTrips:
    """`measured` counts the round trips behind the fit."""

    levels: Floats
    slope: float
    measured: int

    def ms(self, km: Floats, sites: Ints, delays: Floats | float) -> Floats:
        excess = _usual(km) * np.exp(self.levels[sites] + self.slope * log_distance(km) + delays)
        return np.asarray(km / KM_PER_ROUND_TRIP_MS + excess)


def fit_round_trips(
    km: Floats, sites: Ints, rtt_ms: Floats, weights: Floats, site_count: int
) -> tuple[RoundTrips, Floats]:
    """From measured round trips alone. Also gives each one's delay."""
    wanted = np.log(np.maximum(rtt_ms - km / KM_PER_ROUND_TRIP_MS, _LEAST_MS) / _usual(km))
    far = log_distance(km)
    design = np.column_stack([np.ones(len(far)), far])
    own, common, slope = np.zeros(site_count), 0.0, 0.0
    for _ in range(12):
        # Weights that make the squared loss an absolute one far from the fit.
        robust = weights / np.maximum(np.abs(wanted - common - own[sites] - slope * far) / 0.5, 1)
        common, slope = np.linalg.solve(
            design.T * robust @ design + np.diag([_COMMON_PRECISION, _SLOPE_PRECISION]),
            design.T * robust @ (wanted - own[sites]),
        )
        left = robust * (wanted - common - slope * far)
        own = np.bincount(sites, left, site_count) / (
            np.bincount(sites, robust, site_count) + _SITE_PRECISION
        )
    delays = np.clip(wanted - common - own[sites] - slope * far, -_MOST_RESIDUAL, _MOST_RESIDUAL)
    return RoundTrips(levels=own + common, slope=float(slope), measured=len(km)), delays


def impossible(km: Floats, rtt_ms: Floats) -> Flags:
    """Where light could not have gone so far and back. False if either is NaN."""
    return np.asarray(km > rtt_ms * KM_PER_ROUND_TRIP_MS + _PLACE_SLACK_KM)


def witness_of_site(km: Floats, rtt_ms: Floats, points: Floats) -> int | None:
    """Which of a site's vantage points shows where it is, if it has no place (`km` is NaN) or an impossible one.

    It is the middle one of the few with the shortest round trips, in case one of them is itself misplaced.
    """
    wrong = impossible(km, rtt_ms)
    if not (np.isnan(km).all() or (wrong.sum() >= 3 and wrong.mean() > 0.5)):
        return None
    closest = np.argsort(rtt_ms, kind="stable")[:5]
    closest = closest[rtt_ms[closest] <= _AT_THE_SITE_MS]
    if not len(closest):
        return None
    return int(closest[(points[closest] @ points[closest].sum(axis=0)).argmax()])


def _usual(km: Floats) -> Floats:
    return _USUAL_MS + _USUAL_MS_A_KM * km
