from dataclasses import replace

import pytest

from catchmond.evidence.observation import Evidence
from catchmond.monitor.latency import LatencyReports
from tests.support.served import served, wait_for


def test_the_route_and_the_metrics_agree_and_follow_a_lost_site(tmp_path):
    with served(tmp_path, model="calibrated") as world:

        def current():
            return wait_for(lambda: (found := world.get("latency?limit=2"))["current"] and found)

        before, scrape = current(), world.scrape()
        assert before["sites"].keys() == set(world.sites)
        assert len(before["detours"]) <= 4
        assert scrape.total("rtt_seconds", percentile="90") == pytest.approx(before["rtt_ms"]["p90"] / 1000)
        assert scrape.total("detour_ratio") == pytest.approx(before["detour_share"])
        assert 0 < scrape.total("country_detour_ratio") <= before["detour_share"] + 1e-9
        assert world.request("GET", "/api/v1/latency?limit=0").status == 400

        world.fail_site()
        wait_for(lambda: not world.scrape().total("site_rtt_seconds", site=world.sites[0]))
        assert world.sites[0] not in current()["sites"]


def test_a_snapshot_is_worked_out_once_and_a_removed_prefix_is_forgotten(steady):
    reports, snapshots = LatencyReports(), steady.daemon.snapshots
    first = reports.of(snapshots[steady.prefix], 2000)
    reports.refresh(snapshots, 2000)
    assert reports.of(snapshots[steady.prefix], 2000) is first
    assert not first.is_of(snapshots[steady.prefix], 3000)
    reports.refresh({}, 2000)
    assert reports.latest == {}


def test_only_the_first_evidence_cuts_the_rest_short(steady, monkeypatch):
    monkeypatch.setattr("catchmond.monitor.latency._REST_PER_SECOND", 1e9)
    reports, seen = LatencyReports(), steady.daemon.snapshots[steady.prefix]
    bare, later = (
        replace(seen, evidence=evidence, catchment=replace(seen.catchment))
        for evidence in (Evidence(), seen.evidence)
    )
    for snapshot, shown in ((bare, bare), (seen, seen), (later, seen)):
        reports.refresh({steady.prefix: snapshot}, 2000)
        assert reports.latest[steady.prefix].is_of(shown, 2000)
