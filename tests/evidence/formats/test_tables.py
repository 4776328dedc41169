import gzip
import os
import random
from collections import Counter
from ipaddress import ip_address, ip_network

import pytest

from catchmond.base import limits
from catchmond.base.errors import InputError, LimitError
from catchmond.evidence.observation import Kind
from catchmond.evidence.parsing import columns, tally
from tests.support.evidence import NOW, TARGET, deployment, read, scope, sighting

DUAL_STACK = (deployment(), deployment("2001:db8::/32", target=None))


@pytest.fixture
def table(tmp_path):
    def read_table(content, name="table.csv", within=None):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        os.utime(path, (NOW, NOW))
        return read(path, within or scope())

    return read_table


def sums(found):
    return {(one.asn, one.site): (one.count, one.volume) for one in found}


@pytest.mark.parametrize(
    "content",
    [
        "asn,site,country\n3333,ams,NA\n196618,fra,\n",
        "Site of each ASN\r\n\r\nSite;AS Number;Country\r\n"
        "ams;AS3333;na\r\n;;\r\n\r\nfra;3.10;-\r\nall;Total;",
        'asn\tsite\tcountry\n"as3333"\t ams \tNA\nasn\tsite\tcountry\n# note\n196618\tfra\n'.encode("utf-16"),
        "\ufeffasn site country\n3333   ams NA\n196618 fra\n",
        gzip.compress(b"site,asn,country,remark\nams,3333,NA,caf\xe9\nfra,196618,,\n"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved_and_takes_the_time_of_its_file(table, content):
    found, report = table(content)
    assert found == [sighting(3333, "ams", country="NA"), sighting(196618, "fra")]
    assert (report.format, report.warnings, report.skipped) == ("table", [], {})


@pytest.mark.parametrize(
    "time",
    ["1800000000", "1800000000000", "1800000000000000000", "2027-01-15T09:00:00+01:00", "15.01.2027 08:00",
     "Jan 15, 2027 8:00 AM", "20270115080000"],
)  # fmt: skip
def test_times_are_read_in_any_spelling(table, time):
    assert [one.time for one in table(f"asn;site;time\n1;ams;{time}\n2;ams;1700000000\n")[0]] == [NOW, 1.7e9]


def test_as_numbers_that_a_spreadsheet_formatted_are_read_or_refused_but_never_misread(table):
    found, _ = table('asn,site\n1.0,ams\n"196,618",ams\n3 333,ams\n3.333,ams\nAS1.0,ams\n')
    assert [one.asn for one in found] == [1, 196618, 3333, 196941, 65536]
    for header in ("asn;site", "asn;probe_id"):
        (warning,) = table(f"{header}\n3.333;7\n")[1].warnings
        assert "could be asdot or thousands; write AS3.333 or 3333" in warning


CELLS = [
    ["ams", "fra", "am", "", " ams"],
    ["", "1", "s1", "AS2"],
    [
        "1.0.0.1",
        "2.255.0.0",
        "256.0.0.1",
        "1.0.0",
        "1.0.0.01",
        "1..0.1",
        "1.0.0.1.",
        "1.0.0.1.1",
        "::1",
        "1.0.0.0/9",
    ],
    ["1700000000", "1700000001000", "1700000002.5", "", "20260101", "7", "2026-01-01"],
    ["5", "0", "9" * 19, "9" * 20, "-1", "1.5", "", "5,5"],
]


@pytest.mark.parametrize("seed", range(40))
def test_the_fast_way_through_large_tables_gives_what_the_plain_way_gives(table, monkeypatch, seed):
    choose = random.Random(seed)
    rows = [
        [choose.choice(cells if choose.random() < 0.1 else cells[:2]) for cells in CELLS] for _ in range(60)
    ]
    content = "site,asn,address,time,bytes\n" + "".join(",".join(row) + "\n" for row in rows)
    found, report = table(content)
    monkeypatch.setattr(columns, "_CHUNK_CHARACTERS", 70)
    fast, fast_report = table(content)
    assert (set(fast), fast_report) == (set(found), report)


def test_rows_of_one_as_are_one_round_while_probes_keep_their_own_times(table):
    rows = [
        "1,ams,,1700000000",
        "1,fra,,1700000009",
        "1,ams,,1700000001",
        "1,ams,7,1700000002",
        "1,fra,7,1700000003",
    ]
    found, _ = table("asn,site,probe_id,time\n" + "\n".join(rows))
    assert [(one.site, one.count, one.time - 1.7e9) for one in found] == [
        ("ams", 2, 9), ("fra", 1, 9), ("ams", 1, 2), ("fra", 1, 3)
    ]  # fmt: skip


def test_addresses_and_prefixes_are_summed_by_as_and_no_address_is_kept(table):
    rows = [
        "1.2.3.4",
        "::FFFF:1.9.9.9",
        "1.2.0.0/16",
        "1.2.3.0/24",
        "2A00:0002:0:0::1",
        "2a00:2::/40",
        "203.0.113.1",
    ]
    found, report = table(
        "site,address\n" + "".join(f"ams,{row}\n" for row in rows), within=scope(*DUAL_STACK)
    )
    assert {(one.asn, one.family, one.count, one.network) for one in found} == {
        (1, 4, 4, None),
        (2, 6, 2, None),
    }
    assert report.skipped == {"unknown_as": 1}


def test_without_a_topology_addresses_are_summed_by_block(tmp_path):
    (path := tmp_path / "table").write_text("site,ip\nams,1.2.3.4\nams,1.2.3.5\nams,2a00:2:3:4::1\n")
    assert {(one.network, one.count) for one in read(path)[0]} == {
        (ip_network("1.2.3.0/24"), 2),
        (ip_network("2a00:2:3::/48"), 1),
    }


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("ams,x,,,", "'x' is not an AS number"),
        ("ams,,1.2.3,,", "'1.2.3' is not an IP address"),
        ("ams,,,,", "names no AS"),
        ("ams,2,,01/02/2026,", "day/month or month/day"),
        ("ams,2,,nan1,", "is not a time"),
        ("ams,2,,,-1", "is not an amount"),
        ("ams,2,,,1e999", "is not an amount"),
        ("ams,2,,," + "9" * 400, "is not an amount"),
    ],
)
def test_a_bad_row_costs_only_itself_and_is_named(table, row, cause):
    found, report = table(f"site,asn,address,time,bytes\nams,1,,,5\n{row}\nfra,1,,,6\n")
    assert sums(found) == {(1, "ams"): (1, 5), (1, "fra"): (1, 6)}
    (warning,) = report.warnings
    assert "table.csv, line 3: " in warning
    assert cause in warning


def test_a_large_table_is_summed_exactly_across_chunks(table, monkeypatch):
    monkeypatch.setattr(tally, "_ROWS_BEFORE_SUMMING", 100)
    choose = random.Random(1)
    rows = [(choose.randint(1, 5), choose.choice(["ams", "fra"])) for _ in range(90_000)]
    lines = [f"{site},{asn}.0.{number % 256}.1,55" for number, (asn, site) in enumerate(rows)]
    lines.insert(60_000, "ams,nonsense,55")
    found, report = table("\n".join(["# Measurement type: ICMP", "rx,addr,ttl", *lines, "Unknown,1.1.1.1,5"]))
    assert {(one.asn, one.site): one.count for one in found} == Counter(rows)
    assert (report.format, found[0].kind, report.skipped) == (
        "manycastr",
        Kind.SWEEP,
        {"malformed": 1, "no_site": 1},
    )
    assert "line 60003" in report.warnings[0]


def test_half_a_row_of_a_cut_off_file_is_dropped(table):
    found, report = table(gzip.compress(b"site,asn\nams,1\nams,3333\n", 0)[:-11])
    assert (sums(found), report.cut_off) == ({(1, "ams"): (1, 0)}, True)


def test_a_verfploeter_reply_is_placed_by_its_asn_and_else_by_its_address(table):
    header = "client_id,receive_time,source_address,destination_address,source_address_country,source_address_asn\n"
    rows = [f"1.0.0.1,{TARGET},NA,4", f"2.0.0.1,{TARGET},,", "3.0.0.1,198.51.100.1,NL,3"]
    found, report = table(header + "".join(f"nl-ams,1800000000000000000,{row}\n" for row in rows))
    common = {"kind": Kind.SWEEP, "target": TARGET, "family": 4}
    assert found == [sighting(4, "nl-ams", country="NA", **common), sighting(2, "nl-ams", **common)]
    assert (report.format, report.skipped) == ("verfploeter", {"other_prefix": 1})


FLOWS = [
    ("1.0.0.1", TARGET, 100),
    ("1.0.0.2", "192.0.2.9", 50),
    ("2.0.0.1", TARGET, 7),
    (TARGET, "1.0.0.1", 900),
]
OLD_NFDUMP = (
    "ts,te,td,sa,da,sp,dp,pr,flg,fwd,stos,ipkt,ibyt,opkt,obyt\n"
    + "".join(
        f"2027-01-15 08:00:00,2027-01-15 08:00:00,0.0,{a},{b},9,53,UDP,.,0,0,1,{n},0,0\n" for a, b, n in FLOWS
    )
    + "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n4,1057,4,0,0,264\n"
)
NEW_NFDUMP = "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n" + "".join(
    f"2027-01-15 08:00:00.000,0.000,17,{a},9,{b},53,1,{n},1\n" for a, b, n in FLOWS
)


@pytest.mark.parametrize(("content", "copies"), [(OLD_NFDUMP, 1), (NEW_NFDUMP, 1), (OLD_NFDUMP * 2, 2)])
def test_flows_towards_the_prefix_give_volumes_by_as(table, content, copies):
    found, report = table(content, "flows-AMS.csv")
    assert sums(found) == {(1, "ams"): (2 * copies, 150 * copies), (2, "ams"): (copies, 7 * copies)}
    assert {(one.kind, one.time, one.since) for one in found} == {(Kind.TRAFFIC, NOW, NOW - 3600)}
    assert (report.format, report.warnings, report.skipped) == ("nfdump", [], {"other_prefix": copies})


@pytest.mark.parametrize(
    ("content", "format"),
    [("site,address,time\nams,1.0.0.1,2026-01-01\n", "table"), ("address,bytes\n1.0.0.1,5\n", "clients")],
)
def test_plain_column_names_do_not_pass_for_the_output_of_a_tool(table, content, format):
    assert table(content, "ams.csv")[1].format == format


def test_flows_that_were_summed_by_source_have_no_target(table):
    found, _ = table(OLD_NFDUMP.replace(f",{TARGET},9", ",0.0.0.0,9"), "ams.csv")
    assert {(one.asn, one.volume) for one in found if one.target is None} == {(1, 100), (2, 7)}


def test_flows_to_two_prefixes_stay_apart(table):
    other = deployment("198.51.100.0/24", target=None)
    found, _ = table(
        f"src,dst,bytes\n1.0.0.1,{TARGET},5\n1.0.0.1,198.51.100.7,6\n", "fra.csv", scope(deployment(), other)
    )
    assert {(one.target, one.volume) for one in found} == {(TARGET, 5), (ip_address("198.51.100.7"), 6)}


@pytest.mark.parametrize(
    ("name", "site"),
    [("fra/clients.csv", "fra"), ("fra/ams_1.csv", "ams"), ("2027-nl-x.csv", "NL-x"), ("ams-2.csv", "ams-2")],
)
def test_a_file_without_sites_is_named_after_one(table, name, site):
    within = scope(deployment(**{"ams": {"identify": {"names": ["NL-x"]}}, "ams-2": {}}))
    assert sums(table('client,queries\n1.0.0.1,"1,200"\n', name, within)[0]) == {(1, site): (1, 1200)}


@pytest.mark.parametrize(
    ("name", "cause"), [("in/fragments.csv", "as in ams-fragments.csv"), ("ams-fra.csv", "several: ams, fra")]
)
def test_a_file_that_names_no_single_site_says_how_to_name_it(table, name, cause):
    with pytest.raises(InputError, match=cause):
        table("client,queries\n1.0.0.1,5\n", name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("<!DOCTYPE html><p>502", "web page"),
        ("3333,ams\n", "needs a header line"),
        ("asn,location\n3333,ams\n", "'site' column"),
        ('{"a": 1}', "is JSON, but not an Atlas result"),
        (bytes(range(256)), "no known format"),
    ],
)
def test_a_file_of_no_known_format_is_refused_with_the_likely_cause(table, content, cause):
    with pytest.raises(InputError, match=cause):
        table(content, "in/table.csv")


def test_tables_past_the_limits_are_refused(table, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_LABELS", 100)
    monkeypatch.setattr(limits, "LINE_BYTES", limits.MIB)
    with pytest.raises(LimitError, match="more than 100 combinations"):
        table("asn,site\n" + "".join(f"1,s{number}\n" for number in range(101)))
    with pytest.raises(LimitError, match="line 3: is longer than 1 MiB"):
        table("asn,site\n1,ams\n" + "1" * 2 * limits.MIB)


@pytest.mark.parametrize(
    ("name", "code"), [("Germany", "DE"), ("deu", "DE"), ("N/A", None), ("unknown", None)]
)
def test_a_country_may_be_named_as_in_a_table_of_clients(table, name, code):
    assert table(f"asn,site,country\n3333,ams,{name}\n")[0] == [sighting(3333, "ams", country=code)]
