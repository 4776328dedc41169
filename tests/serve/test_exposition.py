import math

from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from catchmond.serve import exposition
from catchmond.serve.exposition import Exposition, joined, samples
from catchmond.sources.source import Metric
from tests.support.served import served, wait_for

GAUGE = Metric(name="level", help="A\\level.", labels=("site", "prefix"))
COUNTER = Metric(name="things", help="Things.", kind="counter")


@given(st.text('a"\\\n{},= é#n', max_size=12), st.floats(allow_nan=False))
def test_any_label_and_value_are_read_back(site, value):
    first = samples([GAUGE.reading(value, site, "p"), COUNTER.reading(True)])
    text = joined(first, samples([GAUGE.reading(math.nan, "other", "p")]))
    gauge, counter = text_string_to_metric_families(text)
    assert (gauge.samples[0].labels, gauge.samples[0].value) == ({"site": site, "prefix": "p"}, value)
    assert (gauge.documentation, math.isnan(gauge.samples[1].value)) == ("A\\level.", True)
    assert (counter.type, counter.samples[0].name, counter.samples[0].value) == (
        "counter",
        "catchmond_things_total",
        1,
    )


def test_an_unchanged_prefix_is_not_formatted_again_and_a_changed_one_is(tmp_path, monkeypatch):
    formatted = []

    def counting(readings):
        formatted.extend(readings := list(readings))
        return samples(readings)

    def of_prefix(scraper):
        formatted.clear()
        return [line for line in scraper.text().decode().splitlines() if world.prefix in line]

    def is_reused():  # a cycle between two scrapes replaces the snapshot
        return of_prefix(kept) and not any(world.prefix in reading.labels for reading in formatted)

    monkeypatch.setattr(exposition, "samples", counting)
    with served(tmp_path) as world:
        before = of_prefix(kept := Exposition(world.daemon))
        wait_for(is_reused)
        world.fail_site()
    assert before != of_prefix(kept) == of_prefix(Exposition(world.daemon))
