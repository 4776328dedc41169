"""What a file was taken for, and what became of its records."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from catchmond.base.values import format_time, printable
from catchmond.config.evidence import FileRule
from catchmond.config.prefix import PrefixConfig
from catchmond.evidence.attribution.vantages import kind_of
from catchmond.evidence.formats.read import read_records
from catchmond.evidence.outcome import USEFUL, Outcome
from catchmond.evidence.records import (
    BgpPeerDown,
    BgpRoute,
    BgpView,
    BgpWithdrawal,
    DnsAnswer,
    Probe,
    Record,
    Sighting,
)
from catchmond.evidence.report import MOST_EXAMPLES, REASONS, ReadReport
from catchmond.evidence.scope import Scope
from catchmond.evidence.store.evidence_store import EvidenceStore
from catchmond.topology.reference import Topology

_RECORDS_SEARCHED_FOR_EXAMPLES = 20_000


@dataclass(frozen=True, kw_only=True)
class ReasonCount:
    """How many rows or records were skipped for one reason, or had one outcome."""

    reason: str
    meaning: str
    count: int
    examples: list[str]


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """A table's `rows` are summed into `records`. What was `skipped` never became a record.

    `outcomes`, `useful` and `observations` are known only with a prefix to attribute the records to.
    """

    file: str
    format: str
    containers: list[str]
    columns: list[dict[str, str | None]]
    rows: int | None
    records: int
    probes: int
    kinds: dict[str, int]
    first_time: str | None
    last_time: str | None
    skipped: list[ReasonCount]
    outcomes: list[ReasonCount]
    useful: int | None
    observations: int | None
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def inspect_file(
    path: Path,
    prefix: PrefixConfig | None = None,
    topology: Topology | None = None,
    probes: Iterable[Probe] = (),
    rules: Sequence[FileRule] = (),
) -> Inspection:
    scope = (
        Scope.of([prefix], {prefix.prefix.version: topology}) if prefix and topology else Scope.everything()
    )
    report, kinds, times = ReadReport(), Counter[str](), list[float]()
    records: list[Record] = []
    for batch in read_records(path, scope, report, rules):
        kinds.update(kind_of(record).value for record in batch if not isinstance(record, BgpView))
        times = [extreme([*times, *(record.time for record in batch)]) for extreme in (min, max)]
        if prefix:  # without one nothing is skipped, and a table dump is too large to hold
            records += batch
    outcomes: list[ReasonCount] = []
    observations = None
    if prefix and topology:
        known = {probe.id: probe for probe in (*probes, *report.probes)}
        store = EvidenceStore(prefix, topology, known)
        store.add("", records)
        counts, observations = store.outcome_counts(), len(store.evidence().observations)
        examples = _examples(EvidenceStore(prefix, topology, known), records, counts)
        outcomes = [
            ReasonCount(
                reason=outcome.value, meaning=outcome.meaning, count=count, examples=examples[outcome]
            )
            for outcome, count in counts.most_common()
        ]
    return Inspection(
        file=str(path),
        format=report.format,
        containers=report.containers,
        columns=[{"title": title, "read_as": name} for title, name in report.columns],
        rows=report.rows,
        records=report.records,
        probes=len(report.probes),
        kinds=dict(kinds),
        first_time=format_time(times[0]) if times else None,
        last_time=format_time(times[1]) if times else None,
        skipped=[
            ReasonCount(
                reason=reason, meaning=REASONS[reason], count=count, examples=report.examples.get(reason, [])
            )
            for reason, count in report.skipped.most_common()
        ],
        outcomes=outcomes,
        useful=None if observations is None else sum(one.count for one in outcomes if one.reason in USEFUL),
        observations=observations,
        warnings=report.warnings,
    )


def _examples(
    store: EvidenceStore, records: list[Record], counts: Counter[Outcome]
) -> dict[Outcome, list[str]]:
    """Adds the records to an empty store one by one, which shows the outcome of each."""
    examples: dict[Outcome, list[str]] = {outcome: [] for outcome in counts}
    for record in records[:_RECORDS_SEARCHED_FOR_EXAMPLES]:
        store.outcomes.clear()
        store.add("", [record])
        for outcome in store.outcome_counts().keys() & examples.keys():
            if len(examples[outcome]) < MOST_EXAMPLES:
                examples[outcome].append(printable(_described(record))[:200])
        if all(len(examples[outcome]) >= min(count, MOST_EXAMPLES) for outcome, count in counts.items()):
            break
    return examples


def _described(record: Record) -> str:
    if isinstance(record, BgpRoute):
        path = (
            f"{{{','.join(map(str, sorted(hop)))}}}" if isinstance(hop, frozenset) else str(hop)
            for hop in record.path
        )
        return f"{record.peer}: {record.prefix} by {' '.join(path)}"
    if isinstance(record, BgpWithdrawal):
        return f"{record.peer}: {record.prefix}"
    if isinstance(record, BgpPeerDown | BgpView):
        return format_time(record.time)
    if isinstance(record, Sighting):
        who = f"probe {record.probe_id}" if record.probe_id else record.network or f"AS{record.asn}"
        return f"{who} at {record.site}"
    seen = ", ".join(record.identities) if isinstance(record, DnsAnswer) else ""
    who = record.host or f"probe {record.probe_id}"
    return f"{who}: {seen}" if seen else f"{who}: {record.rtt_ms:g} ms" if record.rtt_ms else who
