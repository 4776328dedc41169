"""What is worth keeping from a file, so that readers can skip the rest early."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from catchmond.base.errors import InputError
from catchmond.base.values import Address, Network
from catchmond.config.prefix import PrefixConfig
from catchmond.evidence.attribution.vantages import SHORTEST_COVER
from catchmond.topology.addresses import PrefixTable
from catchmond.topology.reference import Topology


def main_asn(table: PrefixTable | None, network: Network) -> int | None:
    """The AS that announces most of a prefix's routed part, if one does."""
    shares = table.shares(network) if table else {}
    return next((asn for asn, share in shares.items() if share > 0.5), None)


class Scope:
    def __init__(self, prefixes: Sequence[PrefixConfig] | None, topologies: Mapping[int, Topology]) -> None:
        self._prefixes, self._topologies = prefixes, topologies
        self._heads: dict[int, dict[int, set[int]]] = {4: {}, 6: {}}
        self._covers: set[tuple[int, int, int]] = set()
        self._stand_ins: dict[tuple[int, int, int], Address] = {}
        for network in (config.prefix for config in prefixes or ()):
            head = int(network.network_address) >> (network.max_prefixlen - network.prefixlen)
            self._heads[network.version].setdefault(network.prefixlen, set()).add(head)
            self._covers |= {
                (network.version, head >> (network.prefixlen - length), length)
                for length in range(SHORTEST_COVER[network.version], network.prefixlen)
            }

    @classmethod
    def of(cls, prefixes: Sequence[PrefixConfig], topologies: Mapping[int, Topology]) -> Self:
        """`topologies` is by address family."""
        return cls(prefixes, topologies)

    @classmethod
    def everything(cls) -> Self:
        """Keeps every record. Addresses are then summed by /24 or /48, not by AS."""
        return cls(None, {})

    @property
    def is_everything(self) -> bool:
        return self._prefixes is None

    @property
    def origins(self) -> frozenset[int]:
        return frozenset(asn for config in self._prefixes or () for asn in config.origins)

    def topology(self, family: int) -> Topology | None:
        return self._topologies.get(family)

    def wants_family(self, family: int) -> bool:
        return self._prefixes is None or bool(self._heads[family])

    def wants_bits(self, family: int, bits: int, length: int) -> bool:
        """Whether the prefix whose first `length` bits are `bits` lies inside a monitored one, or covers one."""
        if self._prefixes is None:
            return True
        for own_length, heads in self._heads[family].items():
            if own_length <= length and bits >> (length - own_length) in heads:
                return True
        return (family, bits, length) in self._covers

    def wants_prefix(self, prefix: Network) -> bool:
        bits = int(prefix.network_address) >> (prefix.max_prefixlen - prefix.prefixlen)
        return self.wants_bits(prefix.version, bits, prefix.prefixlen)

    def wants_target(self, target: Address) -> bool:
        return self.wants_bits(target.version, int(target), target.max_prefixlen)

    def prefix_to_as(self, family: int) -> PrefixTable | None:
        return self._topologies[family].prefix_to_as if family in self._topologies else None

    def asn_of(self, network: Network) -> int | None:
        return main_asn(self.prefix_to_as(network.version), network)

    def stand_in(self, target: Address) -> Address:
        """One address for all that lie in the same monitored prefixes, so that their rows add up."""
        for length, heads in sorted(self._heads[target.version].items(), reverse=True):
            if (head := int(target) >> (target.max_prefixlen - length)) in heads:
                return self._stand_ins.setdefault((target.version, length, head), target)
        return target

    def site_of_file(self, path: Path) -> str:
        """The site that a file's name, or else its folder's name, mentions as a whole word."""
        if self._prefixes is None:
            return path.name.partition(".")[0]
        for text in (path.name, path.absolute().parent.name):
            if len(names := self._names_in(text.casefold())) > 1:
                raise InputError(path, f"holds no site name, and its path names several: {', '.join(names)}")
            if names:
                return names[0]
        example = next((site for config in self._prefixes for site in config.sites), "SITE")
        raise InputError(
            path,
            "holds no site name; give a table a 'site' column, or put the site in the name of the file "
            f"or of its folder, as in {example}-{path.name} or {example}/{path.name}",
        )

    def _names_in(self, text: str) -> list[str]:
        """One name for each site mentioned. `ams-2` does not also mention `ams`."""
        found = [
            (match.span(), own.casefold(), name)
            for config in self._prefixes or ()
            for own, site in config.sites.items()
            for name in (own, *site.identify.names)
            if name.casefold() in text
            for match in re.finditer(rf"(?<![^\W_]){re.escape(name.casefold())}(?![^\W_])", text)
        ]
        spans = {span for span, _, _ in found}
        names = {
            own: name
            for span, own, name in found
            if not any(other != span and other[0] <= span[0] and span[1] <= other[1] for other in spans)
        }
        return sorted({name.casefold(): name for name in names.values()}.values())
