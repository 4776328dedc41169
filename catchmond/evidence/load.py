"""Evidence from the files that a command was given. They count as of their own time, and never expire."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from catchmond.base.values import first_few, quoted
from catchmond.config.evidence import FileRule
from catchmond.config.prefix import PrefixConfig
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.formats.read import read_records
from catchmond.evidence.outcome import USEFUL, Outcome
from catchmond.evidence.records import BgpPeerDown, Probe, Record, Sighting
from catchmond.evidence.report import (
    MALFORMED,
    NO_CLIENT,
    NO_SITE,
    OTHER_PREFIX,
    REASONS,
    UNKNOWN_AS,
    ReadReport,
)
from catchmond.evidence.scope import Scope
from catchmond.evidence.store.evidence_store import EvidenceStore
from catchmond.topology.reference import Topology

_NAMES_SHOWN = 5


def load_evidence(
    paths: Iterable[Path],
    prefix: PrefixConfig,
    topology: Topology,
    warn: Callable[[str], None],
    probes: Iterable[Probe] = (),
    rules: Sequence[FileRule] = (),
) -> EvidenceStore:
    """Each file is a source of its own in `outcomes`. A probe list holds for files before it too."""
    scope = Scope.of([prefix], {prefix.prefix.version: topology})
    known = {probe.id: probe for probe in probes}
    files = []
    for path in paths:  # each is read once, because it may be a pipe
        report = ReadReport()
        files.append(
            (path, report, [record for batch in read_records(path, scope, report, rules) for record in batch])
        )
        known |= {probe.id: probe for probe in report.probes}
    store, index = EvidenceStore(prefix, topology, known), SiteIndex(prefix, topology)
    for path, report, records in files:
        before = store.outcome_counts()
        store.add(str(path), records)
        outcomes = store.outcome_counts() - before
        for warning in report.warnings:
            warn(warning)
        losses = _losses(report, records, index)
        if not report.probes and not any(outcomes[outcome] for outcome in USEFUL):
            reasons = losses or _why_nothing(report, outcomes, records, prefix)
            warn(f"{path}: gave no evidence: {'; '.join(reasons)}")
        else:
            for loss in losses:
                warn(f"{path}: {loss}")
    return store


def _losses(report: ReadReport, records: list[Record], index: SiteIndex) -> list[str]:
    """What the operator could put right, whether or not the rest of the file was of use."""
    losses = []
    names = {record.site for record in records if isinstance(record, Sighting)}
    if unknown := sorted(name for name in names if not index.named(name)):
        shown = first_few(map(quoted, unknown), _NAMES_SHOWN)
        losses.append(f"no site is called {shown}; list other names of a site under identify.names")
    if rows := report.skipped[NO_SITE]:
        losses.append(f"rows without a site were skipped ({rows:,})")
    if rows := report.skipped[NO_CLIENT]:
        losses.append(f"rows with neither a client's address nor a known AS were skipped ({rows:,})")
    if rows := report.skipped[UNKNOWN_AS]:
        if index.topology.prefix_to_as is None:
            losses.append(f"placing its addresses ({rows:,}) needs topology.prefix_to_as")
        elif not records:
            losses.append(f"topology.prefix_to_as has no AS for any of its addresses ({rows:,})")
    return losses


def _why_nothing(
    report: ReadReport, outcomes: Counter[Outcome], records: list[Record], prefix: PrefixConfig
) -> list[str]:
    if outcomes:
        return [
            f"{outcome.meaning.replace('`', '')} ({count:,})" for outcome, count in outcomes.most_common(3)
        ]
    if (
        report.skipped
        and not records
        and OTHER_PREFIX not in report.skipped
        and MALFORMED not in report.skipped
    ):
        return [f"{REASONS[reason]} ({count:,})" for reason, count in report.skipped.most_common(3)]
    if report.skipped.keys() == {MALFORMED} and not records:
        return ["every record is malformed"]
    if report.skipped or any(not isinstance(record, BgpPeerDown) for record in records):
        return [f"it holds nothing about {prefix.name}"]
    return ["it holds no records"]
