"""The one way from a configured prefix and its evidence to a catchment, for either model.

problem = configured_problem(prefix, topology)
catchment = Estimator.of(config).catchment(problem, evidence)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypedDict, Unpack, cast, get_args

from catchmond.base.errors import UsageError
from catchmond.catchment.models.calibrated import Calibrated
from catchmond.catchment.models.paper import paper_catchment
from catchmond.catchment.places.client_model import ClientModel
from catchmond.catchment.problem import Problem, build_problem
from catchmond.catchment.result import Catchment
from catchmond.catchment.weights import configured_weights, traffic_weights
from catchmond.config.prefix import PrefixConfig
from catchmond.config.schema import Config, Model
from catchmond.evidence.observation import Evidence, Observation
from catchmond.topology.reference import Topology


class Settings(TypedDict, total=False):
    """An estimator's fields as keyword arguments."""

    model: Model
    any_length: bool
    now: float | None


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """The same inputs give the same result. Evidence ages towards `now`; without it, none does."""

    model: Model = "calibrated"
    any_length: bool = False
    now: float | None = None

    def __post_init__(self) -> None:
        if self.model not in get_args(Model):
            raise UsageError(f"the models are {' and '.join(get_args(Model))}")

    @classmethod
    def of(
        cls, config: Config, model: Model | None = None, any_length: bool = False, now: float | None = None
    ) -> Self:
        """What is not given comes from the configuration."""
        return cls(model=model or config.model, any_length=any_length or config.any_length, now=now)

    @property
    def settings(self) -> Settings:
        return cast(Settings, dict(vars(self)))

    def catchment(self, problem: Problem, evidence: Evidence) -> Catchment:
        """With the configured weights, those from the evidence's traffic included.

        A site that the evidence knows to be down has no share.
        """
        return self.estimate(with_traffic(problem, evidence).with_down(evidence.down), evidence.observations)

    def estimate(self, problem: Problem, observations: Sequence[Observation] = ()) -> Catchment:
        """With the problem's weights as they are, for callers that vary the observations."""
        if self.model == "paper":
            return paper_catchment(problem, observations, any_length=self.any_length)
        return self.calibrated(problem, observations).catchment()

    def clients(self, problem: Problem, observations: Sequence[Observation] = ()) -> ClientModel:
        """`estimate(...).clients`, for callers that need no answer for the whole Internet."""
        if self.model == "paper":
            return self.estimate(problem, observations).clients
        return self.calibrated(problem, observations).clients

    def calibrated(self, problem: Problem, observations: Sequence[Observation] = ()) -> Calibrated:
        """That model with these settings, whichever `model` is."""
        return Calibrated(
            problem=problem, observations=observations, any_length=self.any_length, now=self.now
        )


def estimate(
    problem: Problem, observations: Sequence[Observation] = (), **settings: Unpack[Settings]
) -> Catchment:
    return Estimator(**settings).estimate(problem, observations)


def configured_problem(prefix: PrefixConfig, topology: Topology, *evidence: Evidence) -> Problem:
    """With the configured weights. `evidence` is as for `with_traffic`."""
    return with_traffic(build_problem(prefix, topology, configured_weights(prefix, topology)), *evidence)


def with_traffic(problem: Problem, *evidence: Evidence) -> Problem:
    """Under `weights: traffic`, weighted by the first evidence that has volumes. Otherwise unchanged."""
    if problem.config.weights == "traffic" and (
        table := next(filter(None, map(traffic_weights, evidence)), None)
    ):
        return replace(problem, weight_table=table)
    return problem
