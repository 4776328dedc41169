"""False alarms and missed shifts with default settings, on real recordings and on the generated Internet.

python -m benchmarks.shifts [--part real|year|shifts|small|sites] [--seed N] [--days N] [--count N] [--evidence NAME]
"""

import argparse
import logging
import random
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache

from benchmarks import real_shifts
from benchmarks.support import data_folder, show
from catchmond.catchment.estimate import configured_problem
from catchmond.config.schema import Config
from catchmond.evidence.attribution.probes import attribute_result, was_answered
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.attribution.vantages import vantage_of
from catchmond.evidence.observation import Observation
from catchmond.monitor.events.replay import Replay
from catchmond.simulation.changes import LinkFailure, SiteFailure, with_site
from catchmond.simulation.incidents import draw_incident
from catchmond.simulation.internet import generate_internet

ROUND = 3600
PARTS = ("real", "year", "shifts", "small", "sites")
FLAPPING, DAILY_CHURN = (0.03, 0.06, 0.10), 0.10
MANY_SITES = 36
SIZES = {"2 to 6 sites": False, f"{MANY_SITES} sites": True}
FLAP_STYLES = ("coin", "slow", "anyone")
"""The same probes toss a coin each round; they dwell for hours; or each round other probes answer wrongly."""


@dataclass(frozen=True)
class Coverage:
    probes: int
    peers: int
    flapping: float = FLAPPING[0]
    many_sites: bool = False


COVERAGES = {
    "rich": Coverage(400, 100),
    "probes": Coverage(400, 0),
    "sparse": Coverage(40, 30),
    "bgp": Coverage(0, 100),
}


def world(seed, coverage, ases=3000):
    return generate_internet(
        seed,
        ases,
        sites=MANY_SITES if coverage.many_sites else 2 + seed % 5,
        shared_transit=coverage.many_sites,
        probes=max(3 * coverage.probes, 10),
        collector_peers=coverage.peers,
        weights=("ases", "users")[seed % 2],
    )


class Watch:
    """A detector that is fed one Internet, round by round. A quarter of the probes trace, and the rest ask DNS."""

    def __init__(self, internet, coverage, dice, style):
        problem, self._index, self._fallbacks = _shared(internet)
        self.config = Config(prefixes=(internet.prefix,))
        self.replay, self._answers = Replay(self.config, problem, {}), {}
        self.time, self._dice, self._style = 1_800_000_000.0, dice, style
        self._spare = dice.sample([probe.id for probe in internet.probes], len(internet.probes))
        self._active = [self._spare.pop() for _ in range(coverage.probes)]
        self._flapping, self._routing = coverage.flapping, None
        self._flappers = dict.fromkeys(
            dice.sample(self._active, round(self._flapping * len(self._active))), False
        )

    def round(self, routing):
        self.time += ROUND
        self._churn()
        answers = filter(None, (self._answer(routing, probe) for probe in self._active))
        self._answers |= {seen.vantage: _at(seen, self.time) for seen in answers}
        oldest = self.time - self.config.evidence.max_age.dns
        self._answers = {vantage: seen for vantage, seen in self._answers.items() if seen.time >= oldest}
        # Unchanged routes need no new records, which cost more to read than to judge.
        self._review(*[routing.bgp_view(self.time)] if routing is not self._routing else ())
        self._routing = routing

    def updates(self, before, after):
        self.time += 10
        self._review(*after.bgp_updates(before, self.time))

    def _review(self, *bgp_records):
        self.replay.store.add("feed", bgp_records)
        routes = self.replay.store.evidence()
        confirmed = (_at(seen, self.time) for seen in routes.observations)
        observations = (*confirmed, *self._answers.values())
        self.replay.review(self.time, replace(routes, observations=observations))

    def events(self, *kinds):
        return [event for event in self.replay.tracker.events() if event.kind in kinds]

    def _churn(self):
        for at, probe in enumerate(self._active):
            if self._dice.random() < DAILY_CHURN * ROUND / 86400:
                self._active[at] = self._spare.pop()
                self._spare.insert(0, probe)
                if probe in self._flappers:
                    self._flappers[self._active[at]] = self._flappers.pop(probe)

    def _answer(self, routing, probe):
        if probe in self._flappers:
            self._flappers[probe] ^= self._dice.random() < (0.5 if self._style == "coin" else 0.15)
        astray = (
            self._dice.random() < self._flapping if self._style == "anyone" else self._flappers.get(probe)
        )
        if astray and (site := routing.site_of_probe(probe)):
            failed = [change.site for change in routing.changes if isinstance(change, SiteFailure)]
            routing = (
                routing if self._fallbacks[site].site_of_probe(probe) in failed else self._fallbacks[site]
            )
        return _observed(routing, probe, self._index)


def _at(seen, time):
    """Several times faster than `replace`, and a year has millions."""
    return Observation(
        kind=seen.kind, vantage=seen.vantage, time=time, asn=seen.asn, sites=seen.sites, path=seen.path,
        origin_hops=seen.origin_hops, probe_id=seen.probe_id, country=seen.country,
        latitude=seen.latitude, longitude=seen.longitude, rtt_ms=seen.rtt_ms,
    )  # fmt: skip


@lru_cache(maxsize=20_000)
def _observed(routing, probe, index):
    """Reading a traceroute costs far more than judging it, and gives the same each round."""
    result = (routing.traceroute if probe % 4 == 0 else routing.dns_answer)(probe, 0.0)
    seen = attribute_result(result, vantage_of(result), routing.ground.locate(probe)[0], index)
    return seen if was_answered(result) and isinstance(seen, Observation) else None


@lru_cache(maxsize=1)
def _shared(internet):
    prefix, topology = internet.prefix, internet.topology
    problem = configured_problem(prefix, topology)
    # A flapping probe's other answer is the one that it would give if its site were not there.
    fallbacks = {site: internet.route(changes=[SiteFailure(site=site)]) for site in prefix.sites}
    return problem, SiteIndex(prefix, topology), fallbacks


def quiet_days(seed, coverage, style, days=30, ases=3000):
    """The events that were raised although routing never changed."""
    internet = world(seed, coverage, ases)
    watch, routing = Watch(internet, coverage, random.Random(seed), style), internet.route()
    with watch.replay:
        events = {}
        for _ in range(days):
            for _ in range(86400 // ROUND):
                watch.round(routing)
            events |= {
                event.id: event for event in watch.replay.tracker.events()
            }  # before they are forgotten
        return list(events.values())


def draw_shift(internet, before, dice):
    """One time in five the operator prepends without telling catchmond. Returns that site too."""
    if dice.random() < 0.2:
        site = dice.choice(before.sites)
        after = internet.route(with_site(internet.prefix, site, prepend=dice.randint(1, 3)))
        if after.moved(before) >= 0.05:
            return after, site
    return draw_incident(before, dice), None


def is_right(cause, after, prepended):
    """A failed link is also found by naming the AS that had to leave it; nothing else may stand in."""
    change = None if prepended else after.changes[-1]
    if prepended or isinstance(change, SiteFailure):
        return cause.site == (prepended or change.site)
    if isinstance(change, LinkFailure) and cause.kind == "link":
        return set(cause.asns) == set(change.cause)
    return cause.kind in ("as", "provider") and cause.asns == change.cause[:1]


def varied_shifts(seed, coverage, count=100, ases=3000, tell=lambda *_: None, warm_up=24, flapping=()):
    """Counts of what became of them, and each one's error in the moved share. `warm_up` is in rounds.

    The shifts take turns among the rates in `flapping`.
    """
    tally, errors, dice = Counter(), [], random.Random(seed)
    while tally["shifts"] < count:
        internet = world(seed := seed + 1, coverage, ases)
        before, drawn = internet.route(), set()
        for _ in range(12 if coverage.many_sites else 5):
            after, prepended = draw_shift(internet, before, dice)
            if after is None or tally["shifts"] == count:
                break
            if (change := prepended or after.changes[-1]) in drawn:
                continue
            drawn.add(change)
            rate = flapping[tally["shifts"] % len(flapping)] if flapping else coverage.flapping
            watch = Watch(internet, replace(coverage, flapping=rate), dice, dice.choice(FLAP_STYLES))
            with watch.replay:
                for _ in range(warm_up):
                    watch.round(before)
                early = watch.events("shift")
                watch.updates(before, after)
                watch.round(after)
                watch.round(after)
                found = [
                    event for event in watch.events("shift", "metro_shift") if event.is_open and not early
                ]
                found.sort(key=lambda event: -event.moved_share)
                lost = {event.subject for event in watch.events("site_lost")}
                watch.updates(after, before)
                watch.round(before)
                watch.round(before)
                left = [event for event in watch.replay.tracker.events() if event.is_open and event.pages]
                tally["ended"] += bool(found) and not left
            moved = sum(share for (old, new), share in after.flows(before).items() if old and new)
            right = bool(found) and any(is_right(cause, after, prepended) for cause in found[0].causes[:3])
            tally.update(shifts=1, found=int(bool(found)), right=int(right))
            tally["wrongly lost"] += any(after.shares()[site] > 0.01 for site in lost)
            errors += [abs(sum(event.moved_share for event in found) - moved) / moved] * bool(found)
            tell(seed, change, moved, found, right, left)
    return tally, sorted(errors)


def small_changes(seed, coverage, count=50, ases=3000):
    """How many of these link failures raise a shift, although each moves under 1% and some peer sees it."""
    tried, raised, dice = 0, 0, random.Random(seed)
    while tried < count:
        internet = world(seed := seed + 1, coverage, ases)
        before = internet.route()
        for asn, neighbour in dice.sample(list(before.link_loads())[:300], 40):
            after = internet.route(changes=[LinkFailure(asn=asn, neighbour=neighbour)])
            if tried < count and 0 < after.moved(before) < 0.01 and after.bgp_updates(before, 0):
                watch = Watch(internet, coverage, dice, dice.choice(FLAP_STYLES))
                with watch.replay:
                    for routing in (before, before, after, after):
                        watch.round(routing)
                    tried, raised = tried + 1, raised + bool(watch.events("shift"))
    return raised, tried


def withdrawn_sites(seed, coverage, worlds=10, ases=3000):
    """For each site of each Internet, its share and the kinds of event that the first BGP updates raise."""
    results, coverage = [], replace(coverage, probes=0)
    for number in range(seed, seed + worlds):
        internet = world(number, coverage, ases)
        before = internet.route()
        for site, share in before.shares().items():
            watch = Watch(internet, coverage, random.Random(number), "coin")
            with watch.replay:
                watch.round(before)
                watch.updates(before, internet.route(changes=[SiteFailure(site=site)]))
                results.append((share, [event.subject for event in watch.events("site_lost")] == [site]))
    return results


def deployments(coverage):
    for size, many in SIZES.items():
        for flapping in FLAPPING:
            yield f"{size}, {flapping:.0%} flapping", replace(coverage, flapping=flapping, many_sites=many)


def generated(seed, coverage, parts, days, count, held):
    def line(what, hits, tries, least=None):
        target = (f"at least {least:.0%}", hits >= least * tries) if held and least else ()
        show(f"  {what}", f"{hits} of {tries}", *target)

    for number, (name, setting) in enumerate(deployments(coverage) if "year" in parts else ()):
        # A third of the days for each way of flapping, each on another Internet and from a cold start.
        events = [
            event
            for third, style in enumerate(FLAP_STYLES)
            for event in quiet_days(seed + 3 * number + third, setting, style, -(-days // 3))
        ]
        show(f"  {name}: events in {days} quiet days", str(len(events)), "0", not events)
    for name, many in SIZES.items() if "shifts" in parts else ():
        tally, errors = varied_shifts(seed, replace(coverage, many_sites=many), count, flapping=FLAPPING)
        line(f"{name}: shifts found within two rounds", tally["found"], tally["shifts"], 0.95)
        line("    right cause among the first three", tally["right"], tally["shifts"], 0.8)
        line("    ended within two rounds of being undone", tally["ended"], tally["found"])
        line("    a site with over 1% was called lost", tally["wrongly lost"], tally["shifts"])
        show("      median error of the moved share, relative", f"{errors[len(errors) // 2]:.0%}")
    if "small" in parts and coverage.peers:
        line("changes under 1% that raised a shift", *small_changes(seed, coverage))
    if "sites" in parts and coverage.peers:
        named = [found for share, found in withdrawn_sites(seed, coverage) if share >= 0.05]
        line("withdrawn sites of 5% or more named at the first updates", sum(named), len(named), 0.95)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9000)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--count", type=int, default=100, help="shifts for each size of deployment")
    parser.add_argument("--evidence", choices=COVERAGES, action="append")
    parser.add_argument("--part", choices=PARTS, action="append")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    parts = set(arguments.part or PARTS)
    if "real" in parts:
        real_shifts.main(data_folder())
    for name in arguments.evidence or ["rich"] if parts - {"real"} else ():
        coverage = COVERAGES[name]
        print(f"generated, {name}: {coverage.probes} probes, {coverage.peers} collector peers")
        generated(arguments.seed, coverage, parts, arguments.days, arguments.count, held=name == "rich")


if __name__ == "__main__":
    main()
