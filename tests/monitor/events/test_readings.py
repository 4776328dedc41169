from tests.support.shifts import HOUR, PREFIX, SITES, behind, settled


def test_a_prefix_keeps_its_tuple_of_readings_until_one_of_them_changes():
    scene = settled()
    seen = [scene.tracker.prefix_readings()[PREFIX]]

    def is_new():
        seen.append(scene.tracker.prefix_readings()[PREFIX])
        return seen[-1] is not seen[-2]

    scene.probes()
    scene.configure()
    assert not is_new()
    scene.probes(moved=behind(10, 11))
    assert is_new()
    assert scene.metric("events_open", PREFIX, "shift") == 1
    scene.tracker.silence(PREFIX, scene.clock.now() + HOUR, "work")
    assert is_new()
    assert not is_new()
    scene.clock.advance(2 * HOUR)
    assert is_new()
    scene.configure(sites=SITES | {"syd": {"providers": [19]}})
    assert scene.metric("site_lost", PREFIX, "syd") == 0


def test_an_event_that_came_and_went_between_two_scrapes_is_counted():
    scene = settled()
    assert scene.metric("events", PREFIX, "shift") == 0
    scene.probes(moved=behind(10, 11))
    assert not scene.probes()
    assert scene.metric("events", PREFIX, "shift") == 1
