"""Where the generated Internet is seen from: Atlas probes and the peers of route collectors."""

from typing import Any

import numpy as np
from numpy.random import Generator

from catchmond.evidence.records import Probe
from catchmond.simulation.network.addressing import AddressPlan
from catchmond.simulation.network.geography import COARSE
from catchmond.simulation.network.routers import Routers
from catchmond.simulation.network.world import World
from catchmond.simulation.ris.service import CollectorPeer

_FIRST_PROBE_ID = 1001
_HOME_COUNTRIES = ("NL", "DE", "FR", "GB", "SE")  # Atlas is densest in western Europe


def place_probes(
    random: Generator, world: World, routers: Routers, plan: AddressPlan, count: int
) -> dict[Probe, int]:
    """Each probe with its router. They follow users, so a large AS has several."""
    appeal = (world.users + 2000) ** 0.7 + 2e5 / (np.arange(len(world)) + 8)
    appeal[0] = 0
    bias = np.array([3 if city.country in _HOME_COUNTRIES else 1 for city in world.geography.cities])
    weights = appeal[routers.nodes] * routers.portions * bias[routers.cities]
    probes, spread = {}, 1 if world.geography is COARSE else 0.2
    for number, router in enumerate(random.choice(len(weights), count, p=weights / weights.sum()).tolist()):
        node, city = routers.nodes[router], world.geography.cities[routers.cities[router]]
        north, east, kind = random.uniform(-1, 1, 3).tolist()
        version = f"v{plan.family}"
        identity: dict[str, Any] = {
            f"asn_{version}": int(world.asns[node]),
            f"address_{version}": plan.host(node, number),
        }
        probe = Probe(
            id=_FIRST_PROBE_ID + number,
            country=city.country,
            latitude=round(city.latitude + spread * north, 2),
            longitude=round(city.longitude + spread * east, 2),
            is_anchor=kind > 0.88,
            tags=frozenset(f"system-ip{version}-{tag}" for tag in ("capable", "works", "stable-30d")),
            **identity,
        )
        probes[probe] = router
    return probes


def place_collector_peers(
    random: Generator, world: World, routers: Routers, plan: AddressPlan, count: int
) -> dict[CollectorPeer, int]:
    """Each peer with its router. Most are transit networks, and a large one may feed from several places."""
    weights = (routers.nodes + 8.0) ** -0.9 * routers.portions * (routers.nodes > 0)
    count = min(count, int(np.count_nonzero(weights)))
    chosen = random.choice(len(weights), count, replace=False, p=weights / weights.sum())
    return {
        CollectorPeer(
            asn=int(world.asns[node]),
            address=str(plan.router(node, router - int(routers.starts[node]))),
            collector=f"rrc{routers.cities[router] % 27:02}",
        ): router
        for router, node in zip(chosen.tolist(), routers.nodes[chosen].tolist(), strict=True)
    }
