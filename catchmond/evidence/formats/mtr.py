"""mtr's reports as CSV, JSON or text. They show the way in only if they were made from outside, to the prefix.

mtr does not say where it ran. Unless the file's name or rule gives the AS, its first public router stands in.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from catchmond.base import limits
from catchmond.base.errors import InputError
from catchmond.base.tables import Header, find_header, rows
from catchmond.base.values import Address, parse_time, quoted
from catchmond.evidence.parsing.fields import address_or_none, only_value_errors, optional_rtt, parse_id
from catchmond.evidence.parsing.format import Fit, Format, Json, Objects, Reading
from catchmond.evidence.parsing.hops import Reply, first_public, hops_of, host_name
from catchmond.evidence.records import Record, Traceroute
from catchmond.evidence.report import OTHER_PREFIX

_COLUMNS = dict.fromkeys(("mtr_version", "start_time", "host", "hop", "ip", "best"), ())
_OLD_CSV = re.compile(r"MTR\.[\d.]+([,;])\d+\1OK\1")
_TEXT_HEADER = re.compile(r"^HOST: .*\b(Loss%|Snt|Best|Avg)", re.MULTILINE)
_TEXT_HOP = re.compile(r"\s*(\d{1,3})\.(?:\|--)? +(?:AS\S+ +)?(\S+(?: \(\S+\))?)(.*)")
_OTHER_OUTPUT = re.compile(r"<MTR SRC=|^h \d+ [\da-f.:]+$", re.MULTILINE)


class _Hop(NamedTuple):
    number: int
    name: str
    best: float | None


class _Run(NamedTuple):
    """`target` is empty where the output does not give it."""

    line: int
    time: float
    target: str
    hops: list[_Hop]


def _address(name: str) -> Address | None:
    """-b writes `name (address)`."""
    return address_or_none(name.rpartition("(")[2].rstrip(")"))


def _traces(runs: Iterable[_Run], reading: Reading) -> Iterator[Record]:
    report, found = reading.report, False
    for run in runs:
        replies = [Reply(hop.number, _address(hop.name), optional_rtt(hop.best)) for hop in run.hops]
        if any(hop.name != "???" and not reply.address for hop, reply in zip(run.hops, replies, strict=True)):
            cause = "mtr gave names for hops, which count as silent; run it with -n or -b"
            report.warn_once(reading.path, "names", cause, run.line)
        target = _address(run.target) or (replies[-1].address if replies else None)
        try:
            hops, rtt_ms = hops_of(replies, target)
        except ValueError as error:
            report.malformed(reading.path, error, run.line)
            continue
        source = first_public(hops, target)
        trace = Traceroute(
            time=run.time,
            probe_id=0,
            host=host_name("mtr", source, reading.asn),
            asn=reading.asn,
            source=source,
            target=target,
            hops=hops,
            rtt_ms=rtt_ms,
        )
        for record in reading.wanted([trace], run.line):
            found = True
            yield record
    if not found and report.skipped[OTHER_PREFIX]:
        raise InputError(
            reading.path,
            "is mtr output, and none of its traces goes to a monitored prefix. Its hops are routers, not "
            "clients; run mtr from a client's network to an address in the prefix",
        )


def _csv_header(reading: Reading) -> Header | None:
    if old := _OLD_CSV.match(reading.head):
        columns = {"start_time": 1, "host": 3, "hop": 4, "ip": 5}
        return Header(line=0, separator=old[1], width=6, columns=columns)
    needed = {"mtr_version", "hop", "ip"}
    return find_header(reading.file, _COLUMNS, needed.issubset) if reading.head else None


def _csv_runs(reading: Reading, header: Header) -> Iterator[_Run]:
    """Rows may come in any order, as after sorting in a spreadsheet."""
    runs = defaultdict(list)
    for number, row in rows(reading.file, header):
        runs[row.get("start_time"), row.get("host", "")].append((number, row))
    for (started, target), some in runs.items():
        line, hops = some[0][0], list[_Hop]()
        try:
            for _, row in some:
                _append(hops, _Hop(parse_id(row["hop"], "a hop"), row["ip"], _best(row.get("best"))))
            yield _Run(
                line,
                parse_time(started) if started else reading.file.modified,
                target,
                sorted(hops, key=lambda hop: hop.number),
            )
        except ValueError as error:
            reading.report.malformed(reading.path, error, line)


def _append(hops: list[_Hop], hop: _Hop) -> None:
    if len(hops) >= limits.PATH_HOPS:
        raise ValueError(f"the traceroute is longer than {limits.PATH_HOPS} hops")
    hops.append(hop)


def _best(cell: object) -> float | None:
    with suppress(ValueError):
        return float(str(cell).replace(",", ".")) or 0.05  # the text has one decimal
    return None


def _text_runs(reading: Reading) -> Iterator[_Run]:
    run, time, titles = None, reading.file.modified, list[str]()
    for number, line in enumerate(reading.file.lines(), 1):
        try:
            if line.startswith("Start: "):
                time = parse_time(line.removeprefix("Start: "))
            elif line.startswith("HOST: "):
                yield from [run] if run else []
                run, titles = _Run(number, time, "", []), line.split()[2:]
            elif run and (hop := _TEXT_HOP.match(line)):
                best = dict(zip(titles, hop[3].split(), strict=False)).get("Best")
                _append(run.hops, _Hop(int(hop[1]), hop[2], _best(best)))
        except ValueError as error:
            reading.report.malformed(reading.path, error, number)
    yield from [run] if run else []


def _read(reading: Reading) -> Iterator[Record]:
    header = _csv_header(reading)
    return _traces(_csv_runs(reading, header) if header else _text_runs(reading), reading)


@only_value_errors("mtr's report")
def _json_run(line: int, item: Json, time: float) -> _Run:
    hubs: Sequence[Json] = item["report"]["hubs"]
    hops = [_Hop(parse_id(hub["count"], "a hop"), str(hub["host"]), _best(hub.get("Best"))) for hub in hubs]
    if not isinstance(target := item["report"]["mtr"]["dst"], str):
        raise ValueError(f"{quoted(target)} is not a target")
    return _Run(line, time, target, hops)


def _json_runs(objects: Objects, reading: Reading) -> Iterator[_Run]:
    for line, item in objects:
        try:
            yield _json_run(line, item, reading.file.modified)
        except ValueError as error:
            reading.report.malformed(reading.path, error, line)


def _refusal(reading: Reading) -> str | None:
    return (
        "is mtr's XML or raw output; use `mtr -n --json` or --csv"
        if _OTHER_OUTPUT.search(reading.head)
        else None
    )


MTR = Format(
    name="mtr",
    fits=lambda reading: Fit.certain_if(_TEXT_HEADER.search(reading.head) or _csv_header(reading)),
    read=_read,
    fits_object=lambda item: isinstance(report := item.get("report"), dict) and "mtr" in report,
    read_objects=lambda objects, reading: _traces(_json_runs(objects, reading), reading),
    refusal=_refusal,
)
