from collections.abc import Sequence
from concurrent.futures import Executor

import click

from catchmond.api.prediction import PlanningInputs
from catchmond.base.errors import UsageError
from catchmond.base.values import quoted
from catchmond.cli import options
from catchmond.cli.output import FOLD, Column, Table, note, progress, report, say
from catchmond.cli.planning import jobs_option, threads, with_planning_inputs
from catchmond.cli.render.plan_reports import latency_cells, latency_columns, latency_sentence
from catchmond.cli.render.tables import SHARE
from catchmond.planning.forecast.forecaster import Forecaster
from catchmond.planning.moves.sample import PlanLatency
from catchmond.planning.search import placement
from catchmond.topology.cities import City, find_city, largest_cities

_CAVEAT = "This rests on the model alone; a trial announcement, given as --learn-from, would test it."


@click.command("placement")
@with_planning_inputs
@click.option(
    "--city", "names", multiple=True, help="A candidate, such as 'Lagos', 'Portland, US' or LOS. Repeatable."
)
@click.option(
    "--candidates",
    type=click.IntRange(1, 500),
    default=placement.CANDIDATES,
    show_default=True,
    help="How many large cities to try, without --city.",
)
@click.option(
    "--provider",
    "providers",
    type=options.ASN,
    multiple=True,
    help="A provider of the new site. Repeatable. Default: it is announced like your other sites.",
)
@click.option("--best-provider", is_flag=True, help="Try the largest transit networks present in each city.")
@click.option("--close", is_flag=True, help="Instead, rank your sites by what closing each would cost.")
@jobs_option
@options.all_option
@options.format_option
def command(
    given: PlanningInputs,
    names: Sequence[str],
    candidates: int,
    providers: tuple[int, ...],
    best_provider: bool,
    close: bool,
    jobs: int | None,
    output_format: str,
) -> None:
    """Rank cities for a new site by the latency that they save, or your sites by what closing them costs."""
    if close and (names or providers or best_provider):
        raise UsageError("--close ranks your own sites: leave out --city, --provider and --best-provider")
    if providers and best_provider:
        raise UsageError("give either --provider or --best-provider")
    problem, cities = given.inputs.problem, [_city(name) for name in names]
    for asn in providers:
        if not problem.graph.neighbours(asn):
            raise UsageError(f"AS{asn} has no links in the topology, so it cannot be a provider")
    with threads(jobs) as executor:
        if close:
            return _closings(given.forecaster(), executor, output_format)
        providers = providers or placement.usual_providers(problem)
        # Any located site tells the forecaster that places will matter.
        forecaster = given.forecaster({"(planned)": placement.site_in(largest_cities(1)[0], providers)})
        cities = cities or placement.promising_cities(forecaster, candidates)
        offers = [(city, providers) for city in cities]
        if best_provider:
            present = list(zip(cities, placement.providers_in(problem, cities), strict=True))
            offers = [(city, (asn,)) for city, asns in present for asn in asns]
            if bare := [city.name for city, asns in present if not asns]:
                note(
                    f"left out {len(bare):,} cities where no large transit network is known, such as {bare[0]}"
                )
        return _openings(forecaster, offers, executor, output_format)


def _city(name: str) -> City:
    if not (city := find_city(name)):
        raise UsageError(f"no city is called {quoted(name)}; try a larger one, or an airport code")
    return city


def _openings(
    forecaster: Forecaster,
    offers: Sequence[tuple[City, tuple[int, ...]]],
    executor: Executor,
    output_format: str,
) -> None:
    with progress("Trying cities") as advance:
        found = placement.rank_cities(forecaster, offers, executor, advance)
    today, reading = placement.latency_today(forecaster), output_format == "table"
    answer = "None of these cities would lower the mean round trip."
    if found and (best := found[0]).saved_ms > 0:
        answer = (
            f"A site in {best.city.name} would save most: it draws {best.share:.1%}, and takes "
            f"{best.saved_ms:.2f} ms off the mean round trip of {today.mean:.1f} ms."
        )
    table = Table(
        columns=[
            Column("city", shorten=True),
            Column("country"),
            Column("saved_ms", ".2f"),
            Column("share", SHARE),
            *latency_columns(today, changes=reading),
            Column("providers", optional=len({one.providers for one in found}) < 2),
        ],
        rows=[
            (
                *(one.city.name, one.city.country, one.saved_ms, one.share),
                *latency_cells(one.plan.latency, today, changes=reading),
                ", ".join(f"AS{asn}" for asn in one.providers) or "as the others",
            )
            for one in found
        ],
        most=FOLD,
        noun="cities",
    )
    _lead(answer, today, output_format)
    report(output_format, lambda: placement.openings_document(forecaster, found), table)


def _closings(forecaster: Forecaster, executor: Executor, output_format: str) -> None:
    with progress("Closing one at a time") as advance:
        found = placement.rank_closings(forecaster, executor, advance)
    today, least, most = placement.latency_today(forecaster), found[0], found[-1]
    reading = output_format == "table"
    answer = (
        f"Closing {least.site} would cost least, {least.added_ms:+.2f} ms on the mean round trip of "
        f"{today.mean:.1f} ms, and closing {most.site} most, {most.added_ms:+.2f} ms."
    )
    table = Table(
        columns=[
            Column("site"),
            Column("added_ms", "+.2f"),
            Column("share", SHARE),
            Column("lost", SHARE),
            *latency_columns(today, changes=reading),
        ],
        rows=[
            (
                one.site,
                one.added_ms,
                one.share,
                one.plan.lost_share,
                *latency_cells(one.plan.latency, today, changes=reading),
            )
            for one in found
        ],
        most=FOLD,
        noun="sites",
        summed="share",
    )
    _lead(answer, today, output_format)
    report(output_format, lambda: placement.closings_document(forecaster, found), table)


def _lead(answer: str, today: PlanLatency, output_format: str) -> None:
    if output_format == "table":
        say(answer, bold=True)
        say(f"{latency_sentence(today)} {_CAVEAT}", gap=True)
