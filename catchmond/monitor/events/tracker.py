"""Events for all prefixes: detection, the operator's answers to it, and its history.

`configure`, `correction` and `review` belong to one thread, which alone touches the detectors. The rest may
come from any thread, and shares only the registry, under a lock that no inference ever holds.
"""

import logging
import math
import threading
from collections import Counter, defaultdict
from itertools import chain
from pathlib import Path
from typing import Any

from catchmond.base.clock import Clock
from catchmond.base.errors import UsageError
from catchmond.base.values import printable, quoted
from catchmond.config.schema import Config
from catchmond.config.shifts import ShiftsConfig
from catchmond.monitor.events import metrics
from catchmond.monitor.events.detect.detector import Revise
from catchmond.monitor.events.event import KIND_RULES, Event, Silence, build
from catchmond.monitor.events.registry import EventRegistry, is_configured
from catchmond.monitor.events.storage.archive import SharePoint
from catchmond.monitor.events.storage.journal import Journal, Key, readable
from catchmond.monitor.events.storage.recorder import Recorder, restored
from catchmond.monitor.snapshot import Correction, Snapshot
from catchmond.sources.source import Reading

log = logging.getLogger(__name__)

_CLOCK_STEP_SECONDS = 5.0
_LONGEST_SILENCE = 366 * 86400
_MOST_SILENCES, _LONGEST_REASON = 1000, 500

_KeptReadings = dict[str, tuple[object, tuple[Reading, ...]]]
"""By prefix: what its readings were made from, and the readings."""


class EventTracker:
    """With no `state_dir`, everything stays in memory."""

    def __init__(self, clock: Clock, state_dir: Path | None) -> None:
        self._clock, self._journal = clock, Journal(state_dir)
        self._keeps_state = state_dir is not None
        self._config: Config | None = None
        self._lock, self._saving = threading.Lock(), threading.Lock()
        self._registry = EventRegistry()
        self._accepted: dict[str, Event] = {}  # which their detectors have yet to hear of
        self._gauges: dict[str, tuple[float, float | None]] = {}
        self._unknown_answers: dict[str, int] = {}
        self._readings: _KeptReadings = {}
        self._recorders: dict[str, Recorder] = {}
        self._clock_offset = 0.0

    def open(self) -> None:
        rows, registry = self._journal.open(), self._registry
        self._clock_offset = self._clock.now() - self._clock.monotonic()
        for kind, events in (("event", registry.events), ("accepted", self._accepted)):
            events |= {id: one for _, id, one in readable(rows[kind], lambda _, it: Event.from_document(it))}
        registry.silences |= {
            id: one for _, id, one in readable(rows["silence"], lambda _, it: build(Silence, it))
        }
        self._recorders = restored(rows)

    def close(self) -> None:
        self._save_everything_if_needed()
        self._save()
        self._journal.close()

    def configure(self, config: Config) -> None:
        prefixes, now = {prefix.name: prefix for prefix in config.prefixes}, self._clock.now()
        gone: dict[Key, Any] = {}
        for name in self._recorders.keys() - prefixes.keys():
            gone |= self._recorders.pop(name).deletions()
        with self._lock:
            self._config = config
            self._gauges = {name: gauges for name, gauges in self._gauges.items() if name in prefixes}
            for event in list(self._registry.events.values()):
                if event.is_open and not (
                    event.prefix in prefixes and is_configured(event, prefixes[event.prefix])
                ):
                    _log(self._registry.end(event, "dropped", now))
            for event in [event for event in self._accepted.values() if event.prefix not in prefixes]:
                self._registry.unsaved.add(self._accepted.pop(event.id).id)
        self._save(gone)

    def correction(self, prefix: str) -> Correction:
        """What the last review concluded about the prefix's evidence, also from before a restart."""
        return self._recorders[prefix].detector.correction() if prefix in self._recorders else Correction()

    def review(self, snapshot: Snapshot, revise: Revise | None = None) -> None:
        """`revise` is called before any event is published, so that the shares never contradict one."""
        config, prefix, now = self._configured(), snapshot.catchment.prefix, snapshot.time
        if prefix not in self._recorders:
            self._recorders[prefix] = Recorder(prefix)
        recorder, detector = self._recorders[prefix], self._recorders[prefix].detector
        self._follow_clock()
        with self._lock:
            for event in self._registry.open_events(prefix):
                if KIND_RULES[event.kind].becomes_normal and now - event.started > config.shifts.accept_after:
                    self._accept(event, now)
            accepted = [event for event in self._accepted.values() if event.prefix == prefix]
            current = self._registry.open_events(prefix)
        for event in accepted:
            detector.accept(event, now)
        revised = [snapshot]

        def keep(correction: Correction) -> Snapshot:
            revised.append(revise(correction) if revise else snapshot)
            return revised[-1]

        holding = detector.review(snapshot, config, current, keep)
        with self._saving:
            with self._lock:
                for event in accepted:
                    self._registry.unsaved.add(self._accepted.pop(event.id).id)
                # What was accepted meanwhile must not start again.
                if not any(event.prefix == prefix for event in self._accepted.values()):
                    for event in self._registry.record(prefix, holding, now, config.shifts):
                        _log(event)
                        self._registry.prune(now, config.shifts)
                    self._gauges[prefix] = detector.shift.moved.share, detector.visibility
                    self._unknown_answers[prefix] = detector.unknown_answers
            recorder.note_history(self._journal, revised[-1], holding)
            if not self._keeps_state:
                detector.panel.unsaved.clear()
            self._write(recorder.rows() if self._keeps_state else {})
        self._save_everything_if_needed()

    def events(self) -> tuple[Event, ...]:
        """Open and recent ones, newest first."""
        with self._lock:
            now, rules = self._clock.now(), self._rules()
            self._registry.prune(now, rules)
            self._registry.mark_silenced(now, rules)
            return tuple(
                sorted(self._registry.events.values(), key=lambda e: (-e.started, e.kind, e.subject))
            )

    def readings(self) -> tuple[Reading, ...]:
        return (*self.history_readings(), *chain(*self.prefix_readings().values()))

    def history_readings(self) -> tuple[Reading, ...]:
        return (
            metrics.HISTORY_SAVED.reading(int(self._journal.saved)),
            metrics.HISTORY_ERRORS.reading(self._journal.errors),
        )

    def prefix_readings(self) -> dict[str, tuple[Reading, ...]]:
        """A prefix's tuple is the same object for as long as its readings are unchanged."""
        by_prefix = defaultdict(list)
        found: _KeptReadings = {}
        with self._lock:
            registry = self._registry
            registry.mark_silenced(self._clock.now(), self._rules())
            for event in registry.events.values():
                if event.is_open:
                    by_prefix[event.prefix].append(event)
            totals: Counter[str] = Counter()
            for (name, _), count in registry.started.items():
                totals[name] += count
            for prefix in self._config.prefixes if self._config else ():
                name = prefix.name
                events, unknown = by_prefix[name], self._unknown_answers.get(name, 0)
                stored = sum(event.moved_share for event in events if event.kind == "shift")
                moved, visible = self._gauges.get(name, (stored, None))
                basis = prefix, events, totals[name], unknown, moved, visible
                last_basis, readings = self._readings.get(name, (None, ()))
                if basis != last_basis:
                    new = (
                        *metrics.event_readings(prefix, events, registry.started),
                        metrics.UNKNOWN_SITE.reading(unknown, name),
                        metrics.MOVED.reading(moved, name),
                        *([] if visible is None else [metrics.VISIBILITY.reading(visible, name)]),
                    )
                    readings = readings if new == readings else new
                found[name] = basis, readings
            self._readings = found
        return {name: readings for name, (_, readings) in found.items()}

    def accept(self, event_id: str) -> Event:
        """End an open event, and take what it is about as the new normal. Returns it as it then is."""
        with self._lock:
            if not (event := self._registry.events.get(event_id)):
                raise UsageError(f"there is no event {quoted(event_id)}")
            if not event.is_open:
                raise UsageError(f"event {event_id} has already ended")
            event = self._accept(event, self._clock.now())
        self._save()
        return event

    def silence(self, prefix: str, until: float, reason: str, site: str | None = None) -> Silence:
        """Until then, the events of the prefix, or those that involve one of its sites, page nobody."""
        chosen, now = self._configured().pick(prefix), self._clock.now()
        if site is not None and not (named := chosen.site_named(site)):
            raise UsageError(f"{chosen.name} has no site {quoted(site)}")
        if not now < until <= now + _LONGEST_SILENCE:
            raise UsageError("a silence must end in the future, and within a year")
        if len(reason) > _LONGEST_REASON:
            raise UsageError(f"a reason may have up to {_LONGEST_REASON} characters")
        with self._lock:
            silences = self._registry.silences
            if len(silences) >= _MOST_SILENCES:
                if (first := min(silences.values(), key=lambda one: one.until)).until > now:
                    raise UsageError(f"there are {_MOST_SILENCES:,} silences already")
                self._registry.unsaved.add(silences.pop(first.id).id)
            new = Silence(
                id=self._registry.new_id(prefix, site, now, until),
                prefix=chosen.name,
                site=None if site is None else named,
                created=now,
                until=until,
                reason=reason,
            )
            silences[new.id] = new
            self._registry.unsaved.add(new.id)
        self._save()
        return new

    def silences(self) -> tuple[Silence, ...]:
        """Those in force, the first to end first."""
        with self._lock:
            now, silences = self._clock.now(), self._registry.silences.values()
            return tuple(sorted((one for one in silences if one.until > now), key=lambda one: one.until))

    def unsilence(self, silence_id: str) -> None:
        with self._lock:
            if not self._registry.silences.pop(silence_id, None):
                raise UsageError(f"there is no silence {quoted(silence_id)}")
            self._registry.unsaved.add(silence_id)
        self._save()

    def share_history(
        self, prefix: str, since: float = 0.0, until: float = math.inf, most_points: int = 500
    ) -> list[SharePoint]:
        """Oldest first. Reads the disk, and raises StateError if that fails."""
        if most_points < 1 or not since <= until:
            raise UsageError("a history needs at least one point, and must not end before it starts")
        return self._journal.points(self._configured().pick(prefix).name, since, until, most_points)

    def _configured(self) -> Config:
        if self._config is None:
            raise UsageError("the daemon is still starting")
        return self._config

    def _rules(self) -> ShiftsConfig:
        return self._config.shifts if self._config else ShiftsConfig(retention=_LONGEST_SILENCE * 10)

    def _accept(self, event: Event, now: float) -> Event:
        """Accepting a lost site accepts the shift that its loss caused."""
        if event.kind == "site_lost":
            for other in self._registry.open_events(event.prefix):
                if other.kind == "shift":
                    self._accept(other, now)
        if event.kind == "shift":
            self._gauges[event.prefix] = 0.0, self._gauges.get(event.prefix, (0.0, None))[1]
        self._accepted[event.id] = event = self._registry.end(event, "accepted", now)
        _log(event)
        return event

    def _follow_clock(self) -> None:
        offset = self._clock.now() - self._clock.monotonic()
        step, self._clock_offset = offset - self._clock_offset, offset
        if abs(step) > _CLOCK_STEP_SECONDS:
            for recorder in self._recorders.values():
                recorder.detector.follow_clock(step)
            with self._lock:
                self._registry.follow_clock(step)

    def _save_everything_if_needed(self) -> None:
        if self._journal.needs_everything and self._journal.is_writable():
            rows = [recorder.rows(everything=True) for recorder in self._recorders.values()]
            with self._saving:
                self._write({key: row for some in rows for key, row in some.items()}, everything=True)

    def _save(self, rows: dict[Key, Any] | None = None) -> None:
        with self._saving:
            self._write(rows or {})

    def _write(self, rows: dict[Key, Any], *, everything: bool = False) -> None:
        """One transaction holds an event together with the baselines that it rests on."""
        with self._lock:
            registry, now = self._registry, self._clock.now()
            registry.mark_silenced(now, self._rules())
            ids, registry.unsaved = (
                {*registry.events, *registry.silences} if everything else registry.unsaved,
                set(),
            )
            for kind, held in (
                ("event", registry.events),
                ("accepted", self._accepted),
                ("silence", registry.silences),
            ):
                rows |= {(kind, "", id): held[id].document() if id in held else None for id in ids}
        self._journal.put(rows, everything=everything)
        if self._config:
            self._journal.save(now, self._config)


def _log(event: Event) -> None:
    step = event.state if not event.is_open else "started" if event.revision == 1 else "updated"
    level = (
        logging.WARNING
        if step == "started" and event.kind not in ("metro_shift", "distant_move")
        else logging.INFO
    )
    log.log(level, "%s: %s %s %s: %s", event.prefix, event.kind, event.id, step, printable(event.summary))
