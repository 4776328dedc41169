"""The BGP sources, through the clients that the daemon uses."""

import asyncio
import json
import os
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from ipaddress import ip_network

from catchmond.base.clock import Clock
from catchmond.base.errors import ServiceError
from catchmond.base.limits import MIB
from catchmond.base.values import quoted
from catchmond.config.bgp import RipestatConfig
from catchmond.config.schema import Config
from catchmond.daemon.doctor.findings import Findings, Status, listed
from catchmond.evidence.attribution.bgp import attribute_route
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.observation import ForeignRoute, Observation
from catchmond.evidence.records import BgpRoute, Probe, Record
from catchmond.sources import web
from catchmond.sources.bgp import bgpstream_reader
from catchmond.sources.bgp.looking_glass import Table, look_up
from catchmond.sources.bgp.relay import Relay
from catchmond.sources.bgp.ris_live import RisLiveSource
from catchmond.sources.source import SourceContext

_SILENCE_SECONDS = 15  # the collectors' keepalives come many times a second
_MOST_DELAY_SECONDS = 60
_LOAD_SECONDS = 60


class _Discard:
    def deliver(self, source: str, records: Sequence[Record]) -> None:
        """Nothing is kept."""

    def know_probes(self, probes: Iterable[Probe]) -> None:
        """Nothing is kept."""


async def check_ris_live(found: Findings, config: Config, clock: Clock) -> None:
    settings = config.sources.ris_live
    assert settings
    short_wait = settings.model_copy(update={"silence": min(settings.silence, _SILENCE_SECONDS)})
    sources = config.sources.model_copy(update={"ris_live": short_wait})
    context = SourceContext(
        config=config.model_copy(update={"sources": sources}), clock=clock, sink=_Discard()
    )
    source = RisLiveSource(context)
    with found.requesting("feed", "sources.ris_live.url"):
        delay = await source.try_once()
        found.connected(settings.url)
        if problem := source.status().last_error:
            found.warn(
                "feed", problem, "The rest of the feed works. File a bug with the output of --format json."
            )
        else:
            found.ok("feed", "every subscription was accepted, and a BGP message was read")
        if delay > _MOST_DELAY_SECONDS:
            advice = "Either the feed lags, or this machine's clock is ahead: check NTP."
            found.warn("clock", f"the message was {delay:,.0f} s old", advice)
        else:
            found.clock(min(delay, 0), "the collectors")
    if not config.sources.ripestat:
        detail = "RIS Live sends only changes, so the routes that stand are unknown"
        found.warn("routes", detail, "Add `ripestat: {}` under `sources`.")


async def check_ripestat(found: Findings, config: Config, clock: Clock, indexes: Sequence[SiteIndex]) -> None:
    settings, live = config.sources.ripestat, config.sources.ris_live
    assert settings
    ignored = (*settings.ignore_peers, *(live.ignore_peers if live else ()))
    relay = Relay("ripestat", SourceContext(config=config, clock=clock, sink=_Discard()), ignored)
    with found.requesting("reply", "sources.ripestat.url"):
        for index in indexes:
            table = await look_up(settings, index.prefix.prefix, clock.now())
            if index is indexes[0]:
                found.connected(settings.url)
                if table.query_time:
                    found.clock(clock.now() - table.query_time, "RIPEstat")
            _note_losses(found, index.prefix.name, table)
            if routes := [route for route in table.routes if not relay.ignores(route.peer, route.peer_asn)]:
                _judge_routes(found, index, routes)
            else:
                await _explain_absence(found, settings, index, clock.now())


def _note_losses(found: Findings, name: str, table: Table) -> None:
    if table.malformed:
        detail = f"{name}: {len(table.malformed):,} routes cannot be read: {table.malformed[0]}"
        found.warn("reply", detail, "They are left out. File a bug with the output of --format json.")
    if lagging := sorted({route.peer.partition("/")[0] for route in table.stale}):
        detail = f"{name}: RIPEstat lags for {len(table.stale):,} routes from {listed(lagging)}"
        found.warn("reply", detail, "They are left out until it catches up. There is nothing to do.")


async def _explain_absence(found: Findings, settings: RipestatConfig, index: SiteIndex, now: float) -> None:
    prefix = index.prefix
    table = await look_up(settings, ip_network(prefix.target or prefix.prefix.network_address), now)
    advice = "Check `prefix`, `ignore_peers`, your announcements, and the ROAs and filters for them."
    if others := {str(route.prefix) for route in table.routes} - {prefix.name}:
        advice = f"They see {listed(sorted(others))}. Set `prefix` to exactly what you announce."
    found.fail("visibility", f"no collector sees {prefix.name}", advice)


def _judge_routes(found: Findings, index: SiteIndex, routes: list[BgpRoute]) -> None:
    name, attributed = index.prefix.name, [attribute_route(route, route.peer, index) for route in routes]
    collectors = {route.peer.partition("/")[0] for route in routes}
    found.ok("visibility", f"{name}: {len(routes):,} routes at {len(collectors)} collectors")
    if foreign := Counter(one.origin for one in attributed if isinstance(one, ForeignRoute)):
        found.add(
            Status.FAILED if foreign.total() == len(routes) else Status.WARNING,
            "origin",
            f"{name}: {foreign.total():,} routes end at {listed(f'AS{asn}' for asn, _ in foreign.most_common())}",
            "If that AS is yours, set it as the `origin` of the prefix or of a site. If not, this is a hijack.",
        )
    if not (seen := [one for one in attributed if isinstance(one, Observation)]):
        return
    named = Counter(min(one.sites) for one in seen if len(one.sites) == 1)
    found.ok(
        "sites",
        f"{name}: {named.total():,} of {len(seen):,} routes name one site, and {len(named)} of "
        f"{len(index.all)} sites are named",
    )
    unlisted = Counter(one.path[-1] for one in seen if one.path[-1] > 0 and not index.lists(one.path[-1]))
    if unlisted and any(site.neighbours for site in index.prefix.sites.values()):
        neighbours = listed(f"AS{asn}" for asn, _ in unlisted.most_common())
        detail = f"{name}: {unlisted.total():,} routes arrive through {neighbours}, which no site lists"
        found.warn("neighbours", detail, "Add them to the `providers` or `peers` of their sites.")


async def check_bgpstream(found: Findings, config: Config) -> None:
    settings = config.sources.bgpstream
    assert settings
    if problem := await _library_problem():
        found.fail("library", problem, "Install it as docs/bgp.md says, or remove sources.bgpstream.")
    else:
        found.ok("library", "pybgpstream can be loaded")
    for path in filter(None, (settings.rib_file, settings.updates_file)):
        try:
            path.open("rb").close()
        except OSError as error:
            found.fail("file", f"{path}: {error.strerror}", "Correct rib_file or updates_file.")
        else:
            found.ok("file", f"{path} can be opened")
    if settings.reads_files:
        return
    with found.requesting("broker", "sources.bgpstream.url"):
        async with web.get(f"{settings.url.rstrip('/')}/meta/collectors", _LOAD_SECONDS) as reply:
            body = await web.body(reply, 16 * MIB)
        found.connected(settings.url)
        try:
            known = set(json.loads(body)["data"]["collectors"])
        except (ValueError, KeyError, TypeError, RecursionError):
            raise ServiceError(f"the reply of {web.host_of(settings.url)} lists no collectors") from None
        if unknown := [name for name in settings.collectors if name.removesuffix(".ripe.net") not in known]:
            found.fail(
                "broker", f"it does not know {listed(unknown)}", "Correct sources.bgpstream.collectors."
            )
        else:
            found.ok("broker", f"it knows {len(known)} collectors, among them all that are configured")


async def _library_problem() -> str:
    """The daemon's reader, told to read nothing."""
    orders = json.dumps({"parent": os.getpid(), "prefixes": [], "kinds": []})
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", bgpstream_reader.__file__, orders),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    try:
        async with asyncio.timeout(_LOAD_SECONDS):
            output, _ = await child.communicate()
    except TimeoutError:
        child.kill()
        return "loading pybgpstream hangs"
    if not child.returncode:
        return ""
    last = output.decode(errors="replace").strip().rpartition("\n")[2]
    try:
        return str(json.loads(last)["failed"])
    except (ValueError, KeyError, TypeError):
        return f"loading pybgpstream ended with status {child.returncode}: {quoted(last, 200)}"
