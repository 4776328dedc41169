"""The measurements that are read for free: those listed in `follow`, and the public ones found by search."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from catchmond.base.errors import ServiceError
from catchmond.base.values import format_time
from catchmond.config.prefix import PrefixConfig
from catchmond.config.schema import Config
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.attribution.vantages import concerns
from catchmond.evidence.records import Probe, Record
from catchmond.monitor.atlas.result_summary import summarize
from catchmond.monitor.snapshot import Snapshots
from catchmond.sources.atlas.client import AtlasClient
from catchmond.sources.atlas.kinds import usable_kinds
from catchmond.sources.atlas.pause import Pause
from catchmond.sources.atlas.public import MeasurementInfo, describe, search
from catchmond.sources.atlas.results import UPLOAD_SECONDS, Feed
from catchmond.sources.source import SourceContext

_SEARCH_SECONDS = 3600
_SET_ASIDE_SECONDS = 6 * 3600
_DESCRIBE_SECONDS = 1800
_MISSED_ROUNDS = 3
_USUAL_INTERVAL = 3600  # where Atlas does not say


@dataclass(frozen=True)
class FollowState:
    text: str
    is_ok: bool = False


_WAITING, _READ = FollowState("no results yet", True), FollowState("read", True)


def worth_following(found: Sequence[MeasurementInfo], prefix: PrefixConfig, config: Config) -> list[int]:
    """Those that can name a site, the largest first. Pings that do so only near a site come last."""
    is_weak = {use.kind.value: use.nearby_only or use.by_sensors for use in usable_kinds(prefix, config)}
    fit = [one for one in found if one.type in is_weak and (one.type != "dns" or one.asks_identity)]
    return [one.id for one in sorted(fit, key=lambda one: (is_weak[one.type], -one.probes, one.id))]


def overdue(info: MeasurementInfo | None, newest: float, now: float) -> str:
    """Why no more results can be expected, if that is so. `newest` is the time of the last, or 0."""
    if info and info.ended and not info.interval and newest:
        return ""  # a one-off's results hold until they expire
    if info and info.ended:
        return f"it has ended ({info.ended})"
    last = max(newest, (info and info.start) or 0)
    if now - last <= _MISSED_ROUNDS * ((info and info.interval) or _USUAL_INTERVAL) + UPLOAD_SECONDS:
        return ""
    return f"no result since {format_time(newest)}" if newest else "it has no recent results"


class Following:
    """For the reading thread. `states` and `found` are replaced whole, so any thread may read them.

    Another user's measurement shares its probes with ours, so its results are passed on only once one has named
    a site. One that is of no use is set aside for some hours, and the next takes its place.
    """

    def __init__(self, context: SourceContext, client: AtlasClient) -> None:
        assert context.config.sources.atlas
        self._config, self._atlas = context.config, context.config.sources.atlas
        self._client, self._clock = client, context.clock
        self.states: Mapping[int, FollowState] = dict.fromkeys(self._atlas.follow, _WAITING)
        self.found: Mapping[str, tuple[int, ...]] = {}
        self._searches = {
            prefix.name: Pause(context.clock, 60)
            for prefix in self._config.prefixes
            if self._atlas.follow_public
        }
        self._candidates: dict[str, list[int]] = {}
        self._indexes: dict[str, SiteIndex] = {}
        self._set_aside: dict[int, float] = {}
        self._admitted: set[int] = set()
        self._faults: dict[int, str] = {}
        self._infos: dict[int, tuple[float, MeasurementInfo | None]] = {}

    def search(self, snapshots: Snapshots) -> bool:
        """Runs the searches that are due, and returns whether there were any. Raises ServiceError."""
        due = [name for name, pause in self._searches.items() if pause.is_over and name in snapshots]
        for name in sorted(due, key=lambda name: self._searches[name].until):
            prefix = self._config.pick(name)
            self._searches[name].failed()
            self._candidates[name] = worth_following(search(self._client, prefix), prefix, self._config)
            self._indexes[name] = SiteIndex(prefix, snapshots[name].problem.topology)
            self._searches[name].succeeded(_SEARCH_SECONDS)
        return bool(due)

    def wanted(self, paid: Collection[int | None]) -> list[int]:
        """The ids to read now."""
        now = self._clock.monotonic()
        self._set_aside = {number: until for number, until in self._set_aside.items() if until > now}
        skipped = {*paid, *self._atlas.follow, *self._set_aside}
        self.found = {
            name: tuple(number for number in numbers if number not in skipped)[
                : self._atlas.follow_public_limit
            ]
            for name, numbers in self._candidates.items()
        }
        wanted = [*self._atlas.follow, *(number for numbers in self.found.values() for number in numbers)]
        self.states = {number: self.states.get(number, _WAITING) for number in wanted}
        self._admitted &= self.states.keys()
        self._faults = {number: fault for number, fault in self._faults.items() if number in self.states}
        self._infos = {number: info for number, info in self._infos.items() if number in self.states}
        return wanted

    def admits(self, number: int, records: Sequence[Record], probes: Mapping[int, Probe]) -> bool:
        """Whether these results are passed on."""
        if number in self._atlas.follow:
            ours = any(concerns(record, one.prefix) for record in records for one in self._config.prefixes)
            self._faults[number] = "" if ours else "its target is in no configured prefix"
            return True
        if number not in self._admitted:
            index = next(self._indexes[name] for name, numbers in self.found.items() if number in numbers)
            summary = summarize(records, probes, index)
            self._faults[number] = "" if summary.usable else f"no result names a site: {summary.cause}"
            if summary.usable:
                self._admitted.add(number)
        return number in self._admitted

    def note_poll(self, feed: Feed, refusal: ServiceError | None = None) -> None:
        number = feed.measurement
        if number not in self.states:
            return
        fault = str(refusal) if refusal else self._faults.get(number) or self._why_no_results(feed)
        state = FollowState(fault) if fault else _READ if feed.newest else _WAITING
        self.states = {**self.states, number: state}
        if fault and number not in self._atlas.follow:
            self._set_aside[number] = self._clock.monotonic() + _SET_ASIDE_SECONDS

    def fault(self) -> str | None:
        """Why following yields nothing at all, if that is so."""
        searching = self._searches.keys() - self._candidates.keys()
        if searching or any(state.is_ok for state in self.states.values()):
            return None
        for number, state in self.states.items():
            return f"no followed measurement yields results; {number}: {state.text}"
        return "no public measurement that names a site was found" if self._searches else None

    def _why_no_results(self, feed: Feed) -> str:
        """Atlas is asked about the measurement only when its results have paused."""
        now = self._client.time.now()
        if now - feed.newest <= UPLOAD_SECONDS:
            return ""
        asked, info = self._infos.get(feed.measurement, (None, None))
        if asked is None or self._clock.monotonic() - asked >= _DESCRIBE_SECONDS:
            with suppress(ServiceError):
                info = describe(self._client, feed.measurement, keyed=feed.is_keyed)
            self._infos[feed.measurement] = self._clock.monotonic(), info
        newest = feed.newest if now - feed.newest < feed.window.oldest else 0
        if (fault := overdue(info, newest, now)) and feed.unreadable_at > feed.newest + UPLOAD_SECONDS:
            return "its results are malformed, misdated or of an unknown type"
        return fault
