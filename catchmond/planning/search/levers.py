"""The changes that a search may make to the announcements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from catchmond.catchment.problem import Problem, site_neighbours
from catchmond.catchment.result import Catchment
from catchmond.config.prefix import Site
from catchmond.config.scenario import Scenario, SiteChange
from catchmond.planning.forecast.forecaster import Forecaster
from catchmond.planning.forecast.link_loads import link_loads
from catchmond.topology.graph import Relation

Means = Literal["prepend", "prepend-to", "drop", "withdraw"]
DEFAULT_MEANS: frozenset[Means] = frozenset({"prepend", "prepend-to", "drop"})
MOST_PREPENDS = 5

WHOLE_SITE = 0
OFF = -1
_MOST_NEIGHBOURS, _FEW_SITES = 6, 4
_MANY_SITES, _MOST_RIVALS, _ASES_COMPARED = 12, 3, 30_000
_LEAST_PEER_LOAD = 0.005
_SIZE_OF_PREPEND, _SIZE_OF_DROP, _SIZE_OF_WITHDRAWAL = 0.25, 2.0, 4.0


class Lever(NamedTuple):
    """A site's announcement to one neighbour, or to all. It is set to a number of prepends, or to OFF."""

    site: str
    neighbour: int = WHOLE_SITE


Settings = frozenset[tuple[Lever, int]]
"""The levers that a plan sets to something else than today."""


@dataclass(frozen=True, kw_only=True)
class Levers:
    """`today` leaves out a neighbour that follows its site's prepends. `neighbours` are those worth a lever.

    Among many sites, a site's `rivals` are the few that share most clients with it.
    """

    today: Mapping[Lever, int]
    neighbours: Mapping[str, tuple[int, ...]]
    means: frozenset[Means]
    most_prepends: int
    rivals: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def value(self, settings: Settings, lever: Lever) -> int:
        values = {**self.today, **dict(settings)}
        return values.get(lever, values[Lever(lever.site)])

    def set_to(self, settings: Settings, lever: Lever, value: int) -> Settings:
        withdraws = lever == Lever(lever.site) and value == OFF
        others = frozenset(
            (o, v) for o, v in settings if o != lever and not (withdraws and o.site == lever.site)
        )
        return others if value == self.value(others, lever) else others | {(lever, value)}

    def size(self, settings: Settings) -> float:
        """How large a change this is. One prepend at one site is 1.25."""
        total = 0.0
        for lever, value in settings:
            if value == OFF:
                total += _SIZE_OF_DROP if lever.neighbour else _SIZE_OF_WITHDRAWAL
            else:
                total += 1 + _SIZE_OF_PREPEND * abs(value - self.value(frozenset(), lever))
        return total

    def shedding(self, settings: Settings, site: str) -> Iterator[Settings]:
        """Single steps that make a site less attractive, the likeliest to help first."""
        if self.value(settings, Lever(site)) == OFF:
            return
        for lever, may_prepend, may_stop in self._levers(site):
            if (now := self.value(settings, lever)) != OFF:
                longer = sorted({now + 1, now + 2, self.most_prepends}) if may_prepend else []
                values = [value for value in longer if now < value <= self.most_prepends] + [OFF] * may_stop
                yield from (self.set_to(settings, lever, value) for value in values)

    def attracting(self, settings: Settings, site: str) -> Iterator[Settings]:
        """Single steps that make a site more attractive, and last of all one more prepend at all its rivals."""
        yield from (settings - {(lever, value)} for lever, value in sorted(settings) if lever.site == site)
        for lever, may_prepend, _ in self._levers(site):
            now = self.value(settings, lever)
            if may_prepend and now > 0 and self.value(settings, Lever(site)) != OFF:
                yield from (self.set_to(settings, lever, value) for value in sorted({now - 1, 0}))
        if "prepend" in self.means:
            for other in (Lever(name) for name in self.rivals.get(site, self.neighbours) if name != site):
                if 0 <= (now := self.value(settings, other)) < self.most_prepends:
                    settings = self.set_to(settings, other, now + 1)
                    if self.rivals:
                        yield settings
            yield settings

    def _levers(self, site: str) -> Iterator[tuple[Lever, bool, bool]]:
        yield Lever(site), "prepend" in self.means, "withdraw" in self.means
        for asn in self.neighbours[site]:
            yield Lever(site, asn), "prepend-to" in self.means, "drop" in self.means


def known_neighbours(problem: Problem, site: Site) -> dict[int, Relation]:
    """Among many sites, one that lists no neighbours has only a few of the origin's, and nothing says which."""
    if site.neighbours or len(problem.sites) <= _FEW_SITES:
        return site_neighbours(problem.config, site, problem.graph)
    return {}


def find_levers(
    forecaster: Forecaster, means: frozenset[Means] = DEFAULT_MEANS, most_prepends: int = MOST_PREPENDS
) -> Levers:
    """A site's providers, and its other neighbours that carry enough to matter. An only neighbour is the site."""
    problem = forecaster.problem
    known = {name: known_neighbours(problem, site) for name, site in problem.config.sites.items()}
    loads = link_loads(forecaster.before).to_sites if any(known.values()) else {}
    today: dict[Lever, int] = {}
    worth = {}
    for name, site in problem.config.sites.items():
        today |= {Lever(name): site.prepend} | {
            Lever(name, asn): count for asn, count in site.prepend_to.items()
        }
        neighbours = known[name]
        carried = {asn: loads.get((name, asn), 0.0) for asn in neighbours}
        notable = [
            asn
            for asn, kind in neighbours.items()
            if asn in site.prepend_to
            or (len(neighbours) > 1 and (kind is Relation.PROVIDER or carried[asn] >= _LEAST_PEER_LOAD))
        ]
        worth[name] = tuple(sorted(notable, key=carried.__getitem__, reverse=True)[:_MOST_NEIGHBOURS])
    rivals = _rivals(forecaster.before) if len(worth) > _MANY_SITES else {}
    return Levers(today=today, neighbours=worth, means=means, most_prepends=most_prepends, rivals=rivals)


def _rivals(catchment: Catchment) -> dict[str, tuple[str, ...]]:
    rows = np.argsort(-catchment.weights, kind="stable")[:_ASES_COMPARED]
    table = catchment.probabilities[rows]
    shared = (table * catchment.weights[rows, None].astype(table.dtype)).T @ table
    np.fill_diagonal(shared, -1)
    return {
        site: tuple(
            catchment.sites[other] for other in np.argsort(-row, kind="stable")[:_MOST_RIVALS].tolist()
        )
        for site, row in zip(catchment.sites, shared, strict=True)
    }


def scenario_of(settings: Settings) -> Scenario:
    changes, withdrawn = {}, []
    for site in sorted({lever.site for lever, _ in settings}):
        values = {lever.neighbour: value for lever, value in sorted(settings) if lever.site == site}
        if (prepend := values.pop(WHOLE_SITE, None)) == OFF:
            withdrawn.append(site)
        else:
            changes[site] = SiteChange(
                prepend=prepend,
                prepend_to={asn: value for asn, value in values.items() if value != OFF},
                drop=tuple(asn for asn, value in values.items() if value == OFF),
            )
    return Scenario(withdraw=tuple(withdrawn), sites=changes)
