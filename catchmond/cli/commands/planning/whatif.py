from pathlib import Path
from typing import Any

import click

from catchmond.api.prediction import PlanningInputs, Prediction
from catchmond.cli import options
from catchmond.cli.output import report, say, showing_all
from catchmond.cli.planning import with_planning_inputs
from catchmond.cli.render import whatif
from catchmond.cli.render.clients import clients_table, with_clients
from catchmond.cli.render.tables import ases_table
from catchmond.cli.scenario_options import scenario_from, scenario_options


@click.command("whatif")
@with_planning_inputs
@scenario_options
@options.clients_option
@options.per_as_option
@options.all_option
@options.format_option
def command(
    given: PlanningInputs, clients_path: Path | None, per_as: bool, output_format: str, **changes: Any
) -> None:
    """Predict a deployment that does not exist yet. With no change given, predict the configured one."""
    found = given.predict(scenario_from(given.inputs.problem.config, **changes), clients_path)
    result = found.result
    tables = [whatif.sites_table(result)]
    if output_format == "table":
        timing = whatif.latency_change(result)
        say(whatif.headline(result), bold=True, gap=not timing)
        if timing:
            say(timing, gap=True)
        tables = [whatif.shares_table(result), *whatif.change_tables(result)]
        if len(tables) == 1 or showing_all():
            tables.append(whatif.holds_table(result))
    if per_as:
        tables.append(ases_table(result.after))
    if found.answers is not None:
        tables.append(clients_table(found.answers))
    report(
        output_format, lambda: with_clients(Prediction(result).to_dict(per_as=per_as), found.answers), *tables
    )
