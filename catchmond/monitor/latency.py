"""Each prefix's latest `Latency`. It takes longer than the catchment, so it is made beside the cycle."""

import logging
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from weakref import ReferenceType, ref

from catchmond.base.memory import release_free_memory
from catchmond.base.parallel import in_one_thread
from catchmond.catchment.latency.result import Latency, latency_of
from catchmond.catchment.result import Catchment
from catchmond.monitor.snapshot import Snapshot, Snapshots

log = logging.getLogger(__name__)

MOST_ROWS = 200
_MOST_CITIES = 800  # for the map
# Pacing real work, as in `daemon.cycles`: about a tenth of the time is spent here.
_REST_PER_SECOND, _LONGEST_REST = 9.0, 60.0


@dataclass(frozen=True, kw_only=True, eq=False)
class LatencyReport:
    """`time` is that of the snapshot behind it."""

    time: float
    latency: Latency
    source: ReferenceType[Catchment]

    def is_of(self, snapshot: Snapshot, detour_km: float) -> bool:
        return self.source() is snapshot.catchment and self.latency.detour_km == detour_km


class LatencyReports:
    """Any thread may read `latest`. The methods can take seconds, so they stay off the event loop."""

    def __init__(self) -> None:
        self.latest: Mapping[str, LatencyReport] = {}
        self._working = threading.Lock()
        self._rested_at = 0.0
        self._tried: dict[str, float] = {}
        self._without_evidence: dict[str, bool] = {}  # at the last try

    def refresh(self, snapshots: Snapshots, detour_km: float) -> None:
        """Those that have waited longest, until it is time to rest. One that fails does not hold up the others."""
        with self._working:
            self.latest = {name: report for name, report in self.latest.items() if name in snapshots}
            self._tried = {name: self._tried.get(name, 0.0) for name in snapshots}
        for name in sorted(snapshots, key=lambda name: self._tried.get(name, 0.0)):
            if self._may_wait(snapshots[name]):
                continue
            try:
                self._make(snapshots[name], detour_km)
            except Exception:
                self._rested_at = time.monotonic() + _LONGEST_REST
                log.exception("%s: predicting round trips failed", name)

    def of(self, snapshot: Snapshot, detour_km: float) -> LatencyReport:
        """This snapshot's, or while it is time to rest an earlier one's."""
        last = self.latest.get(snapshot.catchment.prefix)
        if last and (last.is_of(snapshot, detour_km) or self._may_wait(snapshot)):
            return last
        return self._make(snapshot, detour_km)

    def _may_wait(self, snapshot: Snapshot) -> bool:
        """A report from the map alone is far off, so a prefix's first evidence does not wait for the rest to end."""
        is_first_evidence = (
            self._without_evidence.get(snapshot.catchment.prefix) and snapshot.evidence.observations
        )
        return time.monotonic() < self._rested_at and not is_first_evidence

    def _make(self, snapshot: Snapshot, detour_km: float) -> LatencyReport:
        catchment = snapshot.catchment
        with self._working, in_one_thread():
            if (last := self.latest.get(catchment.prefix)) and last.is_of(snapshot, detour_km):
                return last
            self._tried[catchment.prefix], started = time.monotonic(), time.thread_time()
            self._without_evidence[catchment.prefix] = not snapshot.evidence.observations
            found = latency_of(catchment.clients, snapshot.evidence.observations, detour_km=detour_km)
            kept = replace(found.trimmed(MOST_ROWS), cities=found.cities[:_MOST_CITIES])
            report = LatencyReport(time=snapshot.time, latency=kept, source=ref(catchment))
            self.latest = {**self.latest, catchment.prefix: report}
            release_free_memory()
            rest = min(_REST_PER_SECOND * (time.thread_time() - started), _LONGEST_REST)
            self._rested_at = time.monotonic() + rest
            return report
