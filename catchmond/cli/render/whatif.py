"""A what-if as sentences and tables."""

from collections.abc import Sequence
from typing import Any

from catchmond.cli.output import FOLD, Column, Table
from catchmond.cli.planning import listed
from catchmond.cli.render.tables import (
    LEAST_SHOWN,
    NO_ROUTE,
    SHARE,
    has_useful_bounds,
    most_shown,
    weight_style,
)
from catchmond.planning.forecast.movement import AffectedAs
from catchmond.planning.forecast.whatif import WhatIf

_MOST_ROWS = 10


def headline(result: WhatIf) -> str:
    after, moved = result.after, result.movement
    title = f"{after.prefix}, {after.model} model: {result.scenario.name or result.scenario.summary()}."
    if not len(moved.asns):
        return f"{title} Nothing moves."
    gains = {site: gain for site, gain in _gains(result).items() if gain >= LEAST_SHOWN}
    to = f" The largest gains are at {listed(gains, '+.1%')}." if gains else ""
    lost = moved.lost_weight / moved.total_weight
    losing = f", and {lost:.1%} loses its route" if lost >= LEAST_SHOWN else ""
    return f"{title} {moved.moved_share:.1%} of the load moves{losing}.{to}"


def latency_change(result: WhatIf) -> str:
    """The sample of clients gives a change more exactly than a level, which is `latency`'s to state."""
    old, new = result.latency_before, result.latency
    if not old or not new:
        return ""
    return (
        f"The median round trip, about {old.p50:.0f} ms, changes by {new.p50 - old.p50:+z.1f} ms, the 90th percentile "
        f"by {new.p90 - old.p90:+z.1f} ms, and the share on a detour, about {old.detour_share:.0%}, "
        f"by {100 * (new.detour_share - old.detour_share):+z.1f} points."
    )


def _gains(result: WhatIf) -> dict[str, float]:
    """The largest changes first, whichever way."""
    before, after = (
        {site: load.share for site, load in one.loads.items()} for one in (result.before, result.after)
    )
    gains = {site: after.get(site, 0.0) - before.get(site, 0.0) for site in before | after}
    return dict(sorted(gains.items(), key=lambda item: (-round(abs(item[1]), 6), -after.get(item[0], 0.0))))


def shares_table(result: WhatIf) -> Table:
    """For reading."""
    before, after, gains = result.before.loads, result.after, _gains(result)
    intervals = [Column("low", SHARE), Column("high", SHARE)] if after.share_intervals else []

    bounds = [Column(name, SHARE, optional=True) for name in ("certain", "possible")]
    bounds *= has_useful_bounds(after)

    def row(site: str, gain: float) -> tuple[Any, ...]:
        new = after.loads.get(site)
        return (
            site,
            before[site].share if site in before else 0.0,
            new.share if new else 0.0,
            gain,
            *(after.share_intervals.get(site, (0.0, 0.0)) if intervals else ()),
            *((new.certain_share, new.possible_share) if new else (0.0, 0.0))[: len(bounds)],
        )

    return Table(
        columns=[
            Column("site"),
            Column("before", SHARE),
            Column("after", SHARE),
            Column("change", "+z.1%"),
            *intervals,
            *bounds,
        ],
        rows=[row(site, gain) for site, gain in gains.items()],
        most=most_shown(gains.values(), FOLD)
        if len(gains) > FOLD and max(gains.values()) >= LEAST_SHOWN
        else FOLD,
        noun="sites",
        summed="after",
    )


def sites_table(result: WhatIf) -> Table:
    """With every column, for CSV."""
    before, after = result.before, result.after
    intervals = ["share_low", "share_high"] if after.share_intervals else []

    def row(site: str) -> tuple[Any, ...]:
        old, new = before.loads.get(site), after.loads.get(site)
        return (
            site,
            *((old.share, old.certain_share, old.possible_share) if old else (0.0,) * 3),
            new.share if new else 0.0,
            *(after.share_intervals.get(site, (0.0, 0.0)) if intervals else ()),
            *((new.certain_share, new.possible_share) if new else (0.0,) * 2),
        )

    names = ("share_before", "certain_before", "possible_before", "share", *intervals, "certain", "possible")
    return Table(
        columns=[Column(name) for name in ("site", *names)],
        rows=map(row, dict.fromkeys(before.sites + after.sites)),
    )


def holds_table(result: WhatIf) -> Table:
    return Table(
        title="What each share then rests on. Prepending can move only what is held by length.",
        columns=[Column("site"), Column("by_length", SHARE), Column("by_preference", SHARE)],
        rows=[(site, hold.by_length, hold.by_preference) for site, hold in result.holds.items()],
        largest_first="by_length",
        most=_MOST_ROWS,
        noun="sites",
    )


def change_tables(result: WhatIf) -> list[Table]:
    moved, style = result.movement, weight_style(result.before)
    if not (moves := moved.moves()):
        return []

    def ases(title: str, affected: Sequence[AffectedAs]) -> Table:
        names = result.problem.topology.organizations
        return Table(
            title=title,
            columns=[
                Column("asn", "d"),
                Column("from"),
                Column("mostly_to"),
                Column("chance_to_move", ".0%"),
                Column("weight", style, optional=True),
                Column("name", shorten=True),
            ],
            rows=[
                (
                    a.asn,
                    a.source or NO_ROUTE,
                    a.destination or NO_ROUTE,
                    a.chance,
                    a.weight,
                    names.name(a.asn),
                )
                for a in affected[:_MOST_ROWS]
            ],
        )

    tables = [
        Table(
            title=f"What moves: {moved.moved_share:.1%} in all",
            columns=[Column("from"), Column("to"), Column("share", SHARE), Column("weight", style)],
            rows=[(m.source or NO_ROUTE, m.destination or NO_ROUTE, m.share, m.weight) for m in moves],
            most=most_shown((move.share for move in moves), _MOST_ROWS),
            noun="moves",
            summed="share",
        ),
        ases("The largest ASes affected", result.largest),
    ]
    if result.largest_lost:
        title = f"ASes that lose the route: {len(moved.lost_ases):,}, with {moved.lost_weight / moved.total_weight:.1%}"
        tables.append(ases(title, result.largest_lost))
    return tables
