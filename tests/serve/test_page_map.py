"""The map and the report, in Chromium, for an operator with 145 sites of which the largest has failed."""

import re
from urllib.parse import parse_qsl

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from catchmond.simulation.changes import SiteFailure
from catchmond.simulation.internet import generate_internet
from catchmond.simulation.tables import write_answers
from catchmond.topology.cities import country_name
from tests.support.served import MARKUP, mark_names, served, wait_for
from tests.support.small_world import catchmond, prefix_config, write_config


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    internet = generate_internet(
        seed=1, ases=600, sites=145, probes=500, shared_transit=True, weights="users"
    )
    folder = tmp_path_factory.mktemp("large")
    with served(folder, internet=internet, edit=mark_names, model="calibrated") as world:
        world.daemon.monitor.know_probes(internet.probes)
        world.deliver(world.routing.dns_answers(world.clock.now()))
        loads = world.get("catchment")["sites"]
        world.failed = max(loads, key=lambda site: loads[site]["share"])
        world.reroute(SiteFailure(site=world.failed))
        world.deliver(world.routing.dns_answers(world.clock.now()))
        wait_for(lambda: world.open_events().keys() >= {"shift", "site_lost"}, world.clock)
        world.map = wait_for(lambda: world.get("latency")["current"] and world.get("map"))
        world.latency = world.map["latency"]
        yield world


def open_map(page, world, place="", **screen):
    page.open(world, place, **screen)
    wait_for(lambda: page.count(".site-mark"))


def address(page):
    return dict(parse_qsl(page.value("location.hash.slice(1)")))


def fills(page):
    paths = "[...document.querySelectorAll('path.country')]"
    return page.value(f"Object.fromEntries({paths}.map((one) => [one.dataset.country, one.style.fill]))")


def press(page, *keys):
    ActionChains(page.browser).send_keys(*keys).perform()


def test_every_metro_is_drawn_by_its_share_and_a_country_in_its_main_sites_colour(page, large):
    open_map(page, large, "arcs=none")
    marks = page.value(
        "Object.fromEntries([...document.querySelectorAll('.site-mark')].map((one) => "
        "[one.dataset.site, [one.children[1].r.baseVal.value, one.children[1].style.fill]]))"
    )
    assert marks.keys() == {site["metro"] for site in large.map["sites"].values()}
    (first, one), (second, other) = list(large.latency["metros"].items())[:2]
    assert (marks[second][0] / marks[first][0]) ** 2 == pytest.approx(other["share"] / one["share"], rel=0.02)
    drawn = fills(page)
    clear = {
        code: large.map["sites"][site]["metro"]
        for code, country in large.latency["countries"].items()
        for site, part in country["sites"].items()
        if part > 0.5 and code in drawn
    }
    assert len(clear) > 20
    assert [code for code, metro in clear.items() if marks[metro][1] not in drawn[code]] == []
    assert (drawn["GL"], page.count(".arc"), page.errors()) == ("", 0, [])


@pytest.mark.parametrize(
    ("colouring", "ramp", "limits", "value"),
    [
        ("latency", "slow", (10, 20, 40, 80, 150), lambda country: country["rtt_ms"]["p50"]),
        ("doubt", "doubt", (10, 25, 40, 60), lambda country: 100 * country["doubt"]),
    ],
)
def test_countries_take_the_legends_step_for_their_value(page, large, colouring, ramp, limits, value):
    open_map(page, large)
    page.use(f"#map [aria-label='Colour by'] button:nth-child({2 if ramp == 'slow' else 3})")
    page.shows("#map .scale", "".join(map(str, limits)))
    drawn = fills(page)
    wanted = {
        code: f"var(--{ramp}-{sum(value(country) >= limit for limit in limits)})"
        for code, country in large.latency["countries"].items()
        if code in drawn
    }
    assert len(set(wanted.values())) > 2
    assert ({code: drawn[code] for code in wanted}, address(page)) == (wanted, {"colour": colouring})


def test_an_open_shift_is_drawn_first_and_the_worst_detours_on_request(page, large):
    open_map(page, large)
    page.shows(".map-list", large.open_events()["shift"]["summary"])
    assert (page.count(".arc.shift") > 0, page.count(".arc.detour")) == (True, 0)
    page.shows("#events", "Median round trip of those who moved: ")
    page.use("#map [aria-label=Arcs] button:nth-child(2)")
    worst = large.latency["country_detours"][0]
    page.shows(".map-list li:first-child", f"→ {worst['site']}+{worst['extra_ms']:.0f} ms")
    assert (page.count(".arc.shift"), page.count(".arc.detour")) == (0, 8)


def test_a_click_on_a_country_leads_to_its_networks_and_their_explanation(page, large):
    open_map(page, large, "arcs=none")
    brazil = page.browser.find_element(By.CSS_SELECTOR, "path[data-country=BR]")
    ActionChains(page.browser).move_to_element(brazil).perform()
    page.shows("#map .tooltip", "Brazil")
    ActionChains(page.browser).click().perform()
    page.shows(".map-list .figures", f"{large.latency['countries']['BR']['share']:.1%}")
    largest = large.get("map/networks?country=BR")["ases"][0]
    page.shows("#networks", "in Brazil")
    page.shows(".map-list", f"AS{largest['asn']} {largest['name']}")
    page.use(".map-list .column > div:last-child li:first-child button")
    page.shows("#networks .lead", f"AS{largest['asn']} {largest['name']}  in Brazil")
    page.shows("#networks th", "Round trip")
    assert (MARKUP in largest["name"], page.count("main img"), page.errors()) == (True, 0, [])


def test_the_keyboard_zooms_and_reaches_a_country_without_an_outline(page, large):
    def transform():
        return page.value("document.querySelector('.world > g').getAttribute('transform')")

    open_map(page, large, "arcs=none")
    views = [transform()]
    page.value("document.querySelector('.world').focus()")
    for key in ("+", Keys.ARROW_LEFT):
        press(page, key)
        views.append(wait_for(lambda: transform() not in views and transform()))
    press(page, "0")
    wait_for(lambda: transform() == views[0])

    assert (page.count("path[data-country=SG]"), page.count("rect[data-country=SG]")) == (0, 1)
    press(page, Keys.TAB * 4, "singapore", Keys.ENTER)
    page.shows(".map-list .lead", country_name("SG"))
    assert (address(page)["country"], page.count("rect.chosen[data-country=SG]")) == ("SG", 1)
    press(page, Keys.ESCAPE)
    wait_for(lambda: address(page) == {"arcs": "none"})


def test_dragging_moves_the_map_and_chooses_nothing(page, large):
    def left_of_brazil():
        return page.value("document.querySelector('path[data-country=BR]').getBoundingClientRect().left")

    open_map(page, large, "arcs=none")
    whole = left_of_brazil()
    page.use("#map [aria-label='Zoom in']")
    before = wait_for(lambda: left_of_brazil() != whole and left_of_brazil())
    world = page.browser.find_element(By.CSS_SELECTOR, ".world")
    ActionChains(page.browser).click_and_hold(world).move_by_offset(20, 0).move_by_offset(
        40, 0
    ).release().perform()
    wait_for(lambda: left_of_brazil() == pytest.approx(before + 60, abs=1))
    assert address(page) == {"arcs": "none"}


def test_a_site_shows_its_own_catchment_and_what_if_its_latency(page, large):
    metro = next(iter(large.latency["metros"]))
    open_map(page, large, f"site={metro}")
    page.shows("#map .legend", f"Part that enters at {metro}")
    members = {site for site, place in large.map["sites"].items() if place["metro"] == metro}
    senders = {
        code
        for code, country in large.latency["countries"].items()
        if sum(country["sites"].get(site, 0) for site in members) >= 0.01
    }
    drawn = fills(page)
    assert {code for code, fill in drawn.items() if fill} == senders & drawn.keys() != set()
    page.use("#whatif [type=search]", min(members))
    page.use(f"#whatif [aria-label='{min(members)} announces']")
    page.use("#whatif .primary")
    page.shows("#whatif .content", "of 145 sites that change most")
    assert re.search(
        r"Median round trip\W?[\d.]+ ms.*On a detour\W?[\d.]+ points", page.text("#whatif .figures")
    )


def test_a_switch_keeps_the_keyboards_focus(page, large):
    open_map(page, large)
    page.value("document.querySelector('#map .choices button:nth-child(2)').focus()")
    press(page, Keys.ENTER)
    page.shows("#map [aria-pressed=true]", "Latency")
    assert page.value("document.activeElement.textContent") == "Latency"


def test_the_other_panels_stay_short_and_whole_on_a_phone(page, large):
    open_map(page, large, width=390)
    metros = {site["metro"] for site in large.map["sites"].values()}
    page.shows("#history .legend", f"of {len(metros)}")
    assert large.map["sites"][large.failed]["metro"] in page.text("#history .end title").split("|")
    assert (page.count("#history .series"), page.count("#sites li")) == (9, len(metros))
    assert len(metros) < 145
    flows = large.open_events()["shift"]["flows"]
    gains = [float(part) for part in re.findall(r"\+([\d.]+)%", page.text("#events [open] .flows text"))]
    assert len(gains) <= 6
    assert sum(gains) == pytest.approx(100 * sum(flow["share"] for flow in flows), abs=0.4)
    heights = page.value(
        "[...document.querySelectorAll('#sites, #detours, #countries')].map((one) => one.offsetHeight)"
    )
    assert max(heights) < 700
    page.use("#sites input", "sao pau")
    assert page.text("#sites li:not([hidden]) .cut").endswith("São Paulo")
    assert (page.value("document.documentElement.scrollWidth"), page.errors()) == (390, [])


def open_report(page, world, folder, *options):
    result = catchmond("report", "-c", world.config, "-o", folder / "report.html", *options)
    assert result.exit_code == 0, result.stderr
    page.visit((folder / "report.html").as_uri())
    wait_for(lambda: page.count(".site-mark"))
    assert page.value("performance.getEntriesByType('resource').length") == 0


def test_a_report_from_the_history_agrees_with_the_daemon(page, large, tmp_path):
    open_report(page, large, tmp_path, "--at", "now")
    page.shows("#events summary", large.open_events()["shift"]["summary"])
    assert (page.count("#history .series"), page.count(".arc.shift") > 0) == (9, True)
    shown = float(re.search(r"On a detour([\d.]+)%", page.text(".tile"))[1])
    assert shown == pytest.approx(100 * large.latency["detour_share"], abs=1)
    assert page.errors() == []


def test_a_report_from_files_keeps_outside_text_as_text_with_and_without_scripts(page, large, tmp_path):
    answers = write_answers(large.routing, tmp_path / "<b>seen.csv")
    open_report(page, large, tmp_path, "--observations", answers)
    page.shows(".top", "From <b>seen.csv")
    page.shows("#accuracy", "were put at the right site")
    page.use("#detours .choices button:last-child")
    page.shows("#detours table", MARKUP)
    assert (page.count("main img, .top b, #summary, #events:not([hidden])"), page.errors()) == (0, [])

    page.browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        page.visit((tmp_path / "report.html").as_uri())
        summary = page.browser.find_element(By.ID, "summary").text
    finally:
        page.browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert ("Median round trip" in summary, MARKUP in summary, page.count("main img")) == (True, True, 0)


def test_where_nothing_has_a_place_there_is_no_map_but_advice(page, tmp_path):
    sites = {"east": {"providers": [1]}, "constructor": {"providers": [2]}}
    catchmond("report", "-c", write_config(tmp_path, [prefix_config(sites=sites)]), "-o", tmp_path / "r.html")
    page.visit((tmp_path / "r.html").as_uri())
    page.shows("#detours", "Give each a `location`")
    assert (page.count("#map[hidden]"), page.count("#sites li"), page.errors()) == (1, 2, [])


def test_an_hour_later_the_page_shows_how_the_prediction_of_the_failure_fared(page, large):
    """It moves the clock on, so it comes last."""
    large.clock.advance(3700)
    large.deliver(large.routing.dns_answers(large.clock.now()))
    (score,) = wait_for(lambda: large.get("whatif/scores")["scores"], large.clock)
    page.open(large)
    page.shows("#whatif .scores", f"withdraw {large.failed}")
    assert (page.text("#whatif .scores strong"), page.errors()) == (f"{score['accuracy']:.0%}", [])
