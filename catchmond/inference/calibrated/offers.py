"""Every neighbour that could offer an AS a route, with the probability that the AS takes it.

    P(i takes given next hop j) = k support_j / S,    k = S / (S + exp(-path_trust)),  S = sum of support
    P(i takes other offer j)    = (1 - k) w_j / sum w
    w_j = exp(preference for j's relation + traits of i and j) P(j exports to i) (a + (1 - a) exp(-per_hop extra hops))

a is the probability that length is ignored. Given next hops are the observed and the overridden ones. An AS hears only
from those before it in one order, which keeps the graph acyclic. With n ASes, site m is node n + m.
"""

from typing import NamedTuple

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints, in_place_kernel
from catchmond.inference.calibrated.constants import Constants
from catchmond.inference.routing.policy import CLASS_STEP, CUSTOMER, PEER, PROVIDER, is_exported
from catchmond.inference.routing.rgraph import NO_ROUTE
from catchmond.inference.routing.sessions import (
    NO_ROW,
    Sessions,
    announcing_sessions,
    spread_upwards,
    with_map_sessions,
)
from catchmond.topology.graph import Adjacency

_NO_RANK = NO_ROUTE * CLASS_STEP
_NEGLIGIBLE = 0.003
_DIRECT = 1.6  # the factor on the weight of a link to a site


class Hops(NamedTuple):
    """Next hops by AS: those of i are entries starts[i] to starts[i + 1]. `hops` is the length each adds."""

    starts: Ints
    parents: Ints
    relations: Ints
    hops: Floats
    support: Floats


class Traits(NamedTuple):
    """Per AS.

    `sizes` and `peers` are the logarithms of one more than its customers and peers. It adds `prepends` to the
    paths that it exports. `valleys` is the share of its observed paths that it exported to a peer or provider.
    `owners` are equal for siblings, or -1; the model does not use them.
    An `observed` AS has a route, whatever the map says. A `ruled` one follows its given next hops without doubt.
    """

    sizes: Floats
    peers: Floats
    countries: Ints
    owners: Ints
    prepends: Floats
    valleys: Floats
    observed: Flags
    ruled: Flags


class Offers(NamedTuple):
    """The offers to AS i are entries firsts[i] to ends[i], and their probabilities, `odds`, sum to one.

    Those that are `best` make the repaired R-graph. `order` holds the ASes with a route, each after its
    parents. `given` is the chance that an AS keeps to its given next hops.
    """

    firsts: Ints
    ends: Ints
    parents: Ints
    hops: Ints
    odds: Floats
    best: Flags
    order: Ints
    route_class: Ints
    given: Floats


def hearing_order(
    early: Ints, exporters: Flags, providers: Adjacency, top_down: Ints, blocked: Flags
) -> Ints:
    """The `early` ASes, then those above `exporters` from the bottom up, then the rest from the top down."""
    early = early[np.sort(np.unique(early, return_index=True)[1])]
    placed, exports = blocked.copy(), exporters & ~blocked
    placed[early] = True
    spread_upwards(providers, top_down, exports, placed)
    rest = top_down[~placed[top_down]]
    parts = (early[~blocked[early]], rest[exports[rest]][::-1], rest[~exports[rest]])
    return np.concatenate(parts, dtype=np.int32)


def gather_offers(
    order: Ints,
    sides: tuple[Adjacency, Adjacency, Adjacency],
    links: Hops,
    given: Hops,
    traits: Traits,
    site_count: int,
    any_length: bool,
    c: Constants,
    upward: Flags | None = None,
) -> Offers:
    """`links` are the sites' announcements, and `given` the observed and overridden next hops.

    `upward` is as for `with_map_sessions`, and only saves time.
    """
    n = len(traits.sizes)
    receivers = Adjacency(links.starts, links.parents).owners()
    known = announcing_sessions(
        receivers, links.parents, links.relations, links.hops.astype(np.int16)
    ).by_receiver(n)
    sessions = with_map_sessions(known, sides, np.ones(n, np.bool_) if upward is None else upward)
    room = len(sessions.senders) + len(given.parents)
    offers = Offers(
        firsts=np.zeros(n, np.int32),
        ends=np.zeros(n, np.int32),
        parents=np.empty(room, np.int32),
        hops=np.empty(room, np.int16),
        odds=np.empty(room, np.float32),
        best=np.empty(room, np.bool_),
        order=order,
        route_class=np.full(n, NO_ROUTE, np.int8),
        given=np.zeros(n, np.float32),
    )
    is_site, is_top = np.arange(n + site_count) >= n, np.diff(sides[PROVIDER].starts) == 0
    widest = int((np.diff(sessions.starts) + np.diff(given.starts)).max())
    work = _Work(
        rank=np.where(is_site, 0, _NO_RANK).astype(np.int32),
        length=np.zeros(n + site_count, np.float32),
        upward=is_site.astype(np.float32),
        routed=is_site,
        factors=np.zeros((2, n), np.float32),
        ranks=np.empty(widest, np.int32),
        lengths=np.empty(widest),
        classes=np.empty(widest, np.int8),
        weights=np.empty(widest),
    )
    size = _fill_offers(sessions, links, given, traits, is_top, any_length, c, work, offers)
    filled = {name: getattr(offers, name)[:size] for name in ("parents", "hops", "odds", "best")}
    return offers._replace(order=order[work.routed[order]], **filled)


class _Work(NamedTuple):
    """By node: the rank of its best route, its expected length, the probability that it exports to everyone, and the
    factor on its offers upwards and downwards. From `ranks` on, by offer to the AS in hand.
    """

    rank: Ints
    length: Floats
    upward: Floats
    routed: Flags
    factors: Floats
    ranks: Ints
    lengths: Floats
    classes: Ints
    weights: Floats


@in_place_kernel
def _fill_offers(
    sessions: Sessions,
    links: Hops,
    given: Hops,
    traits: Traits,
    is_top: Flags,
    any_length: bool,
    c: Constants,
    work: _Work,
    offers: Offers,
) -> int:
    """Returns the number of offers."""
    firsts, ends, parents, hops, odds, best, order, route_class, kept = offers
    rank, length, upward, routed, factors, ranks, lengths, classes, weights = work
    per_hop = 0.0 if any_length else c.per_hop
    preference = (np.exp(c.customer), np.exp(c.peer), 1.0)
    same_country, ignores_length = np.exp(c.same_country), 1 / (1 + np.exp(-c.ignores_length))
    size = 0
    for node in order:
        first, count, support = size, 0, 0.0
        for entry in range(given.starts[node], given.starts[node + 1]):
            parent = given.parents[entry]
            if routed[parent]:
                edge = first + count
                parents[edge], hops[edge] = parent, max(1, round(given.hops[entry]))
                weights[count], classes[count] = given.support[entry], given.relations[entry]
                lengths[count] = length[parent] + given.hops[entry]
                ranks[count] = rank[parent]
                support += given.support[entry]
                count += 1
        fixed = count
        if not (traits.ruled[node] and fixed):
            at_sites = links.starts[node + 1] - links.starts[node]
            openness = np.exp(c.own_peers * traits.peers[node])
            for session in range(sessions.starts[node], sessions.starts[node + 1]):
                parent, link = sessions.senders[session], sessions.rows[session]
                relation = sessions.relations[session]
                edge, weight = first + count, preference[relation]
                if link != NO_ROW:
                    hops[edge], lengths[count] = round(links.hops[link]), links.hops[link]
                    weight = weight * _DIRECT / at_sites
                elif upward[parent] > 0 or (relation == PROVIDER and routed[parent]):
                    hops[edge] = 1 + round(traits.prepends[parent])
                    lengths[count] = length[parent] + 1 + traits.prepends[parent]
                    weight *= factors[int(relation == PROVIDER), parent]
                    if relation == PEER:
                        weight *= openness
                    if traits.countries[parent] == traits.countries[node] > 0:
                        weight *= same_country
                else:
                    continue
                exported = is_exported(rank[parent] // CLASS_STEP, sessions.exports[session])
                parents[edge], classes[count], weights[count] = parent, relation, weight
                ranks[count] = rank[parent] if exported else _NO_RANK
                count += 1
        if not count and not traits.observed[node]:
            continue

        least, heaviest, shortest, free = _NO_RANK, -1, np.inf, 0.0
        for index in range(count):
            edge = first + index
            if ranks[index] < _NO_RANK:
                ranks[index] = np.int32(classes[index]) * CLASS_STEP + ranks[index] % CLASS_STEP + hops[edge]
                if index < fixed and (heaviest < 0 or weights[index] > weights[heaviest]):
                    heaviest = index
            least = min(least, ranks[index])
            if index >= fixed:
                shortest = min(shortest, lengths[index])
        rank[node] = ranks[heaviest] if heaviest >= 0 else least
        for index in range(fixed, count):
            weights[index] *= ignores_length + (1 - ignores_length) * np.exp(
                -per_hop * (lengths[index] - shortest)
            )
            free += weights[index]
        if fixed:
            kept[node] = 1.0 if traits.ruled[node] else support / (support + np.exp(-c.path_trust))
        total = 0.0
        for index in range(count):
            edge = first + index
            if index < fixed:
                chance = weights[index] / support * (kept[node] if free > 0 else 1.0)
            else:
                chance = weights[index] / free * (1 - kept[node])
            if ranks[index] == _NO_RANK:
                is_best = False
            elif heaviest >= 0:
                is_best = index < fixed
            else:
                is_best = ranks[index] == least or (
                    any_length and ranks[index] // CLASS_STEP == least // CLASS_STEP
                )
            if is_best or index < fixed or chance * count > _NEGLIGIBLE * min(count, 30):
                parents[size], hops[size], odds[size], best[size] = parents[edge], hops[edge], chance, is_best
                size += 1
                total += chance
                length[node] += chance * lengths[index]
                if classes[index] == CUSTOMER and (index < fixed or not fixed):
                    upward[node] += chance
        if count:
            for edge in range(first, size):
                odds[edge] /= total
            length[node] /= total
            upward[node] /= total
        else:
            length[node] = 5.0
        upward[node] = max(upward[node], traits.valleys[node] / (1 + np.exp(-c.valley)))
        factors[0, node] = upward[node] * np.exp(c.peer_size * traits.sizes[node])
        factors[1, node] = np.exp(
            c.near_provider * (rank[node] < PROVIDER * CLASS_STEP) + c.top_provider * is_top[node]
        )
        firsts[node], ends[node], routed[node] = first, size, True
        route_class[node] = rank[node] // CLASS_STEP
    return size
