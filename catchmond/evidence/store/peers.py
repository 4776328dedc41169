"""The routes of one collector peer: which of them are still current, and the evidence that they make."""

from collections.abc import Iterable
from dataclasses import replace

from catchmond.base.values import Network
from catchmond.evidence.attribution.bgp import attribute_route
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.attribution.vantages import is_covering
from catchmond.evidence.observation import ForeignRoute, LostRoute, Observation
from catchmond.evidence.outcome import Outcome
from catchmond.evidence.records import BgpPeerDown, BgpRoute, BgpWithdrawal
from catchmond.evidence.store.entries import Held

# How far one source may lag behind another. Within it, a confirmation does not undo another's news.
_LAG_SECONDS = 900.0

Slot = tuple[Network, int] | None
"""A prefix and path id, or None for the session itself."""

Attribution = Observation | ForeignRoute | Outcome


class PeerRoutes:
    """One peer's records while a batch is applied to them."""

    def __init__(self, held: Iterable[Held]) -> None:
        self._slots = {_slot(one): one for one in held}

    def held(self) -> tuple[Held, ...]:
        if len(self._slots) < 2:
            return tuple(self._slots.values())
        return tuple(
            self._slots[slot] for slot in sorted(self._slots, key=lambda slot: (slot is not None, slot))
        )

    def add(self, new: Held) -> bool:
        """Whether it is news."""
        old = self._slots.get(slot := _slot(new))
        if old and old.record == new.record and old.confirmed >= new.confirmed:
            return False
        if not _replaces(new, old) or not _replaces(new, self._slots.get(None)):
            return False
        if isinstance(new.record, BgpPeerDown):
            self._slots = {other: one for other, one in self._slots.items() if not _replaces(new, one)}
        self._slots[slot] = new
        return True

    def confirm(self, listed: Held) -> bool:
        """Whether a route that a view lists is one that is held, unchanged."""
        old = self._slots.get(slot := _slot(listed))
        if not old or replace(old.record, time=listed.record.time) != listed.record:
            return False
        if listed.confirmed > old.confirmed:
            self._slots[slot] = replace(listed, record=old.record)
        return True

    def omitted(self, listed: Iterable[Held], source: str, time: float) -> list[BgpRoute]:
        """The routes that `source` delivered up to `time` and no longer lists."""
        others = (self._slots[slot] for slot in self._slots.keys() - set(map(_slot, listed)))
        return [
            one.record
            for one in others
            if isinstance(one.record, BgpRoute) and one.source == source and one.confirmed <= time
        ]

    def forget_omitted(self, listed: Iterable[Held], source: str, time: float) -> None:
        for route in self.omitted(listed, source, time):
            del self._slots[route.prefix, route.path_id]


def _slot(held: Held) -> Slot:
    record = held.record
    return (record.prefix, record.path_id) if isinstance(record, (BgpRoute, BgpWithdrawal)) else None


def _replaces(new: Held, old: Held | None) -> bool:
    """Of two records of the same moment, the later to arrive holds, as in a file of updates."""
    if old is None:
        return True
    if new.record.time >= old.record.time:
        return old.confirmed < new.confirmed + _LAG_SECONDS
    return new.confirmed >= old.confirmed + (0 if new.source == old.source else _LAG_SECONDS)


def attribute(key: str, route: BgpRoute, confirmed: float, index: SiteIndex) -> Attribution:
    vantage = f"{key}#{route.path_id}" if route.path_id else key
    return attribute_route(
        route if route.time == confirmed else replace(route, time=confirmed), vantage, index
    )


def route_outcome(
    record: BgpRoute | BgpWithdrawal, index: SiteIndex, found: Attribution | None = None
) -> Outcome:
    if isinstance(record, BgpWithdrawal):
        return Outcome.WITHDRAWN
    found = found or attribute_route(record, "", index)
    if isinstance(found, ForeignRoute) and is_covering(record.prefix, index.prefix.prefix):
        return Outcome.INCONCLUSIVE
    if isinstance(found, Observation):
        return Outcome.naming(found.sites) if _carries_target(record.prefix, index) else Outcome.MORE_SPECIFIC
    return Outcome.FOREIGN_ORIGIN if isinstance(found, ForeignRoute) else found


def findings(
    key: str, held: Iterable[Held], index: SiteIndex, known: tuple[Held, Attribution] | None = None
) -> tuple[Observation | ForeignRoute | LostRoute, ...]:
    """Of our own routes, traffic follows the most specific one that holds the target.

    A covering prefix of another origin is a provider's aggregate: no hijack, and no way to a site.
    `known` is a route that is attributed already.
    """
    own: dict[int, list[Observation]] = {}
    foreign: list[ForeignRoute] = []
    withdrawn, routed, displaced = [], False, False
    prefix = index.prefix.prefix
    for one in held:
        record = one.record
        if isinstance(record, BgpWithdrawal) and _carries_target(record.prefix, index):
            withdrawn.append(one.confirmed)
        elif isinstance(record, BgpRoute):
            whole = record.prefix == prefix
            carries = whole or _carries_target(record.prefix, index)
            found = known[1] if known and known[0] is one else attribute(key, record, one.confirmed, index)
            routed |= whole or (carries and not isinstance(found, ForeignRoute))
            if isinstance(found, ForeignRoute) and not is_covering(record.prefix, prefix):
                foreign.append(found if whole else replace(found, vantage=f"{found.vantage}/{record.prefix}"))
                displaced |= whole
            elif isinstance(found, Observation) and carries:
                own.setdefault(record.prefix.prefixlen, []).append(found)
    lost = [LostRoute(vantage=key, time=max(withdrawn))] if withdrawn and not routed else []
    if not own or (displaced and max(own) < prefix.prefixlen):
        return (*foreign, *lost)
    used = own[max(own)]
    if withdrawn:  # a route that traffic fell back on is news as of then, however long it has been there
        used = [replace(seen, time=max(seen.time, *withdrawn)) for seen in used]
    return (*used, *foreign)


def _carries_target(network: Network, index: SiteIndex) -> bool:
    prefix, target = index.prefix.prefix, index.prefix.target
    return network == prefix or is_covering(network, prefix) or (target is not None and target in network)
