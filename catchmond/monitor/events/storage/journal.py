"""Keeps the tracker's state in history.sqlite3. Changes wait in memory until a write succeeds."""

import json
import logging
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

from catchmond.base.errors import StateError
from catchmond.config.schema import Config
from catchmond.evidence.observation import Evidence
from catchmond.monitor.database import DamagedStateError, Database, NewerStateError
from catchmond.monitor.events.storage import archive
from catchmond.monitor.events.storage.archive import SharePoint
from catchmond.monitor.history import DAMAGED_ROW, FILE_NAME, MIGRATIONS

log = logging.getLogger(__name__)

T = TypeVar("T")
Key = tuple[str, str, str]
"""A kind of row, its prefix and its name."""
Rows = dict[str, list[tuple[str, str, Any]]]
"""Prefix, name and value, by kind."""

_MOST_WAITING_POINTS = 20_000
_PRUNE_SECONDS = 3600.0


class Journal:
    """Any thread may use it. `needs_everything` is set while the file lacks state that only memory has."""

    def __init__(self, state_dir: Path | None) -> None:
        self.errors, self.saved, self.needs_everything = 0, True, False
        self._database = Database(state_dir / FILE_NAME if state_dir else Path(":memory:"), MIGRATIONS)
        self._keeps_state = state_dir is not None
        self._is_open = self._start_afresh = False
        self._lock = threading.RLock()
        self._rows: dict[Key, Any] = {}
        self._points: deque[tuple[str, SharePoint]] = deque(maxlen=_MOST_WAITING_POINTS)
        self._evidence: dict[str, tuple[float, Evidence, str]] = {}
        self._stored: dict[str, archive.Stored] = {}
        self._pruned_at: float | None = None

    def open(self) -> Rows:
        """The saved rows by kind. Only a file of a later version stops the daemon."""
        try:
            self._connect()
            return self._read()
        except NewerStateError:
            raise
        except StateError as error:
            self._failed(error)
        self.close()
        with suppress(StateError, OSError), closing(self._database):  # a full disk can still be read
            if (wal := Path(f"{self._database.path}-wal")).exists() and not wal.stat().st_size:
                wal.unlink()  # left by the failed attempt, it would make even a reader write
            self._database.open_read_only()
            return self._read()
        return defaultdict(list)

    def _read(self) -> Rows:
        rows = defaultdict(list)
        with self._database.transaction() as db:
            for kind, prefix, name, text in db.execute("SELECT kind, prefix, name, value FROM state"):
                with suppress(*DAMAGED_ROW):
                    rows[kind].append((prefix, name, json.loads(text)))
        return rows

    def close(self) -> None:
        with self._lock:
            self._database.close()
            self._is_open = False

    def put(self, rows: dict[Key, Any], *, everything: bool = False) -> None:
        """None deletes a row. `everything` replaces all that is saved."""
        with self._lock:
            if everything:
                self._rows, self._start_afresh, self.needs_everything = {}, True, False
            if self._keeps_state and not self.needs_everything:
                self._rows |= rows

    def put_point(self, prefix: str, point: SharePoint) -> None:
        with self._lock:
            self._points.append((prefix, point))

    def put_evidence(self, prefix: str, time: float, evidence: Evidence, deployment: str) -> None:
        with self._lock:
            if self._keeps_state:
                self._evidence[prefix] = time, evidence, deployment

    def points(self, prefix: str, since: float, until: float, most: int) -> list[SharePoint]:
        with self._database.transaction() as db:
            return archive.read_points(db, prefix, since, until, most)

    def is_writable(self) -> bool:
        """After a failure, try the disk with a small write before gathering everything for a large one."""
        with self._lock:
            try:
                self._connect()
                with self._database.transaction() as db:
                    db.execute("REPLACE INTO state VALUES ('probe', '', '', ?)", (str(self.errors),))
            except StateError as error:
                self._failed(error)
                return False
            return True

    def save(self, now: float, config: Config) -> None:
        with self._lock:
            due = self._pruned_at is None or abs(now - self._pruned_at) >= _PRUNE_SECONDS
            if self.needs_everything or not (self._rows or self._points or self._evidence or due):
                return
            try:
                self._stored |= self._write(now, config, due)
            except StateError as error:
                self._failed(error)
                return
            if not self.saved:
                log.info("%s can be written again", self._database.path)
            self._rows, self._evidence, self._start_afresh, self.saved = {}, {}, False, True
            self._points.clear()
            if due:
                names = {prefix.name for prefix in config.prefixes}
                self._stored = {name: rows for name, rows in self._stored.items() if name in names}
                self._pruned_at = now

    def _write(self, now: float, config: Config, prune: bool) -> dict[str, archive.Stored]:
        stored = {}
        with self._database.transaction() as db:
            if prune:
                archive.prune(db, now, config.shifts, [prefix.name for prefix in config.prefixes])
            if self._start_afresh:
                db.execute("DELETE FROM state")
            rows = self._rows.items()
            kept = [(*key, archive.quick_json(value)) for key, value in rows if value is not None]
            archive.insert_rows(db, "REPLACE INTO state", kept)
            db.executemany(
                "DELETE FROM state WHERE kind = ? AND prefix = ? AND name = ?",
                (key for key, value in rows if value is None),
            )
            for prefix, point in self._points:
                archive.write_point(db, prefix, point)
            for prefix, (time, evidence, deployment) in self._evidence.items():
                old = self._stored[prefix] if prefix in self._stored else archive.read_current(db, prefix)
                stored[prefix] = archive.write_evidence(db, prefix, time, evidence, old)
                archive.write_deployment(db, prefix, time, deployment)
        return stored

    def _connect(self) -> None:
        if not self._is_open:
            if aside := self._database.open_or_replace():
                log.error("%s was damaged and is now %s", self._database.path, aside.name)
            self._is_open = True

    def _failed(self, error: StateError) -> None:
        if self.saved:
            log.error("%s; detection goes on from memory, and saving is tried again", error)
        if isinstance(error, DamagedStateError):
            self.close()
        self.errors, self.saved, self.needs_everything = self.errors + 1, False, True
        self._rows, self._stored, self._pruned_at = {}, {}, None


def readable(rows: list[tuple[str, str, Any]], read: Callable[[str, Any], T]) -> Iterator[tuple[str, str, T]]:
    """A damaged row costs only itself."""
    for prefix, name, value in rows:
        with suppress(*DAMAGED_ROW):
            yield prefix, name, read(name, value)
