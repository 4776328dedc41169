"""Which sites are known to be down. That outlasts the event, which an operator may accept."""

from collections.abc import Collection, Mapping

from catchmond.config.prefix import PrefixConfig
from catchmond.config.shifts import ShiftsConfig
from catchmond.monitor.events.detect.reach import lost_sites
from catchmond.monitor.events.event import Event
from catchmond.monitor.events.vantages.staleness import is_older, start_of, unheard
from catchmond.monitor.events.vantages.vantage_set import VantageSet


class DownSites:
    """Keeps `down` up to date: by site, since when it is down and how many vantage points left it."""

    def __init__(self, vantages: VantageSet, down: dict[str, tuple[float, int]]) -> None:
        self._vantages, self._down = vantages, down
        self._returns: dict[str, float] = {}  # by site: when it was first reached again

    def review(
        self,
        prefix: PrefixConfig,
        rules: ShiftsConfig,
        current: Mapping[str, Event],
        now: float,
        reannounced: Collection[str],
    ) -> list[Event]:
        """The `site_lost` events that hold. `current` has the open ones by site."""
        accepted = {
            site: Event(
                kind="site_lost", prefix=prefix.name, subject=site, summary="", started=since, witnesses=left
            )
            for site, (since, left) in self._down.items()
            if site not in current
        }
        self._outdate_late_answers(now - rules.window)
        known = {**current, **accepted}
        lost = {e.subject: e for e in lost_sites(prefix, self._vantages, rules, known, now, reannounced)}
        for site in self._down.keys() - lost.keys():
            self._returned(site, self._down.pop(site)[0])
        for site, event in lost.items():
            self._down[site] = known[site].started if site in known else now, event.witnesses
        for state in self._vantages.present() if lost else ():
            if state.streak and state.excess < 1 and state.home.sites <= lost.keys():
                state.believe()
                self._vantages.touch(state)
        return [event for site, event in lost.items() if site not in accepted]

    def keep_to(self, sites: Collection[str]) -> None:
        for site in self._down.keys() - set(sites):
            del self._down[site]

    def follow_clock(self, step: float) -> None:
        self._down |= {site: (since + step, left) for site, (since, left) in self._down.items()}

    def _outdate_late_answers(self, oldest: float) -> None:
        """Probes report minutes late, so answers from during an outage still arrive after it."""
        self._returns = {site: time for site, time in self._returns.items() if time >= oldest}
        for state in self._vantages.present() if self._returns else ():
            if state.streak and not state.is_bgp and not state.is_outdated:
                returns = (self._returns[site] for site in state.home.sites if site in self._returns)
                if any(is_older(state, time) for time in returns):
                    state.believe()  # so that going back is no flap
                    self._vantages.outdate([state])

    def _returned(self, site: str, since: float) -> None:
        """Now it is the answers from during the outage that are outdated."""
        present = self._vantages.present()
        self._vantages.reinstate(site)
        if back := [s.latest.time for s in present if site in s.latest.sites and s.latest.time > since]:
            self._returns[site] = start_of(back)
            older = unheard(present, self._returns[site])
            self._vantages.outdate(
                s for s in older if (s.streak and site in s.home.sites) or s.appeared >= since
            )
