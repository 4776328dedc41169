import random

import pytest

from catchmond.evidence.observation import Kind
from tests.support.shifts import DAY, HOUR, PREFIX, SITES, STUBS, Scene, behind, home, settled

ONE_METRO = SITES | {site: SITES[site] | {"metro": "rhine"} for site in ("ams", "fra")}
AT_AMS, AT_SIN = behind(10, 11, 12, 13), behind(18, 19)


def test_a_move_within_a_metro_is_shown_and_pages_nobody():
    scene = settled(sites=ONE_METRO)
    assert scene.probes(moved=behind(10, 11)) == {"metro_shift"}
    event = scene.event("metro_shift")
    assert (event.pages, event.moved_share) == (False, pytest.approx(0.2, abs=0.03))
    assert scene.metric("moved_ratio", PREFIX) == 0
    scene.tracker.accept(event.id)
    assert not scene.probes(moved=behind(10, 11))


def test_moves_within_a_metro_can_be_made_to_page():
    scene = settled(sites=ONE_METRO, shifts={"within_metro": True})
    assert scene.probes(moved=behind(10, 11)) == {"shift"}


def test_a_lost_site_in_a_metro_is_still_reported():
    assert settled(sites=ONE_METRO).probes(moved=AT_AMS) == {"site_lost", "shift"}


def test_uplinks_that_are_all_in_one_city_still_shift():
    place = {"location": {"latitude": 52.3, "longitude": 4.8}}
    scene = settled(sites={site: entry | place for site, entry in SITES.items()})
    assert scene.probes(moved=behind(10, 11)) == {"shift"}


def test_a_small_coherent_move_between_continents_is_reported_without_paging():
    scene, moved = settled(), AT_SIN[:4]
    assert not scene.probes(moved=moved)
    assert scene.probes(moved=moved) == {"distant_move"}
    event = scene.event("distant_move")
    assert (event.pages, event.sites, event.witnesses) == (False, ("sin", "fra"), 4)
    assert not scene.probes()
    assert not scene.probes(moved=AT_AMS[:4]) | scene.probes(moved=AT_AMS[:4])  # as small, and nearby


def test_accepting_a_move_between_continents_covers_the_sites_near_its_ends():
    scene = settled()

    def round_with_both_moves():
        scene.clock.advance(HOUR)
        for asn in STUBS:
            site = "fra" if asn in AT_SIN[:5] else "ams" if asn in AT_SIN[5:9] else home(asn)
            scene._see(Kind.DNS, f"dns/probe/{asn}", asn, site, probe_id=asn)
        return scene.review()

    scene.configure(shifts={"threshold": "20%", "drift_threshold": "20%"})
    assert "distant_move" in round_with_both_moves() | round_with_both_moves()
    assert scene.event("distant_move").witnesses == 9
    scene.tracker.accept(scene.event("distant_move").id)
    assert not round_with_both_moves()


def test_the_usual_churn_of_a_site_is_learned_and_outlives_a_restart(tmp_path):
    """Each round a fifth of the probes at ams answer from fra, far more than `flapping` allows."""
    scene, dice = Scene(tmp_path, shifts={"threshold": "50%"}), random.Random(1)
    scene.probes(moved=dice.sample(AT_AMS, 16))
    for _ in range(30):
        scene.probes(moved=dice.sample(AT_AMS, 16))
    scene.configure()
    scene.restart()
    for _ in range(10):
        assert not scene.probes(moved=dice.sample(AT_AMS, 16))
    # As many are news at a site that is usually steady.
    moved = behind(14)[:16]
    assert "shift" in scene.probes(moved=moved, to="ams") | scene.probes(moved=moved, to="ams")


def table_round(scene, sites):
    scene.clock.advance(7 * DAY)
    for asn, site in sites.items():
        scene._see(Kind.TABLE, f"table/as/{asn}", asn, site)
    return scene.review()


def test_without_history_scattered_moves_in_both_directions_are_churn():
    scene, usual = Scene(), {asn: home(asn) for asn in STUBS}
    table_round(scene, usual)
    swapped = dict.fromkeys(AT_AMS[::4], "fra") | dict.fromkeys(behind(14, 15, 16, 17)[::4], "ams")
    assert not table_round(scene, usual | swapped)


def test_without_history_two_providers_that_swap_sites_are_a_shift():
    scene, usual = Scene(), {asn: home(asn) for asn in STUBS}
    table_round(scene, usual)
    swapped = dict.fromkeys(behind(10), "fra") | dict.fromkeys(behind(14), "ams")
    assert table_round(scene, usual | swapped) == {"shift"}
    assert scene.event().moved_share == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize(("sites", "lost"), [(3, False), (12, True)])
def test_a_few_that_leave_a_small_site_amid_churn_do_not_lose_it(sites, lost):
    scene = Scene()
    usual = {asn: home(asn) for asn in STUBS[: 160 + sites]}
    table_round(scene, usual)
    swapped = dict.fromkeys(AT_AMS[::8], "fra") | dict.fromkeys(behind(14, 15, 16, 17)[::8], "ams")
    assert ("site_lost" in table_round(scene, usual | swapped | dict.fromkeys(AT_SIN[:sites], "fra"))) == lost
