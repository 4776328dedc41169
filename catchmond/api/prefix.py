"""One configured prefix, with a method for each command. Each imports its code on first use."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from catchmond.api.inference import Inference
from catchmond.api.inputs import ClientRows, File, Files, Inputs, Reporter, clients_of, paths_of, probes_in
from catchmond.base.errors import UsageError
from catchmond.catchment.estimate import Estimator, configured_problem, with_traffic
from catchmond.catchment.problem import Problem, doubts
from catchmond.config.latency import MOST_DETOUR_KM
from catchmond.config.load import load_config
from catchmond.config.schema import Config, Model, Objective
from catchmond.evidence.load import load_evidence
from catchmond.evidence.observation import Evidence
from catchmond.evidence.records import Probe
from catchmond.sources.downloads.locate import open_topology

if TYPE_CHECKING:
    from catchmond.api.diff import Diff
    from catchmond.api.evaluation import Evaluation
    from catchmond.api.prediction import Prediction
    from catchmond.api.report import Report
    from catchmond.api.selection import Selection
    from catchmond.catchment.explain import Explanation
    from catchmond.catchment.latency.result import Latency
    from catchmond.config.scenario import Scenario

Observations = Files | Evidence


def load(config: File, prefix: str | None = None, *, warn: Callable[[str], None] | None = None) -> Prefix:
    """`prefix` picks one of several. Without `warn`, warnings go to the logger `catchmond`."""
    return Prefix(load_config(Path(config)), prefix, Reporter(warn=warn) if warn else Reporter())


class Prefix:
    """The methods take the options of the commands of their names. The topology and weights are read once.

    `observations` is a file, several files, or what `read` returned. Nothing here writes to `state_dir`.
    """

    def __init__(self, config: Config, prefix: str | None = None, reporter: Reporter | None = None) -> None:
        self._config, self._prefix, self._reporter = config, config.pick(prefix), reporter or Reporter()
        self._topology = open_topology(config, self._prefix.prefix.version, self._reporter.warn)
        self.name: str = self._prefix.name
        self.sites: tuple[str, ...] = tuple(self._prefix.sites)

    def __repr__(self) -> str:
        return f"<Prefix {self.name} with {len(self.sites)} sites>"

    def read(self, observations: Observations, probes: File | None = None) -> Evidence:
        """Reads files once, for several questions."""
        return self._read(observations, probes_in(probes, self._reporter.warn))

    def infer(
        self,
        observations: Observations = (),
        *,
        clients: ClientRows | None = None,
        model: Model | None = None,
        any_length: bool = False,
    ) -> Inference:
        """`clients` asks where those go, and is not evidence."""
        asked = None if clients is None else clients_of(clients, self._topology)
        inputs = self.inputs(observations)
        catchment = inputs.catchment(model, any_length)
        found = Inference(catchment=catchment, problem=inputs.problem, evidence=inputs.evidence)
        if asked is None:
            return found
        with self._reporter.progress("Answering for the clients"):
            return found.for_clients(asked)

    def latency(
        self,
        observations: Observations = (),
        *,
        clients: ClientRows | None = None,
        detour_km: float | None = None,
        model: Model | None = None,
        any_length: bool = False,
    ) -> Latency:
        """Round trips and detours of `clients` with their weights, or else of the whole Internet."""
        from catchmond.catchment.latency.result import latency_of

        km = self._config.latency.detour_km if detour_km is None else detour_km
        if not 0 < km <= MOST_DETOUR_KM:
            raise UsageError(f"a detour must be more than 0 and at most {MOST_DETOUR_KM:,} km")
        found = self.infer(observations, clients=clients, model=model, any_length=any_length)
        if found.catchment.model == "paper":
            self._reporter.warn("the paper model ignores where clients are, so it overstates detours")
        with self._reporter.progress("Predicting round trips"):
            return latency_of(found.catchment.clients, found.evidence.observations, found.answers, km)

    def explain(
        self,
        asn: int | str,
        observations: Observations = (),
        *,
        model: Model | None = None,
        any_length: bool = False,
        paths: int = 5,
        country: str | None = None,
        city: str | None = None,
    ) -> Explanation:
        """Why an AS, address or prefix goes where it does. For several, `Inference.explain` saves inferring again."""
        return self.infer(observations, model=model, any_length=any_length).explain(
            asn, paths=paths, country=country, city=city
        )

    def select(
        self,
        count: int | None = None,
        observations: Observations = (),
        *,
        credits: int | None = None,
        probes: File | None = None,
        candidates: File | None = None,
        objective: Objective | None = None,
        kinds: str | Iterable[str] = (),
        model: Model = "paper",
        any_length: bool = False,
        seed: int = 0,
    ) -> Selection:
        """What to measure, best first. `model` says whose R-graph the certainty objective works on."""
        from catchmond.api import selection

        budget = selection.checked_budget(count, credits)
        if probes and candidates:
            raise UsageError("give either --probes or --candidates")
        listed = probes_in(probes, self._reporter.warn)
        inputs = self.inputs(observations, listed)
        offers = selection.priced_offers(inputs, listed, candidates, kinds, by_credits=bool(credits))
        estimator = Estimator.of(self._config, model, any_length)
        return selection.select(inputs, offers, budget, objective, estimator, seed)

    def whatif(
        self,
        scenario: Mapping[str, Any] | Scenario | File | None = None,
        observations: Observations = (),
        *,
        clients: ClientRows | None = None,
        learn_from: Files = (),
        learn_from_history: bool = False,
        model: Model | None = None,
        any_length: bool = False,
    ) -> Prediction:
        """`scenario` is a file as for `--scenario`, or its content. Each `learn_from` file is one deployment."""
        from catchmond.api.prediction import PlanningInputs, scenario_of

        changes = scenario_of(scenario)
        given = PlanningInputs.of(
            self.inputs(observations), model, any_length, learn_from, learn_from_history
        )
        return given.predict(changes, clients)

    def diff(
        self,
        before: Observations = (),
        after: Observations = (),
        *,
        start: datetime | float | None = None,
        end: datetime | float | None = None,
        probes: File | None = None,
        model: Model | None = None,
        any_length: bool = False,
    ) -> Diff:
        """In place of `before` and `after`, `start` and `end` are times in the daemon's history.

        With neither `after` nor `end`, the later side is the latest that the daemon stored.
        """
        from catchmond.api.diff import Diff
        from catchmond.monitor.events.detect.compare import compare
        from catchmond.monitor.history import evidence_at

        start, end = (time.timestamp() if isinstance(time, datetime) else time for time in (start, end))
        if bool(before) == (start is not None):
            raise UsageError("give either --before FILE or --from TIME")
        if after and end is not None:
            raise UsageError("give either --after FILE or --to TIME")
        if start is not None and end is not None and start > end:
            raise UsageError("--from is later than --to")
        listed, state_dir = probes_in(probes, self._reporter.warn), self._config.state_dir
        old, new = (
            self._read(given, listed)
            if given
            else evidence_at(state_dir, self.name, math.inf if time is None else time)
            for given, time in ((before, start), (after, end))
        )
        estimator, problem = Estimator.of(self._config, model, any_length), self._weighted(new, old)
        config = self._config.model_copy(
            update={"model": estimator.model, "any_length": estimator.any_length}
        )
        with self._reporter.progress("Comparing"):
            return Diff(compare(config, problem, old, new))

    def evaluate(
        self,
        truth: Observations,
        observations: Observations = (),
        *,
        model: Model | None = None,
        any_length: bool = False,
    ) -> Evaluation:
        """Scores the model against the measured site of each AS, which never reaches inference."""
        from catchmond.api.evaluation import evaluate

        inputs = self.inputs(observations)
        truth = truth if isinstance(truth, Evidence) else paths_of(truth)
        name = "the truth" if isinstance(truth, Evidence) else ", ".join(map(str, truth))
        return evaluate(inputs, self._read(truth), name, model, any_length)

    def report(
        self,
        observations: Observations = (),
        *,
        at: datetime | float | None = None,
        period: float | None = None,
        model: Model | None = None,
        any_length: bool = False,
    ) -> Report:
        """In place of `observations`, `at` is a time in the daemon's history, which goes back `period` seconds."""
        from catchmond.api.report import make_report

        estimator = Estimator.of(self._config, model, any_length)
        return make_report(self._config, self.name, self.inputs, estimator, observations, at, period)

    def inputs(self, observations: Observations = (), probes: Sequence[Probe] = ()) -> Inputs:
        """For the commands that have no method here. Not public."""
        evidence = self._read(observations, probes)
        problem = self._weighted(evidence).with_down(evidence.down)
        return Inputs(config=self._config, problem=problem, evidence=evidence, reporter=self._reporter)

    def _read(self, observations: Observations, probes: Sequence[Probe] = ()) -> Evidence:
        if isinstance(observations, Evidence):
            return observations
        with self._reporter.progress("Reading evidence"):
            paths, warn = paths_of(observations), self._reporter.warn
            rules = self._config.evidence.files
            return load_evidence(paths, self._prefix, self._topology, warn, probes, rules).evidence()

    def _weighted(self, *evidence: Evidence) -> Problem:
        problem = with_traffic(self._problem, *evidence)
        if self._prefix.weights == "traffic" and problem.weight_table is None:
            self._reporter.warn(
                "weights is 'traffic', but no observation has a volume, so every AS counts as one"
            )
        return problem

    @cached_property
    def _problem(self) -> Problem:
        with self._reporter.progress("Reading the topology"):
            problem = configured_problem(self._prefix, self._topology)
        for doubt in doubts(problem):
            self._reporter.warn(doubt)
        return problem
