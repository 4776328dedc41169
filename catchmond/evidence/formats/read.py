"""Reads any file of evidence. The format is told from the content. A new one needs a module and a line here."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path

from catchmond.base.errors import InputError
from catchmond.base.files import InputFile
from catchmond.base.values import quoted
from catchmond.config.evidence import FileRule
from catchmond.evidence.formats import (
    atlas_results,
    bgpdump,
    bgpkit,
    bgpreader,
    globalping,
    mrt,
    mtr,
    probes,
    ripestat,
    ris_live,
    scamper,
    traffic,
)
from catchmond.evidence.formats.tables import (
    clients,
    json_rows,
    manycastr,
    nfdump,
    observations,
    probe_table,
    verfploeter,
)
from catchmond.evidence.parsing.format import Fit, Format, Json, Reading, rule_for
from catchmond.evidence.parsing.json_items import json_items
from catchmond.evidence.records import Record
from catchmond.evidence.report import ReadReport
from catchmond.evidence.scope import Scope

__all__ = ["FORMATS", "ReadReport", "Scope", "read_records", "records_of"]

FORMATS = (
    mrt.MRT,
    bgpdump.BGPDUMP,
    bgpreader.BGPREADER,
    bgpkit.BGPKIT,
    ris_live.RIS_LIVE,
    ripestat.RIPESTAT,
    atlas_results.ATLAS_RESULTS,
    probes.ATLAS_PROBES,
    globalping.GLOBALPING,
    mtr.MTR,
    scamper.SCAMPER,
    traffic.PCAP,
    traffic.PCAPNG,
    verfploeter.FORMAT,
    manycastr.FORMAT,
    nfdump.FORMAT,
    observations.FORMAT,
    probe_table.FORMAT,
    clients.FORMAT,
    json_rows.FORMAT,
)
"""Of those that fit equally well, the first is taken."""

_BATCH = 5000
_MOST_UNKNOWN_OBJECTS = 1000
_HOW_TO_FORCE = "choose with --input-format or evidence.files"
_KNOWN_JSON = "an Atlas result or probe, a BGP message, a flow, or the output of Globalping, mtr or scamper"


def read_records(
    path: Path, scope: Scope, report: ReadReport, rules: Sequence[FileRule] = ()
) -> Iterator[list[Record]]:
    """Batches of the records within `scope`. Raises InputError if the file is of no known format."""
    with InputFile(path) as file:
        report.containers = file.containers
        if file.sheets:
            report.warn(path, f"has several tables ({file.sheets}); only the first is read")
        records = records_of(file, scope, report, rules)
        while batch := list(islice(records, _BATCH)):
            report.records += len(batch)
            yield batch
        report.cut_off |= file.cut_off
    report.conclude(path)


def records_of(
    file: InputFile, scope: Scope, report: ReadReport, rules: Sequence[FileRule] = ()
) -> Iterator[Record]:
    reading = Reading(file=file, scope=scope, report=report, rule=rule_for(file.path, rules))
    forced = _forced(reading)
    if reading.is_json and (not forced or forced.read_objects):
        return _json_records(reading, forced)
    format = forced or _recognised(reading)
    if not format.read:
        raise InputError(file.path, f"is not JSON, which the format {format.name} is")
    report.format = format.name
    return iter(format.read(reading))


def _forced(reading: Reading) -> Format | None:
    by_name = {format.name: format for format in FORMATS}
    if (name := reading.rule.format) and name not in by_name:
        raise InputError(reading.path, f"no format is called {quoted(name)}; there are {', '.join(by_name)}")
    return by_name[name] if name else None


def _recognised(reading: Reading) -> Format:
    fits = {format: fit for format in FORMATS if (fit := format.fits(reading))}
    if not fits:
        raise InputError(reading.path, _what_is_wrong(reading))
    best = max(fits, key=fits.__getitem__)
    _warn_of_rivals(
        reading, best, (one for one, fit in fits.items() if fit == fits[best] or fits[best] < Fit.CERTAIN)
    )
    return best


def _warn_of_rivals(reading: Reading, best: Format, fitting: Iterable[Format]) -> None:
    if rivals := " or ".join(format.name for format in fitting if format is not best):
        cause = f"is read as {best.name}, but could also be {rivals}; {_HOW_TO_FORCE}"
        reading.report.warn_once(reading.path, "format", cause)


def _what_is_wrong(reading: Reading) -> str:
    if refusal := next(filter(None, (format.refusal(reading) for format in FORMATS)), None):
        return refusal
    start = reading.file.head_text.strip()
    if not start:
        return "is cut off or damaged" if reading.file.cut_off else "is empty"
    if start.startswith("<"):
        return "is a web page or XML; perhaps the download failed"
    return (
        f"is of no known format (it starts with {quoted(start.splitlines()[0], 40)}). A table needs a header "
        "line with a 'site' column and an 'asn', 'address' or 'prefix' column; --column maps other titles"
    )


def _json_records(reading: Reading, forced: Format | None) -> Iterator[Record]:
    for format, run in groupby(_json_objects(reading, forced), key=lambda found: found[0]):
        assert format.read_objects
        yield from format.read_objects((found[1:] for found in run), reading)
    reading.report.format = reading.report.format or "json"


def _json_objects(reading: Reading, forced: Format | None) -> Iterator[tuple[Format, int, Json]]:
    report, unknown = reading.report, 0
    formats = [format for format in FORMATS if format.read_objects]
    for line, item in json_items(reading.file, report):
        if fitting := [forced] if forced else [format for format in formats if format.fits_object(item)]:
            _warn_of_rivals(reading, fitting[0], fitting)
            report.format = report.format or fitting[0].name
            yield fitting[0], line, item
            continue
        unknown += 1
        if not report.format and unknown > _MOST_UNKNOWN_OBJECTS:
            break
        report.malformed(reading.path, f"is not {_KNOWN_JSON}", line)
    if unknown and not report.format:
        raise InputError(reading.path, f"is JSON, but not {_KNOWN_JSON}")
