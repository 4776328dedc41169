"""An inferred catchment. It never changes, so any thread may read it."""

import weakref
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from catchmond.base.arrays import Bits, Flags, Floats, Ints, in_place_kernel, positions
from catchmond.base.errors import UsageError
from catchmond.config.schema import Model
from catchmond.inference.routing import site_sets
from catchmond.inference.routing.rgraph import RGraph

if TYPE_CHECKING:
    from catchmond.catchment.places.client_model import ClientModel


@dataclass(frozen=True, kw_only=True)
class SiteLoad:
    """Weights, and the same as shares of all routed weight.

    `certain` and `possible` are the weight that can go nowhere else and that may go here, within the model.
    They always contain `expected`.
    """

    certain: float
    expected: float
    possible: float
    certain_share: float
    share: float
    possible_share: float


@dataclass(frozen=True, kw_only=True, slots=True)
class Contradiction:
    """An AS that was seen at `observed` sites where the model and the other evidence allow only `modelled`."""

    asn: int
    observed: tuple[str, ...]
    modelled: tuple[str, ...]
    support: int


@dataclass(frozen=True, kw_only=True, slots=True)
class Repair:
    """AS `asn` was seen to use `observed`, where the map gave `modelled`. Both hold "AS174" or "site ams"."""

    asn: int
    observed: tuple[str, ...]
    modelled: tuple[str, ...]
    weight_moved: float
    new_link: bool = False


class Refit:
    """Gives a catchment's model. That is many times the catchment's size, so only the latest few are kept."""

    _latest: ClassVar["deque[ClientModel]"] = deque(maxlen=2)

    def __init__(self, fit: Callable[[], "ClientModel"], fitted: "ClientModel | None" = None) -> None:
        self._fit = fit
        self._kept: Callable[[], ClientModel | None] = self._keep(fitted) if fitted else lambda: None

    def __call__(self) -> "ClientModel":
        if (model := self._kept()) is None:
            self._kept = self._keep(model := self._fit())
        return model

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """A catchment in another process has no topology to fit on."""
        return type(None), ()

    def _keep(self, model: "ClientModel") -> "weakref.ref[ClientModel]":
        self._latest.append(model)
        return weakref.ref(model)


@dataclass(frozen=True, kw_only=True, eq=False)
class Catchment:
    """Row i of every array is AS asns[i], which is node i of `rgraph`; column m is sites[m].

    The row of `probabilities` is all zero for an AS without a route. `possible` holds site sets, and like
    `rgraph` has the sites' own nodes after those of the ASes. `share_intervals` is empty where the model
    gives none, and so is `reliability`: the measured chance that an observation of each kind names the true site.
    `narrowed` is what Algorithms 2 and 4 alone leave possible, where that is not `possible`.
    """

    prefix: str
    model: Model
    sites: tuple[str, ...]
    asns: Ints
    weights: Floats
    probabilities: Floats
    possible: Bits
    rgraph: RGraph
    contradictions: tuple[Contradiction, ...] = ()
    repairs: tuple[Repair, ...] = ()
    share_intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    reliability: Mapping[str, float] = field(default_factory=dict)
    narrowed: Bits | None = None
    refit: Refit | None = field(default=None, repr=False)

    @property
    def clients(self) -> "ClientModel":
        """The model behind this catchment, which answers for any AS in any place."""
        if self.refit is None:
            raise UsageError("this catchment was not inferred here, so it cannot answer for clients")
        return self.refit()

    @property
    def on_the_graph(self) -> Bits:
        """The site sets that agree with `rgraph`, as Algorithm 6 needs them."""
        return self.possible if self.narrowed is None else self.narrowed

    def row(self, asn: int) -> int | None:
        row = int(positions(self.asns, asn))
        return row if row >= 0 else None

    @cached_property
    def routed(self) -> Flags:
        return np.einsum("ij->i", self.probabilities) > 0  # type: ignore[no-any-return]

    @property
    def certain_sites(self) -> Ints:
        """The column of each AS's only possible site, or -1."""
        return site_sets.only_site(self.possible[: len(self.asns)])

    @cached_property
    def routed_weight(self) -> float:
        return float((self.weights * self.routed).sum(dtype=np.float64))

    @cached_property
    def loads(self) -> dict[str, SiteLoad]:
        sums = np.zeros((3, len(self.sites)))
        _sum_loads(self.weights, self.probabilities, self.possible, sums)
        # The calibrated model doubts even what the routes make certain.
        sums[0], sums[2] = np.minimum(sums[0], sums[1]), np.maximum(sums[2], sums[1])
        total = self.routed_weight or 1.0
        return {
            site: SiteLoad(
                certain=certain,
                expected=expected,
                possible=possible,
                certain_share=certain / total,
                share=expected / total,
                possible_share=possible / total,
            )
            for site, (certain, expected, possible) in zip(self.sites, sums.T.tolist(), strict=True)
        }

    @property
    def certain_share(self) -> float:
        return sum(load.certain_share for load in self.loads.values())

    def site_probabilities(self, row: int, least: float = 0.0) -> dict[str, float]:
        """One AS's probabilities above `least`, by site, likeliest first."""
        chances = self.probabilities[row]
        columns = sorted(np.flatnonzero(chances > least).tolist(), key=lambda column: -chances[column])
        return {self.sites[column]: float(chances[column]) for column in columns}

    odds = site_probabilities  # the released name

    def possible_sites(self, row: int) -> tuple[str, ...]:
        return site_names(self.possible[row], self.sites)


def site_names(site_set: Bits, sites: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(compress(sites, site_sets.unpack(site_set, len(sites)).tolist()))


@in_place_kernel
def _sum_loads(weights: Floats, probabilities: Floats, possible: Bits, sums: Floats) -> None:
    """The rows of `sums` are the certain, the expected and the possible weight."""
    for row in range(len(weights)):
        weight = np.float64(weights[row])
        certain = weight * site_sets.is_single(possible, row)
        for site in range(probabilities.shape[1]):
            held = site_sets.holds(possible, row, site)
            sums[0, site] += certain * held
            sums[1, site] += weight * probabilities[row, site]
            sums[2, site] += weight * held
