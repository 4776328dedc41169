"""The calibrated model on real deployments, each scored with constants that were fitted without it.

`python -m benchmarks.accuracy [places] [choice] [peering] [generated]` runs those parts, or all.
"""

import json
import random
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import catchmond
from benchmarks.experiments import load_experiments
from benchmarks.fit_constants import HELD_OUT
from benchmarks.places import load_deployments
from benchmarks.support import show
from catchmond.catchment.choose import Candidate, choose
from catchmond.catchment.geography import site_coordinates
from catchmond.catchment.models.calibrated import calibrated_catchment
from catchmond.catchment.models.paper import paper_catchment
from catchmond.catchment.scoring import baselines, guesses_by_place, predictions, score
from catchmond.config.latency import DETOUR_KM
from catchmond.inference.calibrated.constants import Constants
from catchmond.inference.selection.greedy import Budget
from catchmond.simulation.internet import generate_internet
from catchmond.simulation.tables import write_case
from catchmond.topology.places import distance_km
from catchmond.topology.weights import Weights

CONSTANTS = {name: Constants(**values) for name, values in json.loads(HELD_OUT.read_text()).items()}
# The accuracy of the first release, which each deployment must beat.
FIRST_RELEASE = {
    "kroot-2014": 0.665,
    "lroot-2014": 0.471,
    "opendns-2017": 0.675,
    "quad9-2021": 0.550,
    "cloudflare-2026": 0.508,
}
RANDOM_DRAWS = 6
HEADINGS = f"{'right':>7} {'share':>7} {'Brier':>7} {'calib.':>7}"


def figures(found):
    return np.array([found.accuracy, found.share_error, found.brier, found.calibration_error])


def row(what, values):
    accuracy, error, brier, calibration = values
    print(f"{what:44} {accuracy:7.1%} {error * 100:7.1f} {brier:7.3f} {calibration:7.3f}", flush=True)


def at_least(what, value, floor, style=".1%"):
    show(what, format(value, style), f"floor {floor:{style}}", value >= floor)


def at_most(what, value, floor, style=".3f"):
    show(what, format(value, style), f"at most {floor:{style}}", value <= floor)


def covered(catchment, true_shares):
    """For each site, whether the published interval holds the truth."""
    low, high = np.array(list(catchment.share_intervals.values())).T
    return (low <= true_shares) & (true_shares <= high)


def detour_shares(problem, truth, predicted):
    """Of the clients with coordinates: true, and implied by the prediction."""
    places, weights = truth.clients.places, truth.weights * truth.clients.places.is_city
    km = distance_km(places.latitude[:, None], places.longitude[:, None], *site_coordinates(problem.config))
    far = km - np.where(np.isnan(km), np.inf, km).min(axis=1, keepdims=True) > DETOUR_KM
    return [weights @ (rows * far).sum(axis=1) / weights.sum() for rows in (truth.mixes, predicted)]


def places(inside):
    """Shares and intervals are those that `infer` prints when the weights are the truth's clients."""
    print(f"{'By client, each AS counting once':44} {HEADINGS}")
    found, checks = [], []
    for one in load_deployments():
        truth = one.truth()
        true_shares = truth.weights @ truth.mixes / truth.weights.sum()
        predicted = one.model().clients.answers(truth.clients).dense()
        catchment = one.model(weights=Weights.from_clients(truth.clients)).catchment()
        own = figures(score(predicted, truth.mixes, truth.weights))
        own[1] = np.abs([load.share for load in catchment.loads.values()] - true_shares).sum() / 2
        row(f"{one.name}, {len(one.problem.sites)} sites", own)
        others = {
            name: figures(score(guess, truth.mixes, truth.weights))
            for name, guess in guesses_by_place(one.problem, one.vantage, truth.clients).items()
        }
        for name, values in others.items():
            row(f"  {name.replace('_', ' ')}", values)
        true, implied = detour_shares(one.problem, truth, predicted)
        inside.append(covered(catchment, true_shares))
        print(
            f"  on a detour: {true:.1%}, implied {implied:.1%}; inside the interval: {inside[-1].mean():.0%}"
        )
        found.append([*own, abs(true - implied), others["observed_shares"][1]])
        rivals = (FIRST_RELEASE[one.name], others["nearest_site"][0], others["nearest_vantage"][0])
        checks.append((f"{one.name}: above the first release and the nearest", own[0], max(rivals)))
        if one.name == "cloudflare-2026":
            checks.append((f"{one.name}: accuracy", own[0], 0.76))
    accuracy, share_error, _, calibration, detour_error, by_counting = means = np.mean(found, axis=0)
    row("mean", means[:4])
    at_least("places: mean accuracy", accuracy, 0.67)
    for check in checks:
        at_least(*check)
    at_most("places: mean error in the share on a detour, points", detour_error * 100, 3, ".1f")
    at_most("places: mean calibration error", calibration, 0.04)
    at_most(
        "places: share error, against counting vantage points", share_error * 100, by_counting * 100, ".1f"
    )


def compare_choices(cases, scored, counts):
    """`cases` are (case, observations). Random figures are means of several draws."""
    found = {name: [] for name in ("100 chosen", *(f"{count} at random" for count in counts))}
    for case, seen in cases:
        offered = [
            Candidate(asn=one.asn, country=one.country, latitude=one.latitude, longitude=one.longitude)
            for one in seen
        ]
        picks = choose(case.problem, (), offered, Budget(count=100))
        found["100 chosen"].append(scored(case, [seen[pick.index] for pick in picks]))
        for count in counts:
            draws = [random.Random(seed).sample(seen, min(count, len(seen))) for seed in range(RANDOM_DRAWS)]
            found[f"{count} at random"].append(np.mean([scored(case, draw) for draw in draws], axis=0))
    for name, values in found.items():
        row(f"  {name}", np.mean(values, axis=0))
    return {name: np.mean(values, axis=0) for name, values in found.items()}


def choice(_):
    truths = {one.name: one.truth() for one in load_deployments()}

    def scored(one, seen):
        truth = truths[one.name]
        return figures(
            score(one.model(seen).clients.answers(truth.clients).dense(), truth.mixes, truth.weights)
        )

    print(f"{'Vantage points, many sites':44} {HEADINGS}")
    found = compare_choices([(one, one.vantage) for one in load_deployments()], scored, (100, 200, 500))
    at_least(
        "places: accuracy of 100 chosen, against 200 at random",
        found["100 chosen"][0],
        found["200 at random"][0],
    )
    print(f"{'Vantage points, two sites, no BGP':44} {HEADINGS}")
    found = compare_choices(
        [(one, one.vantage) for one in load_experiments("peering")], by_as, (100, 200, 500)
    )
    at_most(
        "peering: Brier of 100 chosen, against 200 at random",
        found["100 chosen"][2],
        found["200 at random"][2],
    )


def by_as(experiment, seen, paper=False):
    problem, constants = experiment.problem, CONSTANTS[experiment.name]
    catchment = (
        paper_catchment(problem, seen) if paper else calibrated_catchment(problem, seen, constants=constants)
    )
    return figures(score(predictions(catchment, experiment.truth.asns), experiment.truth))


def peering(inside):
    cases, means = load_experiments("peering"), {}
    print(f"{'Two sites, by AS':44} {HEADINGS}")
    for name, of in {
        "no evidence": lambda e: (),
        "BGP": lambda e: e.bgp,
        "all": lambda e: e.bgp + e.vantage,
    }.items():
        row(f"{name}, paper", np.mean([by_as(one, of(one), paper=True) for one in cases], axis=0))
        means[name] = np.mean([by_as(one, of(one)) for one in cases], axis=0)
        row(f"{name}, calibrated", means[name])
    simple = [baselines(one.problem, one.vantage, one.truth) for one in cases]
    for name in simple[0]:
        row(f"  {name.replace('_', ' ')}", np.mean([figures(one[name]) for one in simple], axis=0))
    for one in cases:
        weighted = replace(
            one.problem, weight_table=Weights(asns=one.truth.asns, values=np.ones(len(one.truth.asns)))
        )
        catchment = calibrated_catchment(weighted, one.bgp + one.vantage, constants=CONSTANTS[one.name])
        inside.append(covered(catchment, one.truth.mixes.mean(axis=0)))
    at_least("peering, all evidence: accuracy", means["all"][0], 0.885)
    at_most("peering, all evidence: share error, points", means["all"][1] * 100, 3.5, ".1f")
    at_most("peering, all evidence: calibration error", means["all"][3], 0.04)
    at_least("peering, BGP only: accuracy", means["BGP"][0], 0.855)
    at_most("peering, no evidence: Brier", means["no evidence"][2], 0.24)


def generated(_):
    """Operators with 36 sites behind shared transit, seen by the generated probes. Nothing is fitted on them."""
    found = {}
    for seed in range(3):
        with TemporaryDirectory() as name:
            write_case(
                generate_internet(seed=seed, ases=3000, sites=36, shared_transit=True), folder := Path(name)
            )
            for method in (
                catchmond.load(folder / "config.yaml")
                .evaluate(folder / "truth.csv", folder / "vantage.csv")
                .rows()
            ):
                found.setdefault(method.pop("method"), []).append(list(method.values()))
    print(f"{'Generated, 36 sites':44} {HEADINGS}")
    means = {name: np.mean(values, axis=0) for name, values in found.items()}
    for name, values in means.items():
        row(f"  {name.replace('_', ' ')}", values)
    accuracy = means.pop("calibrated")[0]
    at_least(
        "generated: accuracy, against the best simple rule", accuracy, max(one[0] for one in means.values())
    )


def main(names):
    parts, inside = {part.__name__: part for part in (places, choice, peering, generated)}, []
    for name in names or parts:
        parts[name](inside)
        print()
    if "places" in (names or parts):
        part = np.concatenate(inside).mean()
        show(
            "true shares inside the interval, over all sites",
            f"{part:.1%}",
            "85 to 95%",
            0.85 <= part <= 0.95,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
