"""What ten times the input costs `infer`, in processor time and memory beyond those of starting on nine ASes."""

import json
import random

import numpy as np

from benchmarks.support import TOPOLOGY_2026, data_folder, show
from catchmond.simulation.internet import generate_internet
from catchmond.topology.cities import largest_cities, towns
from catchmond.topology.places import distances_km, unit_vectors
from catchmond.topology.relationships import read_relationships
from tests.support.small_world import write_config

MOST_GROWTH = 12
USUAL_SITES, USUAL_CLIENTS = 15, 100_000
USUAL_ASES, USUAL_ROWS, USUAL_PEERS = 80_000, 10_000, 300


def write_internet(folder, scale):
    internet = generate_internet(
        seed=1, ases=USUAL_ASES * scale, sites=8, collector_peers=USUAL_PEERS * scale
    )
    routing = internet.route()
    asns = random.Random(0).sample(internet.asns[1:].tolist(), USUAL_ROWS * scale)
    rows = (f"{asn},{site}\n" for asn in asns if (site := routing.site_of(asn)))
    config = internet.write(folder)
    (folder / "seen.csv").write_text("asn,site\n" + "".join(rows))
    with (folder / "routes.txt").open("w") as file:
        for route in routing.bgp_routes(1_800_000_000):
            peer, path, tags = (
                route.peer.rpartition("/")[2],
                " ".join(map(str, route.path)),
                " ".join(route.communities),
            )
            file.write(
                f"TABLE_DUMP2|1800000000|B|{peer}|{route.peer_asn}|{route.prefix}|{path}|IGP|{peer}|0|0|{tags}|NAG||\n"
            )
    return "-c", config, "--observations", folder / "seen.csv", "--observations", folder / "routes.txt"


def located_rows(asns, count, seed):
    """Random ASes in towns drawn by their people, and those towns as unit vectors."""
    rng, people = np.random.default_rng(seed), towns().people.astype(float)
    places = towns().places[rng.choice(len(people), count, p=people / people.sum())]
    columns = (rng.choice(asns, count), places.country, places.latitude, places.longitude)
    rows = [f"{a},{c},{n:.3f},{e:.3f}" for a, c, n, e in zip(*(one.tolist() for one in columns), strict=True)]
    return rows, unit_vectors(places.latitude, places.longitude)


def write_deployment(folder, asns, site_count, row_count):
    """Sites in the largest cities behind all of AS13335's neighbours. Each vantage point reaches a near one."""
    cities, (rows, points) = largest_cities(site_count), located_rows(asns, row_count, 0)
    sites = {
        f"s{n}": {"location": {"latitude": c.latitude, "longitude": c.longitude}}
        for n, c in enumerate(cities)
    }
    km = distances_km(points, unit_vectors(*np.array([(city.latitude, city.longitude) for city in cities]).T))
    reached = ((km + 100) * np.random.default_rng(1).lognormal(0, 0.5, km.shape)).argmin(axis=1)
    rtt_ms = 5 + km[np.arange(row_count), reached] / 60
    lines = (f"{n + 1},{row},s{reached[n]},{rtt_ms[n]:.1f}\n" for n, row in enumerate(rows))
    config, seen = (folder / f"{site_count}-{row_count}.{suffix}" for suffix in ("yaml", "csv"))
    seen.write_text("probe_id,asn,country,latitude,longitude,site,rtt\n" + "".join(lines))
    prefix = {"prefix": "192.0.2.0/24", "origin": 13335, "sites": sites}
    topology = {
        "as_relationships": str(data_folder() / TOPOLOGY_2026),
        "as_organizations": str(data_folder() / "topology/20260101.as-org2info.txt.gz"),
    }
    config.write_text(json.dumps({"topology": topology, "prefixes": [prefix]}))
    return "-c", config, "--observations", seen


def write_clients(folder, asns, count):
    rows = ["asn,country,latitude,longitude", *located_rows(asns, count, 2)[0], ""]
    (path := folder / f"clients-{count}.csv").write_text("\n".join(rows))
    return "--clients", path, "--format", "json"


def start_up(install, folder, model="calibrated"):
    return install.warm_run("infer", "-c", write_config(folder), "--model", model, repeats=3)


def show_growth(what, start, usual, large):
    for name, part, unit in (("processor time", 1, "s"), ("peak memory", 2, "MB")):
        ratio = (large[part] - start[part]) / (usual[part] - start[part])
        result = f"{usual[part]:,.1f} to {large[part]:,.1f} {unit}: {ratio:.1f}"
        show(f"{what}: {name}", result, f"at most {MOST_GROWTH}", ratio <= MOST_GROWTH)


def of_inputs(installs, folder):
    asns, start = read_relationships(data_folder() / TOPOLOGY_2026).asns, start_up(installs.current, folder)

    def cost(*arguments):
        return installs.current.warm_run("infer", *arguments)

    usual = cost(*(case := write_deployment(folder, asns, USUAL_SITES, USUAL_ROWS)))
    large = cost(*write_deployment(folder, asns, 10 * USUAL_SITES, USUAL_ROWS))
    show_growth(f"{USUAL_SITES} to {10 * USUAL_SITES} sites", start, usual, large)
    large = cost(*write_deployment(folder, asns, USUAL_SITES, 10 * USUAL_ROWS))
    show_growth(f"{USUAL_ROWS:,} to {10 * USUAL_ROWS:,} vantage points", start, usual, large)
    usual, large = (cost(*case, *write_clients(folder, asns, n)) for n in (USUAL_CLIENTS, 10 * USUAL_CLIENTS))
    show_growth(f"{USUAL_CLIENTS:,} to {10 * USUAL_CLIENTS:,} clients", start, usual, large)
    show(f"  {10 * USUAL_CLIENTS:,} clients, as JSON", str(large))


def of_the_internet(installs, folder):
    """The ASes, the rows and the routes all grow."""
    cases = [write_internet(folder / str(n), n) for n in (1, 10)]
    for model in ("paper", "calibrated"):
        start = start_up(installs.current, folder, model)
        costs = (installs.current.warm_run("infer", *case, "--model", model) for case in cases)
        show_growth(f"{USUAL_ASES:,} to {10 * USUAL_ASES:,} ASes, {model} model", start, *costs)
