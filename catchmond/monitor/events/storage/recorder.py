"""What the detectors hand to the journal, and get back from it after a restart."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

from catchmond.evidence.observation import Kind
from catchmond.monitor.events.detect.detector import Detector, Memory
from catchmond.monitor.events.event import Event, build
from catchmond.monitor.events.storage.archive import SharePoint, as_json
from catchmond.monitor.events.storage.journal import Journal, Key, Rows, readable
from catchmond.monitor.events.vantages.churn import VIEWS, Churn, ChurnRates
from catchmond.monitor.events.vantages.vantage_state import VantageState
from catchmond.monitor.history import observation_row, row_observation
from catchmond.monitor.snapshot import Snapshot

_QUIET_POINT_SECONDS = 300.0
_PLAIN_TRACK_FIELDS = [
    field for field in fields(VantageState) if field.name not in ("latest", "baseline", "earlier")
]
_plain_values = attrgetter(*(field.name for field in _PLAIN_TRACK_FIELDS))


class Recorder:
    """One prefix's detector, and what of it has been saved."""

    def __init__(self, prefix: str, detector: Detector | None = None) -> None:
        self.prefix, self.detector = prefix, detector or Detector()
        self._saved_memory: Memory | None = None
        self._last_point: SharePoint | None = None

    def note_history(self, journal: Journal, snapshot: Snapshot, holding: Sequence[Event]) -> None:
        now, last = snapshot.time, self._last_point
        point = SharePoint.of(snapshot.catchment, now, self.detector.shift.moved.share)
        same = last and (last.sites, last.moved_share) == (point.sites, point.moved_share)
        if not (last and same and 0 <= now - last.time < _QUIET_POINT_SECONDS):
            self._last_point = point
            journal.put_point(self.prefix, point)
        lost = sorted({*self.detector.memory.down, *(e.subject for e in holding if e.kind == "site_lost")})
        sites = dict(sorted(self.detector.memory.announcements.items()))
        journal.put_evidence(self.prefix, now, snapshot.evidence, as_json({"sites": sites, "lost": lost}))

    def rows(self, *, everything: bool = False) -> dict[Key, Any]:
        """Those that changed since the last call."""
        panel, memory = self.detector.panel, self.detector.memory
        vantages, panel.unsaved = set(panel.tracks) if everything else panel.unsaved, set()
        rows: dict[Key, Any] = {
            ("track", self.prefix, vantage): _track_row(track)
            if (track := panel.tracks.get(vantage))
            else None
            for vantage in vantages
        }
        kinds, panel.unsaved_churn = set(panel.churn) if everything else panel.unsaved_churn, set()
        rows |= {("churn", self.prefix, kind.value): _churn_row(panel.churn[kind]) for kind in kinds}
        if everything or memory != self._saved_memory:
            rows["memory", self.prefix, ""] = copy = asdict(memory)
            self._saved_memory = Memory(**copy)
        return rows

    def deletions(self) -> dict[Key, Any]:
        panel = self.detector.panel
        tracks = (("track", self.prefix, vantage) for vantage in (*panel.tracks, *panel.unsaved))
        return dict.fromkeys(
            [*tracks, *(("churn", self.prefix, kind.value) for kind in Kind), ("memory", self.prefix, "")]
        )


def restored(rows: Rows) -> dict[str, Recorder]:
    tracks: dict[str, dict[str, VantageState]] = defaultdict(dict)
    for prefix, vantage, track in readable(rows["track"], _row_track):
        tracks[prefix][vantage] = track
    memories = {prefix: one for prefix, _, one in readable(rows["memory"], lambda _, row: build(Memory, row))}
    churn: dict[str, dict[Kind, Churn]] = defaultdict(dict)
    for prefix, _, (kind, learned) in readable(rows["churn"], _row_churn):
        churn[prefix][kind] = learned
    return {
        name: Recorder(name, Detector(tracks[name], memories.get(name), churn[name]))
        for name in {*tracks, *memories}
    }


def _churn_row(churn: Churn) -> dict[str, Any]:
    """Rates are replaced and never changed, so the row may share them."""
    rates = {view: dict(vars(getattr(churn, view))) for view in VIEWS}
    return vars(churn) | rates | {"pending": list(churn.pending)}


def _row_churn(kind: str, row: dict[str, Any]) -> tuple[Kind, Churn]:
    parts = {name: build(ChurnRates, row[name]) for name in VIEWS}
    return Kind(kind), replace(build(Churn, row | parts), pending=list(row["pending"]))


@lru_cache(maxsize=64)  # vantage points that answered together are mostly in the same state
def _without_defaults(values: tuple[object, ...]) -> dict[str, Any]:
    return {f.name: value for f, value in zip(_PLAIN_TRACK_FIELDS, values, strict=True) if value != f.default}


def _track_row(track: VantageState) -> dict[str, Any]:
    row = _without_defaults(_plain_values(track)).copy()
    row["latest"] = observation_row(track.latest)
    if track.baseline is not track.latest:
        row["baseline"] = track.baseline and observation_row(track.baseline)
    if track.earlier:
        row["earlier"] = observation_row(track.earlier)
    return row | {"excess": track.excess} if track.confirmed else row


def _row_track(vantage: str, row: dict[str, Any]) -> VantageState:
    latest = row_observation(vantage, row["latest"])
    baseline = row["baseline"] and row_observation(vantage, row["baseline"]) if "baseline" in row else latest
    plain = {field.name: row[field.name] for field in _PLAIN_TRACK_FIELDS if field.name in row}
    plain.setdefault("excess", float(row.get("confirmed", False)))  # the first release believed all of them
    earlier = row_observation(vantage, row["earlier"]) if "earlier" in row else None
    return VantageState(latest=latest, baseline=baseline, earlier=earlier, **plain)
