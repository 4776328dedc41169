"""What `whatif` answers, and the inputs of all planning commands."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from catchmond.api.inference import catchment_rows
from catchmond.api.inputs import ClientRows, File, Files, Inputs, clients_of, paths_of
from catchmond.base.errors import ConfigError, InputError, UsageError
from catchmond.catchment.documents import client_rows
from catchmond.catchment.estimate import Estimator
from catchmond.catchment.places.answers import Answers
from catchmond.catchment.problem import doubts
from catchmond.config.load import load_yaml, validate
from catchmond.config.prefix import PrefixConfig, Site
from catchmond.config.scenario import Scenario
from catchmond.config.schema import Model
from catchmond.config.yaml_text import Document
from catchmond.evidence.load import load_evidence
from catchmond.evidence.observation import Observation
from catchmond.monitor import history
from catchmond.planning.forecast.edit import edited_config
from catchmond.planning.forecast.forecaster import Forecaster
from catchmond.planning.forecast.learning_forecaster import forecaster_for
from catchmond.planning.forecast.whatif import WhatIf, what_if, whatif_document

if TYPE_CHECKING:
    from networkx import DiGraph


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """`answers` are for the clients that were asked about, if any."""

    result: WhatIf
    answers: Answers | None = None

    def for_clients(self, clients: ClientRows) -> "Prediction":
        """The same, with an answer for each of these clients after the change."""
        asked = clients_of(clients, self.result.problem.topology)
        return replace(self, answers=self.result.after.clients.answers(asked))

    @property
    def shares(self) -> dict[str, float]:
        """Each site's expected share after the change."""
        return {site: load.share for site, load in self.result.after.loads.items()}

    @property
    def moved_share(self) -> float:
        return self.result.movement.moved_share

    def to_dict(self, *, per_as: bool = False) -> dict[str, Any]:
        """What `whatif --format json` prints."""
        return whatif_document(self.result, per_as, self.answers)

    def rows(self, *, per_as: bool = False) -> list[dict[str, Any]]:
        """Those of `Inference`, after the change. The sites' rows also have `share_before`."""
        if self.answers is not None and not per_as:
            return client_rows(self.answers)
        rows = catchment_rows(self.result.after, per_as)
        if per_as:
            return rows
        before, after = self.result.before.loads, {row["site"]: row for row in rows}
        return [
            after.get(site, dict.fromkeys(rows[0], 0.0))
            | {"site": site, "share_before": before[site].share if site in before else 0.0}
            for site in dict.fromkeys((*before, *after))
        ]

    def to_networkx(self, asns: Collection[int] = ()) -> "DiGraph[str]":
        """The R-graph after the change. With `asns`, only their routes."""
        from catchmond.catchment.export import to_networkx

        return to_networkx(self.result.after, self.result.problem.topology.organizations, asns)


def scenario_of(given: Mapping[str, Any] | Scenario | File | None) -> Scenario:
    if isinstance(given, str | os.PathLike):
        if not (scenario := load_yaml(Path(given), Scenario)).model_fields_set:
            cause = "holds no scenario; leave out --scenario to predict the configured deployment"
            raise InputError(Path(given), cause)
        return scenario
    try:
        return validate(Document(file=Path("scenario"), data=given or {}), Scenario, Path())
    except ConfigError as error:
        raise UsageError("; ".join(line.split(": ", 1)[-1] for line in str(error).splitlines())) from None


@dataclass(frozen=True, kw_only=True)
class PlanningInputs:
    """The inputs and model options of a planning command."""

    inputs: Inputs
    model: Model
    any_length: bool
    learn_from: Sequence[Path]
    learn_from_history: bool

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        model: Model | None,
        any_length: bool,
        learn_from: Files,
        learn_from_history: bool,
    ) -> Self:
        estimator = Estimator.of(inputs.config, model, any_length)
        return cls(
            inputs=inputs,
            model=estimator.model,
            any_length=estimator.any_length,
            learn_from=paths_of(learn_from),
            learn_from_history=learn_from_history,
        )

    def predict(self, scenario: Scenario, clients: ClientRows | None = None) -> Prediction:
        problem, seen, reporter = self.inputs.problem, self.inputs.evidence.observations, self.inputs.reporter
        asked = None if clients is None else clients_of(clients, problem.topology)
        earlier = self.earlier(edited_config(problem, Scenario(add_sites=scenario.add_sites)))
        with reporter.progress("Predicting"):
            result = what_if(
                problem,
                seen,
                scenario,
                earlier=earlier,
                detour_km=self.inputs.config.latency.detour_km,
                model=self.model,
                any_length=self.any_length,
            )
        known = doubts(problem)
        for doubt in doubts(result.problem):
            if doubt not in known:
                reporter.warn(doubt)
        for site, ratio in result.overloaded.items():
            reporter.warn(f"site {site} would carry {ratio:.0%} of its capacity")
        return Prediction(result) if asked is None else Prediction(result).for_clients(asked)

    def earlier(self, config: PrefixConfig) -> list[Sequence[Observation]]:
        """`config` names every site that an earlier observation may name."""
        topology, warn = self.inputs.problem.topology, self.inputs.reporter.warn
        if self.model == "paper" and (self.learn_from or self.learn_from_history):
            warn("the paper model learns nothing from earlier deployments; use --model calibrated")
            return []
        deployments: list[Sequence[Observation]] = []
        for path in self.learn_from:
            with self.inputs.reporter.progress(f"Reading {path.name}"):
                rules = self.inputs.config.evidence.files
                seen = load_evidence([path], config, topology, warn, rules=rules).evidence().observations
            deployments.append(seen)
        return deployments + (self._history(config.name) if self.learn_from_history else [])

    def _history(self, prefix: str) -> list[Sequence[Observation]]:
        """The daemon's latest observations count as earlier too, because the configuration may have changed since."""
        state_dir = self.inputs.config.state_dir
        if not (state_dir / history.FILE_NAME).exists():
            raise UsageError(f"there is no history to learn from in {state_dir}")
        latest = history.evidence_at(state_dir, prefix, math.inf).observations
        stored = [latest, *history.earlier_deployments(state_dir, prefix)]
        found: list[Sequence[Observation]] = [seen for seen in stored if seen]
        if not found:
            self.inputs.reporter.warn(
                "the history holds no observations, so there is nothing to learn from it"
            )
        return found

    def forecaster(self, planned: Mapping[str, Site] | None = None) -> Forecaster:
        problem, observations = self.inputs.problem, self.inputs.evidence.observations
        earlier = self.earlier(problem.config)
        with self.inputs.reporter.progress("Inferring"):
            found = forecaster_for(
                problem, observations, earlier, planned=planned, model=self.model, any_length=self.any_length
            )
        found.detour_km = self.inputs.config.latency.detour_km
        return found
