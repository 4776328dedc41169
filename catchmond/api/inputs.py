"""The inputs that all commands share, and the readers of those given as files."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from catchmond.base.files import InputFile
from catchmond.base.progress import Progress, no_progress
from catchmond.base.tables import ASN_SPELLINGS, require_header, rows
from catchmond.catchment.estimate import Estimator
from catchmond.catchment.problem import Problem
from catchmond.catchment.result import Catchment
from catchmond.config.schema import Config, Model
from catchmond.evidence.formats.probes import find_probe_header, read_probes
from catchmond.evidence.observation import Evidence
from catchmond.evidence.parsing.fields import cell_asn
from catchmond.evidence.parsing.json_items import is_json
from catchmond.evidence.records import Probe
from catchmond.evidence.report import ReadReport
from catchmond.topology.clients import Clients
from catchmond.topology.reference import Topology

File = str | os.PathLike[str]
Files = File | Iterable[File]
ClientRows = File | Iterable[Mapping[str, Any]] | Clients
"""A table as for `--clients`, or its rows."""

log = logging.getLogger("catchmond")


@dataclass(frozen=True, kw_only=True)
class Reporter:
    """Where warnings, notes and progress go."""

    warn: Callable[[str], None] = log.warning
    note: Callable[[str], None] = log.info
    progress: Callable[[str], AbstractContextManager[Progress]] = lambda _: nullcontext(no_progress)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """`problem` has the configured weights."""

    config: Config
    problem: Problem
    evidence: Evidence
    reporter: Reporter = field(default_factory=Reporter)

    def catchment(self, model: Model | None = None, any_length: bool = False) -> Catchment:
        """Options that are not given come from the configuration."""
        with self.reporter.progress("Inferring"):
            return Estimator.of(self.config, model, any_length).catchment(self.problem, self.evidence)


def paths_of(files: Files) -> list[Path]:
    return [Path(files)] if isinstance(files, str | os.PathLike) else [Path(file) for file in files]


def clients_of(rows: ClientRows, topology: Topology) -> Clients:
    if isinstance(rows, Clients):
        return rows
    return topology.clients(Path(rows) if isinstance(rows, str | os.PathLike) else rows)


def probes_in(file: File | None, warn: Callable[[str], None]) -> list[Probe]:
    report = ReadReport()
    probes = read_probes(Path(file), report) if file else []
    for warning in report.warnings:
        warn(warning)
    return probes


def vantage_asns_in(path: Path, family: int, warn: Callable[[str], None]) -> set[int]:
    """From a list of probes, or a table with an `asn` column."""
    problems, asns = ReadReport(), set()
    with InputFile(path) as file:
        if is_json(file) or find_probe_header(file):
            asns = {probe.asn(family) for probe in read_probes(path, problems) if probe.connected}
        else:
            header = require_header(
                file, {"asn": ASN_SPELLINGS}, lambda columns: "asn" in columns, "an 'asn' column"
            )
            for line, row in rows(file, header):
                try:
                    asns.add(cell_asn(row["asn"], header.separator))
                except ValueError as error:
                    problems.malformed(path, error, line)
            problems.conclude(path)
    for warning in problems.warnings:
        warn(warning)
    return set(filter(None, asns))
