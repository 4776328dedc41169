"""Events that compare the present with the configuration: foreign origins, neighbours, watched ASes and capacities."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from catchmond.base.values import first_few
from catchmond.catchment.problem import Problem
from catchmond.evidence.observation import GAP
from catchmond.monitor.events.detect.reach import counted
from catchmond.monitor.events.detect.shift import MOST_EVIDENCE, evidence_of
from catchmond.monitor.events.event import Event, Witness
from catchmond.monitor.events.explain.causes import as_name
from catchmond.monitor.events.vantages.vantage_state import VantageState
from catchmond.monitor.snapshot import Snapshot
from catchmond.planning.forecast.capacity import capacities

_BACK_WITHIN_CAPACITY = 0.97


def foreign_origins(snapshot: Snapshot, known: Collection[int]) -> Iterator[Event]:
    by_origin = defaultdict(list)
    for route in snapshot.evidence.foreign:
        if route.origin not in known:
            by_origin[route.origin].append(route)
    for origin, routes in by_origin.items():
        what = first_few(sorted({route.prefix for route in routes}), 1)
        yield Event(
            kind="foreign_origin",
            prefix=snapshot.catchment.prefix,
            subject=f"AS{origin}",
            summary=f"{as_name(snapshot.problem, origin)} announces {what}, in {counted(len(routes), 'route')}",
            witnesses=len(routes),
            evidence=tuple(
                Witness(vantage=r.vantage, kind="bgp", asn=r.path[0], time=r.time, new_path=r.path)
                for r in routes[:MOST_EVIDENCE]
            ),
        )


def neighbours_in_use(tracks: Collection[VantageState]) -> dict[int, list[VantageState]]:
    """Only from BGP: a traceroute's last AS is too often wrong."""
    found = defaultdict(list)
    for track in tracks:
        if track.is_bgp and track.latest.path and track.latest.path[-1] != GAP:
            found[track.latest.path[-1]].append(track)
    return found


def expected_neighbours(problem: Problem) -> set[int]:
    """Those that a site lists, or that the map links to an origin."""
    listed = {asn for site in problem.config.sites.values() for asn in site.neighbours}
    return listed.union(*(problem.topology.graph.neighbours(origin) for origin in problem.config.origins))


def unknown_neighbour(problem: Problem, asn: int, tracks: list[VantageState]) -> Event:
    return Event(
        kind="unknown_neighbour",
        prefix=problem.config.name,
        subject=f"AS{asn}",
        summary=f"{as_name(problem, asn)} is next to the origin in {counted(len(tracks), 'route')}, "
        "but no site lists it",
        witnesses=len(tracks),
        evidence=evidence_of(tracks),
    )


def watched_ases(
    snapshot: Snapshot, tracks: Collection[VantageState], current: Mapping[str, Event], *, in_shift: bool
) -> Iterator[Event]:
    """By what was seen from or through the AS. The model alone can raise one only during a shift."""
    config, catchment = snapshot.problem.config, snapshot.catchment
    through = defaultdict(list)
    for track in tracks if config.watch else ():
        if len(track.believed.sites) < len(config.sites) and (track.settled or track.latest.probe_id is None):
            for asn in config.watch.keys() & {track.latest.asn, *track.believed.path}:
                through[asn].append(track)
    for asn, names in config.watch.items():
        expected = {config.site_named(name) or name for name in names}
        event = current.get(f"AS{asn}")
        astray = [track for track in through[asn] if expected.isdisjoint(track.believed.sites)]
        if through[asn]:
            share, found = len(astray) / len(through[asn]), sorted(astray[0].believed.sites) if astray else []
            if share <= (1 / 3 if event else 1 / 2):
                continue
        else:
            odds = {} if (row := catchment.row(asn)) is None else catchment.odds(row)
            share, found = sum(p for site, p in odds.items() if site not in expected), list(odds)[:1]
            if event and (event.witnesses or (in_shift and share > 0.5)):
                yield event
                continue
            if not in_shift or share < 0.8:
                continue
        yield Event(
            kind="watched_as",
            prefix=config.name,
            subject=f"AS{asn}",
            summary=f"{as_name(snapshot.problem, asn)} {'enters' if astray else 'probably enters'} at "
            f"{' or '.join(found[:3])}, not {' or '.join(sorted(expected))}",
            sites=(*sorted(expected), *found),
            value=share,
            witnesses=len(astray),
            evidence=evidence_of(astray),
        )


def overloaded_sites(snapshot: Snapshot, current: Mapping[str, Event]) -> Iterator[Event]:
    """The map alone is too rough to page anyone, so without evidence nothing changes."""
    catchment = snapshot.catchment
    for site, limit in capacities(snapshot.problem.config, catchment.routed_weight).items():
        load = catchment.loads[site]
        if not snapshot.evidence.observations:
            yield from [current[site]] if site in current else []
        elif limit and (ratio := load.expected / limit) > (
            _BACK_WITHIN_CAPACITY if site in current else 1 + 1e-6
        ):
            yield Event(
                kind="over_capacity",
                prefix=catchment.prefix,
                subject=site,
                summary=f"site {site} takes {load.share:.1%} of the weight, which is {ratio:.0%} of its capacity",
                sites=(site,),
                value=ratio,
            )
