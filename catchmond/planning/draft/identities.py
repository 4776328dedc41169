"""Groups the names that servers give themselves, in NSID and CHAOS answers, into sites.

Names under one domain are compared label by label. The label that varies, and most often holds an airport
code, names the site: `ams` in res110.ams.example.net. Digits in a name's first label count servers, if most
first labels have some. Any other digits tell sites apart, as in `fra` and `fra2`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field

from catchmond.topology.site_names import codes_of

# A resolver that intercepts queries gives its own name, under its own domain and to few networks.
_OWN_SHARE, _OWN_NETWORKS = 0.1, 5
_USUAL_SHARE = 0.75
_LONGEST_IDENTITY, _LONGEST_NAME = 255, 48
_DIGITS = re.compile("[0-9]+")


@dataclass
class IdentityGroup:
    identities: list[str] = field(default_factory=list)
    patterns: set[str] = field(default_factory=set)

    @property
    def pattern(self) -> str:
        return "|".join(sorted(self.patterns))


def group_identities(seen_from: Mapping[str, Collection[Hashable]]) -> dict[str, IdentityGroup]:
    """By site name, from the networks that saw each identity in lower case. Strays are in no group."""
    domains = defaultdict(list)
    for identity in sorted(seen_from):
        if 0 < len(identity) <= _LONGEST_IDENTITY and identity.isprintable():
            labels = identity.removesuffix(".").split(".")
            domains[tuple(labels[-2:]) if len(labels) > 2 else ()].append(identity)

    def networks(identities: Collection[str]) -> int:
        return len({network for identity in identities for network in seen_from[identity]})

    groups: dict[str, IdentityGroup] = defaultdict(IdentityGroup)
    least = min(
        max(2, _OWN_SHARE * networks(seen_from)),
        _OWN_NETWORKS,
        max(map(networks, domains.values()), default=0),
    )
    for domain, identities in domains.items():
        if networks(identities) < least:
            continue
        sites = _sites_of(identities, len(domain))
        coded = codes_of(tuple(sites))
        is_usual = networks(
            [one for name in coded for one in sites[name].identities]
        ) >= _USUAL_SHARE * networks(identities)
        for name, site in sites.items():
            # Names without a domain have nothing but the operator's naming convention to tell strays by.
            if domain or name in coded or not is_usual or networks(site.identities) >= least:
                groups[name].identities += site.identities
                groups[name].patterns |= site.patterns
    return dict(groups)


def _sites_of(identities: list[str], domain_labels: int) -> dict[str, IdentityGroup]:
    split = {identity: identity.removesuffix(".").split(".") for identity in identities}
    # A position counts from the right, as -1, -2 and so on.
    choices = {
        identity: range(-domain_labels - 1, -len(labels) - 1, -1) for identity, labels in split.items()
    }
    values = defaultdict(set)
    for identity, labels in split.items():
        for at in choices[identity]:
            values[at].add(labels[at])
    codes = codes_of(tuple(sorted(set().union(*values.values()))))
    votes = {at: len({codes[label] for label in labels if label in codes}) for at, labels in values.items()}
    usual = {codes[label] for at in values if votes[at] > 1 for label in values[at] if label in codes}
    stems = {at: len({_stem(label) for label in labels}) for at, labels in values.items()}
    used = Counter(word for label in set().union(*values.values()) for word in set(_words(label)))
    firsts = {labels[0] for labels in split.values()}
    counts_servers = 2 * sum(bool(_DIGITS.search(label)) for label in firsts) >= len(firsts)
    sites: dict[str, IdentityGroup] = defaultdict(IdentityGroup)
    for identity, labels in split.items():
        at = max(
            choices[identity],
            key=lambda at: (
                codes.get(labels[at]) in usual,
                stems[at] > 1 and (at > -len(labels) or votes[at] > 1),
                votes[at] if stems[at] > 1 or labels[at] in codes else 0,
                at > -len(labels) and len(values[at]) > 1,
                len(values[at]) > 1,
            ),
        )
        label, end = labels[at], r"\.?$" if identity.endswith(".") else "$"
        if at > -len(labels):
            name = label
            pattern = (r"\." if at < -1 else _any_digits(".".join(labels[:at]), "^") + r"\.") + _literal(
                ".".join(labels[at:])
            )
        elif (label in codes or stems[at] > 1) and (counts_servers or not _DIGITS.search(label)):
            code = codes.get(label, "").lower()
            name = min(
                (word for word in _words(label) if code and word.endswith(code)),
                key=used.__getitem__,
                default=_stem(label),
            )
            pattern = _any_digits(label, "^") + "".join(rf"\.{_literal(rest)}" for rest in labels[1:])
        else:
            name, pattern = label, "^" + _literal(".".join(labels))
        site = sites[re.sub(r"[^a-z0-9]+", "-", name).strip("-")[:_LONGEST_NAME] or "site"]
        site.identities.append(identity)
        site.patterns.add(pattern + end)
    return sites


def _words(label: str) -> list[str]:
    return re.findall("[a-z]+", label)


def _stem(label: str) -> str:
    return "-".join(_words(label))


def _literal(text: str) -> str:
    return re.escape(text).replace(r"\-", "-")


def _any_digits(text: str, start: str) -> str:
    return start + _DIGITS.sub(r"\\d+", _literal(text))
