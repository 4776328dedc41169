"""Where addresses are, from a database in MaxMind's MMDB format: GeoLite2, DB-IP or IPinfo.

maxminddb decodes a whole record for each address, which is too slow for a million. So the search tree is
walked here for all addresses at once, and the library decodes each record that they reach once.
"""

import gzip
import ipaddress
import math
import mmap
import shutil
import tempfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from catchmond.base.arrays import Bits, Ints
from catchmond.base.containers import check_size
from catchmond.base.errors import InputError
from catchmond.base.files import InputFile
from catchmond.base.values import Address
from catchmond.topology.addresses import PrefixTable, address_key
from catchmond.topology.cities import clean_places
from catchmond.topology.places import Places
from catchmond.topology.presence import Presence, Source

_NOT_MMDB = "is not a geolocation database in the MMDB format, or is cut off or damaged"
_VAGUE_KM = 500
_NOWHERE = (math.nan, math.nan, "")
_SAMPLES, _MOST_SAMPLES_OF_AN_AS = 400_000, 2000
_KEYS_PER_SAMPLE = {4: 1 << 10, 6: 1 << 28}


class Geolocation:
    """The file is mapped into memory, so a newer one must replace it by a rename."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if is_packed(path):
            try:
                with tempfile.NamedTemporaryFile() as plain:
                    unpack(path, plain)
                    self._open(Path(plain.name))
            except OSError as error:
                raise InputError(path, f"cannot be unpacked: {error.strerror}") from None
        else:
            self._open(path)

    def _open(self, path: Path) -> None:
        import maxminddb

        try:
            self._reader = maxminddb.open_database(str(path))
            about = self._reader.metadata()
            self.kind, self.nodes, self._has_ipv6 = (
                about.database_type,
                about.node_count,
                about.ip_version == 6,
            )
            with path.open("rb") as file:
                content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            width = about.record_size // 4
            self._tree = np.frombuffer(content, np.uint8, self.nodes * width).reshape(-1, width)
        except (OSError, ValueError, TypeError, maxminddb.InvalidDatabaseError):
            raise InputError(self.path, _NOT_MMDB) from None

    def locate(self, addresses: Iterable[Address]) -> Places:
        """Of either family."""
        pairs = [(address.version, address_key(address)) for address in addresses]
        return self.locate_keys([key for _, key in pairs], np.array([family for family, _ in pairs]))

    def locate_keys(self, keys: ArrayLike, family: ArrayLike) -> Places:
        """Cleaned places for keys as `address_key` gives them. `family` is 4 or 6, for all or for each."""
        keys = np.array(keys, np.uint64, ndmin=1)
        families = np.broadcast_to(family, keys.shape)
        records = np.full(len(keys), self.nodes, np.int64)
        for version in (4, 6) if self._has_ipv6 else (4,):
            some = families == version
            records[some] = self._walk(keys[some], version)
        distinct, first, inverse = np.unique(records, return_index=True, return_inverse=True)
        found = [
            self._decode(key, version) if record != self.nodes else _NOWHERE
            for record, key, version in zip(
                distinct.tolist(), keys[first].tolist(), families[first].tolist(), strict=True
            )
        ]
        return clean_places(*(zip(*found, strict=True) if found else ((), (), ())))[inverse]

    def _walk(self, keys: Bits, family: int) -> Ints:
        """The record of each key: `nodes` for none, and above that a position in the file."""
        root = np.zeros(1, np.int64)
        for _ in range(96 if family == 4 and self._has_ipv6 and len(keys) else 0):
            root = self._children(root, np.zeros(1, np.bool_)) if root[0] < self.nodes else root
        at = np.repeat(root, len(keys))
        active = np.flatnonzero(at < self.nodes)
        for bit in reversed(range(128 if family == 6 else 32)):
            if not len(active):
                break
            shift = bit - 64 * (family == 6)  # an IPv6 key stands for the first address of its /64
            right = keys[active] >> np.uint64(max(shift, 0)) & np.uint64(shift >= 0)
            at[active] = children = self._children(at[active], right.astype(np.bool_))
            active = active[children < self.nodes]
        return np.maximum(at, self.nodes)

    def _children(self, nodes: Ints, right: Any) -> Ints:
        """A node holds two big-endian numbers. With 28 bits each, their top four share the middle byte."""
        width = self._tree.shape[1]
        flat, start = self._tree.reshape(-1), nodes * width
        found = np.zeros(len(nodes), np.int64)
        if width == 7:
            found += np.where(right, flat[start + 3] & 15, flat[start + 3] >> 4)
        start += right * ((width + 1) // 2)
        for byte in range(width // 2):
            found = found << 8 | flat[start + byte]
        return found

    def _decode(self, key: int, family: int) -> tuple[float, float, str]:
        try:
            address = ipaddress.IPv4Address(key) if family == 4 else ipaddress.IPv6Address(key << 64)
            record = self._reader.get(address)
        except (ValueError, TypeError, RuntimeError):  # a damaged record loses its own addresses only
            return _NOWHERE
        return _place_of(record) if isinstance(record, dict) else _NOWHERE


def _place_of(record: dict[str, Any]) -> tuple[float, float, str]:
    """MaxMind and DB-IP nest their fields. IPinfo's are flat, and its numbers are text."""
    country = record.get("country_code") or record.get("country") or record.get("registered_country")
    code = str((country.get("iso_code") if isinstance(country, dict) else country) or "")
    at: Any = record["location"] if isinstance(record.get("location"), dict) else record
    try:
        north, east = float(at.get("latitude", at.get("lat"))), float(at.get("longitude", at.get("lng")))
        vague = not record.get("city") and float(at.get("accuracy_radius", 0)) >= _VAGUE_KM
    except (TypeError, ValueError):
        return math.nan, math.nan, code
    return (math.nan, math.nan, code) if vague else (north, east, code)


def is_packed(path: Path) -> bool:
    if _is_tar(path):
        return True
    with InputFile(path) as file:
        return bool(file.containers)


def unpack(path: Path, target: IO[bytes]) -> None:
    """DB-IP compresses its databases, and MaxMind also puts them in a tar archive."""
    if _is_tar(path):
        _extract(path, target)
    else:
        with InputFile(path) as file:
            shutil.copyfileobj(file.binary, target)
            file.require_whole()
    target.flush()


def _is_tar(path: Path) -> bool:
    """As MaxMind packs them: with gzip. Whatever is wrong with the file, InputFile says it better."""
    try:
        with gzip.open(path) as content:
            return content.read(262)[257:] == b"ustar"
    except (OSError, EOFError, zlib.error):
        return False


def _extract(path: Path, target: IO[bytes]) -> None:
    import tarfile

    try:
        with tarfile.open(path, "r|gz") as archive:
            for member in archive:
                check_size(path, member.offset_data + member.size, path.stat().st_size)
                if (
                    member.name.endswith(".mmdb")
                    and member.isfile()
                    and (content := archive.extractfile(member))
                ):
                    return shutil.copyfileobj(content, target)
    except tarfile.TarError:
        pass
    raise InputError(path, _NOT_MMDB)


def address_presence(geolocation: Geolocation, prefix_to_as: PrefixTable) -> Presence:
    """Where each AS's addresses are, from samples spread evenly over them."""
    family, asns, widths = prefix_to_as.family, prefix_to_as.values, prefix_to_as.widths()
    ranges = np.flatnonzero(asns)
    ranges = ranges[np.argsort(asns[ranges], kind="stable")]
    own, owners = np.unique(asns[ranges], return_inverse=True)
    sizes = np.bincount(owners, widths[ranges])
    wanted = np.minimum(sizes / _KEYS_PER_SAMPLE[family], _MOST_SAMPLES_OF_AN_AS)
    counts = np.ceil(wanted * min(1, _SAMPLES / max(wanted.sum(), 1))).astype(np.int64) + 1
    # The ranges of AS i are laid end to end between i and i + 1.
    parts = widths[ranges] / sizes[owners]
    ends = np.cumsum(parts)
    sampled = np.repeat(np.arange(len(own)), counts)
    steps = np.arange(len(sampled)) - np.repeat(np.cumsum(counts) - counts, counts)
    marks = sampled + (steps + 0.4) / counts[sampled]
    hit = np.minimum(ends.searchsorted(marks), len(ends) - 1)
    into = np.clip(1 - (ends[hit] - marks) / parts[hit], 0, 1 - 1e-9) * widths[ranges[hit]]
    keys = prefix_to_as.starts[ranges[hit]] + into.astype(np.uint64)
    return Presence.from_rows(own[sampled], geolocation.locate_keys(keys, family), 1.0, Source.ADDRESSES)
