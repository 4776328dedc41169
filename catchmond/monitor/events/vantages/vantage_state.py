"""One vantage point over time: where it normally enters, and whether it has really left.

Only a vantage point's own answers are ever compared. One that appears or falls silent is therefore no news.
"""

from dataclasses import dataclass

from catchmond.evidence.observation import Kind, Observation
from catchmond.monitor.events.event import Witness

_STRAY_MEMORY = 2 * 86400.0
_SHORTEST_BGP_STRAY = 300.0
_PATH_HUNTING_SECONDS = 600.0
_BGP = Kind.BGP  # looking up a member takes longer than all else in `is_bgp`
PROBE_KINDS = (Kind.TRACEROUTE, Kind.DNS, Kind.PING)


@dataclass(kw_only=True, slots=True, eq=False)
class VantageState:
    """`left_at`, `failed_at` and `outdated_at` are by the vantage point's clock, and the other times by ours."""

    latest: Observation
    baseline: Observation | None  # None until the next observation, which becomes the baseline
    since: float  # when it appeared or last changed site
    settled: bool = False  # the baseline is more than one sample
    late: bool = False  # the baseline dates from an open shift
    streak: int = 0  # answers in a row from elsewhere
    left_at: float = 0.0
    confirmed: bool = False
    testified: bool = False  # it moved with many others, so going back is no flap
    strayed: float = 0.0  # its longest recent false alarm: seconds for BGP, else answers
    strayed_at: float = 0.0
    silent_since: float | None = None
    withdrawn: bool = False
    excess: float = 0.0  # how much of its move ordinary churn leaves unexplained, from 0 to 1
    appeared: float = 0.0
    earlier: Observation | None = None  # its last answer with another path to the same site
    rerouted_at: float = 0.0
    outdated_at: float | None = None  # the time of an answer that a shift has contradicted
    failures: int = 0  # measurements in a row that got no answer
    failing_since: float = 0.0
    failed_at: float = 0.0

    @classmethod
    def of(cls, observation: Observation, now: float, *, late: bool = False) -> "VantageState":
        settled = observation.kind is _BGP
        return cls(
            latest=observation, baseline=observation, since=now, settled=settled, late=late, appeared=now
        )

    @property
    def is_bgp(self) -> bool:
        return self.latest.kind is _BGP

    @property
    def is_probe(self) -> bool:
        """Whether it reports the measurements that fail."""
        return self.latest.kind in PROBE_KINDS and "/seen/" not in self.latest.vantage

    @property
    def is_outdated(self) -> bool:
        return self.outdated_at == self.latest.time

    @property
    def previous(self) -> Observation | None:
        """Its answer before the last change of site or path."""
        return self.home if self.streak or self.withdrawn else self.earlier

    @property
    def changed_at(self) -> float:
        """When it last appeared, changed site or path, or lost its route."""
        return (self.silent_since or 0.0) if self.withdrawn else max(self.since, self.rerouted_at)

    def as_of(self, time: float) -> Observation | None:
        """What it said just before `time`, as far as that is remembered."""
        gone = self.silent_since is not None and self.silent_since < time
        if gone or self.appeared >= time or (self.is_outdated and self.baseline is None):
            return None
        if self.streak:
            return self.home if self.since >= time else self.latest
        return self.earlier if self.earlier and self.rerouted_at >= time else self.latest

    @property
    def home(self) -> Observation:
        return self.baseline or self.latest

    @property
    def believed(self) -> Observation:
        """The latest answer, unless that is a move which has yet to be confirmed."""
        return self.home if self.streak and not self.confirmed else self.latest

    def observe(self, new: Observation, now: float, *, late: bool) -> bool:
        """Whether more changed than times and counts."""
        steady = self.settled and self.baseline is self.latest and self.silent_since is None
        if steady and new.sites == self.latest.sites and new.path == self.latest.path:  # nearly always
            self.baseline = self.latest = new
            return False
        old, home, silent_since, was_withdrawn = self.latest, self.baseline, self.silent_since, self.withdrawn
        before = (self.settled, self.streak, home is None, silent_since, was_withdrawn)
        fresh = new.time != old.time or new.sites != old.sites
        self.latest, self.silent_since, self.withdrawn = new, None, False
        if fresh:
            self.outdated_at = None
        if self.is_bgp and not self.streak and new.path != old.path and not new.sites.isdisjoint(old.sites):
            if self.earlier is None or now - self.rerouted_at > _PATH_HUNTING_SECONDS:
                self.earlier = old
            self.rerouted_at = now
        if home is None:
            if fresh:
                self.adopt(now, late=late)
        elif new.sites.isdisjoint(home.sites):
            if not self.streak:
                # A move during a long silence may be of any age.
                self.since, self.left_at = now if silent_since is None else silent_since, new.time
            elif self.confirmed and new.sites.isdisjoint(old.sites):
                self.since = now
            self.streak += not self.streak or (fresh and not self.is_bgp)
        elif self.streak and not new.sites <= home.sites and not new.sites.isdisjoint(old.sites):
            self.latest = old  # it fits both places
        else:
            if new.sites <= home.sites:
                self.baseline, self.settled = new, self.settled or (fresh and not self.streak)
            if self.streak:
                self._come_back(now)
            elif was_withdrawn:
                self.since = now
        after = (self.settled, self.streak, self.baseline is None, None, False)
        return before != after or (new.sites, new.path) != (old.sites, old.path)

    def fail(self, time: float, now: float) -> None:
        self.failing_since = self.failing_since if self.failures else now
        self.failures, self.failed_at = self.failures + 1, time

    def believe(self, excess: float = 1.0) -> None:
        """As one of a crowd, which needs no confirmation."""
        self.confirmed, self.testified, self.excess = True, True, excess

    def adopt(self, now: float, *, late: bool = False) -> None:
        """Take the latest answer as normal."""
        self.settled = self.is_bgp or self.streak > 1 or self.confirmed
        self.baseline, self.since, self.late = self.latest, now, late
        self.streak, self.confirmed, self.testified, self.excess, self.earlier = 0, False, False, 0.0, None

    def start_over(self, now: float) -> None:
        """Take the next answer as normal, since the latest may be out of date."""
        self.adopt(now)
        self.baseline = None

    def recent_stray(self, now: float) -> float:
        return self.strayed if now - self.strayed_at < _STRAY_MEMORY else 0.0

    def is_calm(self, now: float, confirmations: int) -> bool:
        return 2 * self.recent_stray(now) <= (0 if self.is_bgp else max(confirmations, 2))

    def has_stayed(self, now: float, confirmations: int) -> bool:
        """Whether it has been away twice as long as in any recent false alarm."""
        if self.is_bgp:
            return self.is_calm(now, confirmations) or now - self.since >= 2 * self.strayed
        return self.streak >= max(confirmations, 2 * self.recent_stray(now))

    def witness(self) -> Witness:
        old, new = self.previous or self.home, self.latest
        return Witness(
            vantage=new.vantage,
            kind=new.kind.value,
            asn=new.asn,
            time=self.failed_at if self.failures else self.left_at if self.streak else new.time,
            from_sites=tuple(sorted(old.sites)),
            to_sites=() if self.withdrawn or self.failures else tuple(sorted(new.sites)),
            old_path=old.path,
            new_path=() if self.withdrawn else new.path,
        )

    def _come_back(self, now: float) -> None:
        if not self.testified:
            length = max(now - self.since, _SHORTEST_BGP_STRAY) if self.is_bgp else self.streak
            self.strayed, self.strayed_at = max(length, 0.9 * self.recent_stray(now)), now
        self.since, self.streak, self.confirmed, self.excess, self.earlier = now, 0, False, 0.0, None
