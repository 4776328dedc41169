"""Writes a drafted deployment as a configuration file that says what to check."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from catchmond.base.values import Address, first_few, printable, quoted
from catchmond.planning.draft.from_answers import AnswerDraft, AnsweringSite, Basis
from catchmond.planning.draft.from_routes import Draft, DraftSite
from catchmond.topology.graph import Relation

_WIDTH, _MOST_STRAYS = 100, 12
_YAML_WORDS = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
_LISTS = {Relation.PROVIDER: "providers", Relation.PEER: "peers", Relation.CUSTOMER: "customers"}


def draft_text(
    draft: Draft,
    *,
    target: Address | None = None,
    relationships: str | None = None,
    ripestat_url: str | None = None,
    organizations: str | None = None,
) -> str:
    lines = [
        *_comment(
            f"Drafted by `catchmond init` from {_routes(draft.routes)} to {draft.prefix}. Collectors see "
            "only part of a deployment: most peers, and any site that they have no route to, are missing. "
            "Correct it, then run `catchmond check -c FILE`."
        ),
        "",
        *_topology(relationships, organizations),
        "prefixes:",
        f'  - prefix: "{draft.prefix}"',
        f"    origin: {draft.origins[0]}",
        *_origin_remarks(draft),
        *_target_and_weights(target),
        "    sites:",
        *_site_remarks(draft),
        *(line for site in draft.sites for line in _site(site, draft)),
        "",
        *_sources(ripestat_url),
    ]
    return "\n".join(lines) + "\n"


def answer_draft_text(
    draft: AnswerDraft,
    *,
    target: Address | None = None,
    is_prefix_guessed: bool = False,
    relationships: str | None = None,
    ripestat_url: str | None = None,
    measurements: Sequence[int] = (),
    atlas_url: str | None = None,
    organizations: str | None = None,
) -> str:
    lines = [
        *_comment(
            f"Drafted by `catchmond init` from {_vantages(draft.vantages)} of {draft.prefix}. A site that none "
            "of them reached is missing. Check each line with `guess`, then run `catchmond check -c FILE`."
        ),
        "",
        *_topology(relationships, organizations),
        "prefixes:",
        f'  - prefix: "{draft.prefix}"' + "  # guess: no route to it was seen" * is_prefix_guessed,
        f"    origin: {draft.origin}",
        *_target_and_weights(target),
        "    sites:",
        *_comment("Without `providers` or `peers`, a site may have any of the origin's neighbours.", 6),
        *(line for site in draft.sites for line in _answering_site(site)),
        *_strays(draft.strays),
        "",
        *_sources(ripestat_url, measurements, atlas_url),
    ]
    return "\n".join(lines) + "\n"


def _target_and_weights(target: Address | None) -> Iterator[str]:
    yield (
        f'    target: "{target}"'
        if target
        else "    # target: ADDRESS  # what probes measure, inside the prefix"
    )
    yield "    # weights: users  # or `addresses`, or a table of your traffic; by default each AS counts once"


def _sources(
    ripestat_url: str | None, measurements: Sequence[int] = (), atlas_url: str | None = None
) -> Iterator[str]:
    ripestat = f"url: {json.dumps(ripestat_url)}" if ripestat_url else ""
    yield "sources:"
    yield "  ris_live: {}  # BGP updates as they happen"
    yield f"  ripestat: {{{ripestat}}}  # the routes at the start, and after each gap"
    if measurements:
        url = f", url: {json.dumps(atlas_url)}" if atlas_url else ""
        yield f"  atlas: {{follow: {list(measurements)}, follow_public: true{url}}}  # free, with no key"
    else:
        yield "  # atlas: {follow_public: true}  # others' measurements towards the prefix: free, with no key"
        yield "  # atlas: {key_file: atlas.key, credits_per_day: 20000}  # needs `target`, and spends credits"


def _answering_site(site: AnsweringSite) -> Iterator[str]:
    city = f"{site.city}; " if site.city else ""
    alone = (
        " in one network, so perhaps no site of yours"
        if site.networks == 1 and site.basis not in (Basis.CONFIRMED, Basis.NAME)
        else ""
    )
    body = []
    if place := site.place:
        where = (
            f'latitude: {place.latitude:.2f}, longitude: {place.longitude:.2f}, country: "{place.country}"'
        )
        body += [f"# {_basis(site)}"] if site.basis is not Basis.CONFIRMED else []
        body.append(f"location: {{{where}}}")
    if site.metro:
        body.append(f"metro: {_scalar(site.metro)}")
    if site.dns_id:
        body.append(f"identify: {{dns_id: {_scalar(site.dns_id)}}}")
    nearest = f", the nearest at {site.rtt_ms:.1f} ms" if site.basis is Basis.CONFIRMED else ""
    remark = f"{city}{_vantages(site.vantages)}{nearest}{alone}" + ("" if place else "; give it a `location`")
    yield f"      {_scalar(site.name)}:{'' if body else ' {}'}  # {remark}"
    yield from (" " * 8 + line for line in body)


def _basis(site: AnsweringSite) -> str:
    if site.basis is Basis.NAME:
        return "guess: the airport in its name; no vantage point is near enough to confirm it"
    if site.basis is Basis.DOUBTED:
        return (
            f"guess: the airport in its name, but a round trip of {site.rtt_ms:.1f} ms cannot have reached it"
        )
    refuted = f"; round trips rule out the airport {site.refuted_code}" if site.refuted_code else ""
    return f"guess: the place of a vantage point {site.rtt_ms:.1f} ms away{refuted}"


def _strays(strays: Mapping[str, int]) -> Iterator[str]:
    if strays:
        shown = first_few((f"{quoted(name, 50)} ({count})" for name, count in strays.items()), _MOST_STRAYS)
        yield from _comment(f"Left out, as resolvers that intercept queries (guess): {shown}.", 6)


def _scalar(text: str) -> str:
    """YAML reads `no`, `off` and `007` as something else."""
    is_plain = re.fullmatch(r"[a-zA-Z][\w.-]*", text, re.ASCII) and text.lower() not in _YAML_WORDS
    return text if is_plain else "'" + printable(text).replace("'", "''") + "'"


def _vantages(count: int) -> str:
    return f"{count:,} vantage point{'s' * (count != 1)}"


def _topology(relationships: str | None, organizations: str | None = None) -> Iterator[str]:
    if relationships:
        yield "topology:  # only what is listed here is used"
        given = {"as_relationships": relationships, "as_organizations": organizations}
        for name in (*given, "prefix_to_as", "ixp_prefixes", "as_facilities", "geolocation"):
            origin = given.get(name)
            yield (
                f"  {name}: {json.dumps(origin, ensure_ascii=not origin.isprintable())}"
                if origin
                else f"  # {name}: auto"
            )
    else:
        yield "# Without a `topology:` section, reference data is downloaded from CAIDA and PeeringDB."
    yield ""


def _origin_remarks(draft: Draft) -> Iterator[str]:
    if others := draft.origins[1:]:
        yield from _comment(
            f"Also announced by {_named(others)}. Remove the sites of any that is not yours.", 4
        )
    if draft.rare_origins:
        rare = ", ".join(f"AS{asn} ({_routes(count)})" for asn, count in draft.rare_origins.items())
        yield from _comment(f"Left out, and so reported as foreign origins: {rare}.", 4)


def _site_remarks(draft: Draft) -> Iterator[str]:
    yield from _comment(
        "Rename the sites as you call them. The map and latency need each one's place, as in "
        "`location: {latitude: 52.3, longitude: 4.9}`.",
        6,
    )
    if not all(site.marked for site in draft.sites):
        yield from _comment(
            "Those named via-ASN or peering are only ways in, since nothing in their routes names a site. "
            "Merge the ones that are in one place, and list each neighbour at every site where it is.",
            6,
        )
    if draft.guessed:
        which = (
            "each neighbour" if len(draft.guessed) == len(draft.relations) else _named(sorted(draft.guessed))
        )
        yield from _comment(f"Provider or peer? That is guessed from the paths for {which}.", 6)


def _site(site: DraftSite, draft: Draft) -> Iterator[str]:
    yield f"      {site.name}:  # {_routes(site.routes)}"
    if site.origin != draft.origins[0]:
        yield f"        origin: {site.origin}"
    for relation, key in _LISTS.items():
        if asns := [asn for asn in site.prepends if draft.relations[asn] is relation]:
            yield from _wrapped(f"{key}: {asns}")
    usual = Counter(site.prepends.values()).most_common(1)[0][0]
    if usual:
        yield f"        prepend: {usual}"
    if unusual := {asn: count for asn, count in site.prepends.items() if count != usual}:
        pairs = ", ".join(f"{asn}:\0{count}" for asn, count in unusual.items())  # never wrapped inside a pair
        yield from (line.replace("\0", " ") for line in _wrapped(f"prepend_to: {{{pairs}}}"))
    if site.poison:
        yield from _wrapped(f"poison: {list(site.poison)}")
    if site.community:
        yield f'        identify: {{communities: ["{site.community}"]}}'
    if site.path_suffix:
        yield f"        identify: {{path_suffix: {list(site.path_suffix)}}}"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=" " * 8, subsequent_indent=" " * 10)


def _comment(text: str, indent: int = 0) -> list[str]:
    start = " " * indent + "# "
    return textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=start, break_on_hyphens=False)


def _named(asns: Iterable[int]) -> str:
    return ", ".join(f"AS{asn}" for asn in asns)


def _routes(count: int) -> str:
    return f"{count} route{'s' * (count != 1)}"
