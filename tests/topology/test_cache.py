import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from catchmond.base.array_cache import MOST_ENTRIES, SMALLEST_BYTES, cache_folder, cached_arrays
from catchmond.topology.organizations import read_organizations
from catchmond.topology.prefix_to_as import read_prefix_to_as
from catchmond.topology.relationships import read_relationships


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (path := tmp_path / "source").write_bytes(b"a" * SMALLEST_BYTES)
    return path


def read(path, kind="test"):
    """The first byte, and whether the file had to be parsed."""
    calls = []

    def parse():
        calls.append(path)
        return {"none": np.empty(0), "bytes": np.frombuffer(path.read_bytes(), np.uint8)}

    return chr(cached_arrays(kind, [path], parse)["bytes"][0]), bool(calls)


def test_a_file_is_known_by_its_content(source):
    moved = source.with_name("moved")
    assert [read(source), read(source.rename(moved))] == [
        ("a", True),
        ("a", False),
    ]
    before = moved.stat()
    moved.write_bytes(b"b" * SMALLEST_BYTES)
    os.utime(moved, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read(moved) == ("b", True)


def test_a_damaged_entry_is_replaced(source):
    read(source)
    (entry,) = cache_folder().iterdir()
    whole = entry.read_bytes()
    for damaged in (b"", bytes(4), whole[:-1], whole.replace(b"aaaa", b"baaa", 1), bytes(len(whole))):
        entry.unlink()
        entry.write_bytes(damaged)
        assert [read(source), read(source)] == [("a", True), ("a", False)]


def test_it_does_without_a_folder_that_cannot_be_written(source, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(source))
    assert [read(source), read(source)] == [("a", True)] * 2


def test_many_at_once_leave_whole_entries_and_not_too_many(source):
    with ThreadPoolExecutor(8) as pool:
        found = pool.map(lambda number: read(source, f"kind{number // 4}")[0], range(8 * MOST_ENTRIES))
        assert set(found) == {"a"}
    assert read(source) == ("a", True)
    suffixes = [path.suffix for path in cache_folder().iterdir()]
    assert set(suffixes) == {".arrays"}
    assert MOST_ENTRIES - 8 <= len(suffixes) <= MOST_ENTRIES  # the other writers' drafts counted too


def test_the_readers_give_the_same_from_the_cache(source):
    asns = range(2, 9000)
    source.write_text("# IXP ASes: 7\n" + "".join(f"{asn // 2}|{asn}|{-(asn % 2)}|bgp\n" for asn in asns))
    first, again = read_relationships(source), read_relationships(source)
    assert (again.route_servers, again.neighbours(50)) == ({7}, first.neighbours(50))
    assert again.peers.nodes.flags.writeable
    source.write_text("".join(f"o{asn}||Søn {asn}|dk|x\n{asn}||n|o{asn}||x\n" for asn in asns))
    assert {(found.name(9), found.country(9)) for found in map(read_organizations, [source] * 2)} == {
        ("Søn 9", "DK")
    }
    source.write_text("".join(f"10.{asn >> 8}.{asn & 255}.0\t24\t{asn}_1\n" for asn in asns))
    assert [read_prefix_to_as(source, 4).lookup_keys(0x0A000901) for _ in range(2)] == [9, 9]
    assert len(list(cache_folder().iterdir())) == 3
