"""Observation tables, sweep results and tables of clients, summed by AS, place and site."""

import contextlib
import functools
import ipaddress
import math
import re
import socket
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from catchmond.base import limits
from catchmond.base.arrays import Bits, Floats, Ints
from catchmond.base.errors import LimitError
from catchmond.base.files import InputFile
from catchmond.base.tables import COMMENT_OR_ROW, PADDING, Header, parse_number
from catchmond.base.values import (
    Address,
    is_private_asn,
    parse_address,
    parse_degrees,
    parse_network,
    parse_time,
    quoted,
)
from catchmond.config.evidence import FileRule
from catchmond.evidence.formats.tables.layout import VOLUMES, Layout, doubts
from catchmond.evidence.observation import Kind
from catchmond.evidence.parsing.columns import Chunk, chunks, ipv4_keys, whole_numbers
from catchmond.evidence.parsing.fields import cell_asn, is_blank, optional_country, parse_id, plain_address
from catchmond.evidence.parsing.format import Reading
from catchmond.evidence.parsing.tally import Label, Rows, Tally, place_codes
from catchmond.evidence.records import Sighting
from catchmond.evidence.report import INTERNAL, MOST_EXAMPLES, NO_CLIENT, NO_SITE, OTHER_PREFIX, ReadReport
from catchmond.evidence.scope import Scope
from catchmond.topology.addresses import address_key

_LABEL_COLUMNS = (
    "site",
    "exporter_site",
    "asn",
    "country",
    "target",
    "target6",
    "target_asn",
    "boundary",
    "probe_id",
)
_LARGEST_AMOUNT = 1e18
_LONGEST_RTT_MS = 60_000
_SHORTEST_BLOCK = {4: 24, 6: 48}
_SHORTEST_IN_ONE_PLACE = {4: 20, 6: 40}
_DROPPED = -1
_NO_ADDRESS = frozenset({"0.0.0.0", "::", "::ffff:0.0.0.0", "0.0.0.0/0", "::/0"})
_TOTAL = "total"
_RIVAL = "rival "
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d")


def read_layout(layout: Layout, reading: Reading, header: Header | None = None) -> Iterator[Sighting]:
    table = Table(layout, header := header or layout.require(reading), reading)
    rivals = {_RIVAL + name: header.rivals[name] for name in table.contested}
    for chunk in chunks(reading.file, replace(header, columns=table.columns | rivals), layout.trailer):
        table.add(chunk)
    return table.sightings()


def read_table(
    file: InputFile, layout: Layout, header: Header, scope: Scope, report: ReadReport
) -> Iterator[Sighting]:
    return read_layout(layout, Reading(file=file, scope=scope, report=report, rule=FileRule()), header)


def _columns_to_read(header: Header) -> dict[str, int]:
    found = header.columns
    volumes = [name for name in VOLUMES if name in found]
    unused = {
        *volumes[1:],
        *(() if volumes else ["sampling_rate"]),
        *(["flow_time"] if "time" in found or "date" in found else ()),
        *(["exporter_site"] if "site" in found else ()),
        *(() if "latitude" in found and "longitude" in found else ["latitude", "longitude"]),
    }
    return {name: at for name, at in found.items() if name not in unused}


class Table:
    """Each column is parsed whole. Only where that fails are its cells looked at one by one."""

    def __init__(self, layout: Layout, header: Header, reading: Reading) -> None:
        self._layout, self._header = layout, header
        self._file, self._scope, self._report = reading.file, reading.scope, reading.report
        self.columns = _columns_to_read(header)
        self.contested = [
            name
            for name in header.rivals
            if name in self.columns and (name in ("site", "asn", "address") or header.repeats(name))
        ]
        one_site = "site" not in self.columns and "exporter_site" not in self.columns
        # Akvorado leaves the exporter's site empty unless a classifier sets it.
        is_named = one_site or ("exporter_site" in self.columns and reading.names_site)
        self._site = reading.site if is_named else ""
        self._volume = next((name for name in VOLUMES if name in self.columns), None)
        self._tally = Tally(
            Kind.TRAFFIC if self._volume else layout.kind, self._scope, self._report, one_site=is_named
        )
        self._origins = self._scope.origins
        # ntopng keeps IPv4 addresses as numbers.
        self._numeric = {
            name for name, at in self.columns.items() if "ipv4" in "".join(header.titles[at : at + 1]).lower()
        }
        self._labels: list[Label] = []
        self._numbers: dict[Hashable, int] = {}
        self._parse_time = functools.lru_cache(maxsize=4096)(parse_time)
        self._problems: dict[int, str | ValueError | None] = {}
        self._targets: dict[tuple[str, str, str], tuple[bool, Address | None]] = {}
        meanings = {at: name for name, at in self.columns.items()}
        self._report.columns = [(title, meanings.get(at)) for at, title in enumerate(header.titles) if title]
        self._report.rows = self._report.rows or 0
        for doubt in doubts(header, reading.rule.columns):
            self._warn_once(doubt, doubt)

    def sightings(self) -> Iterator[Sighting]:
        return self._tally.sightings()

    def add(self, chunk: Chunk) -> None:
        self._check_shape(chunk)
        if not (size := len(chunk.lines)):
            return
        self._problems, self._targets = {}, {}
        columns = chunk.columns
        labels = self._label_numbers(chunk)
        families, keys = self._addresses(chunk, labels)
        rows = Rows(
            labels=labels,
            families=families,
            keys=keys,
            times=self._row_times(chunk),
            counts=np.ceil(self._amounts(columns["count"], 1)) if "count" in columns else np.ones(size),
            volumes=self._volumes(chunk),
            places=self._places(chunk, labels),
            rtts=self._round_trips(chunk),
        )
        labels[list(self._problems)] = _DROPPED
        self._report.rows = (self._report.rows or 0) + size - self._report_problems(chunk)
        labels[rows.counts == 0] = _DROPPED
        self._tally.add(rows)

    def _warn_once(self, subject: str, cause: str, line: int | None = None) -> None:
        self._report.warn_once(self._file.path, subject, cause, line)

    def _check_shape(self, chunk: Chunk) -> None:
        """Warn where other columns, or their order, could have changed what is read."""
        titles = self._header.titles
        for line in chunk.overfull[:1]:
            self._warn_once(
                "overfull", "has more cells than the header, so they may be in the wrong columns", line
            )
        for line in chunk.commented[:1]:
            self._warn_once("commented", COMMENT_OR_ROW, line)
        for name in self.contested:
            cells, others = chunk.columns[name], chunk.columns[_RIVAL + name]
            if name not in self._report.warned_of and list(map(str.strip, cells)) != list(
                map(str.strip, others)
            ):
                first, second = (quoted(titles[at[name]]) for at in (self.columns, self._header.rivals))
                cause = f"the column {first} is read as {name}, but {second} could be too, and differs"
                self._warn_once(name, f"{cause}; choose with --column {name}=TITLE")

    def _report_problems(self, chunk: Chunk) -> int:
        """Returns how many of the dropped rows are empty or totals, which are not reported."""
        empty, report = 0, self._report
        for row, problem in sorted(self._problems.items()):
            if problem == OTHER_PREFIX and len(report.examples.get(OTHER_PREFIX, ())) >= MOST_EXAMPLES:
                report.skip(OTHER_PREFIX)
                continue
            cells = [column[row].strip(PADDING) for column in chunk.columns.values()]
            if not any(cells) or _TOTAL in map(str.casefold, cells):
                empty += 1
            elif isinstance(problem, str):
                report.skip(problem, ", ".join(filter(None, cells)), chunk.lines[row])
            else:
                report.malformed(self._file.path, problem, chunk.lines[row])
        return empty

    def _label_numbers(self, chunk: Chunk) -> Ints:
        names = [name for name in _LABEL_COLUMNS if name in chunk.columns]
        keys = chunk.row_keys(names) if names else [()] * len(chunk.lines)
        numbers = np.fromiter(map(self._numbers.get, keys, repeat(_DROPPED)), np.int64, len(keys))
        refused: dict[Hashable, str | ValueError] = {}
        for row in np.flatnonzero(numbers < 0).tolist():
            if (key := keys[row]) not in self._numbers and key not in refused:
                cells = {name: chunk.columns[name][row].strip(PADDING) for name in names}
                if isinstance(label := self._label(cells), Label):
                    self._numbers[key] = self._number(label)
                else:
                    refused[key] = label
            if key in refused:
                self._problems[row] = refused[key]
            else:
                numbers[row] = self._numbers[key]
        if max(len(self._numbers), len(self._labels)) > limits.TABLE_LABELS:
            cause = f"has more than {limits.TABLE_LABELS:,} combinations of site, AS, probe and country"
            raise LimitError(self._file.path, cause)
        return numbers

    def _number(self, label: Label) -> int:
        if (number := self._tally.number(label)) == len(self._labels):
            self._labels.append(label)
        return number

    def _label(self, row: dict[str, str]) -> Label | str | ValueError:
        """The row's label, or the reason to skip it, or what is malformed in it."""
        site = row.get("site") or row.get("exporter_site") or self._site
        if not site or site.casefold() in (_TOTAL, *self._layout.no_site):
            return NO_SITE
        try:
            if len(site) > 255:
                raise ValueError(f"{quoted(site)} is not a site name")
            cells = row.get("target", ""), row.get("target6", ""), row.get("target_asn", "")
            if cells not in self._targets:
                self._targets[cells] = self._target(*cells)
            is_ours, target = self._targets[cells]
            if not is_ours:
                return OTHER_PREFIX
            if row.get("boundary", "").casefold() == "internal":
                return INTERNAL
            return Label(
                site=site,
                asn=cell_asn(row.get("asn", ""), self._header.separator),
                country=optional_country(row.get("country")),
                target=target,
                probe_id=None if is_blank(row.get("probe_id")) else parse_id(row["probe_id"]),
            )
        except ValueError as error:
            return error

    def _target(self, address: str, address6: str, target_asn: str) -> tuple[bool, Address | None]:
        """Whether it may be ours, and the address that stands in for it."""
        target = _parse_target(self._address_text("target", address)) or _parse_target(address6)
        if target := target or self._layout.target:
            return self._scope.wants_target(target), self._scope.stand_in(target)
        # A router gives its own routes the AS 0, or the private AS of the server that announces them.
        asn = cell_asn(target_asn, self._header.separator)
        return not asn or not self._origins or asn in self._origins or is_private_asn(asn), None

    def _address_text(self, column: str, cell: str) -> str:
        """Empty for the zeros that exporters write where they have no address, or have summed over it."""
        text = cell.strip(PADDING)
        if column in self._numeric and text.isdecimal() and len(text) <= 10 and int(text) < 1 << 32:
            text = str(ipaddress.IPv4Address(int(text)))
        return "" if text in _NO_ADDRESS or is_blank(text) else text

    def _addresses(self, chunk: Chunk, labels: Ints) -> tuple[Ints, Bits]:
        """A row that gives a prefix, or a probe's address, gets a new label in place of a key."""
        size = len(labels)
        names = [name for name in ("address", "address6", "prefix") if name in chunk.columns]
        columns = [chunk.columns[name] for name in names]
        plain = ipv4_keys(columns[0]) if columns and "probe_id" not in chunk.columns else None
        if plain is not None and plain.all():
            return np.full(size, 4, np.int8), plain
        families, keys = [0] * size, [0] * size
        for row, (number, *cells) in enumerate(zip(labels.tolist(), *columns, strict=True)):
            if number == _DROPPED:
                continue
            label = self._labels[number]
            text = next(filter(None, map(self._address_text, names, cells)), None)
            try:
                if text is None:
                    if label.asn is None and label.probe_id is None:
                        self._problems[row] = self._why_no_client(chunk, row, cells)
                elif "/" in text or label.probe_id is not None:
                    families[row], keys[row], label = self._by_prefix(text, label)
                    labels[row] = self._number(label)
                else:
                    families[row], keys[row] = _family_and_key(text)
            except ValueError as error:
                if label.asn is None or str(text).casefold() == _TOTAL:
                    self._problems.setdefault(row, error)
                else:
                    self._warn_once("bad address", f"{error}; such rows count by their AS", chunk.lines[row])
        return np.array(families, np.int8), np.array(keys, np.uint64)

    def _why_no_client(self, chunk: Chunk, row: int, cells: list[str]) -> str | ValueError:
        asn = chunk.columns["asn"][row] if "asn" in chunk.columns else ""
        return (
            NO_CLIENT
            if "".join([asn, *cells]).strip(PADDING)
            else ValueError("names no AS, address, prefix or probe")
        )

    def _by_prefix(self, text: str, label: Label) -> tuple[int, int, Label]:
        network = parse_network(text)
        family = network.version
        if label.asn is None and (label.probe_id is not None or network.prefixlen < _SHORTEST_BLOCK[family]):
            asn = self._scope.asn_of(network) if label.probe_id is None else None
            label = label._replace(asn=asn, network=None if asn else network)
        in_one_place = network.prefixlen >= _SHORTEST_IN_ONE_PLACE[family]
        return family, address_key(network.network_address) if in_one_place else 0, label

    def _row_times(self, chunk: Chunk) -> Floats:
        dates, cells = chunk.columns.get("date"), chunk.columns.get("time")
        if dates and cells:
            cells = list(map(_date_and_time, dates, cells))
        if cells := cells or dates:
            return self._times(cells, self._parse_time)
        if cells := chunk.columns.get("flow_time"):
            return self._times(cells, self._flow_time)
        return np.full(len(chunk.lines), self._file.modified)

    def _flow_time(self, text: str) -> float:
        """Some exporters write zero, or the router's uptime."""
        try:
            return self._parse_time(text) or self._file.modified
        except ValueError as error:
            if text != "0":
                self._warn_once("flow_time", f"{error}; such rows get the time of the file")
            return self._file.modified

    def _times(self, cells: Sequence[str], parse: Callable[[str], float]) -> Floats:
        with contextlib.suppress(ValueError):
            if (numbers := whole_numbers(cells)) is None:
                numbers = np.fromiter(map(float, cells), np.float64, len(cells))
            # Epochs in one unit: the least and the greatest then scale alike.
            low, high = (int(extreme) for extreme in (numbers.argmin(), numbers.argmax()))
            first, last = parse_time(cells[low]), parse_time(cells[high])
            for unit in (1, 1e3, 1e6, 1e9):
                if (numbers[low] / unit, numbers[high] / unit) == (first, last):
                    return numbers / unit
        return self._one_by_one(cells, parse, self._file.modified)

    def _volumes(self, chunk: Chunk) -> Floats:
        """Scaled up where one packet in n was sampled. A rate of 0 is an exporter that does not sample."""
        if not self._volume:
            return np.zeros(len(chunk.lines))
        volumes = self._amounts(chunk.columns[self._volume], 0)
        if not (cells := chunk.columns.get("sampling_rate")):
            return volumes
        if (rates := whole_numbers(cells)) is None or not 0 <= rates.min() <= rates.max() <= _LARGEST_AMOUNT:
            rates = self._one_by_one(cells, self._sampling_rate, 1)
        return volumes * np.maximum(rates, 1)

    def _sampling_rate(self, text: str) -> float:
        """1000, 1:1000 or 0.001."""
        rate = self._amount(re.sub(r"^1\s*(?:[:/]|in)\s*", "", text))
        return min(1 / rate, _LARGEST_AMOUNT) if 0 < rate < 1 else rate

    def _places(self, chunk: Chunk, labels: Ints) -> Ints | None:
        if "latitude" not in chunk.columns or "longitude" not in chunk.columns:
            return None
        exact = np.zeros(len(labels), np.bool_)
        if "probe_id" in chunk.columns:
            exact[:] = [n >= 0 and self._labels[n].probe_id is not None for n in labels.tolist()]
        latitudes = self._optional(chunk, "latitude", parse_degrees, 90)
        return place_codes(latitudes, self._optional(chunk, "longitude", parse_degrees, 180), exact)

    def _round_trips(self, chunk: Chunk) -> Floats | None:
        """Tools write -1 where they measured nothing, and 0 for less than a whole millisecond."""
        if "rtt" not in chunk.columns:
            return None
        rtts = self._optional(chunk, "rtt", _milliseconds, _LONGEST_RTT_MS)
        return np.where(rtts < 0, np.nan, np.where(rtts == 0, 0.5, rtts))

    def _optional(self, chunk: Chunk, column: str, parse: Callable[[str], float], most: float) -> Floats:
        """NaN where the cell is blank or bad, which does not cost the row."""
        cells = chunk.columns[column]
        with contextlib.suppress(ValueError):
            values = np.fromiter((float(cell or "nan") for cell in cells), np.float64, len(cells))
            if not (np.abs(values) > most).any():
                return values
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if row in self._problems or is_blank(text := cell.strip(PADDING)) or text == "NA":
                continue
            try:
                if abs(value := parse(text)) > most:
                    raise ValueError(f"{quoted(text)} is beyond {most:,}")
                values[row] = value
            except ValueError as error:
                cause = f"{error}; such rows are read without their {column}"
                self._warn_once(f"bad {column}", cause, chunk.lines[row])
        return values

    def _amounts(self, cells: Sequence[str], default: float) -> Floats:
        amounts = whole_numbers(cells)
        if amounts is not None and amounts.min() >= 0 and amounts.max() <= _LARGEST_AMOUNT:
            return amounts
        return self._one_by_one(cells, self._amount, default)

    def _amount(self, text: str) -> float:
        if not 0 <= (amount := parse_number(text, self._header.separator)) <= _LARGEST_AMOUNT:
            raise ValueError(f"{quoted(text)} is not an amount between 0 and {_LARGEST_AMOUNT:g}")
        return amount

    def _one_by_one(self, cells: Sequence[str], parse: Callable[[str], float], default: float) -> Floats:
        values = []
        for row, cell in enumerate(cells):
            try:
                values.append(default if is_blank(text := cell.strip(PADDING)) else parse(text))
            except ValueError as error:
                self._problems.setdefault(row, error)
                values.append(math.nan)
        return np.array(values, np.float64)


def _date_and_time(date: str, time: str) -> str:
    """A spreadsheet gives a date a time of its own, midnight."""
    date, time = date.strip(PADDING), time.strip(PADDING)
    return f"{date.removesuffix(' 00:00:00')} {time}" if _TIME_OF_DAY.match(time) else time or date


def _milliseconds(text: str) -> float:
    """Tools print three decimals, and no round trip has thousands, so either mark is the decimal one."""
    try:
        return float(text.casefold().removesuffix("ms").replace(",", "."))
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a round trip in ms") from None


def _parse_target(text: str) -> Address | None:
    if is_blank(text):
        return None
    target = plain_address(parse_network(text).network_address)
    return None if target.is_unspecified else target


def _family_and_key(text: str) -> tuple[int, int]:
    with contextlib.suppress(OSError, ValueError):
        packed = socket.inet_pton(socket.AF_INET6 if ":" in text else socket.AF_INET, text)
        if key := int.from_bytes(packed[:8]):
            return 4 if len(packed) == 4 else 6, key
    address = plain_address(parse_address(text))
    return address.version, address_key(address)
