from dataclasses import replace
from pathlib import Path

import click

from catchmond.base.errors import UsageError
from catchmond.base.values import quoted
from catchmond.cli import options
from catchmond.cli.inputs import load_prefix
from catchmond.cli.output import FOLD, note, report, say
from catchmond.cli.render.latency import GROUPINGS, detour_tables, detours_csv, groups_table
from catchmond.config.schema import Model
from catchmond.topology.cities import country_code


@click.command("latency")
@options.config_option
@options.prefix_option
@options.observations_option
@options.clients_option
@click.option(
    "--detour-km",
    type=float,
    help="How much farther than the nearest site makes a detour. Default: latency.detour_km, which is 2000.",
)
@click.option("--by", type=click.Choice(list(GROUPINGS), case_sensitive=False), help="Show this table alone.")
@click.option(
    "--country", "countries", multiple=True, help="List only detours from this country. Repeatable."
)
@click.option("--site", "sites", multiple=True, help="List only detours to this site. Repeatable.")
@click.option("--measured", is_flag=True, help="List only detours on which a vantage point was seen.")
@options.model_option
@options.any_length_option
@options.all_option
@options.format_option
def command(
    config_path: Path,
    prefix: str | None,
    observations: tuple[Path, ...],
    clients_path: Path | None,
    detour_km: float | None,
    by: str | None,
    countries: tuple[str, ...],
    sites: tuple[str, ...],
    measured: bool,
    model: Model | None,
    any_length: bool,
    output_format: str,
) -> None:
    """Show round trips, and who is sent far past a nearer site."""
    chosen, filtered = load_prefix(config_path, prefix), bool(countries or sites or measured)
    if by and filtered:
        raise UsageError("--country, --site and --measured choose among detours, which --by does not list")
    spelled = {site.casefold(): site for site in chosen.sites}
    if unknown := [name for name in countries if not country_code(name)]:
        raise UsageError(f"{quoted(unknown[0])} is not a country; give a code such as BR, or an English name")
    if unknown := [name for name in sites if name.casefold() not in spelled]:
        raise UsageError(f"{chosen.name} has no site {quoted(unknown[0])}")
    found = chosen.latency(
        observations, clients=clients_path, detour_km=detour_km, model=model, any_length=any_length
    )
    if filtered:
        found = found.only(
            countries=set(map(country_code, countries)),
            sites={spelled[name.casefold()] for name in sites},
            measured=measured,
        )
    if output_format != "table":
        for line in found.notes:
            note(line)
        report(output_format, found.to_dict, groups_table(found, by) if by else detours_csv(found))
        return
    say(f"{found.prefix}: {found.headline}", bold=True)
    if found.round_trips:
        say(
            f"Predicted from {found.round_trips:,} measured round trips. "
            f"The vantage points' own median is {found.measured_p50:.0f} ms."
        )
    for line in found.notes:
        say(line)
    if found.p50 is None:
        return
    if by == "city" and (known := sum(city.share for city in found.cities)) < 0.9:
        say(
            f"Only {known:.1%} of the weight is in a known city. Set topology.geolocation, or give coordinates."
        )
    if not by and not found.detours:
        say("No detour fits these options." if filtered else "No detour is measured or likely.")
    elif not by and not filtered:
        listed = sum(one.share for one in found.detours)
        say(f"Only each network's likeliest detour and the measured ones are listed, together {listed:.1%}.")
    click.echo()
    if by:
        tables = [replace(groups_table(found, by, 2 * FOLD), title="")]
    else:
        grouped = ("metro" if len(found.metros) < len(found.sites) else "site", "country")
        tables = detour_tables(found) + [groups_table(found, name) for name in grouped if not filtered]
    report(output_format, found.to_dict, *tables)
