"""After a real withdrawal or prepend, what would have been predicted beforehand is scored against what happened.

A change is a site that goes down or leaves the configuration, or more prepends in it. It is scored once it has
lasted an hour, or when the next change comes. predictions.json keeps the scores, and any change that is waiting.
"""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from catchmond.base.errors import CatchmondError
from catchmond.config.prefix import Site
from catchmond.config.scenario import Scenario, SiteChange
from catchmond.evidence.observation import Kind, Observation
from catchmond.monitor.history import evidence_at
from catchmond.monitor.snapshot import Snapshot, Snapshots
from catchmond.planning.forecast.hindsight import ChangeScore, score_change
from catchmond.sources.source import Metric, Reading

FILE_NAME = "predictions.json"
SETTLING_SECONDS = 3600.0

ACCURACY = Metric(
    name="whatif_accuracy_ratio",
    help="In the latest real withdrawal or prepend, the share of the site's observed ASes predicted right.",
    labels=("prefix",),
)
SHARE_ERROR = Metric(
    name="whatif_share_error_ratio",
    help="The share of those ASes that would have to move to make the predicted split true.",
    labels=("prefix",),
)
CHANGE_TIME = Metric(
    name="whatif_change_timestamp_seconds", help="When that change came.", labels=("prefix",)
)

log = logging.getLogger(__name__)

_MOST_SCORES = 20
_LOOK_BACK_SECONDS = 3 * 3600.0  # probes take a round or two to show a change


class _Deployment(BaseModel):
    since: float
    sites: dict[str, Site]
    down: list[str]

    @property
    def announced(self) -> dict[str, Site]:
        return {name: site for name, site in self.sites.items() if name not in self.down}


class _Scored(BaseModel):
    time: float
    score: ChangeScore


class _PrefixState(BaseModel):
    """`earlier` is set while the change from it to `current` waits for its score."""

    current: _Deployment
    earlier: _Deployment | None = None
    scores: tuple[_Scored, ...] = ()


class PredictionScores:
    """`review` belongs to one thread. Any thread may read."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir, self._opened = state_dir, False
        self._states: Mapping[str, _PrefixState] = {}
        self._latest: dict[str, Snapshot] = {}
        self._compared: dict[str, object] = {}  # the `_basis` of each prefix's last review

    def scores(self, prefix: str) -> list[dict[str, Any]]:
        """Newest first."""
        state = self._states.get(prefix)
        return [{"time": one.time} | asdict(one.score) for one in state.scores] if state else []

    def readings(self, prefixes: Sequence[str]) -> Iterator[Reading]:
        for prefix in prefixes:
            if (state := self._states.get(prefix)) and state.scores:
                yield ACCURACY.reading(state.scores[0].score.accuracy, prefix)
                yield SHARE_ERROR.reading(state.scores[0].score.share_error, prefix)
                yield CHANGE_TIME.reading(state.scores[0].time, prefix)

    def review(self, snapshots: Snapshots) -> None:
        if not self._opened:
            self._states, self._opened = _read(self._state_dir / FILE_NAME), True
        snapshots = dict(snapshots)  # another thread may change them
        states = {**self._states, **{name: self._reviewed(name, one) for name, one in snapshots.items()}}
        self._latest = {name: one for name, one in snapshots.items() if states[name].earlier}
        self._compared = {name: _basis(one) for name, one in snapshots.items()}
        if any(state is not self._states.get(name) for name, state in states.items()):
            self._states = states
            document = {
                name: one.model_dump(mode="json", exclude_defaults=True) for name, one in states.items()
            }
            try:
                draft = self._state_dir / f"{FILE_NAME}.new"
                draft.write_text(json.dumps(document), "utf-8")
                draft.replace(self._state_dir / FILE_NAME)
            except OSError as error:
                log.error("%s cannot be written: %s", self._state_dir / FILE_NAME, error.strerror)

    def _reviewed(self, prefix: str, snapshot: Snapshot) -> _PrefixState:
        if (state := self._states.get(prefix)) is None:
            return _PrefixState(current=_deployment(snapshot))
        if self._compared.get(prefix) != _basis(snapshot):
            now = _deployment(snapshot)
            if now.announced != state.current.announced:
                scores = self._scores_with(state, self._latest.get(prefix))
                earlier = state.current if _change(state.current, now) else None
                return _PrefixState(current=now, earlier=earlier, scores=scores)
        if state.earlier and snapshot.time - state.current.since >= SETTLING_SECONDS:
            return _PrefixState(current=state.current, scores=self._scores_with(state, snapshot))
        return state

    def _scores_with(self, state: _PrefixState, snapshot: Snapshot | None) -> tuple[_Scored, ...]:
        """With that of the waiting change, if `snapshot`, which is from after it, shows enough."""
        from catchmond.planning.forecast.learning_forecaster import forecaster_for

        old, new = state.earlier, state.current
        if not old or not snapshot or not (scenario := _change(old, new)):
            return state.scores
        problem, then = snapshot.problem, max(new.since - _LOOK_BACK_SECONDS, (old.since + new.since) / 2)
        try:
            before = evidence_at(self._state_dir, problem.config.name, then).corrected(frozenset(old.down))
            earlier = problem.with_config(problem.config.model_copy(update={"sites": old.sites})).with_down(
                old.down
            )
            estimator = snapshot.estimator
            forecaster = forecaster_for(
                earlier, before.observations, model=estimator.model, any_length=estimator.any_length
            )
            after = [one for one in snapshot.evidence.observations if _is_since(one, new.since, scenario)]
            score = score_change(forecaster, scenario, after)
        except CatchmondError as error:
            log.warning(
                "%s: the prediction for '%s' was not scored: %s",
                problem.config.name,
                scenario.summary(),
                error,
            )
            return state.scores
        if score is None:
            return state.scores
        log.info(
            "%s: %s was predicted right for %.0f%% of %d ASes",
            problem.config.name,
            score.change,
            100 * score.accuracy,
            score.vantages,
        )
        return (_Scored(time=new.since, score=score), *state.scores)[:_MOST_SCORES]


def _basis(snapshot: Snapshot) -> object:
    """All that `_deployment` depends on, and far quicker to compare."""
    return snapshot.problem.config, snapshot.evidence.down


def _deployment(snapshot: Snapshot) -> _Deployment:
    """Without what does not change routes."""
    ignored = {"identify": Site().identify, "capacity": None, "metro": None}
    sites = {name: site.model_copy(update=ignored) for name, site in snapshot.problem.config.sites.items()}
    return _Deployment(since=snapshot.time, sites=sites, down=sorted(snapshot.evidence.down))


def _change(old: _Deployment, new: _Deployment) -> Scenario | None:
    """None unless sites were withdrawn or prepended, and nothing else."""
    before, after = old.announced, new.announced
    prepended = {name: site for name, site in after.items() if site != before.get(name)}
    for name, site in prepended.items():
        if name not in before or site.prepend <= before[name].prepend:
            return None
        if site != before[name].model_copy(update={"prepend": site.prepend}):
            return None
    changes = {name: SiteChange(prepend=site.prepend) for name, site in prepended.items()}
    return (
        Scenario(withdraw=tuple(name for name in before if name not in after), sites=changes)
        if after
        else None
    )


def _is_since(seen: Observation, since: float, scenario: Scenario) -> bool:
    """A feed reports every change of a route, and any answer from another site shows a withdrawal."""
    return seen.time >= since or seen.kind is Kind.BGP or not scenario.sites


def _read(path: Path) -> dict[str, _PrefixState]:
    """A damaged file costs only the old scores."""
    try:
        return {name: _PrefixState.model_validate(one) for name, one in json.loads(path.read_bytes()).items()}
    except FileNotFoundError:
        pass
    except (ValueError, AttributeError, OSError):
        log.error("%s cannot be read, so earlier predictions' scores are dropped", path)
    return {}
