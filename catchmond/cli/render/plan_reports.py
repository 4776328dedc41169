"""Plans as a table, and as a playbook file."""

from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

import yaml

from catchmond.base.errors import InputError, UsageError
from catchmond.cli.output import FOLD, Column, Table
from catchmond.cli.planning import listed
from catchmond.cli.render.tables import LEAST_SHOWN, SHARE
from catchmond.planning.moves.sample import PlanLatency
from catchmond.planning.search.plans import Plan

_MOST_SITE_COLUMNS = 6
_FIGURES = attrgetter("p50", "p90", "detour_share")
_FIRST_LINE = (
    b"# A catchmond playbook. Each `scenario` can be checked again with `catchmond whatif --scenario`.\n"
)


def latency_columns(today: PlanLatency | None, *, changes: bool = False) -> list[Column]:
    """The sample of clients gives `changes` from today more exactly than levels."""
    sign = "+z" * changes
    p50 = Column("p50_ms", f"{sign}.1f", optional=True)
    return [p50, Column("p90_ms", f"{sign}.0f"), Column("detours", sign + SHARE)] if today else []


def latency_cells(
    latency: PlanLatency | None, today: PlanLatency | None, *, changes: bool = False
) -> tuple[float | None, ...]:
    if not today or not latency:
        return (None,) * 3 if today else ()
    return tuple(new - old * changes for new, old in zip(_FIGURES(latency), _FIGURES(today), strict=True))


def latency_sentence(today: PlanLatency) -> str:
    return (
        f"Today's round trip is about {today.p50:.0f} ms in the median and {today.p90:.0f} ms at the 90th "
        f"percentile, with about {today.detour_share:.0%} on a detour. The table shows changes."
    )


def plans_table(
    title: str,
    first: list[Column],
    rows: Sequence[tuple[tuple[Any, ...], Plan]],
    today: Plan,
    output_format: str,
) -> Table:
    """A column for each site's share, or where they would not fit, the largest differences from today."""
    sites = list(rows[-1][1].shares if rows else today.shares)
    fits = len(sites) <= _MOST_SITE_COLUMNS or output_format == "csv"

    def shares(plan: Plan) -> list[Any]:
        if fits:
            return [plan.shares[site] for site in sites]
        gains = {site: plan.shares[site] - today.shares.get(site, 0) for site in sites}
        return [
            listed(
                {
                    s: gains[s]
                    for s in sorted(gains, key=lambda s: -abs(gains[s]))
                    if abs(gains[s]) >= LEAST_SHOWN
                },
                "+.1%",
                2,
            )
        ]

    middle = [Column(site, SHARE) for site in sites] if fits else [Column("differences")]
    loses = any(plan.lost_share > 0 for _, plan in rows)
    moving = [Column("moved", SHARE, optional=not fits), Column("lost", SHARE, optional=not loses)]
    timing, changes = latency_columns(today.latency), [Column("changes")]
    # Readers of the CSV may count columns, so there the later ones come last.
    is_csv = output_format == "csv"

    def last(plan: Plan) -> list[Any]:
        cells = latency_cells(plan.latency, today.latency)
        return [plan.scenario.summary(), *cells] if is_csv else [*cells, plan.scenario.summary()]

    return Table(
        title=title,
        columns=[*first, *middle, *moving, *(changes + timing if is_csv else timing + changes)],
        rows=[(*cells, *shares(p), p.moved_share, p.lost_share, *last(p)) for cells, p in rows],
        most=2 * FOLD,
        noun="plans",
    )


def require_replaceable(path: Path) -> None:
    """A mistyped name must not overwrite the configuration."""
    try:
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                if file.readline(len(_FIRST_LINE)).strip() != _FIRST_LINE.strip():
                    raise UsageError(f"{path} exists and is not a playbook; name another file")
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def write_playbook(path: Path, document: dict[str, Any]) -> None:
    text = yaml.safe_dump(_rounded(document), sort_keys=False, default_flow_style=None)
    try:
        path.write_bytes(_FIRST_LINE + text.encode())
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror}") from None


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_rounded(inner) for inner in value]
    return round(float(value), 4) if isinstance(value, float) else value
