"""Writes and prunes the time series of history.sqlite3: shares, observations and deployments."""

import json
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

from pydantic_core import PydanticSerializationError, to_json

from catchmond.catchment.result import Catchment
from catchmond.config.shifts import ShiftsConfig
from catchmond.evidence.observation import Evidence, Observation
from catchmond.monitor.history import DAMAGED_ROW, observation_row, row_observation

SLOT_SECONDS = 5
_FULL_DETAIL_SECONDS, _THINNED_SLOTS = 86400, 1800 // SLOT_SECONDS
_ROWS_PER_STATEMENT = 100

Stored = dict[str, Observation | None]
"""By vantage. None is a withdrawn route."""


@dataclass(frozen=True, kw_only=True)
class SharePoint:
    """`sites` holds each site's share with its lower and upper bound, and then its interval if it has one."""

    time: float
    moved_share: float
    sites: dict[str, list[float]]

    @classmethod
    def of(cls, catchment: Catchment, time: float, moved_share: float) -> "SharePoint":
        sites = {
            site: [
                load.share,
                load.certain_share,
                load.possible_share,
                *catchment.share_intervals.get(site, ()),
            ]
            for site, load in catchment.loads.items()
        }
        rounded = {site: [round(float(share), 4) for share in shares] for site, shares in sites.items()}
        return cls(time=time, moved_share=round(moved_share, 4), sites=rounded)

    def document(self) -> dict[str, Any]:
        names = ("share", "certain_share", "possible_share", "low", "high")
        sites = {site: dict(zip(names, shares, strict=False)) for site, shares in self.sites.items()}
        return {"time": self.time, "moved_share": self.moved_share, "sites": sites}


def as_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def quick_json(value: object) -> str:
    """Reads back as `as_json` does, but may be spelled otherwise, so never compare it as text."""
    try:
        return to_json(value).decode()
    except PydanticSerializationError:  # a lone surrogate
        return as_json(value)


def insert_rows(db: sqlite3.Connection, command: str, rows: Sequence[tuple[object, ...]]) -> None:
    """Many in each statement, since every statement gives up the GIL and must wait to get it back."""
    for start in range(0, len(rows), _ROWS_PER_STATEMENT):
        some = rows[start : start + _ROWS_PER_STATEMENT]
        places = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
        db.execute(f"{command} VALUES {places}", list(chain(*some)))


def write_point(db: sqlite3.Connection, prefix: str, point: SharePoint) -> None:
    row = (prefix, int(point.time // SLOT_SECONDS), point.moved_share, as_json(vars(point)))
    db.execute("REPLACE INTO shares VALUES (?, ?, ?, ?)", row)


def read_points(
    db: sqlite3.Connection, prefix: str, since: float, until: float, most: int
) -> list[SharePoint]:
    """Of each stretch the point where most had moved, so that thinning hides no shift."""
    span = "FROM shares WHERE prefix = ?1 AND slot BETWEEN ?2 AND ?3"
    first, last, count = db.execute(
        f"SELECT min(slot), max(slot), count(*) {span}",
        (prefix, since / SLOT_SECONDS - 1, until / SLOT_SECONDS),
    ).fetchone()
    if not count:
        return []
    width = 1 if count <= most else (last - first) // most + 1
    query = f"SELECT point, max(moved + (slot - ?2) * 1e-12) {span} GROUP BY (slot - ?2) / ?4 ORDER BY slot"
    points = []
    for text, _ in db.execute(query, (prefix, first, last, width)):
        with suppress(*DAMAGED_ROW):
            points.append(SharePoint(**json.loads(text)))
    return points


def read_current(db: sqlite3.Connection, prefix: str) -> Stored:
    stored: Stored = {}
    query = "SELECT vantage, observation FROM observations WHERE prefix = ? AND until IS NULL"
    for vantage, text in db.execute(query, (prefix,)):
        stored[vantage] = None
        with suppress(*DAMAGED_ROW):
            stored[vantage] = row_observation(vantage, json.loads(text))
    return stored


def write_evidence(
    db: sqlite3.Connection, prefix: str, time: float, evidence: Evidence, old: Stored
) -> Stored:
    """Returns what the current rows then hold."""
    new: Stored = dict.fromkeys(route.vantage for route in evidence.lost)
    new |= {seen.vantage: seen for seen in evidence.observations}
    changed = {v: seen for v, seen in new.items() if v not in old or _differs(old[v], seen)}
    db.executemany(
        "UPDATE observations SET until = ? WHERE prefix = ? AND vantage = ? AND until IS NULL",
        ((time, prefix, vantage) for vantage in old if vantage in changed or vantage not in new),
    )
    rows = [(prefix, v, time, seen and quick_json(observation_row(seen))) for v, seen in changed.items()]
    insert_rows(db, "INSERT INTO observations (prefix, vantage, since, observation)", rows)
    return {vantage: seen if vantage in changed else old[vantage] for vantage, seen in new.items()}


def _differs(old: Observation | None, new: Observation | None) -> bool:
    if old is new or old is None or new is None:
        return old is not new
    if (old.sites, old.path, old.asn, old.origin_hops) != (new.sites, new.path, new.asn, new.origin_hops):
        return True
    if new.rtt_ms is not None and (
        old.rtt_ms is None or max(old.rtt_ms, new.rtt_ms) > 2 * min(old.rtt_ms, new.rtt_ms) + 20
    ):
        return True
    return new.volume > 4 * old.volume or old.volume > 4 * new.volume


def write_deployment(db: sqlite3.Connection, prefix: str, time: float, deployment: str) -> None:
    current = "prefix = ? AND until IS NULL"
    if db.execute(f"SELECT deployment FROM deployments WHERE {current}", (prefix,)).fetchone() != (
        deployment,
    ):
        db.execute(f"UPDATE deployments SET until = ? WHERE {current}", (time, prefix))
        db.execute("INSERT INTO deployments VALUES (?, ?, NULL, ?)", (prefix, time, deployment))


def prune(db: sqlite3.Connection, now: float, rules: ShiftsConfig, prefixes: list[str]) -> None:
    """SQLite reuses the freed pages, so the file stops growing."""
    oldest = now - rules.retention
    for table in ("observations", "deployments"):
        db.execute(
            f"UPDATE {table} SET until = ? WHERE until IS NULL AND prefix NOT IN (SELECT value FROM json_each(?))",
            (now, as_json(prefixes)),
        )
    db.execute("DELETE FROM shares WHERE slot < ?", (oldest / SLOT_SECONDS,))
    db.execute(
        "DELETE FROM shares WHERE slot < ?1 AND (prefix, slot) NOT IN (SELECT prefix, slot FROM"
        " (SELECT prefix, slot, max(moved) FROM shares WHERE slot < ?1 GROUP BY prefix, slot / ?2))",
        ((now - _FULL_DETAIL_SECONDS) / SLOT_SECONDS, _THINNED_SLOTS),
    )
    surplus = db.execute(
        "SELECT until FROM observations WHERE until IS NOT NULL ORDER BY until DESC LIMIT 1 OFFSET ?",
        (rules.most_stored_observations,),
    ).fetchone()
    oldest = max(oldest, surplus[0]) if surplus else oldest
    db.execute("DELETE FROM observations WHERE until <= ?", (oldest,))
    db.execute("DELETE FROM deployments WHERE until <= ?", (oldest,))
    # A prefix's first deployment marks where its evidence starts to be complete.
    db.execute("UPDATE deployments SET since = ?1 WHERE since < ?1", (oldest,))
