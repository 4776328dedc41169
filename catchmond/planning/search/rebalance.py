"""Searches for small changes to the announcements that bring the shares near a goal. It only advises."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, zip_longest

from catchmond.base.progress import Progress, no_progress
from catchmond.planning.forecast.edit import NothingAnnouncedError, edited_config
from catchmond.planning.forecast.forecaster import Forecaster
from catchmond.planning.search.goal import Goal
from catchmond.planning.search.levers import OFF, Lever, Levers, Settings, scenario_of
from catchmond.planning.search.plans import Plan, plan_of, with_latency

TRIES = 400
TOLERANCE = 0.01

_BEAM = 3
_ROUNDS = 8  # the tries are spread over at least this many
_ALIKE = 0.002  # plans whose shares differ by less are the same plan
_CLEARLY_NEARER = 0.005


@dataclass(frozen=True, kw_only=True)
class Prices:
    """What each drawback of a plan counts for, as a share by which the goal is missed."""

    size: float = 0.004
    moved: float = 0.05
    lost: float = 5.0
    doubt: float = 0.2


@dataclass(frozen=True, kw_only=True)
class Search:
    goal: Goal
    levers: Levers
    tries: int = TRIES
    tolerance: float = TOLERANCE
    prices: Prices = Prices()

    def cost(self, settings: Settings, plan: Plan) -> float:
        """Within the tolerance, only the size of the change counts."""
        aimed = {*self.goal.targets, *self.goal.capacities}
        doubt = sum(high - low for site, (low, high) in plan.share_intervals.items() if site in aimed) / 2
        return (
            self.shortfall(plan)
            + self.prices.size * self.levers.size(settings)
            + self.prices.moved * plan.moved_share
            + self.prices.doubt * doubt
        )

    def shortfall(self, plan: Plan) -> float:
        """The part of the cost that is the result, and not the way to it."""
        miss = self.goal.miss(plan.shares, plan.latency)
        return max(miss, self.tolerance) + self.prices.lost * plan.lost_share


def rebalance(
    forecaster: Forecaster, search: Search, count: int, executor: Executor, progress: Progress = no_progress
) -> list[Plan]:
    """Up to `count` different plans that beat doing nothing, the best first. A beam search over single steps.

    If a plan that costs more comes clearly nearer to the goal than all of them, it is the last.
    """
    unchanged: Settings = frozenset()
    plans = {unchanged: plan_of(forecaster, scenario_of(unchanged))}
    costs = {unchanged: search.cost(unchanged, plans[unchanged])}
    steps: dict[Settings, Iterator[Settings]] = {}
    open_ends = (
        {unchanged}
        if search.goal.miss(plans[unchanged].shares, plans[unchanged].latency) > search.tolerance
        else set()
    )
    tried, done = {unchanged}, 0
    while open_ends and (left := search.tries - done) > 0:
        batch: list[Settings] = []
        for settings in _distinct(sorted(open_ends, key=lambda s: (costs[s], sorted(s))), plans, _BEAM):
            untried = steps.setdefault(settings, _steps(search, settings, plans[settings], tried))
            quota = max(8, search.tries // (_ROUNDS * _BEAM))
            taken = list(islice(untried, min(quota, left - len(batch))))
            batch += taken
            if len(taken) < quota:
                open_ends.remove(settings)
        for settings, plan in zip(
            batch, executor.map(partial(_attempt, forecaster, bool(search.goal.latency)), batch), strict=True
        ):
            progress(done := done + 1, search.tries)
            if plan:
                plans[settings], costs[settings] = plan, search.cost(settings, plan)
                open_ends.add(settings)
    better = sorted((s for s in plans if costs[s] < costs[unchanged]), key=lambda s: (costs[s], sorted(s)))
    # A plan that only adds to a better one is no alternative to it.
    lean = [s for at, s in enumerate(better) if not any(other < s for other in better[:at])]
    chosen = _distinct(lean, plans, count)
    shortfalls = {settings: search.shortfall(plan) for settings, plan in plans.items()}
    least = min(shortfalls.values())
    reached = min(shortfalls[settings] for settings in (unchanged, *chosen))
    if reached > least + _CLEARLY_NEARER:
        nearest = min(
            (s for s in plans if shortfalls[s] <= least + _ALIKE), key=lambda s: (costs[s], sorted(s))
        )
        chosen = [*chosen[: max(count - 1, 1)], nearest][:count]
    return [with_latency(forecaster, plans[settings]) for settings in chosen]


def _attempt(forecaster: Forecaster, timed: bool, settings: Settings) -> Plan | None:
    """None if dropping neighbours would withdraw a site by the way, or if no site would be left."""
    scenario = scenario_of(settings)
    if any(value == OFF for _, value in settings):
        try:
            if not edited_config(forecaster.problem, scenario).sites.keys() >= scenario.sites.keys():
                return None
        except NothingAnnouncedError:
            return None
    return plan_of(forecaster, scenario, timed=timed)


def _steps(search: Search, settings: Settings, plan: Plan, tried: set[Settings]) -> Iterator[Settings]:
    """Untried neighbours of a plan, which it adds to `tried`. The sites furthest from the goal come first."""
    excess, levers = search.goal.excess(plan.shares, plan.latency), search.levers
    ranked = sorted(excess, key=lambda site: -abs(excess[site]))
    moves = [
        (levers.shedding if excess[site] > 0 else levers.attracting)(settings, site)
        for site in ranked
        if abs(excess[site]) > search.tolerance / len(excess)
    ]
    if search.goal.latency:  # a site's own prepends may be what sends its clients far away
        moves += [levers.attracting(settings, site) for site in ranked if levers.today[Lever(site)]]
    undoing = (settings - {setting} for setting in sorted(settings))
    in_turn = chain.from_iterable(
        chain.from_iterable(zip_longest(*moves[at : at + 2]) for at in range(0, len(moves), 2))
    )
    for step in chain(undoing, in_turn):
        if step is not None and step not in tried:
            tried.add(step)
            yield step


def _distinct(ranked: Sequence[Settings], plans: dict[Settings, Plan], count: int) -> list[Settings]:
    kept: list[Settings] = []
    for settings in ranked:
        shares = plans[settings].shares
        if all(
            max(abs(shares[site] - plans[other].shares[site]) for site in shares) > _ALIKE for other in kept
        ):
            kept.append(settings)
            if len(kept) == count:
                break
    return kept
