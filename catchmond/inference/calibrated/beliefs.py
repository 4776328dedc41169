"""Loopy belief propagation, where each node uses one site or is split among several. `messages` has the formulas.

Each round passes beliefs down and evidence up, among the nodes with evidence at or below them, and measures the noise
of each kind of oracle again. The other nodes then take their priors. The result is [nodes, sites].
"""

from typing import NamedTuple, cast

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints, arithmetic_kernel, in_place_kernel
from catchmond.base.kernels.ahead import CompiledAhead
from catchmond.inference.calibrated.messages import (
    BeliefNetwork,
    MessageBuffers,
    Votes,
    believe,
    listen,
    report,
)
from catchmond.inference.calibrated.votes import count_votes, judge_votes

_ROUNDS = 6
# For plain numbers, numba would compile the callee once more.
_NOTHING, _OWN_ROW = cast(int, np.int64(0)), cast(int, np.int64(-1))
_PRIOR_VOTES = 30.0


class Beliefs(NamedTuple):
    """By node: its `mixes` of sites, the weight of the evidence that reached it, and the chance that it is split.

    `noise` is the measured probability that an oracle names a random site, by kind.
    """

    mixes: Floats
    counts: Floats
    splits: Floats
    noise: Floats


def update_beliefs(net: BeliefNetwork, votes: Votes, first_noise: Floats, echo: float) -> Beliefs:
    sites = net.background.shape[1]
    active, slots, has_children = _informed(net, np.diff(votes.starts) > 0)
    degrees = (net.ends - net.firsts)[active]
    nodes, widest = len(active), int(degrees.max(initial=0))
    edges = min(int(degrees.sum()), int(np.count_nonzero(slots[net.parents] >= 0)))
    buffers = MessageBuffers(
        slots=slots,
        messages=np.zeros(len(net.parents), np.int32),
        used=np.array([1 + nodes]),
        priors=np.zeros((nodes, sites)),
        beliefs=np.zeros((nodes, sites), np.float32),
        splits=np.zeros(nodes, np.float32),
        counts=np.zeros((nodes, sites)),
        logs=np.zeros((nodes, sites + 1)),
        sent_counts=np.zeros((1 + edges + nodes, sites), np.float32),
        sent_logs=np.zeros((1 + edges + nodes, sites + 1), np.float32),
        was_told=np.zeros(nodes, np.bool_),
        drawn=np.zeros((widest + 1, sites)),
        parts=np.zeros((widest + 1, sites)),
        scratch=np.zeros((4, sites + 1)),
    )
    noise, inner = first_noise.copy(), active[has_children[active]]
    for _ in range(_ROUNDS):
        _pass_down(net, buffers, inner)
        verdicts = _PRIOR_VOTES * np.array([first_noise, np.ones(len(noise))])
        _pass_up(net, buffers, active, votes, noise, echo, verdicts)
        noise = verdicts[0] / verdicts[1]
    _pass_down(net, buffers, active)

    beliefs = Beliefs(
        mixes=np.zeros((len(slots), sites), np.float32),
        counts=np.zeros(len(slots), np.float32),
        splits=net.splits.copy(),
        noise=noise,
    )
    beliefs.mixes[active], beliefs.splits[active] = buffers.beliefs, buffers.splits
    beliefs.counts[active] = np.einsum("ij->i", buffers.counts)
    beliefs.mixes[net.as_count : net.as_count + sites] = np.eye(sites)
    _inherit(net, net.order[slots[net.order] < 0], beliefs.mixes)
    return beliefs


def _informed(net: BeliefNetwork, informed: Flags) -> tuple[Ints, Ints, Flags]:
    """The nodes with evidence at or below them in order, their rows in a MessageBuffers, and which are parents."""
    slots, has_children = np.full(len(informed), -1, np.int32), np.zeros(len(informed), np.bool_)
    _mark_parents(net, informed, has_children)
    active = net.order[(informed | has_children)[net.order]]
    slots[active] = np.arange(len(active))
    return active, slots, has_children


@in_place_kernel
def _mark_parents(net: BeliefNetwork, informed: Flags, has_children: Flags) -> None:
    for index in range(len(net.order) - 1, -1, -1):
        node = net.order[index]
        if informed[node] or has_children[node]:
            for edge in range(net.firsts[node], net.ends[node]):
                has_children[net.parents[edge]] = True


@in_place_kernel
def _pass_down(net: BeliefNetwork, buffers: MessageBuffers, nodes: Ints) -> None:
    for node in nodes:
        listen(net, buffers, node)
        slot = buffers.slots[node]
        buffers.splits[slot] = believe(net, buffers, node, _NOTHING, _OWN_ROW)
        for site in range(buffers.beliefs.shape[1]):
            buffers.beliefs[slot, site] = buffers.drawn[-1, site]


@in_place_kernel
def _pass_up(
    net: BeliefNetwork,
    buffers: MessageBuffers,
    active: Ints,
    votes: Votes,
    noise: Floats,
    echo: float,
    verdicts: Floats,
) -> None:
    """Each node updates its prior first: messages that all rest on a stale belief would make the parent oscillate."""
    for index in range(len(active) - 1, -1, -1):
        node = active[index]
        has_votes = votes.starts[node] < votes.starts[node + 1]
        if not (has_votes or buffers.was_told[buffers.slots[node]]):
            continue
        listen(net, buffers, node)
        if has_votes:
            count_votes(net, buffers, node, votes, noise)
        split = believe(net, buffers, node, _NOTHING, _OWN_ROW)
        if has_votes:
            judge_votes(net, buffers, node, votes, noise, split, verdicts)
        report(net, buffers, node, split, echo)


@arithmetic_kernel
def _inherit(net: BeliefNetwork, nodes: Ints, mixes: Floats) -> None:
    """Without evidence at or below a node, its belief is its prior."""
    sites = mixes.shape[1]
    for node in nodes:
        mix, leak, country, tilt = mixes[node], net.leaks[node], net.countries[node], net.tilt_rows[node]
        for site in range(sites):
            mix[site] = leak * net.background[country, site]
        for edge in range(net.firsts[node], net.ends[node]):
            parent, odds = net.parents[edge], (np.float32(1) - leak) * net.odds[edge]
            if 0 <= parent - net.as_count < sites:
                mix[parent - net.as_count] += odds
                continue
            for site in range(sites):
                mix[site] += odds * mixes[parent, site]
        if tilt >= 0:
            total = np.float32(1e-30)
            for site in range(sites):
                mix[site] *= net.tilts[tilt, site]
                total += mix[site]
            for site in range(sites):
                mix[site] /= total


def rehearse() -> None:
    """On one AS, seen at its one site, with the types that `solve` has."""
    zeros, ones, table = np.zeros(2, np.int32), np.ones(2, np.float32), np.ones((1, 1), np.float32)
    net = BeliefNetwork(
        as_count=1,
        firsts=zeros,
        ends=np.array([1, 0], np.int32),
        parents=zeros + 1,
        odds=ones,
        order=zeros[:1],
        countries=zeros,
        leaks=ones / 2,
        splits=ones / 2,
        spreads=ones,
        tilt_rows=zeros - 1,
        background=table,
        tilts=table,
    )
    votes = Votes(np.array([0, 1, 1], np.int32), zeros, zeros, np.ones(1), table > 0)
    update_beliefs(net, votes, np.array([0.1]), 1.0)


belief_kernels = CompiledAhead(_pass_up, rehearse)
"""They take half of a first run's compiling."""
