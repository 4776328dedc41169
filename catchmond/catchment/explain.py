"""Why an AS goes where it does: its next hops, its likeliest paths, and the evidence along them."""

import heapq
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from catchmond.base.arrays import Floats
from catchmond.base.errors import UsageError
from catchmond.catchment.documents import as_json
from catchmond.catchment.models.bounds import CONCEIVABLE
from catchmond.catchment.places.by_place import InPlace, Subject, by_place, locate
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Catchment, Contradiction, Repair, site_names
from catchmond.evidence.observation import Observation

ROUTE_CLASSES = ("customer", "peer", "provider", None)

_NEGLIGIBLE = 1e-3
_MOST_STEPS = 20_000
_MOST_EVIDENCE = 12
_GUESSED_PATHS = (
    " The sites list no neighbours and no path was seen, so its next hops are only the map's guess."
)


@dataclass(frozen=True, kw_only=True)
class NextHop:
    """A neighbour `asn`, or a direct link to `site`."""

    asn: int | None
    site: str | None
    probability: float


@dataclass(frozen=True, kw_only=True)
class LikelyPath:
    """From the explained AS to the site's neighbour. `observed` if some vantage point saw just this."""

    ases: tuple[int, ...]
    site: str
    probability: float
    observed: bool


@dataclass(frozen=True, kw_only=True)
class Support:
    """An observation from or through the explained AS, or else through the likely hop `about`."""

    about: int
    kind: str
    vantage: str
    time: float
    sites: tuple[str, ...]
    path: tuple[int, ...]
    count: int


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """`certain` and `possible` hold within the model. `evidence` is the nearest of `evidence_count`.

    `places` are the AS's own. If one `place` was asked about, it is the only one, and `p` and the paths hold there.
    """

    prefix: str
    model: str
    asn: int
    name: str
    country: str
    weight: float
    reason: str
    certain: str | None
    possible: tuple[str, ...]
    p: dict[str, float]
    learns_from: str | None
    split: bool
    next_hops: tuple[NextHop, ...]
    paths: tuple[LikelyPath, ...]
    evidence: tuple[Support, ...]
    evidence_count: int
    repairs: tuple[Repair, ...]
    contradictions: tuple[Contradiction, ...]
    names: dict[str, str]
    place: str | None = None
    places: tuple[InPlace, ...] = ()

    def document(self) -> dict[str, Any]:
        return asdict(self)

    def to_dict(self) -> dict[str, Any]:
        """What `explain --format json` prints."""
        return as_json(self.document())

    def rows(self) -> list[dict[str, Any]]:
        """One for each likely path."""
        return [asdict(path) for path in self.paths]


def explain(
    problem: Problem,
    catchment: Catchment,
    observations: Sequence[Observation],
    asn: Subject,
    *,
    most_paths: int = 5,
    country: str | None = None,
    city: str | None = None,
) -> Explanation:
    """`asn` may also be an address or a prefix."""
    asn, asked = locate(problem.topology, asn, country, city)
    if asn in problem.config.origins:
        raise UsageError(f"AS{asn} is an origin of {catchment.prefix}")
    row, calibrated = catchment.row(asn), catchment.model == "calibrated"
    model = catchment.clients if asked or (calibrated and catchment.refit) else None
    places = by_place(model, asn, asked) if model else ()
    if row is None and not places:
        raise UsageError(f"AS{asn} is neither in the topology nor in the evidence; give its country or city")
    if row is None or (asked and places):
        shares = [one.share or 1.0 for one in places]
        probabilities = (
            np.array([[one.p.get(site, 0.0) for site in catchment.sites] for one in places]).T @ shares
        )
    else:
        probabilities = catchment.probabilities[row]
    order = [site for site in np.argsort(-probabilities, kind="stable").tolist() if probabilities[site] > 0]
    p = {catchment.sites[site]: float(probabilities[site]) for site in order}
    next_hops = () if row is None else _next_hops(catchment, row, probabilities)
    routes = [] if row is None else _likeliest_routes(catchment, row, probabilities, most_paths)
    nearest_first = [asn, *(hop for ases, _, _ in routes for hop in ases)]
    ranks = {hop: rank for rank, hop in enumerate(dict.fromkeys(nearest_first))}
    support = _support(observations, ranks)
    seen = {_from(asn, found.path) for found in support if found.about == asn}
    organizations = problem.topology.organizations
    possible = () if row is None else catchment.possible_sites(row)
    if calibrated and (asked or row is None):
        possible = tuple(site for site in catchment.sites if p.get(site, 0) >= CONCEIVABLE)
    by_its_place = bool(model and calibrated and row is not None and model.trust[row] > 0.5)
    observed = sum(found.count for found in support if found.about == asn)
    guessed = (
        bool(routes) and not problem.deployment.links.listed.any() and not any(one.path for one in support)
    )
    named = [*ranks, *(hop.asn for hop in next_hops if hop.asn)]
    return Explanation(
        prefix=catchment.prefix,
        model=catchment.model,
        asn=asn,
        name=organizations.name(asn),
        country=organizations.country(asn),
        weight=0.0 if row is None else float(catchment.weights[row]),
        reason=_reason(catchment, row, p, observed, by_its_place, places, asked is not None)
        + _GUESSED_PATHS * guessed,
        certain=possible[0] if len(possible) == 1 else None,
        possible=possible,
        p={site: chance for site, chance in p.items() if chance > _NEGLIGIBLE or not calibrated},
        learns_from=None if row is None else ROUTE_CLASSES[catchment.rgraph.route_class[row]],
        split=row is not None and bool(catchment.rgraph.split[row]),
        place=places[0].name if asked and places else None,
        places=places,
        next_hops=next_hops,
        paths=tuple(
            LikelyPath(ases=ases, site=site, probability=chance, observed=ases in seen)
            for ases, site, chance in routes
        ),
        evidence=tuple(support[:_MOST_EVIDENCE]),
        evidence_count=len(support),
        repairs=tuple(repair for repair in catchment.repairs if repair.asn in ranks),
        contradictions=tuple(found for found in catchment.contradictions if found.asn in ranks),
        names={str(hop): name for hop in named if (name := organizations.name(hop))},
    )


def hop_odds(catchment: Catchment, row: int, site: int) -> tuple[list[int], Floats]:
    """An AS's parents, and the chance of each given that the AS ends up at the site."""
    graph = catchment.rgraph
    edges = graph.edges_of(row)
    parents = graph.parents[edges]
    is_as = parents < graph.as_count
    reach = np.where(is_as, catchment.probabilities[parents * is_as, site], parents == graph.as_count + site)
    weights = graph.odds[edges].astype(np.float64) * reach
    return parents.tolist(), weights / (weights.sum() or 1.0)


def _next_hops(catchment: Catchment, row: int, probabilities: Floats) -> tuple[NextHop, ...]:
    as_count, chances = len(catchment.asns), dict[int, float]()
    for site in np.flatnonzero(probabilities).tolist():
        for parent, part in zip(*hop_odds(catchment, row, site), strict=True):
            chances[parent] = chances.get(parent, 0.0) + float(part * probabilities[site])
    return tuple(
        NextHop(
            asn=int(catchment.asns[parent]) if parent < as_count else None,
            site=catchment.sites[parent - as_count] if parent >= as_count else None,
            probability=chance,
        )
        for parent, chance in sorted(chances.items(), key=lambda item: -item[1])
        if chance
    )


def _likeliest_routes(
    catchment: Catchment, row: int, probabilities: Floats, most: int
) -> list[tuple[tuple[int, ...], str, float]]:
    """Best first: a path's chance only falls as it grows, so the first to reach a site are the likeliest."""
    chances = probabilities.tolist()
    unfinished: list[tuple[float, int, tuple[int, ...]]] = sorted(
        (-chance, site, (row,)) for site, chance in enumerate(chances) if chance
    )
    routes: list[tuple[tuple[int, ...], str, float]] = []
    for _ in range(_MOST_STEPS):
        if not unfinished or len(routes) == most or (routes and -unfinished[0][0] < _NEGLIGIBLE):
            break
        negated, site, rows = heapq.heappop(unfinished)
        if rows[-1] >= len(catchment.asns):
            routes.append((tuple(catchment.asns[list(rows[:-1])].tolist()), catchment.sites[site], -negated))
            continue
        for parent, part in zip(*hop_odds(catchment, rows[-1], site), strict=True):
            if part:
                heapq.heappush(unfinished, (negated * float(part), site, (*rows, parent)))
    return routes


def _support(observations: Sequence[Observation], ranks: dict[int, int]) -> list[Support]:
    found = [
        Support(
            about=min(hops, key=ranks.__getitem__),
            kind=one.kind.value,
            vantage=one.vantage,
            time=one.time,
            sites=tuple(sorted(one.sites)),
            path=one.path,
            count=one.count,
        )
        for one in observations
        if (hops := [hop for hop in one.path or (one.asn,) if hop in ranks])
    ]
    found.sort(key=lambda one: (ranks[one.about], len(one.path), -one.time))
    # One network often has a dozen sessions with collectors, which would crowd out all else.
    firsts = {(one.about, one.kind, one.sites, one.path): one for one in reversed(found)}
    return sorted(found, key=lambda one: firsts[one.about, one.kind, one.sites, one.path] is not one)


def _from(asn: int, path: tuple[int, ...]) -> tuple[int, ...]:
    """The rest of a path from an AS on, without prepending."""
    return tuple(dict.fromkeys(path[path.index(asn) :])) if asn in path else ()


def _reason(
    catchment: Catchment,
    row: int | None,
    p: dict[str, float],
    observed: int,
    by_its_place: bool,
    places: Sequence[InPlace],
    is_asked: bool,
) -> str:
    if not p:
        return "No neighbour offers it a route."
    site, chance = next(iter(p.items()))
    sentences = [_routes_in_words(catchment, row)]
    if by_its_place and row is not None and ROUTE_CLASSES[catchment.rgraph.route_class[row]]:
        sentences.append("The route leaves the site open, so its place and similar networks decide")
    shown = f"{observed:,} observation{'s show' if observed > 1 else ' shows'} it"
    sentences.append(shown if observed else "It has not been observed")
    if row is not None and catchment.possible_sites(row) == (site,) and catchment.model == "paper":
        return ". ".join([*sentences, f"Within the model it is certain to enter at {site}."])
    verdict = f"likeliest site is {site}, at {'over 99%' if 0.995 <= chance < 1 else f'{chance:.0%}'}"
    if is_asked and places:
        verdict = f"From {places[0].name} the {verdict}"
    elif len(sites := {next(iter(one.p), site) for one in places}) > 1:
        verdict = f"Its {len(places)} places go to {len(sites)} sites, and over all of them the {verdict}"
    else:
        verdict = f"The {verdict}"
    on_the_graph = () if row is None else site_names(catchment.on_the_graph[row], catchment.sites)
    if on_the_graph and site not in on_the_graph:
        verdict += ", although its best routes on the map do not lead there"
    return ". ".join([*sentences, verdict]) + "."


def _routes_in_words(catchment: Catchment, row: int | None) -> str:
    if row is None:
        return "The map lacks it, so its place alone decides"
    graph = catchment.rgraph
    offers, kind = len(graph.parents[graph.edges_of(row)]), ROUTE_CLASSES[graph.route_class[row]]
    if kind is None:
        return "The map gives it no route"
    if graph.split[row]:
        return "It meets the origin at several sites and uses them side by side"
    return (
        f"It has one best route, from a {kind}"
        if offers == 1
        else f"It has {offers} equally good routes, from {kind}s"
    )
