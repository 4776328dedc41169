"""What `infer` shows a reader first: who takes the load, from where, and on what evidence."""

from collections import Counter

import numpy as np

from catchmond.api.inference import Inference
from catchmond.catchment.geography import site_metros
from catchmond.catchment.result import Catchment
from catchmond.cli.output import FOLD, Column, Table, showing_all
from catchmond.cli.render.tables import SHARE, has_useful_bounds, some, weight_style

_FEW_SITES = 4
_LEAST_COUNTRY_SHARE, _MOST_COUNTRIES = 0.05, 3


def headline(catchment: Catchment) -> str:
    ranked = sorted(((load.share, site) for site, load in catchment.loads.items()), key=lambda one: -one[0])
    if not catchment.routed_weight:
        return f"{catchment.prefix}: no network with any weight has a route."
    if len(ranked) <= _FEW_SITES:
        return f"{catchment.prefix}: {', '.join(f'{site} {share:.1%}' for share, site in ranked)}."
    half, most = np.cumsum([share for share, _ in ranked]).searchsorted([0.5 - 1e-9, 0.9 - 1e-9]) + 1
    rest = f"{half} sites take half, and {most} take 90%" if half > 1 else f"90% goes to the largest {most}"
    return f"{catchment.prefix}: {ranked[0][1]} is the largest of {len(ranked)} sites, with {ranked[0][0]:.1%}; {rest}."


def caveats(found: Inference) -> list[str]:
    catchment, table = found.catchment, found.problem.weight_table
    counted = "each AS counts once" if table is None else f"weighted by {found.problem.config.weights}"
    lines = [f"{catchment.model.capitalize()} model, {np.count_nonzero(catchment.routed):,} ASes, {counted}."]
    if has_useful_bounds(catchment):
        lines.append("Certain and possible hold within the model.")
    seen = _seen(found)
    if not found.evidence.observations:
        lines.append("No evidence was given, so the shares may be far off.")
    elif unseen := [site for site in catchment.sites if not seen[site]]:
        lines.append(f"No vantage point was seen at {some(unseen)}.")
    return lines


def overview_table(found: Inference) -> Table:
    catchment, sites = found.catchment, found.catchment.sites
    loads, style = catchment.loads.values(), weight_style(catchment)
    metros, seen = site_metros(found.problem.config), _seen(found)
    shown: dict[Column, list[object]] = {Column("site"): list(sites)}
    shown[Column("share", SHARE)] = [load.share for load in loads]
    if intervals := catchment.share_intervals:
        shown[Column("low", SHARE)] = [intervals[site][0] for site in sites]
        shown[Column("high", SHARE)] = [intervals[site][1] for site in sites]
    if has_useful_bounds(catchment):
        for name in ("certain", "expected", "possible"):
            shown[Column(name, style)] = [getattr(load, name) for load in loads]
    else:
        unit = "ASes" if found.problem.weight_table is None else "weight"
        shown[Column(unit, style)] = [load.expected for load in loads]
    if seen:
        shown[Column("observations", ",d", optional=True)] = [seen[site] for site in sites]
    if len(set(metros.values())) < len(sites) and showing_all():
        shown[Column("metro", optional=True)] = list(metros.values())
    if any(countries := _main_countries(found)):
        shown[Column("mostly_from", optional=True)] = list(countries)
    return Table(
        columns=list(shown),
        rows=zip(*shown.values(), strict=True),
        largest_first="share",
        most=FOLD,
        noun="sites",
        summed="share",
    )


def _seen(found: Inference) -> Counter[str]:
    return Counter(site for one in found.evidence.observations if len(one.sites) == 1 for site in one.sites)


def _main_countries(found: Inference) -> list[str]:
    """By site. An AS counts in the country where it is registered."""
    catchment = found.catchment
    homes = found.problem.topology.organizations.countries(catchment.asns)
    codes, numbers = np.unique(homes, return_inverse=True)
    texts = []
    for chances in catchment.probabilities.T:
        loads = np.bincount(numbers, chances * catchment.weights, len(codes))
        shares = loads / (loads.sum() or 1.0) * (codes != "")
        largest = [at for at in np.argsort(-shares)[:_MOST_COUNTRIES] if shares[at] >= _LEAST_COUNTRY_SHARE]
        texts.append(", ".join(f"{codes[at]} {shares[at]:.0%}" for at in largest))
    return texts
