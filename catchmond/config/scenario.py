"""A change to a deployment, as `whatif --scenario` and the API take it. It names no files, so it is safe to accept."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from catchmond.base import limits
from catchmond.base.values import first_few
from catchmond.config.fields import Asn, Asns, OneOrMany, Section
from catchmond.config.policies import Policies
from catchmond.config.prefix import Site, SiteName

MOST_PREPENDS = 64
_MOST_NEW_SITES = 64
_MOST_FAILED_ASES = 100
_MOST_FAILED_LINKS = 10_000

Prepends = Annotated[int, Field(ge=0, le=MOST_PREPENDS)]


def _ends(value: object) -> object:
    ends = re.split(r"\s*[-,\u2013]\s*|\s+", value.strip()) if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("a link is two AS numbers, such as 64500-64501")
    return ends


def _two_ases(link: tuple[int, int]) -> tuple[int, int]:
    if link[0] == link[1]:
        raise ValueError("a link joins two different ASes")
    return link


Link = Annotated[tuple[Asn, Asn], BeforeValidator(_ends), AfterValidator(_two_ases)]


class SiteChange(Section):
    prepend: Prepends | None = Field(
        None, description="The new number of prepends. Neighbours under `prepend_to` keep their own."
    )
    prepend_to: dict[Asn, Prepends] = Field({}, description="The new number towards single neighbours.")
    poison: Asns | None = Field(None, description="The new list of poisoned ASes; `[]` ends poisoning.")
    add_providers: Asns = Field((), description="New transit providers.")
    add_peers: Asns = Field((), description="New peers, such as the members of an IXP.")
    add_customers: Asns = Field((), description="New customers.")
    drop: Asns = Field((), description="Neighbours that no longer get this site's announcement.")


class Scenario(Section):
    name: str = Field("", max_length=200, description="A title for reports.")
    withdraw: Annotated[tuple[str, ...], OneOrMany] = Field(
        (), max_length=limits.SITES, description="Sites that stop announcing."
    )
    withdraw_metros: Annotated[tuple[str, ...], OneOrMany] = Field(
        (),
        max_length=limits.SITES,
        description="Metros whose sites all stop announcing, each by its name or a site's.",
    )
    add_sites: dict[SiteName, Site] = Field(
        {}, max_length=_MOST_NEW_SITES, description="New sites, written as in the configuration."
    )
    sites: dict[str, SiteChange] = Field(
        {}, max_length=limits.SITES, description="Changes to sites, by name."
    )
    fail_links: Annotated[tuple[Link, ...], OneOrMany] = Field(
        (), max_length=_MOST_FAILED_LINKS, description="Links that go down, each as 64500-64501."
    )
    fail_ases: Asns = Field((), max_length=_MOST_FAILED_ASES, description="ASes that lose all their links.")
    policies: Policies = Field(
        default_factory=Policies, description="Overrides on top of those in the configuration."
    )

    def document(self) -> dict[str, Any]:
        """As JSON or YAML that reads back to the same scenario."""
        document = self.model_dump(mode="json", exclude_defaults=True, exclude={"add_sites"})
        if self.fail_links:
            document["fail_links"] = [f"{one}-{other}" for one, other in self.fail_links]
        added = {
            name: site.model_dump(mode="json", exclude_defaults=True, exclude={"identify"})
            for name, site in self.add_sites.items()
        }
        return document | ({"add_sites": added} if added else {})

    def summary(self) -> str:
        """The changes in a few words."""
        parts = [f"withdraw {site}" for site in self.withdraw]
        parts += [f"withdraw metro {metro}" for metro in self.withdraw_metros]
        parts += [f"add site {name}" for name in self.add_sites]
        for name, change in self.sites.items():
            parts += _site_summary(name, change)
        parts += [f"fail link AS{one}-AS{other}" for one, other in self.fail_links]
        parts += [f"fail AS{asn}" for asn in self.fail_ases]
        if self.policies != Policies():
            parts.append("override policies")
        return "; ".join(parts) or "no change"


def _site_summary(name: str, change: SiteChange) -> list[str]:
    parts = [] if change.prepend is None else [f"prepend {name}={change.prepend}"]
    parts += [f"prepend {name}={count} to AS{asn}" for asn, count in change.prepend_to.items()]
    if change.poison == ():
        parts.append(f"end poisoning at {name}")
    for action, asns in (
        ("poison", change.poison),
        ("add provider", change.add_providers),
        ("add peer", change.add_peers),
        ("add customer", change.add_customers),
        ("drop", change.drop),
    ):
        if asns:
            parts.append(f"{action} {first_few((f'AS{asn}' for asn in asns), 3)} at {name}")
    return parts
