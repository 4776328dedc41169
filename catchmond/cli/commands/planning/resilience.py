from collections import defaultdict
from collections.abc import Sequence

import click

from catchmond.api.prediction import PlanningInputs
from catchmond.cli import options
from catchmond.cli.output import FOLD, Column, Table, note, progress, report, say
from catchmond.cli.planning import jobs_option, listed, threads, with_planning_inputs
from catchmond.cli.render.plan_reports import latency_cells, latency_columns, latency_sentence
from catchmond.cli.render.tables import LEAST_SHOWN, SHARE
from catchmond.planning.forecast.capacity import capacities, overloads
from catchmond.planning.moves.sample import PlanLatency
from catchmond.planning.search.resilience import Impact, failures, impacts, resilience_document, trials


@click.command("resilience")
@with_planning_inputs
@click.option(
    "--peers",
    type=click.IntRange(0, 10_000),
    default=20,
    show_default=True,
    help="How many of the busiest sessions with peers and customers to fail. Every provider fails anyway.",
)
@click.option(
    "--links",
    type=click.IntRange(0, 10_000),
    default=10,
    show_default=True,
    help="How many of the busiest links between other ASes to fail.",
)
@jobs_option
@options.all_option
@options.format_option
def command(given: PlanningInputs, peers: int, links: int, jobs: int | None, output_format: str) -> None:
    """Show where the load goes when a site, a neighbour or a busy link fails, and which sites then overflow."""
    forecaster = given.forecaster()
    before = forecaster.before
    with threads(jobs) as executor, progress("Failing one at a time") as advance:
        found = impacts(forecaster, failures(forecaster, peers=peers, links=links), executor, advance)
    if all(impact.failure.kind in ("site", "metro") for impact in found):
        note("the sites list no neighbours, so only whole sites and metros fail")
    limits = capacities(forecaster.problem.config, before.routed_weight)
    if not limits:
        note("no site has a `capacity` in the configuration, so none can exceed it")
    elif already := overloads(before, limits):
        note(f"over capacity with nothing failing: {listed(already, '.0%')}")

    today, reading = forecaster.latency_of(forecaster.problem, before), output_format == "table"
    if reading:
        _say_worst(found, today)
    most, with_capacity = 3 if reading else len(before.sites), bool(limits) or not reading
    table = Table(
        title=f"{before.prefix}, {before.model} model: single failures, the worst first",
        columns=[
            Column("kind", optional=all(impact.failure.kind == "site" for impact in found)),
            Column("fails"),
            Column("moved", SHARE),
            Column("lost", SHARE, optional=not any(impact.lost_share for impact in found)),
            Column("goes_to"),
            *[Column("over_capacity")] * with_capacity,
            *latency_columns(today, changes=reading),
        ],
        rows=[
            (
                impact.failure.kind,
                impact.failure.name,
                impact.moved_share,
                impact.lost_share,
                listed(_arrivals(impact), SHARE, most),
                *[listed(impact.overloaded, ".0%", most)] * with_capacity,
                *latency_cells(impact.latency, today, changes=reading),
            )
            for impact in found
        ],
        most=2 * FOLD,
        noun="failures",
    )
    report(output_format, lambda: resilience_document(forecaster, found), table)
    if reading and (unsure := {one.failure.name: one.unsure_share for one in trials(found)}):
        say(
            f"Short trial withdrawals would teach most at {listed(unsure, SHARE)}: that share may go elsewhere than "
            "predicted. Measure during each, and give the result as --learn-from."
        )


def _say_worst(found: Sequence[Impact], today: PlanLatency | None) -> None:
    worst, overloading = found[0], sum(bool(impact.overloaded) for impact in found)
    lost = f" and {worst.lost_share:.1%} loses its route" if worst.lost_share >= LEAST_SHOWN else ""
    over = f" {overloading:,} of them overload a site." if overloading else ""
    name = (
        worst.failure.name
        if worst.failure.kind == "neighbour"
        else f"{worst.failure.kind} {worst.failure.name}"
    )
    say(
        f"The worst of {len(found):,} single failures is {name}: {worst.moved_share:.1%} moves{lost}.{over}",
        bold=True,
        gap=not today,
    )
    if today:
        say(latency_sentence(today), gap=True)


def _arrivals(impact: Impact) -> dict[str, float]:
    arriving: dict[str, float] = defaultdict(float)
    for move in impact.moves:
        if move.destination:
            arriving[move.destination] += move.share
    return {
        site: arriving[site]
        for site in sorted(arriving, key=lambda s: -arriving[s])
        if arriving[site] >= LEAST_SHOWN
    }
