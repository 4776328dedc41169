"""Suspends the paid measurements of one prefix and kind that have yielded nothing usable for three rounds.

A suspension is in the ledger, so a restart does not end it, and nothing is spent on finding out whether it
should end. It ends when the results that were paid for can be used after all, or when the operator reloads
or changes what is ordered. Timeouts from a target that once answered are usable: they show an outage.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from catchmond.base.clock import Clock
from catchmond.base.errors import ServiceError
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.observation import Kind
from catchmond.evidence.records import Probe, ProbeResult, Record
from catchmond.monitor.atlas.budget.allowance import Allowance
from catchmond.monitor.atlas.budget.bookings import Booking, Role
from catchmond.monitor.atlas.budget.ledger import Contents, Usability, usability_key
from catchmond.monitor.atlas.result_summary import summarize
from catchmond.monitor.snapshot import Snapshots
from catchmond.sources.atlas.client import AtlasClient
from catchmond.sources.atlas.kinds import Use
from catchmond.sources.atlas.pause import Pause
from catchmond.sources.atlas.results import LATE_SECONDS, UPLOAD_SECONDS, Feed, Window

log = logging.getLogger(__name__)

_ROUNDS = 3
_FEWEST_PICK_RESULTS = 10  # fewer may be the fault of one probe
_FAILING_SECONDS = 600
_SAVE_SECONDS = 1800
_REREAD_SECONDS, _REREAD_MEASUREMENTS = 900, 3


@dataclass(kw_only=True)
class _Failure:
    """`is_lasting` once Atlas has answered other requests meanwhile, so that this is no general outage."""

    since: int
    error: str = ""
    is_lasting: bool = False


class UsabilityCheck:
    """For the reading thread. Set `audited_at` from any. With `resume`, stored suspensions are lifted."""

    def __init__(self, client: AtlasClient, clock: Clock, resume: bool = False) -> None:
        self.audited_at = 0
        self._client, self._clock, self._resume = client, clock, resume
        self._newest: dict[str, dict[int, ProbeResult]] = defaultdict(dict)
        self._failures: dict[str, _Failure] = {}
        self._read_at: dict[str, int] = {}
        self._usable_at: Counter[str] = Counter()
        self._rereads: dict[str, Pause] = defaultdict(lambda: Pause(clock, 0))

    def note_results(self, booking: Booking, records: Sequence[Record]) -> None:
        newest = self._newest[usability_key(booking.prefix, booking.kind)]
        newest.update((record.probe_id, record) for record in records if isinstance(record, ProbeResult))

    def note_poll(self, booking: Booking, error: ServiceError | None) -> None:
        now = self._client.time.now()
        if error is None:
            self._failures.pop(booking.token, None)
            self._read_at[booking.token] = now
            return
        failure = self._failures.setdefault(booking.token, _Failure(since=now))
        failure.error = str(error)
        failure.is_lasting |= self.audited_at > failure.since and now - failure.since >= _FAILING_SECONDS

    def review(
        self,
        allowances: Mapping[str, Allowance],
        contents: Contents,
        feeds: Mapping[int, Feed],
        probes: Mapping[int, Probe],
        snapshots: Snapshots,
    ) -> dict[str, Usability | None]:
        """The ledger's entries that change."""
        entries: dict[str, Usability | None] = dict.fromkeys(contents.usability)
        leases = defaultdict(list)
        for booking in sorted(contents.bookings.values(), key=lambda one: one.start):
            if booking.measurement and booking.interval:
                leases[usability_key(booking.prefix, booking.kind)].append(booking)
        for name, allowance in allowances.items():
            snapshot = snapshots.get(name)
            index = SiteIndex(allowance.prefix, snapshot.problem.topology) if snapshot and probes else None
            for use in allowance.uses:
                key = usability_key(name, use.kind)
                entry = self._current(contents.usability.get(key), allowance)
                if index and entry.suspended:
                    entry = self._reread(key, entry, use, probes, index)
                elif index:
                    entry = self._judge(key, entry, use, leases[key], feeds, probes, index)
                entries[key] = entry
        self._failures = {token: one for token, one in self._failures.items() if token in contents.bookings}
        self._read_at = {token: time for token, time in self._read_at.items() if token in contents.bookings}
        self._resume = False
        return {key: entry for key, entry in entries.items() if entry != contents.usability.get(key)}

    def _current(self, stored: Usability | None, allowance: Allowance) -> Usability:
        if stored and stored.terms == allowance.terms and not (stored.suspended and self._resume):
            return stored
        target = str(allowance.prefix.target)
        has_worked = bool(stored and stored.has_worked and stored.target == target)
        return Usability(
            terms=allowance.terms, target=target, since=self._client.time.now(), has_worked=has_worked
        )

    def _judge(
        self,
        key: str,
        entry: Usability,
        use: Use,
        leases: list[Booking],
        feeds: Mapping[int, Feed],
        probes: Mapping[int, Probe],
        index: SiteIndex,
    ) -> Usability:
        since = max(entry.since, self._usable_at[key])
        recent = self._newest[key] = {p: one for p, one in self._newest[key].items() if one.time > since}
        summary = summarize(recent.values(), probes, index, by_sensors=use.by_sensors)
        if summary.usable or (entry.has_worked and summary.is_mostly_unanswered):
            self._usable_at[key] = since = int(max(one.time for one in recent.values()))
            is_saved = entry.has_worked and since - entry.since < _SAVE_SECONDS
            return entry if is_saved else replace(entry, since=since, has_worked=True)
        leases = [lease for lease in leases if lease.end > since]
        failures = {lease.token: self._failures.get(lease.token) for lease in leases}
        errors = {
            token: failure.error for token, failure in failures.items() if failure and failure.is_lasting
        }
        measurements = tuple(lease.measurement for lease in leases if lease.measurement)
        least_seconds = 0
        if errors:
            cause = f"their results cannot be fetched: {[*errors.values()][-1]}"
        elif recent:
            cause = f"no result names a site: {summary.cause}"
        elif any(feeds[number].unreadable_at > since for number in measurements if number in feeds):
            cause = "their results are malformed or misdated"
        else:
            cause, least_seconds = "no result arrives", LATE_SECONDS * entry.has_worked
        examined = self._read_at | dict.fromkeys(errors, self._client.time.now())
        if not _ran_enough_rounds(leases, since, examined, least_seconds):
            return entry
        log.error("%s: %s measurements are suspended, because %s", index.prefix.name, use.kind, cause)
        self._rereads[key].succeeded(_REREAD_SECONDS)
        return replace(entry, since=since, suspended=cause, measurements=measurements[-_REREAD_MEASUREMENTS:])

    def _reread(
        self, key: str, entry: Usability, use: Use, probes: Mapping[int, Probe], index: SiteIndex
    ) -> Usability:
        """Atlas keeps results, and reading them again is free."""
        if not self._rereads[key].is_over:
            return entry
        self._rereads[key].succeeded(_REREAD_SECONDS)
        now = self._client.time.now()
        window = Window(overlap=0, look_back=now - entry.since - 1, oldest=now - entry.since - 1)
        for measurement in entry.measurements:
            with suppress(ServiceError):
                records = next(Feed(measurement, self._clock, 0, window).poll(self._client, Counter()))
                if summarize(records, probes, index, by_sensors=use.by_sensors).usable:
                    log.info("%s: %s results can be used again", index.prefix.name, use.kind)
                    return replace(entry, since=now, has_worked=True, suspended="", measurements=())
        return entry


def suspensions(contents: Contents, allowances: Mapping[str, Allowance]) -> dict[tuple[str, Kind], str]:
    """For each prefix and kind that may be ordered, why it is suspended; empty if it is not."""
    return {
        (name, use.kind): contents.suspension(name, use.kind)
        for name, allowance in allowances.items()
        for use in allowance.uses
    }


def _ran_enough_rounds(
    leases: list[Booking], since: int, examined: Mapping[str, int], least_seconds: int
) -> bool:
    """Only the time that a poll of that very lease has covered counts. `examined` is by token."""
    rounds: dict[Role, float] = defaultdict(float)
    pick_results = 0.0
    for lease in leases:
        assert lease.interval
        seconds = min(lease.next_start, examined.get(lease.token, 0) - UPLOAD_SECONDS) - max(
            lease.start, since
        )
        rounds[lease.role] += max(0, seconds) / max(lease.interval, least_seconds / _ROUNDS)
        pick_results += max(0, seconds) / lease.interval * lease.count * (lease.role is Role.PICK)
    return rounds[Role.SENTINEL] >= _ROUNDS or (
        rounds[Role.PICK] >= _ROUNDS and pick_results >= _FEWEST_PICK_RESULTS
    )
