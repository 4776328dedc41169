from dataclasses import replace
from pathlib import Path

import click

from catchmond.cli import options
from catchmond.cli.inputs import load_prefix
from catchmond.cli.output import FOLD, note, report, say
from catchmond.cli.render.clients import clients_table, with_clients
from catchmond.cli.render.overview import caveats, headline, overview_table
from catchmond.cli.render.tables import ases_table, conflicts_table, sites_table
from catchmond.config.schema import Model


@click.command("infer")
@options.config_option
@options.prefix_option
@options.observations_option
@options.clients_option
@options.model_option
@options.any_length_option
@options.per_as_option
@click.option(
    "--conflicts", is_flag=True, help="Also list where the evidence contradicts or repairs the map."
)
@options.all_option
@options.format_option
def command(
    config_path: Path,
    prefix: str | None,
    observations: tuple[Path, ...],
    clients_path: Path | None,
    model: Model | None,
    any_length: bool,
    per_as: bool,
    conflicts: bool,
    output_format: str,
) -> None:
    """Infer the catchment once."""
    found = load_prefix(config_path, prefix).infer(
        observations, clients=clients_path, model=model, any_length=any_length
    )
    catchment = found.catchment
    if output_format == "table":
        say(headline(catchment), bold=True)
        say(" ".join(caveats(found)), gap=True)
    tables = [overview_table(found) if output_format == "table" else sites_table(catchment)]
    if conflicts:
        table = conflicts_table(catchment.repairs, catchment.contradictions)
        tables.append(replace(table, most=2 * FOLD, noun="conflicts"))
    if per_as:
        tables.append(ases_table(catchment))
    if found.answers is not None:
        tables.append(clients_table(found.answers))
    rest = replace(found, answers=None)
    report(
        output_format,
        lambda: with_clients(rest.to_dict(per_as=per_as, conflicts=conflicts), found.answers),
        *tables,
    )
    if observations:
        note(
            f"{len(found.evidence.observations):,} observations, {len(catchment.repairs):,} repairs, "
            f"{len(catchment.contradictions):,} contradictions"
        )
