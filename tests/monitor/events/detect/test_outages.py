from dataclasses import replace

import pytest
import yaml

from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.observation import UnknownName
from tests.support.shifts import DAY, PREFIX, SITES, STUBS, Scene, behind, settled, with_routes

AT_SIN, ELSEWHERE = behind(18, 19), behind(*range(10, 18))
TWO_UPSTREAMS = SITES | {"ams": {"providers": [1, 4]}}


def test_a_target_that_stops_answering_is_one_event_until_answers_return(tmp_path):
    scene = settled(tmp_path)
    assert scene.timeouts(STUBS) == {"unreachable"}
    (event,) = scene.tracker.events()
    assert (event.subject, event.summary) == ("", "the target no longer answers 200 probes in 200 ASes")
    assert [scene.metric("unreachable", PREFIX, site) for site in ("", "ams")] == [1, 0]
    scene.restart()
    assert scene.timeouts(STUBS) == scene.expire() == {"unreachable"}
    assert not scene.probes()


def test_one_dark_site_is_named_and_keeps_its_share():
    scene = settled()
    assert scene.timeouts(AT_SIN, ELSEWHERE) == {"unreachable"}
    assert (scene.event("unreachable").subject, scene.corrected().down) == ("sin", frozenset())
    assert scene.metric("unreachable", PREFIX, "sin") == 1
    assert scene.timeouts(AT_SIN[5:], ELSEWHERE + AT_SIN[:5]) == {"unreachable"}
    assert not scene.probes()


def test_probes_that_go_offline_or_lose_packets_are_no_outage():
    scene = settled()
    for round_ in range(10):
        failing = ELSEWHERE[round_::10]
        assert not scene.timeouts(failing, set(ELSEWHERE).difference(failing))


def test_probes_that_break_one_by_one_are_no_outage():
    scene = Scene()
    scene.probes(ELSEWHERE + AT_SIN[:5])
    for broken in range(1, 6):
        assert not scene.timeouts(AT_SIN[:broken], ELSEWHERE + AT_SIN[broken:5], after=DAY)


def test_a_dark_target_shows_although_most_probes_are_offline():
    scene = settled()
    assert not scene.timeouts(STUBS[::10])
    assert scene.timeouts(STUBS[::10]) == {"unreachable"}


def through(scene, upstream, *transits):
    for hub in transits:
        for asn in behind(hub)[::5]:
            scene._see(scene.seen[f"bgp/{asn}"].kind, f"bgp/{asn}", asn, "ams", path=(asn, hub, upstream))
    return scene.review()


def with_two_upstreams(*arguments):
    scene = with_routes(*arguments, sites=TWO_UPSTREAMS)
    through(scene, 4, 10, 11)
    scene.clock.advance(DAY)
    return scene


def test_a_site_that_loses_one_upstream_is_reported_though_nothing_moves(tmp_path):
    scene = with_two_upstreams(tmp_path)
    assert through(scene, 1, 10, 11) == {"upstream_lost"}
    event = scene.event("upstream_lost")
    assert (event.subject, event.evidence[0].old_path, event.evidence[0].new_path) == (
        "ams/AS4",
        (100, 10, 4),
        (100, 10, 1),
    )
    assert scene.metric("site_upstreams_lost", PREFIX, "ams") == 1
    scene.restart()
    assert scene.routes(after=DAY) == {"upstream_lost"}
    scene.clock.advance(60)
    assert not through(scene, 4, 10)


def test_an_upstream_is_not_lost_while_it_carries_routes_or_when_one_as_leaves_it():
    scene = with_two_upstreams()
    assert not through(scene, 1, 10)
    scene.clock.advance(DAY)
    assert not through(scene, 1, 11)


def test_a_lost_site_is_not_also_a_lost_upstream():
    scene = with_two_upstreams()
    assert scene.routes(moved=behind(10, 11, 12, 13)) == {"site_lost", "shift"}


def test_a_withdrawn_prefix_leaves_every_site_down_until_routes_return():
    scene = with_routes()
    scene.withdraw(STUBS[::5])
    assert scene.event("visibility").summary.endswith("so the whole prefix is withdrawn")
    assert scene.corrected().down == set(SITES)
    scene.routes()
    assert not scene.corrected().down


def test_peers_that_are_missing_from_a_table_dump_do_not_hide_a_lost_site():
    scene = Scene()
    scene.routes(STUBS)
    assert "site_lost" in scene.routes(ELSEWHERE + AT_SIN[10:], moved=AT_SIN, after=2)
    assert {site for seen in scene.corrected().observations for site in seen.sites} == {"ams", "fra"}


def test_peers_that_are_silent_in_a_stream_of_updates_keep_their_site():
    scene = Scene()
    scene.routes(STUBS)
    assert scene.routes(AT_SIN[10:], moved=AT_SIN, after=3600) == {"shift"}
    assert not scene.corrected().outdated


def identities(*names, ases=5):
    return tuple(
        UnknownName(vantage=f"dns/probe/{asn}{name}", time=0, name=name, is_identity=True, asn=asn)
        for name in names
        for asn in STUBS[:ases]
    )


@pytest.mark.parametrize("name", ["res100.lhr.example.net", "it's: {strange} [7] \\ #"])
def test_an_unknown_identity_comes_with_an_entry_that_makes_it_fit(name):
    scene, servers = Scene(), (name, name.replace("100", "200"))
    scene.unknown = (*identities(*servers), *identities("dnsmasq-2.80", ases=2))
    assert scene.review() == {"unknown_site"}
    (event,) = scene.tracker.events()
    assert (event.pages, scene.metric("unknown_site_answers", PREFIX)) == (False, 12)
    scene.configure(sites=SITES | yaml.safe_load(event.suggestion))
    index = SiteIndex(scene.problem.config, scene.problem.topology)
    assert {site for server in servers for site in index.answering([server])} == {
        "lhr" if "lhr" in name else "new-site"
    }
    assert not index.answering(["res100.cdg.example.net"])


def test_a_flood_of_unknown_names_adds_few_events_and_no_series():
    scene = Scene()
    scene.review()
    before = len(scene.tracker.readings())
    scene.unknown = tuple(
        UnknownName(vantage="table", time=0, name=f"site{number}", is_identity=False) for number in range(100)
    )
    scene.review()
    assert (len(scene.tracker.events()), len(scene.tracker.readings())) == (20, before + 1)
    assert yaml.safe_load(scene.event("unknown_site").suggestion) == {"site0": {}}


@pytest.mark.parametrize("before_the_return", [20, 200])
def test_answers_from_an_outage_that_arrive_after_it_start_nothing(before_the_return):
    scene, at_ams = settled(), behind(10, 11, 12, 13)
    scene.routes()
    assert scene.routes(moved=at_ams) == {"shift", "site_lost"}
    assert not scene.routes(after=300)
    measured = scene.clock.now() - before_the_return
    for asn in at_ams:
        vantage = f"dns/probe/{asn}"
        scene.seen[vantage] = replace(scene.seen[vantage], time=measured, sites=frozenset({"fra"}))
    scene.clock.advance(90)
    assert not scene.review()
    assert {one.asn for one in scene.corrected().outdated} == set(at_ams)
    assert "shift" in scene.probes(moved=at_ams[:40])  # those that stay away have really moved


@pytest.mark.parametrize("is_down", [False, True])
def test_behind_shared_transit_probes_decide_whether_one_neighbours_routes_mean_a_lost_site(is_down):
    scene, at_ams = settled(), behind(10, 11, 12, 13)
    scene.routes([299], path=(299, 19, 4))
    scene.seen["bgp/299"] = replace(scene.seen["bgp/299"], sites=frozenset(SITES))
    scene.routes()
    assert "site_lost" not in scene.routes(moved=at_ams)
    assert ("site_lost" in scene.probes(moved=at_ams if is_down else at_ams[:60])) == is_down
