"""What happens in the demo, and the checks that the daemon really followed it."""

import asyncio
import random
import time
from collections.abc import Callable, Mapping

from catchmond.base.errors import CatchmondError
from catchmond.base.threads import in_thread
from catchmond.base.values import first_few
from catchmond.catchment.estimate import estimate
from catchmond.evidence.observation import Kind
from catchmond.monitor.events.event import Event
from catchmond.simulation.changes import ForeignOrigin, SiteFailure
from catchmond.simulation.demo.stage import ROUND_SECONDS, Stage
from catchmond.simulation.incidents import ROUTING_CHANGES, draw_incident
from catchmond.simulation.observed import Routing

Shares = Mapping[str, float]

_POLL_SECONDS = 0.1
_PATIENCE_SECONDS = 120  # real ones, since a slow machine is no fault of the daemon
_COMPILING_SECONDS = 900
_ACT_SECONDS = 3 * ROUND_SECONDS
_MOST_SHOWN = 4
_TOLERANCE = 0.2  # of the failed site's former share


class NotFollowedError(CatchmondError):
    """The daemon did not show what had happened."""

    exit_code = 1


def share_error(inferred: Shares, true: Shares) -> float:
    """The share of the weight that would have to move to make the two agree."""
    return sum(abs(inferred[site] - true[site]) for site in true) / 2


class Story:
    def __init__(self, stage: Stage, say: Callable[[str], None]) -> None:
        self._stage, self._say, self.patience = stage, say, _PATIENCE_SECONDS
        self._normal = stage.routing

    async def gather_evidence(self) -> None:
        stage = self._stage
        await self._until("infer a catchment", lambda: stage.snapshot is not None, _COMPILING_SECONDS)
        assert stage.snapshot
        unaided = await in_thread(estimate, stage.snapshot.problem, (), model=stage.daemon.config.model)
        error = share_error({site: load.share for site, load in unaided.loads.items()}, self._normal.shares())
        self._say(f"From the map alone, the shares would be {100 * error:.1f} percentage points off.")
        self._say("Gathering BGP routes, Atlas results and the sites' logs.")
        await self._until("take in all its sources", self._has_all_evidence, _COMPILING_SECONDS)
        await self._linger(2 * ROUND_SECONDS)

    async def fail_and_recover(self) -> None:
        """Raises NotFollowedError unless both the shares and the events follow each step."""
        true = self._normal.shares()
        site = max(true, key=true.__getitem__)
        former = self._inferred()[site]

        def is_near(share: float) -> bool:
            return abs(self._inferred()[site] - share) <= _TOLERANCE * former

        def reported() -> set[str]:
            return {event.kind for event in self._open_events() if site in event.sites}

        self._say(f"Site {site} fails. It had {true[site]:.0%} of the ASes.")
        self._stage.show(await in_thread(self._stage.internet.route, changes=[SiteFailure(site=site)]))
        await self._follow(
            f"the failure of {site}", lambda: is_near(0) and reported() >= {"site_lost", "shift"}
        )
        self._say(f"Site {site} recovers.")
        self._stage.show(self._normal)
        await self._follow(f"the recovery of {site}", lambda: is_near(former) and not reported())

    async def go_on(self, seed: int) -> None:
        """Varied incidents, for ever. The daemon may miss one, as it may on the real Internet."""
        dice = random.Random(seed)
        while True:
            kinds = (*ROUTING_CHANGES, ForeignOrigin)
            if incident := await in_thread(draw_incident, self._normal, dice, kinds=kinds):
                moved = incident.moved(self._normal)
                await self._play(
                    incident, f"Now {incident.changes[-1]}, which moves {moved:.0%} of the ASes."
                )
                await self._play(self._normal, "Routing returns to normal.")

    async def _play(self, routing: Routing, what: str) -> None:
        self._say(what)
        self._stage.show(routing)
        await self._linger(_ACT_SECONDS)

    async def _follow(self, what: str, followed: Callable[[], bool]) -> None:
        began, clock = time.monotonic(), self._stage.clock
        await self._until(f"follow {what}", followed, self.patience)
        seconds = time.monotonic() - began
        self._say(f"The daemon followed {what} after {seconds:.1f} s.")
        await self._linger(max(ROUND_SECONDS, _ACT_SECONDS - seconds * clock.speed))
        await self._until(f"keep to {what}", followed, self.patience)

    async def _linger(self, seconds: float) -> None:
        await self._stage.clock.sleep(seconds)
        inferred, true = self._inferred(), self._stage.routing.shares()
        shown = list(true)
        if self._stage.internet.shared_transit:
            usual = self._normal.shares()
            shown = sorted(true, key=lambda site: -max(true[site], usual[site]))[:_MOST_SHOWN]
        texts = (f"{site} {inferred[site]:.0%} ({true[site]:.0%})" for site in shown)
        pairs = first_few(texts, len(shown), len(true))
        self._say(f"Inferred (true): {pairs}; {100 * share_error(inferred, true):.1f} points off.")

    async def _until(self, what: str, holds: Callable[[], bool], patience: float) -> None:
        deadline = time.monotonic() + patience
        while not holds():
            if time.monotonic() > deadline:
                raise NotFollowedError(f"the daemon did not {what} within {patience:g} s")
            await asyncio.sleep(_POLL_SECONDS)

    def _has_all_evidence(self) -> bool:
        snapshot = self._stage.snapshot
        kinds = {observation.kind for observation in snapshot.evidence.observations} if snapshot else set()
        return kinds > {Kind.BGP, Kind.TABLE}

    def _inferred(self) -> Shares:
        assert self._stage.snapshot
        return {site: load.share for site, load in self._stage.snapshot.catchment.loads.items()}

    def _open_events(self) -> list[Event]:
        return [event for event in self._stage.daemon.events.events() if event.is_open]
