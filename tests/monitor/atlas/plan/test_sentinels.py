from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from catchmond.evidence.records import Probe
from catchmond.monitor.atlas.plan.sentinels import one_per_region, ranked
from tests.support.atlas import SmallMonitor, small_internet

NEW_YORK, NEWARK, SEATTLE, SYDNEY = (40.7, -74.0), (40.7, -74.2), (47.6, -122.3), (-33.9, 151.2)


def probes_at(*places, asn=1, first=1, country="US"):
    return [
        Probe(id=number, asn_v4=asn, country=country, latitude=north, longitude=east)
        for number, (north, east) in enumerate(places, first)
    ]


@pytest.fixture(scope="module")
def undecided():
    """A catchment that leaves every AS every site, its prefix, and one of its ASes."""
    internet = small_internet()
    catchment = SmallMonitor(internet, [internet.prefix]).snapshots()[internet.prefix.name].catchment
    even = np.full_like(catchment.probabilities, 1 / len(catchment.sites))
    return replace(catchment, probabilities=even), internet.prefix, internet.probes[0].asn_v4


def first_ids(count, probes, catchment, *more, kept=()):
    return [probe.id for probe in islice(ranked(probes, 4, catchment, kept, *more), count)]


def test_the_far_side_of_a_country_comes_before_a_second_probe_nearby(undecided):
    catchment, _, asn = undecided
    probes = probes_at(NEW_YORK, NEWARK, NEW_YORK, SEATTLE, asn=asn)
    assert first_ids(2, probes, catchment) == [1, 4]
    assert first_ids(1, probes, catchment, kept=probes[3:]) == [1]
    assert sorted(first_ids(9, probes, catchment)) == [1, 2, 3, 4]


def test_one_as_gets_a_sentinel_at_every_site_however_its_probes_crowd(undecided):
    catchment, prefix, asn = undecided
    places = [(site.location.latitude, site.location.longitude) for site in prefix.sites.values()]
    probes = probes_at(*[places[0]] * 6, *places[1:], asn=asn)
    assert set(first_ids(3, probes, catchment, prefix)) == {1, 7, 8}


def test_a_probe_seen_at_another_site_than_its_neighbours_is_taken_early(undecided):
    catchment, prefix, asn = undecided
    probes = probes_at(*[NEW_YORK] * 6, asn=asn)
    seen_at = dict.fromkeys(range(1, 6), catchment.sites[0]) | {6: catchment.sites[1]}
    assert first_ids(2, probes, catchment, prefix, seen_at) == [1, 6]


def test_regions_go_by_distance_and_without_coordinates_by_country():
    probes = [*probes_at(NEW_YORK, NEWARK, SEATTLE), *probes_at(SYDNEY, first=4, country="AU")]
    assert [probe.id for probe in one_per_region(probes)] == [1, 4, 3]
    assert [probe.id for probe in one_per_region(probes[1:], probes[:1])] == [4, 3]
    unplaced = [replace(probe, latitude=None, longitude=None) for probe in probes]
    assert [probe.id for probe in one_per_region(unplaced)] == [1, 4]


def test_a_probe_that_atlas_places_only_by_its_country_opens_no_region_there():
    vague = Probe(
        id=2, country="US", latitude=37.75, longitude=-97.82, tags=frozenset({"system-auto-geoip-country"})
    )
    assert [probe.id for probe in one_per_region([*probes_at(NEW_YORK), vague])] == [1]
