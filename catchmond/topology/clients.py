"""Tables of clients: an AS, an address or a prefix in each row, perhaps with a place and a weight.

Rows are read a column at a time, since a million are too slow one by one.
"""

import math
import re
import socket
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from catchmond.base.arrays import Bits, Floats, Ints
from catchmond.base.errors import InputError, UsageError
from catchmond.base.files import InputFile
from catchmond.base.tables import (
    ASN_SPELLINGS,
    PADDING,
    PLACE_COLUMNS,
    Header,
    find_header,
    parse_number,
    plain_asn,
    require_agreement,
    split_cells,
    split_rows,
    text_blocks,
)
from catchmond.base.values import MAX_ASN, parse_asn, parse_degrees, parse_network, quoted
from catchmond.topology.addresses import KEY_BITS, PrefixTable, address_key
from catchmond.topology.cities import clean_places, country_code
from catchmond.topology.geolocation import Geolocation
from catchmond.topology.places import Places

AMOUNTS = ("weight", "users", "traffic", "load", "volume", "bytes", "queries", "requests", "packets", "count")
COLUMNS = {
    "asn": (*ASN_SPELLINGS, "client_asn"),
    "prefix": ("network", "subnet", "cidr", "client_subnet"),
    "address": ("ip", "ip_address", "client", "client_ip", "client_address", "src_ip", "source_ip"),
    "country": ("country_code", "cc", "client_country"),
    **PLACE_COLUMNS,
    **dict.fromkeys(AMOUNTS, ()),
}
NETWORK_COLUMNS = ("asn", "address", "prefix")

_LARGEST_WEIGHT = 1e30  # sums over all ASes must stay finite in single precision
_BLOCK_CHARACTERS = 1 << 20
_TOTALS = ("total", "sum")
_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "none", "null", "unknown"})

GetTable = Callable[[], PrefixTable | None]
"""Called only for rows by address or prefix, since the table is slow to read."""
GetGeolocation = Callable[[], Geolocation | None]


@dataclass(frozen=True, kw_only=True, eq=False)
class Clients:
    """One entry for each row. An unknown AS is 0. `weights` is None if the rows have none."""

    asns: Ints
    places: Places
    weights: Floats | None = None

    def __len__(self) -> int:
        return len(self.asns)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        weights = [part.weights for part in parts if part.weights is not None]
        return cls(
            asns=np.concatenate([part.asns for part in parts]),
            places=Places.joined([part.places for part in parts]),
            weights=np.concatenate(weights) if weights else None,
        )


def read_clients(
    path: Path, prefix_to_as: GetTable = lambda: None, geolocation: GetGeolocation = lambda: None
) -> Clients:
    """Other columns are ignored. A prefix that several ASes announce counts as the one with most of it."""
    with InputFile(path) as file:
        header = find_header(file, COLUMNS, _names_a_client) or _one_column(file)
        clients = read_table(file, RowReader(header, prefix_to_as, geolocation))
    if not clients:
        raise InputError(path, "has no rows")
    if not clients.asns.any() and not (clients.places.country != "").any():
        by_address = header.columns.keys() & {"address", "prefix"} and prefix_to_as() is None
        hint = "; addresses need topology.prefix_to_as or topology.geolocation" if by_address else ""
        raise InputError(path, f"gives no row an AS or a place{hint}")
    return clients


def clients_from_rows(
    rows: Iterable[Mapping[str, Any]],
    prefix_to_as: GetTable = lambda: None,
    geolocation: GetGeolocation = lambda: None,
) -> Clients:
    """From objects with the keys of a table's columns, as Python or JSON has them. Raises UsageError."""
    rows = list(rows)
    for number, row in enumerate(rows, 1):
        if not isinstance(row, Mapping):
            raise UsageError(f"client {number}: {quoted(row)} is not an object with asn, address or prefix")
    names = {spelling: name for name, others in COLUMNS.items() for spelling in (name, *others)}
    cells: dict[str, list[str]] = {"asn": [""] * len(rows)}
    for key in dict.fromkeys(key for row in rows for key in row):
        if name := names.get(str(key).casefold()):
            given = ("" if (value := row.get(key)) is None else str(value) for row in rows)
            cells[name] = [new or old for new, old in zip(given, cells.get(name, repeat("")), strict=False)]
    identifying = [cells[name] for name in (*NETWORK_COLUMNS, "country", "latitude") if name in cells]
    header = Header(line=0, separator=",", width=len(cells), columns=dict.fromkeys(cells, 0))
    try:
        for index, values in enumerate(zip(*identifying, strict=True)):
            if not any(values):
                raise _BadRow(index, "has no asn, address, prefix, country or coordinates")
        return RowReader(header, prefix_to_as, geolocation).read(cells)
    except _BadRow as bad:
        raise UsageError(f"client {bad.index + 1}: {bad.cause}") from None


def read_table(file: InputFile, reader: "RowReader") -> Clients | None:
    """None if it has no rows."""
    parts = []
    for lines, cells in _blocks(file, reader.header, reader.as_weights):
        try:
            parts.append(reader.read(cells))
        except _BadRow as bad:
            if file.cut_off:
                break
            raise InputError(file.path, bad.cause, lines[bad.index]) from None
    file.require_whole()
    return Clients.joined(parts) if parts else None


class _BadRow(Exception):
    def __init__(self, index: int, cause: str) -> None:
        self.index, self.cause = index, cause


class _Ranges(NamedTuple):
    """The first and last key of each row's address or prefix. The family is 0 where it has none."""

    families: Ints
    firsts: Bits
    lasts: Bits


@dataclass(frozen=True)
class RowReader:
    """`as_weights` divides a prefix among the ASes that announce it, with a row for each, and takes
    coordinates that make no sense as missing, since a weight is of use without them."""

    header: Header
    prefix_to_as: GetTable
    geolocation: GetGeolocation
    as_weights: bool = False

    def read(self, cells: Mapping[str, Sequence[str]]) -> Clients:
        count = len(next(iter(cells.values())))
        amount = next((name for name in AMOUNTS if name in cells), None)
        weights = self._numbers(cells[amount], 0, _LARGEST_WEIGHT, self._weight) if amount else None
        asns = self._asns(cells["asn"]) if "asn" in cells else np.full(count, -1, np.int64)
        places = self._stated_places(cells, count)
        by_address = [cells[name] for name in ("address", "prefix") if name in cells]
        shared: dict[int, dict[int, float]] = {}
        if by_address and ((asns < 0).any() or (not places.is_city.all() and self.geolocation())):
            texts = by_address[0] if len(by_address) == 1 else list(map(_given, *by_address))
            ranges = _ranges(texts, needed=asns < 0)
            places = self._locate(ranges, places)
            shared = self._look_up(ranges, texts, asns)
        clients = Clients(asns=np.maximum(asns, 0), places=places, weights=weights)
        if not (shared and self.as_weights and weights is not None):
            return clients
        pieces = [
            (row, asn, weights[row] * part) for row, parts in shared.items() for asn, part in parts.items()
        ]
        rows, owners, amounts = map(np.array, zip(*pieces, strict=True))
        weights[rows] = 0
        return Clients.joined([clients, Clients(asns=owners, places=places[rows], weights=amounts)])

    def _asns(self, cells: Sequence[str]) -> Ints:
        """-1 for an empty cell. AS 0, as flow exporters write it, collects what belongs to no AS."""
        digits = "".join(cells)
        if digits.isascii() and digits.isdigit():
            with suppress(ValueError, OverflowError):
                if (asns := np.fromiter(map(int, cells), np.int64, len(cells))).max() <= MAX_ASN:
                    return asns
        return _each_once(cells, self._asn, np.int64)

    def _asn(self, text: str) -> int:
        if text.casefold() in _MISSING:
            return -1
        return 0 if text.upper() in ("0", "0.0", "AS0") else parse_asn(plain_asn(text, self.header.separator))

    def _weight(self, text: str) -> float:
        if not text:
            raise ValueError("the weight is empty; write 0 if it counts for nothing")
        weight = parse_number(text.removesuffix("%"), self.header.separator)
        if not 0 <= weight <= _LARGEST_WEIGHT:
            raise ValueError(f"{quoted(text)} is not a weight between 0 and {_LARGEST_WEIGHT:g}")
        return weight

    def _degrees(self, name: str, most: int, text: str) -> float:
        if text.casefold() in _MISSING:
            return math.nan
        with suppress(ValueError):
            if abs(degrees := parse_degrees(text)) <= most:
                return degrees
        if self.as_weights:
            return math.nan
        raise ValueError(f"{quoted(text)} is not a {name} between -{most} and {most}")

    def _numbers(
        self, cells: Sequence[str], least: float, most: float, parse: Callable[[str], float]
    ) -> Floats:
        """`parse` decides about whatever is not a plain number in range."""
        if self.header.separator != ";":  # there 1.500 may be thousands
            with suppress(ValueError):
                filled = cells if all(cells) else [cell or "nan" for cell in cells]
                numbers = np.fromiter(map(float, filled), np.float64, len(cells))
                odd = np.flatnonzero(~((least <= numbers) & (numbers <= most))).tolist()
                for text in {cells[row] for row in odd}:
                    parse(text.strip(PADDING))
                numbers[odd] = math.nan
                return numbers
        return _each_once(cells, parse, np.float64)

    def _stated_places(self, cells: Mapping[str, Sequence[str]], count: int) -> Places:
        north, east = (
            self._numbers(cells[name], -most, most, partial(self._degrees, name, most))
            if name in cells
            else np.full(count, math.nan)
            for name, most in (("latitude", 90), ("longitude", 180))
        )
        countries = _each_once(cells["country"], country_code, "U2") if "country" in cells else ""
        return clean_places(north, east, countries)

    def _locate(self, ranges: _Ranges, stated: Places) -> Places:
        """The database adds a city only if it agrees with the row's own country."""
        rows = np.flatnonzero(~stated.is_city & (ranges.families > 0))
        if len(rows) and (geolocation := self.geolocation()):
            found = geolocation.locate_keys(ranges.firsts[rows], ranges.families[rows])
            agrees = (stated.country[rows] == "") | (stated.country[rows] == found.country)
            for column, new in zip(stated.columns, found.columns, strict=True):
                column[rows[agrees]] = new[agrees]
        return stated

    def _look_up(self, ranges: _Ranges, texts: Sequence[str], asns: Ints) -> dict[int, dict[int, float]]:
        """Fills in `asns`. Returns the shares of the rows that several ASes announce."""
        rows = np.flatnonzero((asns < 0) & (ranges.families > 0))
        if not len(rows) or (table := self.prefix_to_as()) is None:
            if len(rows) and self.as_weights:
                raise _BadRow(int(rows[0]), "weights by prefix need topology.prefix_to_as")
            return {}
        rows = rows[ranges.families[rows] == table.family]
        low = table.starts.searchsorted(ranges.firsts[rows], side="right")
        asns[rows] = table.values[low - 1]
        crossing = (low < len(table.starts)) & (table.starts.take(low, mode="clip") <= ranges.lasts[rows])
        shared = {}
        for row in rows[crossing].tolist():
            if shares := table.shares(parse_network(texts[row].strip(PADDING))):
                shared[row], asns[row] = shares, max(shares, key=shares.__getitem__)
        return shared


def _each_once(cells: Sequence[str], parse: Callable[[str], Any], dtype: Any) -> NDArray[Any]:
    parsed = {}
    for cell in dict.fromkeys(cells):
        try:
            parsed[cell] = parse(cell.strip(PADDING))
        except ValueError as error:
            raise _BadRow(cells.index(cell), str(error)) from None
    index = {cell: at for at, cell in enumerate(parsed)}
    return np.array(list(parsed.values()), dtype)[
        np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))
    ]


def _given(address: str, prefix: str) -> str:
    return prefix if address.strip(PADDING).casefold() in _MISSING else address


def _ranges(texts: Sequence[str], needed: Any) -> _Ranges:
    """A cell that is no address is an error only in the rows where it is `needed`."""
    with suppress(OSError, ValueError):
        keys = np.frombuffer(b"".join(map(socket.inet_pton, repeat(socket.AF_INET), texts)), ">u4")
        return _Ranges(np.full(len(keys), 4), keys.astype(np.uint64), keys.astype(np.uint64))
    found = []
    for index, text in enumerate(texts):
        try:
            found.append(_range(text))
        except ValueError as error:
            if needed[index] and text.strip(PADDING).casefold() not in _MISSING:
                raise _BadRow(index, str(error)) from None
            found.append((0, 0, 0))
    families, keys, free = np.array(found, np.uint64).reshape(-1, 3).T
    host_bits = (np.uint64(1) << free) - np.uint64(1)
    return _Ranges(families.astype(np.int64), keys & ~host_bits, keys | host_bits)


def _range(text: str) -> tuple[int, int, int]:
    """The family, the key and how many of its bits are free."""
    address, slash, length = text.partition("/")
    if not slash and "." in address:  # a dual-stack socket logs ::ffff:192.0.2.1
        address = address.strip(PADDING).lower().removeprefix("::ffff:")
    family = 6 if ":" in address else 4
    try:
        packed = socket.inet_pton(socket.AF_INET if family == 4 else socket.AF_INET6, address)
        bits = int(length) if slash else 8 * len(packed)
        if not 0 <= bits <= 8 * len(packed):
            raise ValueError(text)
        return family, int.from_bytes(packed[:8]), max(KEY_BITS[family] - bits, 0)
    except (OSError, ValueError):
        network = parse_network(text.strip(PADDING))
        return family, address_key(network.network_address), max(KEY_BITS[family] - network.prefixlen, 0)


def _names_a_client(columns: Collection[str]) -> bool:
    return any(name in columns for name in (*NETWORK_COLUMNS, "country", "latitude"))


def _one_column(file: InputFile) -> Header:
    """A plain list of ASes or of addresses needs no header."""
    first = next((line.strip() for line in file.head_text.splitlines() if line.strip()[:1] not in "#"), "")
    if re.fullmatch(r"(AS)?\d+|[\dA-F./]*[.:][\dA-F.:/]+", first, re.I | re.ASCII):
        name = "address" if re.search("[.:]", first) else "asn"
        return Header(line=0, separator=",", width=1, columns={name: 0})
    raise InputError(file.path, "has no header line with an 'asn', 'address' or 'prefix' column")


def _blocks(
    file: InputFile, header: Header, needs_network: bool
) -> Iterator[tuple[Sequence[int], dict[str, Sequence[str]]]]:
    """Line numbers and known columns. Skips empty rows, comments, totals and repeated headers."""
    above, separator, width = list(islice(file.lines(), header.line)), header.separator, header.width
    title = above[-1].strip("# \ufeff\n") if above else "#"
    titles = split_cells(title, separator)
    keys = [header.columns[name] for name in NETWORK_COLUMNS if name in header.columns]
    for first, block in text_blocks(file, header.line + 1, _BLOCK_CHARACTERS):
        lines = (text := block.removesuffix("\n")).split("\n")
        numbers = range(first, first + len(lines))
        lower = text.lower()
        odd = separator == " " or any(mark in lower for mark in ('"', "#", "\ufeff", *_TOTALS))
        odd = odd or any(map(header.repeats, header.rivals))
        if not odd and title not in text and set(map(str.count, lines, repeat(separator))) == {width - 1}:
            flat = text.replace("\n", separator).split(separator)
            columns: dict[str, Sequence[str]] = {name: flat[at::width] for name, at in header.columns.items()}
            identifying = (
                column for name, column in columns.items() if name in NETWORK_COLUMNS or not needs_network
            )
            if any(all(map(str.strip, column)) for column in identifying):
                yield numbers, columns
                continue
        kept = {}
        for number, cells in split_rows(zip(numbers, lines, strict=True), header):
            if cells == titles:
                continue
            cells = [cell.strip(PADDING) for cell in cells] + [""] * (width - len(cells))
            require_agreement(file, header, cells, number)
            network = next((cells[at] for at in keys if cells[at]), "")
            is_total = any(cell.casefold() in _TOTALS for cell in ([network] if network else cells))
            if not is_total and (network if needs_network else any(cells)):
                kept[number] = cells
        if kept:
            yield (
                list(kept),
                {name: [row[at] for row in kept.values()] for name, at in header.columns.items()},
            )
