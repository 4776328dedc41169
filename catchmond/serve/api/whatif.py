"""The what-if routes. A prediction runs alone and takes at most half the time, to leave room for monitoring."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from aiohttp import web

from catchmond.base.clock import Clock
from catchmond.base.errors import UsageError
from catchmond.base.threads import in_thread
from catchmond.config.scenario import Scenario
from catchmond.config.schema import Config
from catchmond.monitor.history import earlier_deployments
from catchmond.monitor.snapshot import Snapshot
from catchmond.planning.forecast.whatif import what_if, whatif_document
from catchmond.serve.api.requests import Query, answer, read_body
from catchmond.serve.backend import Backend
from catchmond.serve.guards import Refusal, require_token

_MINUTE = 60
_BUSY_SECONDS_A_MINUTE = 30
_MOST_NEW_SITES = 16  # memory grows with ASes times sites


class WhatIfRequest(Scenario):
    """Each client has the keys of a row of `--clients`."""

    clients: list[dict[str, Any]] | None = None


class RateLimiter:
    """Admits one request at a time, and limits both their number and their working time per minute."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._turns: deque[tuple[float, float]] = deque()  # when each stops counting, and how long it took
        self._busy = False

    @contextmanager
    def turn(self, per_minute: int) -> Iterator[None]:
        started = self._clock.monotonic()
        self._turns = deque(sorted(turn for turn in self._turns if turn[0] > started))
        if self._busy:
            raise Refusal(429, "another what-if is being worked out", {"Retry-After": "2"})
        if len(self._turns) >= per_minute or sum(took for _, took in self._turns) >= _BUSY_SECONDS_A_MINUTE:
            wait = math.ceil(self._turns[0][0] - started)
            raise Refusal(429, f"too many what-ifs; ask again in {wait} s", {"Retry-After": str(wait)})
        self._busy = True
        try:
            yield
        finally:
            took, self._busy = self._clock.monotonic() - started, False
            self._turns.append((started + max(_MINUTE, 2 * took), took))


def whatif_routes(backend: Backend) -> web.RouteTableDef:
    routes, limiter = web.RouteTableDef(), RateLimiter(backend.clock)

    @routes.get("/api/v1/whatif/scores")
    async def scores(request: web.Request) -> web.Response:
        prefix = Query(request, "prefix").snapshot(backend).catchment.prefix
        return answer({"prefix": prefix, "scores": backend.predictions.scores(prefix)})

    @routes.post("/api/v1/whatif")
    async def whatif(request: web.Request) -> web.Response:
        config = backend.config
        if config.api.whatif == "off":
            raise Refusal(403, "what-if is turned off by api.whatif")
        if config.api.whatif == "token":
            await require_token(request, config.api)
        query = Query(request, "prefix", "per_as", "learn_from_history")
        snapshot, per_as = query.snapshot(backend), bool(query.flag("per_as"))
        learn = bool(query.flag("learn_from_history"))
        scenario = await read_body(request, WhatIfRequest)
        if len(scenario.add_sites) > _MOST_NEW_SITES:
            raise UsageError(f"add_sites: at most {_MOST_NEW_SITES} here; `catchmond whatif` takes more")
        # The server does not cancel a handler whose client has left, so the turn lasts as long as the thread.
        with limiter.turn(config.api.whatif_per_minute):
            return await in_thread(_predict, config, snapshot, scenario, per_as=per_as, learn=learn)

    return routes


def _predict(
    config: Config, snapshot: Snapshot, asked: WhatIfRequest, *, per_as: bool, learn: bool
) -> web.Response:
    scenario = Scenario(**{name: getattr(asked, name) for name in asked.model_fields_set - {"clients"}})
    clients = None if asked.clients is None else snapshot.problem.topology.clients(asked.clients)
    earlier = earlier_deployments(config.state_dir, snapshot.catchment.prefix) if learn else []
    result = what_if(
        snapshot.problem,
        snapshot.evidence.observations,
        scenario,
        earlier=earlier,
        detour_km=config.latency.detour_km,
        **snapshot.estimator.settings,
    )
    answers = None if clients is None else result.after.clients.answers(clients)
    return answer(whatif_document(result, per_as, answers))
