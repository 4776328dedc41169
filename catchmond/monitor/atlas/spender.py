"""Creates, changes and stops measurements. Always in this order: read the ledger, audit, reserve, send."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from catchmond.base.clock import Clock
from catchmond.base.errors import ServiceError
from catchmond.config.schema import Config
from catchmond.evidence.observation import Kind
from catchmond.monitor.atlas.budget.allowance import Allowance, divide
from catchmond.monitor.atlas.budget.audit import Auditor
from catchmond.monitor.atlas.budget.bookings import Booking, Role, Slot, State
from catchmond.monitor.atlas.budget.ledger import Ledger
from catchmond.monitor.atlas.budget.listing import description
from catchmond.monitor.atlas.orders import OrderPolicy
from catchmond.monitor.atlas.plan.hints import BgpWatch
from catchmond.monitor.atlas.plan.probe_plan import Plan
from catchmond.monitor.snapshot import Snapshots
from catchmond.sources.atlas.client import AtlasClient, Order, Refusal
from catchmond.sources.atlas.key import read_key
from catchmond.sources.atlas.pause import Pause

log = logging.getLogger(__name__)

_AUDIT_SECONDS = 900
_BALANCE_SECONDS = 3600
_REFUSED_SECONDS = 60
_NO_ROOM_SECONDS = 300
_ENDED_EARLY_SECONDS = 1800
_DOUBT_SECONDS = 20
_FULL_RETRY_SECONDS = 30
_FULL_LAG_SECONDS = 600  # after a measurement ends, until Atlas stops counting it towards the limit
_TARGET_FULL_ADVICE = (
    "That limit counts all users' measurements: set follow_public to read theirs, or ask RIPE to raise it"
)

SlotAction = tuple[Slot, str]
"""A slot and "order" or "change". Each has its own back-off, so that one cannot hold up the rest."""


def refusal_message(slot: Slot, refusal: Refusal) -> str:
    prefix, role, kind = slot
    advice = f" {_TARGET_FULL_ADVICE}" if refusal.is_target_full else ""
    return f"{role} {kind} for {prefix} was refused: {refusal}{advice}"


class Spender:
    """`step` blocks, and is for one thread at a time. `complain` gets failures that cost one measurement.

    `refused` has the refusal of each planned measurement whose last order failed. It is replaced whole.
    """

    def __init__(
        self,
        config: Config,
        clock: Clock,
        client: AtlasClient,
        ledger: Ledger,
        complain: Callable[[str], None],
    ) -> None:
        assert config.sources.atlas
        self.allowances, self.left_out = divide(config, {})
        self.audits = 0
        self.audited_at = 0
        self.balance: float | None = None
        self.refused: Mapping[Slot, Refusal] = {}
        self.starved: frozenset[Slot] = frozenset()
        self.done: Counter[tuple[str, str]] = Counter()
        self._config, self._atlas, self._clock = config, config.sources.atlas, clock
        self._client, self._ledger, self._complain = client, ledger, complain
        self._auditor = Auditor(config, client, ledger)
        self._markups: Mapping[Kind, float] = {}
        self._watches = {prefix.name: BgpWatch(self._atlas.check_peers) for prefix in config.prefixes}
        self._audit, self._balance = Pause(clock, 0), Pause(clock, 0)
        self._pauses: dict[SlotAction, Pause] = {}
        self._stopping: dict[str, Pause] = {}

    def watch(self, snapshots: Snapshots) -> None:
        for name, watch in self._watches.items():
            if name in snapshots and self.audits:
                watch.look(snapshots[name].evidence, self._client.time.now())

    def step(self, plans: Mapping[str, Plan], snapshots: Snapshots) -> bool:
        """Whether it spoke to Atlas. Raises where the ledger, the key or the service fails."""
        if not self._audit.is_over and not any(self._stops()) and not any(self._wanted(plans, snapshots)):
            return False
        self._audit.succeeded()
        self._ledger.load()
        self._client.key = read_key(self._atlas)
        self._reconcile()
        stopping = list(self._stops())
        for booking in stopping:
            self._stop(booking)
        if stopping:
            self._reconcile()
        audited = self._ledger.contents.bookings
        # Each booking changes what is wanted next, and takes time.
        while wanted := next(self._wanted(plans, snapshots), None):
            self._place(wanted)
        self._read_balance()
        policy = self._policy()
        # What has just been ordered is looked at again soon: Atlas may have set another price or stop time.
        in_doubt = any(
            not one.measurement or one.token not in audited for one in policy.contents.live(policy.now)
        )
        self._audit.succeeded(_DOUBT_SECONDS if in_doubt else _AUDIT_SECONDS)
        due = {booking.slot for booking in policy.renewals(self._current(plans))}
        self.starved &= due
        self.refused = {slot: refusal for slot, refusal in self.refused.items() if slot in due}
        return True

    def _policy(self) -> OrderPolicy:
        return OrderPolicy(
            atlas=self._atlas,
            contents=self._ledger.contents,
            allowances=self.allowances,
            now=self._client.time.now(),
            trusts_time=self._client.time.is_confirmed,
        )

    def _reconcile(self) -> None:
        unwanted = {booking.token for booking in self._policy().unwanted()}
        for booking, status in self._auditor.run():
            if booking.token not in unwanted:
                self._complain(f"measurement {booking.measurement} of {booking.prefix} ended early: {status}")
                self._pause(booking.slot, "order").failed(_ENDED_EARLY_SECONDS)
        if self._ledger.contents.markups != self._markups:
            self._markups = self._ledger.contents.markups
            self.allowances, self.left_out = divide(self._config, self._markups)
        live = {booking.token for booking in self._ledger.contents.live(self._client.time.now())}
        self._stopping = {token: pause for token, pause in self._stopping.items() if token in live}
        self.audits, self.audited_at = self.audits + 1, self._client.time.now()

    def _current(self, plans: Mapping[str, Plan]) -> dict[str, Plan]:
        """Without what the next audit would stop: suspended kinds, and plans at prices that have since risen."""
        suspension = self._ledger.contents.suspension

        def is_priced(plan: Plan, allowance: Allowance) -> bool:
            prices = {use.kind: use.price for use in allowance.uses}
            return all(group.price == prices.get(group.kind) for group in plan.groups)

        return {
            name: replace(plan, groups=tuple(one for one in plan.groups if not suspension(name, one.kind)))
            for name, plan in plans.items()
            if is_priced(plan, self.allowances[name])
        }

    def _stops(self) -> Iterator[Booking]:
        for booking in self._policy().unwanted():
            if booking.token not in self._stopping or self._stopping[booking.token].is_over:
                yield booking

    def _wanted(self, plans: Mapping[str, Plan], snapshots: Snapshots) -> Iterator[Booking]:
        policy, plans = self._policy(), self._current(plans)
        for lease in policy.renewals(plans):
            # At a full target, a place that comes free is for the sentinels.
            ahead = (
                self.refused.get((lease.prefix, Role.SENTINEL, lease.kind))
                if lease.role is Role.PICK
                else None
            )
            if self._is_due(lease.slot, "order") and not (ahead and ahead.is_target_full):
                yield lease
        for name, plan in plans.items():
            if (hint := self._watches[name].hint(policy.now)) and name in snapshots:
                check = policy.check(name, plan, hint, snapshots[name].evidence)
                if check and self._is_due(check.slot, "order"):
                    yield check
        yield from (one for one in policy.replacements(plans) if self._is_due(one.slot, "change"))

    def _place(self, wanted: Booking) -> None:
        pause = self._pause(wanted.slot, "change" if wanted.parent else "order")
        if not (booking := self._policy().afforded(wanted)):
            pause.succeeded(_NO_ROOM_SECONDS)
            if not wanted.from_reserve:
                self.starved |= {wanted.slot}
            return
        self._ledger.write([booking])
        try:
            measurement = self._send(booking)
        except Refusal as refusal:
            self._ledger.write(drop=[booking.token])
            if refusal.status in (401, 429) or (refusal.status == 403 and not booking.parent):
                raise
            # A full quota and an empty account are status 400 too, so no refusal is for good.
            pause.failed(at_most=self._until_target_has_room(booking) if refusal.is_target_full else math.inf)
            self.done["refused", booking.prefix] += 1
            if not booking.from_reserve:
                self.refused = {**self.refused, booking.slot: refusal}
            self._complain(refusal_message(booking.slot, refusal))
            return
        self._ledger.write([replace(booking, state=State.CREATED, measurement=measurement)])
        pause.succeeded()
        self.starved -= {booking.slot}
        if not booking.parent:
            self.refused = {slot: one for slot, one in self.refused.items() if slot != booking.slot}
        if booking.parent:
            self.done["replaced", booking.prefix] += booking.count
            log.info("%s: replaced probes %s", booking.prefix, ", ".join(map(str, booking.replaces)))
        else:
            self.done["checks", booking.prefix] += booking.role is Role.CHECK
            what = f"{booking.role} {booking.kind} from {booking.count} probes"
            log.info("%s: created measurement %d, %s", booking.prefix, measurement, what)

    def _until_target_has_room(self, booking: Booking) -> float:
        """Seconds until one of our own measurements frees its place, which another user could then take."""
        now = self._client.time.now()
        waits = [
            max(_FULL_RETRY_SECONDS, one.stop - now + 1)
            for one in self._ledger.contents.bookings.values()
            if one.prefix == booking.prefix and one.measurement and one.stop > now - _FULL_LAG_SECONDS
        ]
        return min(waits, default=math.inf)

    def _send(self, booking: Booking) -> int | None:
        contents = self._ledger.contents
        if booking.parent:
            self._client.swap_probes(
                contents.bookings[booking.parent].measurement or 0, booking.replaces, booking.probes
            )
            return None
        order = Order(
            kind=booking.kind,
            target=str(self.allowances[booking.prefix].prefix.target),
            description=description(contents.instance, booking),
            probes=booking.probes,
            interval=booking.interval,
            spread=booking.spread,
            start=booking.start if booking.start > booking.requested else None,
            stop=booking.stop if booking.interval else None,
        )
        return self._client.create(order)

    def _stop(self, booking: Booking) -> None:
        """Its credits stay reserved until an audit finds it stopped, and until then it is tried again."""
        assert booking.own and booking.measurement
        self._stopping.setdefault(booking.token, Pause(self._clock, _REFUSED_SECONDS)).failed()
        try:
            self._client.stop(booking.measurement)
        except Refusal as refusal:
            if refusal.status == 429:
                raise
            if refusal.status != 400:  # which says that it has stopped already
                self._complain(f"measurement {booking.measurement} runs until its stop time: {refusal}")
        else:
            log.info("%s: stopped measurement %d", booking.prefix, booking.measurement)

    def _read_balance(self) -> None:
        """For the operator only: it lags by hours, and the key need not be allowed to read it."""
        if self._balance.is_over:
            self._balance.succeeded(_BALANCE_SECONDS)
            try:
                self.balance = self._client.balance()
            except ServiceError:
                self.balance = None

    def _pause(self, slot: Slot, action: str) -> Pause:
        return self._pauses.setdefault((slot, action), Pause(self._clock, _REFUSED_SECONDS))

    def _is_due(self, slot: Slot, action: str) -> bool:
        return (slot, action) not in self._pauses or self._pauses[slot, action].is_over
