"""A scenario applied to a configuration: the result is what the operator would write after making the change."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from catchmond.base.errors import UsageError
from catchmond.base.values import first_few, quoted
from catchmond.catchment.geography import site_metros
from catchmond.catchment.problem import Problem, site_neighbours
from catchmond.config.fields import Section
from catchmond.config.policies import LinkOverride, Policies
from catchmond.config.prefix import PrefixConfig, Site
from catchmond.config.scenario import Scenario, SiteChange
from catchmond.topology.graph import Relation

S = TypeVar("S", bound=Section)

_SITES_NAMED = 12
_MOST_FAILED_LINKS = 50_000


class NothingAnnouncedError(UsageError):
    """The scenario leaves no site, so there is no catchment to predict."""


def edited_config(problem: Problem, scenario: Scenario) -> PrefixConfig:
    """A site that loses its last neighbour is withdrawn, because an empty list would mean any neighbour."""
    config = problem.config
    for name in scenario.add_sites:
        if config.site_named(name):
            raise UsageError(f"there already is a site {quoted(name)}; change it under `sites`")
    whole = _checked(config, sites=config.sites | scenario.add_sites) if scenario.add_sites else config
    withdrawn = {site_name(whole, name) for name in scenario.withdraw}
    withdrawn |= _sites_in(whole, scenario.withdraw_metros) - scenario.add_sites.keys()
    changes = {site_name(whole, name): change for name, change in scenario.sites.items()}
    if len(changes) < len(scenario.sites):
        raise UsageError("a site is changed twice, under different names")
    if both := withdrawn & changes.keys():
        raise UsageError(f"site {min(both)} is both withdrawn and changed")

    sites: dict[str, Site | None] = {name: s for name, s in whole.sites.items() if name not in withdrawn}
    for name, change in changes.items():
        sites[name] = _changed(problem, name, whole.sites[name], change)
    cut = _failed_links(problem, scenario, [*whole.sites.values(), *filter(None, sites.values())])
    if cut:
        sites = {name: site and _without_links(problem, site, cut) for name, site in sites.items()}
    left = {name: site for name, site in sites.items() if site}
    if not left:
        raise NothingAnnouncedError("this leaves no site announcing the prefix")
    policies = _policies(whole, scenario.policies, left, cut)
    return _checked(whole, sites=left, policies=policies, watch=_watch(whole, left))


def site_name(config: PrefixConfig, name: str) -> str:
    if found := config.site_named(name):
        return found
    raise UsageError(
        f"there is no site {quoted(name)}; the sites are {first_few(config.sites, _SITES_NAMED)}"
    )


def _sites_in(config: PrefixConfig, names: Collection[str]) -> set[str]:
    metros = site_metros(config) if names else {}
    known = {metro.casefold(): metro for metro in metros.values()}
    wanted = {known.get(name.strip().casefold()) or metros[site_name(config, name)] for name in names}
    return {site for site, metro in metros.items() if metro in wanted}


def _checked(section: S, **changes: Any) -> S:
    """The section with these changes, if it keeps its own rules."""
    try:
        return section.model_validate(
            {name: getattr(section, name) for name in section.model_fields_set} | changes
        )
    except ValidationError as invalid:
        causes = (error["msg"].removeprefix("Value error, ") for error in invalid.errors())
        raise UsageError("; ".join(causes)) from None


def _changed(problem: Problem, name: str, site: Site, change: SiteChange) -> Site | None:
    neighbours = site_neighbours(problem.config, site, problem.graph)
    for asn in change.drop:
        if asn not in neighbours:
            raise UsageError(f"AS{asn} is not a neighbour of site {name}, so it cannot be dropped")
    kept = {asn: kind for asn, kind in neighbours.items() if asn not in change.drop}
    for asn in change.add_providers:
        if asn not in neighbours and not problem.graph.neighbours(asn):
            raise UsageError(
                f"AS{asn} has no links in the topology, so it cannot be a provider of site {name}"
            )
    # An IXP's member list holds the operator too, and neighbours that the site already has in another role.
    peers = [asn for asn in change.add_peers if asn not in problem.config.origins and asn not in kept]
    kept |= dict.fromkeys(peers, Relation.PEER)
    kept |= dict.fromkeys(change.add_customers, Relation.CUSTOMER)
    kept |= dict.fromkeys(change.add_providers, Relation.PROVIDER)
    if strangers := change.prepend_to.keys() - kept.keys():
        raise UsageError(f"AS{min(strangers)} is not a neighbour of site {name}, so it gets no prepends")
    site = site.model_copy(
        update={
            "prepend": site.prepend if change.prepend is None else change.prepend,
            "prepend_to": site.prepend_to | change.prepend_to,
            "poison": site.poison if change.poison is None else change.poison,
        }
    )
    return site if kept == neighbours else _with_neighbours(site, kept)


def _with_neighbours(site: Site, neighbours: Mapping[int, Relation]) -> Site | None:
    lists = {
        f"{kind.name.lower()}s": tuple(asn for asn, role in neighbours.items() if role == kind)
        for kind in Relation
    }
    prepends = {asn: count for asn, count in site.prepend_to.items() if asn in neighbours}
    return site.model_copy(update={**lists, "prepend_to": prepends}) if neighbours else None


def _failed_links(problem: Problem, scenario: Scenario, sites: Iterable[Site]) -> set[tuple[int, int]]:
    """Each with its lower AS number first."""
    if not scenario.fail_links and not scenario.fail_ases:
        return set()
    config, graph = problem.config, problem.graph
    own = {
        (site.origin or config.origin, asn) for site in sites for asn in site_neighbours(config, site, graph)
    }
    cut = list(scenario.fail_links)
    for one, other in cut:
        if graph.relation(one, other) is None and own.isdisjoint({(one, other), (other, one)}):
            raise UsageError(f"AS{one} has no link to AS{other}, so it cannot fail")
    for asn in scenario.fail_ases:
        links = [(asn, other) for other in graph.neighbours(asn)] + [link for link in own if asn in link]
        if not links:
            raise UsageError(f"AS{asn} has no links in the topology, so it cannot fail")
        cut += links
        if len(cut) > _MOST_FAILED_LINKS:
            raise UsageError(f"these ASes have more than {_MOST_FAILED_LINKS:,} links; fail fewer at once")
    return {(min(link), max(link)) for link in cut}


def _without_links(problem: Problem, site: Site, cut: Collection[tuple[int, int]]) -> Site | None:
    origin, neighbours = (
        site.origin or problem.config.origin,
        site_neighbours(problem.config, site, problem.graph),
    )
    kept = {asn: kind for asn, kind in neighbours.items() if (min(asn, origin), max(asn, origin)) not in cut}
    # A site that lists no neighbours follows the topology, from which the links are removed too.
    return site if kept == neighbours or (kept and not site.neighbours) else _with_neighbours(site, kept)


def _policies(
    config: PrefixConfig, added: Policies, sites: Collection[str], cut: Collection[tuple[int, int]]
) -> Policies:
    own = config.policies
    preferences, tie_breaks = (
        tuple(choice for choice in choices if not choice.site or site_name(config, choice.site) in sites)
        for choices in (own.preferences + added.preferences, own.tie_breaks + added.tie_breaks)
    )
    links = {frozenset((link.asn, link.neighbour)): link for link in own.links + added.links}
    for one, other in sorted(cut):
        links[frozenset((one, other))] = LinkOverride.model_construct(
            asn=one, neighbour=other, relation="none"
        )
    return own.model_copy(
        update={
            "links": tuple(links.values()) if cut or added.links else own.links,
            "preferences": preferences,
            "exports": own.exports + added.exports,
            "tie_breaks": tie_breaks,
        }
    )


def _watch(config: PrefixConfig, sites: Collection[str]) -> dict[int, tuple[str, ...]]:
    left = {
        asn: tuple(name for name in names if config.site_named(name) in sites)
        for asn, names in config.watch.items()
    }
    return {asn: names for asn, names in left.items() if names}
