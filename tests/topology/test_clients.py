import gzip

import numpy as np
import pytest

from catchmond.base.errors import InputError, UsageError
from catchmond.base.values import parse_network
from catchmond.topology.addresses import PrefixTable
from catchmond.topology.clients import clients_from_rows, read_clients
from catchmond.topology.geolocation import Geolocation
from tests.support.mmdb import write_mmdb

TABLE = PrefixTable.from_networks(4, [(parse_network("10.0.0.0/22"), 1), (parse_network("10.0.1.0/24"), 2)])


def entries(clients):
    north = [None if np.isnan(value) else value for value in clients.places.latitude.tolist()]
    return list(zip(clients.asns.tolist(), north, clients.places.country.tolist(), strict=True))


def read(tmp_path, text, *lookups):
    (path := tmp_path / "clients.csv").write_text(text)
    return read_clients(path, *lookups)


@pytest.mark.parametrize(
    "text",
    [
        "asn,country,latitude,longitude,rtt,site\n7,NL,52.37,4.9,3,ams\n,,,,9,x\n7,NA,,,,\n5,,-33.9,151.2,x,y\n",
        "Clients\n\nASN;Lat;Lon;CC\nAS7;52,37;4,9;nl\n;;;\n0;0;0;\n7;;;Namibia\n# note\n5;33.9 S;151.2 E;\nTotal;;;",
        '"lng"\t"lat"\t"country"\t"asn"\n4.9\t52.37\tNLD\t7.0\nNaN\tNaN\t\tN/A\n\t\tNA\t7\n151.2\t-33.9\t\t5\n\n',
    ],
)
def test_there_is_one_entry_for_each_row_in_their_order(tmp_path, text):
    clients = read(tmp_path, text)
    assert entries(clients) == [(7, 52.37, "NL"), (0, None, ""), (7, None, "NA"), (5, -33.9, "AU")]
    assert clients.weights is None


def test_addresses_give_the_as_and_the_place_that_a_row_lacks(tmp_path):
    places = {"10.0.0.0/8": (48.86, 2.35, "FR"), "2001:db8::/32": (35.7, 139.7, "JP")}
    database = Geolocation(write_mmdb(tmp_path / "city.mmdb", places))
    rows = [
        {"address": "10.0.1.9", "weight": 1},
        {"prefix": "10.0.0.0/22", "weight": 2.5},
        {"asn": 9, "ip": "10.0.1.9", "country": "BE", "weight": 0},
        {"address": "2001:db8::1", "weight": 1},
        {"address": "192.0.2.1", "latitude": 1.3, "longitude": 103.8, "weight": 1, "note": "x"},
    ]
    clients = clients_from_rows(rows, lambda: TABLE, lambda: database)
    assert entries(clients) == [
        (2, 48.86, "FR"),
        (1, 48.86, "FR"),
        (9, None, "BE"),
        (0, 35.7, "JP"),
        (0, 1.3, "SG"),
    ]
    assert clients.weights.tolist() == [1, 2.5, 0, 1, 1]
    assert len(clients_from_rows([])) == 0


def test_a_plain_list_needs_no_header(tmp_path):
    assert read(tmp_path, "# ours\nAS7\n\n5\n").asns.tolist() == [7, 5]
    assert read(tmp_path, "10.0.1.1\n10.0.2.1\n", lambda: TABLE).asns.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asn\n1\nx\n", "line 3: 'x' is not an AS number"),
        ("asn\n4294967296\n", "line 2: '4294967296' is not an AS number"),
        ("asn,lat,lon\n1,151.2,-33.9\n", "line 2: '151.2' is not a latitude"),
        ("address\n10.0.0.1\n10.0.0\n", "line 3: '10.0.0' is not an IP prefix"),
        ("address\n10.0.0.1\n", "addresses need topology.prefix_to_as or topology.geolocation"),
        ("asn,ASN\n1,1\n1,2\n", "line 3: two columns are called"),
        ("asn\n", "has no rows"),
        ("name,site\n", "has no header line"),
    ],
)
def test_each_fault_names_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_faults_far_into_a_file_are_found_and_a_cut_off_file_is_refused(tmp_path):
    text = "asn,weight\n" + "64496,1000000\n" * 90_000
    with pytest.raises(InputError, match="line 90002: '-1' is not a weight"):
        read(tmp_path, text + "1,-1\n")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(text.encode())[:-900])
    with pytest.raises(InputError, match="cut off"):
        read_clients(tmp_path / "cut.gz")


@pytest.mark.parametrize("row", [{"asn": "x"}, {"asn": [1]}, {"asm": 1}, 7, {"asn": 1, "latitude": True}])
def test_a_bad_object_is_named_by_its_number(row):
    with pytest.raises(UsageError, match=r"^client 2: "):
        clients_from_rows([{"asn": 1}, row])


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("N/A", ""),
        ("#N/A", ""),
        ("n.a.", ""),
        ("NA", "NA"),
        ("United States of America", "US"),
        ("Türkiye", "TR"),
    ],
)
def test_not_available_is_not_namibia_and_official_names_are_known(tmp_path, name, code):
    assert entries(read(tmp_path, f"asn,country\n7,{name}\n")) == [(7, None, code)]


@pytest.mark.parametrize("text", ["country,users\nNL,2\nTotal,2\n", "name,asn,users\nx,7,2\nTotal,,2\n"])
def test_a_total_is_no_client_in_whichever_column_it_is_named(tmp_path, text):
    assert read(tmp_path, text).weights.tolist() == [2]


def test_an_ipv4_address_from_a_dual_stack_socket_has_its_as(tmp_path):
    assert read(tmp_path, "address\n::ffff:10.0.1.1\n10.0.2.1\n", lambda: TABLE).asns.tolist() == [2, 1]


def test_a_prefix_counts_where_the_address_is_marked_as_missing(tmp_path):
    text = "address,prefix\n-,10.0.1.0/24\n ,10.0.0.0/22\u200b\n"
    assert read(tmp_path, text, lambda: TABLE).asns.tolist() == [2, 1]


def test_a_quoted_cell_may_span_the_end_of_a_block(tmp_path, monkeypatch):
    monkeypatch.setattr("catchmond.topology.clients._BLOCK_CHARACTERS", 4)
    assert read(tmp_path, 'asn,note\n7,"first\n8, second"\n9,x\n').asns.tolist() == [7, 9]
