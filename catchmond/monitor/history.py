"""history.sqlite3: its format, and what commands read from it. The daemon writes it; see events/storage.

An observation has one row for as long as it says the same, so a quiet prefix costs next to nothing.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from catchmond.base.errors import StateError, UsageError
from catchmond.base.values import format_time
from catchmond.evidence.observation import Evidence, Kind, LostRoute, Observation
from catchmond.monitor.database import Database

FILE_NAME = "history.sqlite3"
MIGRATIONS = (
    """
    CREATE TABLE state (kind TEXT, prefix TEXT, name TEXT, value TEXT NOT NULL, PRIMARY KEY (kind, prefix, name))
        WITHOUT ROWID;
    CREATE TABLE shares (prefix TEXT, slot INTEGER, moved REAL NOT NULL, point TEXT NOT NULL,
        PRIMARY KEY (prefix, slot)) WITHOUT ROWID;
    CREATE TABLE observations (prefix TEXT NOT NULL, vantage TEXT NOT NULL, since REAL NOT NULL, until REAL,
        observation TEXT);
    CREATE INDEX current_observations ON observations (prefix, vantage) WHERE until IS NULL;
    CREATE INDEX replaced_observations ON observations (until) WHERE until IS NOT NULL;
    CREATE TABLE deployments (prefix TEXT NOT NULL, since REAL NOT NULL, until REAL, deployment TEXT NOT NULL)
    """,
)
DAMAGED_ROW = (ValueError, TypeError, KeyError, AttributeError)

_MOST_DEPLOYMENTS = 8


def observation_row(seen: Observation) -> list[Any]:
    """Without its vantage. Later versions may append to it."""
    return [
        str(seen.kind),
        seen.time,
        seen.asn,
        sorted(seen.sites),
        seen.path,
        seen.origin_hops,
        seen.probe_id,
        seen.country,
        seen.count,
        seen.volume,
        seen.latitude,
        seen.longitude,
        seen.rtt_ms,
    ]


def row_observation(vantage: str, row: list[Any]) -> Observation:
    kind, time, asn, sites, path, origin_hops, probe_id, country, count, volume, *later = row
    latitude, longitude, rtt_ms, *_ = *later, None, None, None
    return Observation(
        kind=Kind(kind),
        vantage=vantage,
        time=float(time),
        asn=int(asn),
        sites=frozenset(sites),
        path=tuple(path),
        origin_hops=int(origin_hops),
        probe_id=probe_id,
        country=country,
        count=int(count),
        volume=float(volume),
        latitude=latitude,
        longitude=longitude,
        rtt_ms=rtt_ms,
    )


def evidence_at(state_dir: Path, prefix: str, time: float) -> Evidence:
    """What the daemon believed then, without foreign routes. Each time is when that answer was first seen."""
    with reading(state_dir) as db:
        (first,) = db.execute("SELECT min(since) FROM deployments WHERE prefix = ?", (prefix,)).fetchone()
        if first is None:
            raise UsageError(f"{state_dir / FILE_NAME} holds nothing about {prefix}")
        if time < first:
            raise UsageError(f"the history of {prefix} starts at {format_time(first + 0.999)}")
        return _evidence_at(db, prefix, time)


def earlier_deployments(state_dir: Path, prefix: str) -> list[tuple[Observation, ...]]:
    """What was seen under each other configuration or set of lost sites, newest first. Empty without history."""
    if not (state_dir / FILE_NAME).exists():
        return []
    with reading(state_dir) as db:
        query = "SELECT since, until, deployment FROM deployments WHERE prefix = ? ORDER BY rowid DESC"
        periods = db.execute(query, (prefix,)).fetchall()
        longest: dict[str, tuple[float, float]] = {}
        for since, until, deployment in periods[1:]:
            start, end = longest.get(deployment, (0.0, 0.0))
            if deployment != periods[0][2] and until is not None and until - since > end - start:
                longest[deployment] = since, until
        found = []
        for deployment, (since, until) in list(longest.items())[:_MOST_DEPLOYMENTS]:
            # Midway, because routers and the configuration never change at quite the same moment.
            seen = _evidence_at(db, prefix, (since + until) / 2).observations
            lost = frozenset(json.loads(deployment)["lost"])
            found.append(
                tuple(
                    replace(one, sites=one.sites - lost)
                    for one in seen
                    if one.sites - lost and (one.kind is Kind.BGP or one.time >= since)
                )
            )
        return [seen for seen in found if seen]


@contextmanager
def reading(state_dir: Path) -> Iterator[sqlite3.Connection]:
    database = Database(state_dir / FILE_NAME, MIGRATIONS)
    database.open_read_only()
    try:
        with database.transaction() as db:
            yield db
    except DAMAGED_ROW:
        raise StateError(f"{database.path} is damaged") from None
    finally:
        database.close()


def _evidence_at(db: sqlite3.Connection, prefix: str, time: float) -> Evidence:
    """A row without an observation is a withdrawn route."""
    rows = db.execute(
        "SELECT vantage, since, observation FROM observations"
        " WHERE prefix = ?1 AND since <= ?2 AND (until IS NULL OR until > ?2) ORDER BY rowid",
        (prefix, time),
    )
    found = sorted({vantage: (since, text) for vantage, since, text in rows}.items())
    lost = db.execute(
        "SELECT deployment FROM deployments WHERE prefix = ?1 AND since <= ?2 AND (until IS NULL OR until > ?2)",
        (prefix, time),
    ).fetchone()
    return Evidence(
        down=frozenset(json.loads(lost[0])["lost"] if lost else ()),
        observations=tuple(
            row_observation(vantage, json.loads(text)) for vantage, (_, text) in found if text
        ),
        lost=tuple(LostRoute(vantage=vantage, time=since) for vantage, (since, text) in found if not text),
    )
