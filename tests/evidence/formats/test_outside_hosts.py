"""Globalping, mtr, scamper and BGPKIT, and what any traceroute or DNS answer must not be taken to show."""

import base64
import json
from ipaddress import ip_address

import dns.flags
import dns.message
import dns.rcode
import pytest

from catchmond.config.evidence import FileRule
from catchmond.evidence.formats.atlas_results import parse_atlas_result
from catchmond.evidence.observation import GAP
from catchmond.evidence.parsing.hops import Reply, hops_of
from tests.support.evidence import TARGET, read, route
from tests.support.faults import brief, observed
from tests.support.outside_hosts import DNS, HTTP, PING, TRACE, globalping


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file"):
        (path := tmp_path / name).write_text(
            content if isinstance(content, str) else json.dumps(content, indent=1)
        )
        return path

    return save


def test_globalping_names_the_site_by_nsid_and_tells_its_probes_apart(saved):
    refused = DNS | {"rawOutput": "", "statusCode": 5}
    found, warnings = observed(saved(globalping(DNS, DNS, refused, {"status": "failed", "rawOutput": "x"})))
    assert (brief(found), warnings) == ([("dns", 64502, "fra")] * 2, [])
    assert [one.vantage for one in found] == [
        "dns/globalping/64502@50.11,8.68",
        "dns/globalping/64502@50.11,8.68#2",
    ]
    one = found[0]
    assert (one.time, one.country, one.latitude, one.rtt_ms, one.probe_id) == (
        1767225600,
        "DE",
        50.11,
        0.5,
        None,
    )


@pytest.mark.parametrize(
    ("headers", "pattern"),
    [
        ({"cf-ray": "7e6bdb9999778a57-FRA"}, None),
        ({"x-served-by": "cache-ams21-AMS, cache-fra8230-FRA"}, None),
        ({"X-Amz-Cf-Pop": ["FRA56-P1"]}, None),
        ({"cf-ray": "7e6bdb9999778a57-AMS", "via": "1.1 edge3.fra"}, r"^via: .*\.(\w+)$"),
    ],
)
def test_globalping_names_the_site_by_an_http_header(saved, headers, pattern):
    path = saved(globalping(HTTP | {"headers": headers}))
    [one], _ = observed(path, rules=[FileRule(site_header=pattern)])
    assert (one.sites, one.vantage, one.rtt_ms) == ({"fra"}, "table/as/64502@50.1,8.7", 32)


def test_globalping_says_how_to_find_a_header_that_it_does_not_know(saved):
    found, warnings = observed(saved(globalping(HTTP | {"headers": {"server": "nginx"}})))
    assert not found and "--site-header" in warnings[0]


def test_globalping_gives_traceroutes_and_pings_also_without_its_envelope(saved):
    path = saved(globalping(TRACE, PING)["results"])
    assert [(type(one).__name__, one.rtt_ms) for one in read(path)[0]] == [("Traceroute", 8), ("Ping", 24.1)]
    assert [one.path for one in observed(path)[0]] == [(64502, 64501)]


MTR = "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Best\n" + "".join(
    f"MTR.0.95,1790000000,OK,anycast.example,{hop},{name},1.5\n"
    for hop, name in enumerate(["192.168.0.1", "a.example (198.51.100.1)", "203.0.113.65", str(TARGET)], 1)
)


@pytest.mark.parametrize(("name", "asn"), [("trace.csv", 64502), ("AS64509-trace.csv", 64509)])
def test_mtr_ran_in_the_as_of_its_name_or_else_of_its_first_public_hop(saved, name, asn):
    old = MTR.partition("\n")[2].replace(",", ";")
    for content in (MTR, old, MTR.lower().replace(",", "\t")):
        assert brief(observed(saved(content, name))[0]) == [("traceroute", asn, "fra")]


def test_mtr_runs_stay_whole_when_their_rows_are_sorted_by_hop(saved):
    header, *rows = MTR.splitlines()
    rows += [row.replace("1790000000", "1790000060") for row in rows]
    by_hop = sorted(rows, key=lambda row: row.split(",")[4])
    whole, mixed = (read(saved("\n".join([header, *some])))[0] for some in (rows, by_hop))
    assert [len(trace.hops) for trace in mixed] == [4, 4] and mixed == whole


def test_a_hop_that_mtr_gives_by_name_is_silent(saved):
    found, warnings = observed(saved(MTR.replace("203.0.113.65", "b.example")))
    assert not found and "run it with -n" in warnings[0]


def test_bgpkit_reads_the_same_as_lines_and_as_json(saved):
    element = {
        "timestamp": 1.7e9,
        "type": "ANNOUNCE",
        "peer_ip": "::1",
        "peer_asn": 1,
        "prefix": "192.0.2.0/24",
    }
    tags = [{"Custom": [1, 2]}, {"global_admin": 1, "local_data": [2, 3]}]
    for content in (
        "A|1700000000|::1|1|192.0.2.0/24|1 10 99|IGP|::1|0|0|1:2 lg:1:2:3|false||\n",
        element | {"as_path": [1, 10, 99], "communities": tags},
    ):
        assert read(saved(content))[0] == [
            route("1 10 99", 1.7e9, "::1", communities=frozenset({"1:2", "1:2:3"}))
        ]


@pytest.mark.parametrize(
    ("replies", "hops", "rtt_ms"),
    [
        ("10.0.0.1/64 1.0.0.1/254 2.0.0.1/250 T/59", "10.0.0.1 1.0.0.1 2.0.0.1 T", 4),
        ("1.0.0.1/255 2.0.0.1/254 T/45", "1.0.0.1 2.0.0.1 * T", 3),  # a tunnel before the target
        ("10.0.0.1/64 2.0.0.1/240 T/48", "10.0.0.1 * 2.0.0.1 T", 3),  # a VPN from the home router
        ("10.0.0.1/64 T/63", "10.0.0.1 * T", None),  # a proxy
        ("10.0.0.1/64 10.0.0.2/63 T/62", "10.0.0.1 10.0.0.2 * T", 3),
        ("1.0.0.1/255 T/254 2.0.0.1/253 T/61", "1.0.0.1 * 2.0.0.1 T", 4),
        ("1.0.0.1/255 T/254 2.0.0.1/253", "1.0.0.1 * 2.0.0.1", None),
        ("1.0.0.1/255 T!/254", "1.0.0.1 *", None),  # a firewall refuses in the target's name
        ("1.0.0.1/255 T/63 T/63", "1.0.0.1 T", 2),
    ],
)
def test_a_traceroute_has_a_silent_hop_where_some_may_be_hidden(replies, hops, rtt_ms):
    parts = [reply.replace("T", str(TARGET)).split("/") for reply in replies.split()]
    found, rtt = hops_of(
        (
            Reply(n, ip_address(who.rstrip("!")), n, int(ttl), "!" in who)
            for n, (who, ttl) in enumerate(parts, 1)
        ),
        TARGET,
    )
    assert (" ".join(str(hop[0]) if hop else "*" for hop in found).replace(str(TARGET), "T"), rtt) == (
        hops,
        rtt_ms,
    )


def test_a_scamper_trace_ignores_time_exceeded_in_the_targets_name(saved):
    hops = [("198.51.100.1", 11), ("203.0.113.65", 11), (str(TARGET), 11)]
    trace = {
        "type": "trace",
        "version": "0.1",
        "src": "10.0.0.5",
        "dst": str(TARGET),
        "start": {"sec": 1.7e9},
    }
    trace["hops"] = [{"addr": a, "probe_ttl": n, "icmp_type": kind} for n, (a, kind) in enumerate(hops, 1)]
    assert [one.path for one in observed(saved(trace))[0]] == [(64502, 64501, GAP)]


@pytest.mark.parametrize(
    ("rdclass", "code", "flags", "rtt_ms"),
    [
        ("IN", "NOERROR", "", 0.9),
        ("IN", "NXDOMAIN", "AA", 0.9),
        *(("IN", code, "", None) for code in ("NXDOMAIN", "SERVFAIL", "REFUSED", "NOTIMP", "FORMERR")),
        ("CH", "NOERROR", "", None),
    ],
)
def test_a_dns_error_or_a_missing_identity_has_no_round_trip_to_believe(rdclass, code, flags, rtt_ms):
    reply = dns.message.make_response(dns.message.make_query("id.server", "TXT", rdclass))
    reply.flags |= dns.flags.from_text(flags)
    reply.set_rcode(dns.rcode.from_text(code))
    answer = {"rt": 0.9, "abuf": base64.b64encode(reply.to_wire()).decode()}
    [found] = parse_atlas_result({"type": "dns", "prb_id": 1, "timestamp": 1.7e9, "result": answer})
    assert found.rtt_ms == rtt_ms


def test_a_table_may_give_a_servers_host_name_for_its_site(saved):
    found, warnings = observed(saved("site,asn\nfra3.dns.example,64502\nfrankfurt,64503\n"))
    assert brief(found) == [("table", 64502, "fra")] and "no site is called 'frankfurt'" in warnings[0]


def test_globalping_keeps_its_time_whatever_the_order_of_its_keys(saved):
    assert read(saved(dict(reversed(globalping(PING).items()))))[0][0].time == 1767225600
