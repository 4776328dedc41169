"""A catchment as tables."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from catchmond.base.values import first_few
from catchmond.catchment.result import Catchment, Contradiction, Repair
from catchmond.cli.output import Column, Table, is_for_reading

SHARE = ".1%"
WEIGHT = ",.0f"
LEAST_SHOWN = 0.0005  # less prints as 0.0%
NO_ROUTE = "no route"
_MOST_SITE_COLUMNS = 8
_MOST_SITES_WITH_BOUNDS = 8  # more sites share their transit, and their bounds are too wide to tell anything


def has_useful_bounds(catchment: Catchment) -> bool:
    return len(catchment.sites) <= _MOST_SITES_WITH_BOUNDS or catchment.model == "paper"


def most_shown(shares: Iterable[float], most: int) -> int:
    """For `Table.most`, to fold the rows that would print as 0.0%. The largest come first."""
    return max(1, sum(abs(share) >= LEAST_SHOWN for share in islice(shares, most)))


def weight_style(catchment: Catchment) -> str:
    """Tables of fractions need decimals, and counts do not."""
    return WEIGHT if catchment.routed_weight >= 1000 else ".4g"


def sites_table(catchment: Catchment) -> Table:
    """For CSV."""
    intervals, style = catchment.share_intervals, weight_style(catchment)
    return Table(
        columns=[
            Column("site"),
            Column("share", SHARE),
            *([Column("share_low", SHARE), Column("share_high", SHARE)] if intervals else []),
            *(Column(name, style) for name in ("certain", "expected", "possible")),
        ],
        rows=[
            (site, load.share, *intervals.get(site, ()), load.certain, load.expected, load.possible)
            for site, load in catchment.loads.items()
        ],
    )


def ases_table(catchment: Catchment) -> Table:
    """With a column for each site, unless it is to be read and there are many."""
    if len(catchment.sites) > _MOST_SITE_COLUMNS and is_for_reading():
        return _likeliest_sites_table(catchment)

    def rows() -> Iterator[tuple[Any, ...]]:
        certain = catchment.certain_sites
        for row in np.flatnonzero(catchment.routed).tolist():
            site = catchment.sites[certain[row]] if certain[row] >= 0 else None
            yield (
                int(catchment.asns[row]),
                site,
                *catchment.probabilities[row].astype(np.float64).round(9).tolist(),
            )

    return Table(
        columns=[Column("asn", "d"), Column("certain"), *(Column(site, ".3f") for site in catchment.sites)],
        rows=rows(),
    )


def _likeliest_sites_table(catchment: Catchment) -> Table:
    def rows() -> Iterator[tuple[Any, ...]]:
        for row in np.flatnonzero(catchment.routed).tolist():
            (site, chance), *others = catchment.site_probabilities(row, 0.5 / len(catchment.sites)).items()
            rest = ", ".join(f"{other} {part:.0%}" for other, part in others[:3] if part >= 0.05)
            yield int(catchment.asns[row]), site, chance, rest

    columns = [Column("asn", "d"), Column("site"), Column("probability", SHARE), Column("otherwise")]
    return Table(columns=columns, rows=rows())


def conflicts_table(repairs: Sequence[Repair], contradictions: Sequence[Contradiction]) -> Table:
    return Table(
        title="Where the evidence departs from the map",
        columns=[
            Column("kind"),
            Column("asn", "d"),
            Column("observed"),
            Column("the_map_said"),
            Column("weight_moved", WEIGHT if any(r.weight_moved >= 999 for r in repairs) else ".3g"),
        ],
        rows=[
            *(("repair", r.asn, some(r.observed), some(r.modelled), r.weight_moved) for r in repairs),
            *(("contradiction", c.asn, some(c.observed), some(c.modelled), None) for c in contradictions),
        ],
    )


def some(names: Sequence[str], most: int = 4, count: int = 0) -> str:
    """`count` is how many there are, where `names` are only the first."""
    return first_few(names, most, count) or NO_ROUTE
