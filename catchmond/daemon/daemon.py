"""The daemon's life: start, reload and stop."""

import asyncio
import logging
import os
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from aiohttp import web

from catchmond.base.clock import Clock, SystemClock
from catchmond.base.errors import CatchmondError, ConfigError, ServiceError
from catchmond.base.threads import in_thread
from catchmond.config.fields import Endpoint
from catchmond.config.load import load_config
from catchmond.config.schema import Config
from catchmond.daemon import systemd
from catchmond.daemon.cycles import Cycles
from catchmond.daemon.jobs import Jobs
from catchmond.daemon.lock import locked
from catchmond.daemon.secrets import check_secrets
from catchmond.daemon.wiring import Supervisor, build_sources
from catchmond.monitor.events.tracker import EventTracker
from catchmond.monitor.formats import refuse_newer_state
from catchmond.monitor.latency import LatencyReports
from catchmond.monitor.monitor import Monitor
from catchmond.monitor.prediction_scores import PredictionScores
from catchmond.monitor.setup import Setup, file_stamps, prepare
from catchmond.monitor.snapshot import Snapshots
from catchmond.serve.app import build_app
from catchmond.serve.backend import DaemonStatus
from catchmond.sources.source import SourceContext

log = logging.getLogger(__name__)

_REFERENCE_POLL_SECONDS = 5
_LATENCY_SECONDS = 5.0
_SELF_CHECK_SECONDS = 20
_CYCLE_STOP_SECONDS = 3


class Daemon:
    """Use as `async with daemon.running():`. `address` is where it listens, once it does."""

    def __init__(self, config_path: Path, clock: Clock | None = None) -> None:
        self.clock = clock or SystemClock()
        self.address: Endpoint | None = None
        self._config_path = config_path
        self._setup = Setup(config=load_config(config_path))
        self._cycles = Cycles(lambda: self.config.cycle, self.clock)
        self.latency = LatencyReports()
        self.predictions = PredictionScores(self.config.state_dir)
        self.monitor = Monitor(
            self.config.state_dir, self.clock, self._cycles.note_news, self._cycles.note_progress
        )
        self._supervisor, self._jobs = Supervisor(self.clock), Jobs()
        self._changing = asyncio.Lock()
        self._in_background = asyncio.Lock()  # each such job needs the memory of an inference or two
        self._configured_at = self.clock.now()
        self._reload_error: str | None = None
        self._reference_error: str | None = None
        self._stamps_tried = self._setup.stamps

    @property
    def config(self) -> Config:
        return self._setup.config

    @property
    def snapshots(self) -> Snapshots:
        return self.monitor.snapshots

    @property
    def events(self) -> EventTracker:
        return self.monitor.events

    def status(self) -> DaemonStatus:
        return DaemonStatus(
            healthy=self._cycles.healthy,
            ready=all(prefix.name in self.snapshots for prefix in self.config.prefixes),
            configured_at=self._configured_at,
            reload_error=self._reload_error,
            reference_error=self._reference_error,
            monitor=self.monitor.status,
            sources=self._supervisor.statuses(),
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Daemon"]:
        """Entered once it serves and its sources run. Snapshots follow; see `status().ready`."""
        async with AsyncExitStack() as stack:
            check_secrets(self.config)
            stack.enter_context(locked(self.config.state_dir))
            refuse_newer_state(self.config.state_dir)
            stack.push_async_callback(self._close_monitor)
            self.monitor.open()
            await stack.enter_async_context(self._serving())
            setup = await in_thread(prepare, self.config)
            if len(setup.errors) == len(self.config.prefixes):
                raise next(iter(setup.errors.values()))
            for name, error in setup.errors.items():
                log.error("%s: %s", name, error)
            self._use(setup)
            for work in (self._cycles.run(self.monitor, self._report_status), self._watch()):
                stack.callback(asyncio.create_task(work).cancel)
            stack.push_async_callback(self._supervisor.stop)
            stack.callback(self._jobs.stop)
            self._start_work()
            systemd.notify(READY=1)
            stack.callback(systemd.notify, STOPPING=1)
            yield self

    async def reload(self) -> bool:
        """Read the configuration again. On any error the old one stays, and this returns False."""
        async with self._changing:
            systemd.notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            try:
                setup = await in_thread(self._reloaded_setup)
            except CatchmondError as error:
                self._reload_error = str(error)
                for line in self._reload_error.splitlines():
                    log.error("reload refused, keeping the old configuration: %s", line)
            else:
                await self._supervisor.stop()
                self._use(setup)
                self._start_work(is_reload=True)
                self._reload_error, self._configured_at = None, self.clock.now()
                log.info("configuration reloaded")
            finally:
                systemd.notify(READY=1)
            self._report_status()
            return self._reload_error is None

    def _reloaded_setup(self) -> Setup:
        config = load_config(self._config_path)
        for key in ("listen", "state_dir"):
            if getattr(config, key) != getattr(self.config, key):
                raise ConfigError(f"{self._config_path}: changing {key} needs a restart")
        check_secrets(config)
        return self._no_worse_setup(config)

    def _no_worse_setup(self, config: Config) -> Setup:
        """Raises only for prefixes that fail anew, so that one that failed already does not block a change."""
        setup = prepare(config, self._setup)
        if failures := [
            f"{name}: {error}" for name, error in setup.errors.items() if name not in self._setup.errors
        ]:
            raise ConfigError("\n".join(failures))
        return setup

    def _use(self, setup: Setup) -> None:
        self._setup, self._stamps_tried, self._reference_error = setup, setup.stamps, None
        self.monitor.configure(setup)

    def _start_work(self, is_reload: bool = False) -> None:
        context = SourceContext(
            config=self.config,
            clock=self.clock,
            sink=self.monitor,
            topology=lambda family: self._setup.topologies.get(family),
            probes=self.monitor.probes,
        )
        self._supervisor.start(build_sources(context, self.monitor, self, is_reload))
        interval = self.config.cycle.interval
        self._jobs.schedule(
            {
                self._review: interval,
                self._follow_reference: min(interval, _REFERENCE_POLL_SECONDS),
                self._refresh_latency: min(interval, _LATENCY_SECONDS),
                self._self_check: min(interval, _SELF_CHECK_SECONDS),
                self._score_predictions: min(interval, _SELF_CHECK_SECONDS),
            }
        )

    async def _review(self) -> None:
        self._cycles.ask_for_review()

    async def _refresh_latency(self) -> None:
        if self.monitor.is_behind:
            return
        async with self._in_background:
            await in_thread(self.latency.refresh, self.snapshots, self.config.latency.detour_km)

    async def _score_predictions(self) -> None:
        await in_thread(self.predictions.review, self.snapshots)

    async def _self_check(self) -> None:
        async with self._in_background:
            changed = await in_thread(self.monitor.self_check)
        if changed:
            self._cycles.ask_for_review()

    async def _follow_reference(self) -> None:
        """Pick up new downloads and edited weights. Bad ones leave the old in use."""
        async with self._changing:
            stamps = await in_thread(file_stamps, self.config)
            if stamps == self._stamps_tried:
                return
            self._stamps_tried = stamps
            try:
                self._use(await in_thread(self._no_worse_setup, self.config))
            except CatchmondError as error:
                self._reference_error = str(error)
                log.error("keeping the old reference data: %s", self._reference_error.splitlines()[0])

    async def _watch(self) -> None:
        """Feeds systemd's watchdog only while cycles make progress."""
        period = systemd.watchdog_seconds()
        while True:
            self._jobs.follow_clock()
            if period and self._cycles.healthy:
                systemd.notify(WATCHDOG=1)
            await asyncio.sleep(min(1.0, period / 4) if period else 1.0)

    def _report_status(self) -> None:
        refused = "; the last reload was refused" if self._reload_error else ""
        systemd.notify(
            STATUS=f"{len(self.snapshots)} of {len(self.config.prefixes)} prefixes inferred{refused}"
        )

    @asynccontextmanager
    async def _serving(self) -> AsyncIterator[None]:
        runner = web.AppRunner(build_app(self), access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, *self.config.listen).start()
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                raise ServiceError(f"cannot listen on {self.config.listen}: {cause}") from None
            self.address = Endpoint(self.config.listen.host, runner.addresses[0][1])
            log.info("listening on http://%s/", self.address)
            yield
        finally:
            await runner.cleanup()

    async def _close_monitor(self) -> None:
        self.monitor.interrupt()
        if await in_thread(self._cycles.working.acquire, timeout=_CYCLE_STOP_SECONDS):
            try:
                self.monitor.close()
            finally:
                self._cycles.working.release()
        else:
            log.warning("stopping in the middle of a cycle; the state is that of the one before")
