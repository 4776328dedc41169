"""Scores a prediction against what a real withdrawal or prepend did to the vantage points at the changed sites."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace

import numpy as np

from catchmond.catchment.scoring import LocatedTruth, score
from catchmond.config.scenario import Scenario
from catchmond.evidence.observation import Observation
from catchmond.planning.forecast.edit import site_name
from catchmond.planning.forecast.forecaster import Forecaster

FEWEST_ASES = 5
_MOST_SITES, _LEAST_SHOWN = 10, 0.005


@dataclass(frozen=True, kw_only=True)
class ChangeScore:
    """Of the `vantages`: ASes that were seen at the changed sites, and again afterwards. Each counts once.

    `accuracy` is the part that went to its likeliest site. `nearest_accuracy` and `nearest_sites` are for the rule
    that everyone takes the nearest site left. `sites` holds the `predicted` and the `observed` part at each.
    """

    change: str
    vantages: int
    moved_share: float
    predicted_moved_share: float
    accuracy: float
    share_error: float
    sites: Mapping[str, Mapping[str, float]]
    nearest_accuracy: float | None = None
    nearest_sites: Mapping[str, float] | None = None


def seen_again(
    before: Sequence[Observation], changed: Set[str], after: Sequence[Observation], sites: Sequence[str]
) -> list[Observation]:
    """The vantage points that were at the `changed` sites, each with the one of `sites` that it reached afterwards."""
    later = {one.vantage: one.sites for one in after if len(one.sites) == 1 and min(one.sites) in sites}
    return [
        replace(one, sites=later[one.vantage])
        for one in before
        if one.sites <= changed and one.vantage in later
    ]


def score_change(
    forecaster: Forecaster, scenario: Scenario, after: Sequence[Observation]
) -> ChangeScore | None:
    """`forecaster` must know only what was seen beforehand. None if too few ASes were seen both times."""
    problem = forecaster.edited(scenario)
    changed = {site_name(problem.config, name) for name in scenario.sites}
    changed |= set(forecaster.problem.sites) - set(problem.sites)
    seen = seen_again(forecaster.observations, changed, after, problem.sites)
    if (ases := len({one.asn for one in seen})) < FEWEST_ASES:
        return None
    truth = LocatedTruth.of(seen, problem.sites)
    answers = forecaster.predict(problem).clients.answers(truth.clients)
    weights = truth.weights / truth.weights.sum()
    predicted, observed = weights @ answers.dense(), weights @ truth.mixes
    found, stayed = score(answers.dense(), truth.mixes, weights), np.isin(problem.sites, list(changed))
    largest = np.argsort(-np.maximum(predicted, observed), kind="stable")[:_MOST_SITES].tolist()
    result = ChangeScore(
        change=scenario.summary(),
        vantages=ases,
        moved_share=round(float(observed[~stayed].sum()), 4),
        predicted_moved_share=round(float(predicted[~stayed].sum()), 4),
        accuracy=round(found.accuracy, 4),
        share_error=round(found.share_error, 4),
        sites={
            problem.sites[at]: {
                "predicted": round(float(predicted[at]), 4),
                "observed": round(float(observed[at]), 4),
            }
            for at in largest
            if max(predicted[at], observed[at]) >= _LEAST_SHOWN
        },
    )
    attraction, at = answers.attraction, answers.distinct
    if not (usable := attraction.placed & attraction.live & ~stayed).any() or not at.locations.known.any():
        return result
    km = at.locations.mean(attraction.km(at.locations.points))[at.where[answers.index]]
    nearest = np.eye(len(usable), dtype=np.float32)[np.where(usable, km, np.inf).argmin(axis=1)]
    return replace(
        result,
        nearest_accuracy=round(score(nearest, truth.mixes, weights).accuracy, 4),
        nearest_sites={problem.sites[at]: round(float(weights @ nearest[:, at]), 4) for at in largest},
    )
