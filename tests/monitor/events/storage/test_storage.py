import json
import resource
import sqlite3
import threading
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from catchmond.base.errors import StateError, UsageError
from catchmond.monitor.events.detect import shift
from catchmond.monitor.events.event import Event
from catchmond.monitor.history import earlier_deployments, evidence_at
from tests.support.shifts import DAY, HOUR, PREFIX, SITES, STUBS, Scene, behind, settled, with_routes


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_an_event_survives_its_json():
    scene = with_routes()
    scene.routes(moved=behind(18, 19))
    for event in scene.tracker.events():
        document = json.loads(json.dumps(event.document(), allow_nan=False))
        assert document == event.document()
        assert Event.from_document(document | {"from_a_later_version": 1}) == event


def test_events_and_silences_survive_a_crash(tmp_path):
    scene = with_routes(tmp_path)
    scene.routes(moved=behind(18, 19))
    silence = scene.tracker.silence(PREFIX, scene.clock.now() + HOUR, "work", "ams")
    events = scene.tracker.events()
    scene.restart()
    assert (scene.tracker.events(), scene.tracker.silences()) == (events, (silence,))
    assert scene.metric("moved_ratio", PREFIX) == scene.event().moved_share
    assert scene.expire(60) == scene.routes(moved=behind(18, 19)) == {"shift", "site_lost"}
    assert not scene.routes()
    assert [event.id for event in scene.tracker.events()] == [event.id for event in events]


def test_a_shift_while_the_daemon_was_down_is_found(tmp_path):
    scene = settled(tmp_path)
    scene.probes(moved=behind(10)[:12])
    scene.restart()
    assert not scene.review()
    assert scene.probes(moved=behind(10)[:12]) == {"shift"}


@pytest.mark.parametrize("reviews", [0, 1])
def test_an_acceptance_survives_a_crash(tmp_path, reviews):
    scene = with_routes(tmp_path)
    scene.routes(moved=behind(10))
    scene.tracker.accept(scene.event().id)
    for _ in range(reviews):
        scene.review()
    scene.restart()
    assert not scene.routes(moved=behind(10))
    scene.restart()
    assert scene.routes() == {"shift"}


def test_readers_and_acceptance_do_not_wait_for_a_review(monkeypatch):
    scene = with_routes()
    scene.routes(moved=behind(10))
    measuring, go_on, measure = threading.Event(), threading.Event(), shift.measure

    def slowly(*arguments):
        measuring.set()
        assert go_on.wait(60)
        return measure(*arguments)

    monkeypatch.setattr(shift, "measure", slowly)
    review = threading.Thread(target=scene.routes, kwargs={"moved": behind(10, 11)})
    review.start()
    assert measuring.wait(60)
    assert scene.metric("events_open", PREFIX, "shift") == 1
    scene.tracker.accept(scene.event().id)
    go_on.set()
    review.join()
    assert not scene.review()
    assert len(scene.tracker.events()) == 1


def test_a_quiet_review_runs_no_inference_and_writes_nothing(tmp_path, monkeypatch):
    scene = with_routes(tmp_path)
    scene.routes(moved=behind(10))
    scene.routes(moved=behind(10))
    monkeypatch.delattr(shift, "measure")
    log = (tmp_path / "history.sqlite3-wal").read_bytes()
    assert scene.routes(moved=behind(10), after=60) == {"shift"}
    assert (tmp_path / "history.sqlite3-wal").read_bytes() == log


def test_detection_goes_on_while_the_disk_is_full_and_is_saved_afterwards(tmp_path, caplog):
    scene = with_routes(tmp_path)
    with full_disk():
        found = scene.routes(moved=behind(10)), scene.routes(moved=behind(10))
        scene.tracker.silence(PREFIX, scene.clock.now() + HOUR, "work")
    assert found == ({"shift"}, {"shift"})
    assert scene.metric("history_saved") == 0 < scene.metric("history_errors")
    assert caplog.text.count("detection goes on from memory") == 1
    scene.review()
    assert scene.metric("history_saved") == 1
    scene.restart()
    assert scene.event().silenced
    assert not scene.routes()


def test_a_start_on_a_full_disk_keeps_what_was_saved(tmp_path):
    scene = with_routes(tmp_path)
    scene.routes(moved=behind(10))
    scene.tracker.close()
    with full_disk():
        scene.restart()
        found = scene.routes(moved=behind(10))
    assert (found, scene.metric("history_saved")) == ({"shift"}, 0)


def test_a_folder_that_is_missing_at_first_does_not_stop_detection(tmp_path):
    scene = with_routes(tmp_path / "later")
    assert scene.routes(moved=behind(10)) == {"shift"}
    (tmp_path / "later").mkdir()
    scene.tracker.close()
    scene.restart()
    assert scene.event().is_open


def test_a_damaged_file_is_set_aside(tmp_path):
    (tmp_path / "history.sqlite3").write_bytes(b"rubbish" * 1000)
    assert with_routes(tmp_path).routes(moved=behind(10)) == {"shift"}
    assert (tmp_path / "history.sqlite3.damaged-1").read_bytes() == b"rubbish" * 1000


def test_a_damaged_row_costs_only_itself(tmp_path):
    scene = with_routes(tmp_path)
    scene.tracker.close()
    with closing(sqlite3.connect(tmp_path / "history.sqlite3")) as db, db:
        for name, text in (("bgp/200", "{"), ("bgp/205", "[1]"), ("bgp/210", '{"latest": [1]}')):
            db.execute("UPDATE state SET value = ? WHERE name = ?", (text, name))
    scene.restart()
    assert scene.routes(moved=behind(10)) == {"shift"}


def test_a_file_of_a_later_version_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "history.sqlite3")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(StateError, match="format version 99"):
        Scene(tmp_path)


def test_thinned_shares_keep_a_short_shift():
    scene = with_routes()
    for minute in range(100):
        scene.routes(moved=behind(10) if minute == 41 else (), after=300)
    assert len(scene.tracker.share_history(PREFIX)) == 101
    points = scene.tracker.share_history(PREFIX, 0, scene.clock.now(), 10)
    assert len(points) == 10
    assert max(point.moved_share for point in points) == round(scene.event().moved_share, 4)
    ams = points[0].document()["sites"]["ams"]
    assert ams["share"] == pytest.approx(0.4, abs=0.03)
    assert ams["certain_share"] <= ams["possible_share"]
    assert not scene.tracker.share_history(PREFIX, 0, 1, 10)


def test_the_evidence_of_any_stored_time_can_be_read(tmp_path):
    scene, stored = Scene(tmp_path), {}
    for change in (scene.routes, lambda: scene.routes(moved=behind(10)), lambda: scene.withdraw([105])):
        change()
        stored[scene.clock.now()] = {key: seen.path for key, seen in scene.seen.items()}, set(scene.lost)
        scene.restart()
    for time, (paths, lost) in stored.items():
        evidence = evidence_at(tmp_path, PREFIX, time + 1)
        assert {seen.vantage: seen.path for seen in evidence.observations} == paths
        assert {route.vantage for route in evidence.lost} == lost
    with pytest.raises(UsageError, match="starts at 2027-01-15T08:00:10Z"):
        evidence_at(tmp_path, PREFIX, min(stored) - 1)


def test_earlier_deployments_are_those_with_a_site_down_or_another_configuration(tmp_path):
    assert earlier_deployments(tmp_path, PREFIX) == []
    scene = settled(tmp_path)
    scene.routes()
    scene.routes(moved=behind(18, 19), after=HOUR)
    scene.routes(after=HOUR)
    (outage,) = earlier_deployments(tmp_path, PREFIX)
    assert len(outage) == 40
    assert {site for seen in outage for site in seen.sites} == {"ams", "fra"}
    scene.configure(sites=SITES | {"ams": {"providers": [1], "prepend": 1}})
    scene.routes(after=HOUR)
    assert len(earlier_deployments(tmp_path, PREFIX)) == 2


@pytest.mark.parametrize(
    "limit", [{"retention": "5d"}, {"retention": "20d", "most_stored_observations": 900}]
)
def test_the_file_levels_off(tmp_path, limit):
    scene, sizes = Scene(tmp_path, shifts=limit), []
    for day in range(90):
        scene.seen.clear()
        scene.probes(STUBS[day % 2 :: 2], after=DAY)
        if day % 30 == 29:
            scene.tracker.close()
            sizes.append((tmp_path / "history.sqlite3").stat().st_size)
            scene.restart()
    assert sizes[2] <= 1.1 * sizes[0]
    assert len(evidence_at(tmp_path, PREFIX, scene.clock.now() - 4 * DAY).observations) == 100
    with pytest.raises(UsageError, match="starts at"):
        evidence_at(tmp_path, PREFIX, scene.clock.now() - 11 * DAY)


def test_ended_events_are_forgotten_after_the_retention(tmp_path):
    scene = with_routes(tmp_path)
    scene.routes(moved=behind(10))
    scene.routes()
    scene.routes(after=31 * DAY)
    scene.restart()
    assert not scene.tracker.events()


def test_a_text_that_is_not_unicode_is_stored_all_the_same(tmp_path):
    scene = Scene(tmp_path)
    scene.tracker.silence(PREFIX, scene.clock.now() + HOUR, "für \udcff")
    scene.restart()
    assert [one.reason for one in scene.tracker.silences()] == ["für \udcff"]


def test_only_a_large_change_of_round_trip_is_stored(tmp_path):
    scene = Scene(tmp_path)
    scene.probes([100])
    stored = []
    for rtt_ms in (10.0, 14.0, 90.0):
        scene.clock.advance(HOUR)
        scene.seen = {key: replace(seen, rtt_ms=rtt_ms) for key, seen in scene.seen.items()}
        scene.review()
        stored += [seen.rtt_ms for seen in evidence_at(tmp_path, PREFIX, scene.clock.now()).observations]
    assert stored == [10.0, 10.0, 90.0]
