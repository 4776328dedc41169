"""The parts of `whatif_accuracy` with many sites behind shared transit."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import yaml

import catchmond
from benchmarks.many_sites import LargeCase, mean_ms, opening
from benchmarks.places import load_deployments
from benchmarks.support import data_folder, show
from catchmond.catchment.geography import site_coordinates, site_places
from catchmond.catchment.scoring import LocatedTruth, guesses_by_place, score
from catchmond.config.scenario import Scenario
from catchmond.planning.forecast.hindsight import score_change, seen_again
from catchmond.planning.forecast.learning_forecaster import forecaster_for
from catchmond.planning.forecast.place_forecaster import PlaceForecaster
from catchmond.planning.moves.constants import FITTED
from catchmond.planning.search.placement import promising_cities, rank_cities
from catchmond.topology.places import distance_km

SEEDS = range(12)
TANGLED = {
    "nl-ams-anycast01": (52.3, 4.8),
    "us-mia-anycast01": (25.8, -80.3),
    "br-poa-anycast02": (-30.0, -51.2),
}


def prepend(site: str, count: int) -> Scenario:
    return Scenario.model_validate({"sites": {site: {"prepend": count}}})


def held_out(deployment, observations, **constants) -> PlaceForecaster:
    """With the place model's constants that were fitted without this deployment."""
    before = deployment.model(observations).catchment()
    return PlaceForecaster(
        deployment.problem, observations, before=before, constants=FITTED._replace(**constants)
    )


def show_simple_rules(forecaster, after) -> None:
    """Those that need no model, besides the one that `score_change` has."""
    problem, before = forecaster.edited(Scenario(withdraw=("ams",))), forecaster.observations
    truth = LocatedTruth.of(seen_again(before, {"ams"}, after, problem.sites), problem.sites)
    guesses = guesses_by_place(problem, before, truth.clients)
    old = site_places(forecaster.problem.config)["ams"]
    closest = np.nanargmin(distance_km(*old[:2], *site_coordinates(problem.config)))
    rules = {
        "where the nearest other vantage point goes": guesses["nearest_vantage"],
        "where the rest of the country goes": guesses["vote_by_country"],
        "the site nearest to the lost one": np.eye(len(problem.sites))[[closest] * len(truth.mixes)],
    }
    for name, guess in rules.items():
        london = np.average(guess[:, problem.sites.index("lhr")], weights=truth.weights)
        show(
            f"  {name}",
            f"{london:.0%} to London, {score(guess, truth.mixes, truth.weights).accuracy:.0%} right",
        )


def withdrawal() -> None:
    deployment = next(one for one in load_deployments() if one.name == "opendns-2017")
    both = catchmond.load(deployment.folder / "config-both.yaml")
    before, after = deployment.read("before.csv"), both.read(deployment.folder / "after.csv").observations
    forecaster, scenario = held_out(deployment, before), Scenario(withdraw=("ams",))
    found = score_change(forecaster, scenario, after)
    london = found.sites["lhr"]
    show(
        f"OpenDNS loses Amsterdam: to London, truly {london['observed']:.0%}",
        f"{london['predicted']:.0%}",
        "at least 45%",
        london["predicted"] >= 0.45,
    )
    show(
        f"  of its {found.vantages} ASes, at the right site",
        f"{found.accuracy:.0%}",
        "at least 50%",
        found.accuracy >= 0.5,
    )
    show(
        "  the next nearest site",
        f"{found.nearest_sites['lhr']:.0%} to London, {found.nearest_accuracy:.0%} right",
    )
    show_simple_rules(forecaster, after)
    for part, name in ((0.0, "the fitted softmax"), (1.0, "the transit's next exit")):
        one = score_change(held_out(deployment, before, in_transit=part), scenario, after)
        show(f"  by {name} alone", f"{one.sites['lhr']['predicted']:.0%} to London, {one.accuracy:.0%} right")

    added = Scenario(withdraw=("ams",), add_sites={"jnb": both.inputs().problem.config.sites["jnb"]})
    catchment = forecaster.predict(forecaster.edited(added))
    truth, column = LocatedTruth.of(after, catchment.sites), catchment.sites.index("jnb")
    predicted = catchment.clients.answers(truth.clients).shares()[column]
    true = truth.weights @ truth.mixes[:, column] / truth.weights.sum()
    show(f"OpenDNS opens Johannesburg: its share of the probes, truly {true:.1%}", f"{predicted:.1%}")


def prepends() -> None:
    for deployment in load_deployments():
        forecaster = held_out(deployment, deployment.vantage)
        site, load = max(forecaster.before.loads.items(), key=lambda item: item[1].share)
        one, three = (
            forecaster.predict(forecaster.edited(prepend(site, count))).loads[site].share / load.share
            for count in (1, 3)
        )
        met = 0.15 <= one <= 0.9 and three < one
        show(
            f"{deployment.name}: {site} keeps, after 1 and 3 prepends",
            f"{one:.0%}, {three:.0%}",
            "15 to 90%, then less",
            met,
        )

    folder, miami = data_folder(), "us-mia-anycast01"
    sites = {
        name: {"location": {"latitude": north, "longitude": east}} for name, (north, east) in TANGLED.items()
    }
    files = {
        "as_relationships": "20191201.as-rel2.txt.bz2",
        "as_organizations": "20260101.as-org2info.txt.gz",
    }
    config = {
        "topology": {key: str(folder / "topology" / name) for key, name in files.items()},
        "prefixes": [{"prefix": "145.100.118.0/24", "origin": 1149, "sites": sites}],
    }
    with tempfile.TemporaryDirectory() as directory:
        (path := Path(directory) / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        prefix = catchmond.load(path)
    before, after = (
        prefix.read(folder / "verfploeter" / f"poison-{name}.csv.gz") for name in ("baseline", "2xMIA")
    )
    forecaster = forecaster_for(prefix.inputs(before).problem, before.observations)
    shares = []
    for evidence, scenario in ((before, Scenario()), (after, prepend(miami, 2))):
        truth = LocatedTruth.of(evidence.observations, prefix.sites)
        predicted = forecaster.predict(forecaster.edited(scenario)).clients.answers(truth.clients).shares()
        shares.append((predicted[1], truth.weights @ truth.mixes[:, 1] / truth.weights.sum()))
    predicted, true = np.divide(shares[1], shares[0])
    show(f"TANGLED, two prepends: Miami keeps, truly {true:.0%} of its ASes", f"{predicted:.0%}")


@cache
def generated() -> list[LargeCase]:
    return [LargeCase(seed) for seed in SEEDS]


def generated_changes() -> None:
    inside, scores = [], []
    for case in generated():
        for scenario in case.changes():
            truth = case.truth(scenario)
            inside += case.covered(scenario, truth.shares())
            if scenario.withdraw:
                after = case.answers(truth)
                taught = forecaster_for(case.problem, case.seen, [after[::2]])
                scores.append([score_change(one, scenario, after[1::2]) for one in (case.forecaster, taught)])
    part, changing = np.mean(inside, axis=0)[0], np.mean([one for one, changes in inside if changes])
    show(
        f"{len(SEEDS)} many-site Internets: true shares inside the interval",
        f"{part:.1%}",
        "85 to 95%",
        0.85 <= part <= 0.95,
    )
    show("  of the sites whose share is predicted to change", f"{changing:.1%}")
    plain, taught = zip(*(pair for pair in scores if pair[0]), strict=True)
    for name, found in (("", plain), (", half the probes seen in a trial", taught)):
        right, error = np.mean([(one.accuracy, one.share_error) for one in found], axis=0)
        show(f"  {len(found)} withdrawals{name}", f"{right:.0%} right, split off by {error:.0%}")
    show("  the next nearest site", f"{np.mean([one.nearest_accuracy for one in plain]):.0%} right")


def cities() -> None:
    savings = []
    with ThreadPoolExecutor(1) as executor:
        for case in generated()[:6]:
            today, free = mean_ms(case.today), case.free_cities[:: len(case.free_cities) // 25]
            true = {city: today - mean_ms(case.truth(opening(city))) for city in free}
            best = rank_cities(case.forecaster, [(city, ()) for city in free], executor)[0].city
            near = promising_cities(case.forecaster, 1, free)[0]
            savings.append((true[best], true[near], np.mean(list(true.values())), max(true.values())))
    ranked, by_distance, by_chance, possible = np.sum(savings, axis=0)
    show(
        f"The best city by the ranking gets, of {possible / len(savings):.1f} ms possible",
        f"{ranked / possible:.0%}",
        "beats any city",
        ranked > by_chance,
    )
    show("  the city that brings most clients nearer", f"{by_distance / possible:.0%}")
    show("  any city", f"{by_chance / possible:.0%}")
