"""The notices that each receiver may have got, and for which it must also get a resolved one.

A notice is entered here, and saved, before it is first sent. It leaves only when the resolved one has been delivered.
So a crash or an outage can repeat a notice, but cannot lose the resolved one.
"""

import json
import logging
import os
import threading
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from catchmond.base.errors import StateError
from catchmond.serve.delivery.notices import Notice

log = logging.getLogger(__name__)

MOST_RESOLVED = 1000  # for each receiver, so that one that is gone for good costs a bounded amount

_VERSION = 1
_FILE_LOCK = threading.Lock()  # after a reload, the former notifier's last write may still be under way


class Outbox:
    """`held` is by receiver and then by event, oldest first."""

    def __init__(self, state_dir: Path, receivers: Iterable[str]) -> None:
        self.held: dict[str, dict[str, Notice]] = {name: {} for name in receivers}
        self.dropped = dict.fromkeys(self.held, 0)
        self.unsaved = False
        self._path = state_dir / "notices.json"

    def firing(self) -> set[str]:
        return {id for notices in self.held.values() for id, notice in notices.items() if notice.firing}

    def note(self, current: Mapping[str, Notice], now: float) -> None:
        """`current` has every event that fires, and those of `firing()` that are still known."""
        for receiver, notices in self.held.items():
            for id, old in notices.items():
                if old.firing and id not in current:
                    notices[id], self.unsaved = replace(old, resolved_at=now, reason="dropped"), True
            for id, notice in current.items():
                was_firing = id in notices and notices[id].firing
                if notice.firing or was_firing:
                    notices[id] = notice
                    self.unsaved |= notice.firing != was_firing
            for id in [id for id, notice in notices.items() if not notice.firing][:-MOST_RESOLVED]:
                del notices[id]
                self.dropped[receiver] += 1

    def settle(self, receiver: str, notice: Notice) -> None:
        """After a resolved notice was delivered. The event may have begun to fire again meanwhile."""
        if self.held[receiver].get(notice.id) is notice:
            del self.held[receiver][notice.id]
            self.unsaved = True

    def load(self) -> None:
        try:
            with _FILE_LOCK:
                stored = json.loads(self._path.read_bytes())["receivers"]
            self.held = {
                name: {notice.id: notice for notice in (Notice(**fields) for fields in stored.get(name, ()))}
                for name in self.held
            }
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            log.warning("%s is damaged, so alerts that ended during the restart get no notice", self._path)

    def save(self) -> None:
        """Nothing else may use the outbox meanwhile."""
        receivers = {name: [asdict(one) for one in notices.values()] for name, notices in self.held.items()}
        draft = self._path.with_suffix(".new")
        try:
            with _FILE_LOCK:
                with draft.open("w") as file:
                    json.dump({"version": _VERSION, "receivers": receivers}, file)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self._path)
        except OSError as error:
            raise StateError(f"{self._path} cannot be written: {error.strerror}") from None
        self.unsaved = False
