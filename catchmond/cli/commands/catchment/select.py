from pathlib import Path

import click

from catchmond.catchment.choose import DEFAULT_OBJECTIVE
from catchmond.cli import options
from catchmond.cli.inputs import load_prefix
from catchmond.cli.output import Column, Table, is_for_reading, report, say
from catchmond.config.schema import Model, Objective
from catchmond.evidence.candidates import PROBE_KINDS

_GAINS = {
    "certainty": "the weight expected to become certain",
    "error": "the expected drop in weighted error",
}


@click.command("select")
@options.config_option
@options.prefix_option
@click.option("--count", type=click.IntRange(1), help="How many measurements to choose.")
@click.option("--credits", type=click.IntRange(1), help="What one round of them may cost.")
@options.probes_option
@click.option("--candidates", type=options.FILE, help="A table with an 'asn' column. Default: every AS.")
@click.option(
    "--objective",
    type=click.Choice(["certainty", "error"], case_sensitive=False),
    default=DEFAULT_OBJECTIVE,
    show_default=True,
    help="'certainty' is Algorithm 6; 'error' lowers the calibrated model's expected error.",
)
@click.option(
    "--kind",
    "kinds",
    type=click.Choice([kind.value for kind in PROBE_KINDS], case_sensitive=False),
    multiple=True,
    help="Repeatable. Default: ping, or with --credits the kinds that can name a site of this prefix.",
)
@options.observations_option
@click.option(
    "--model",
    type=click.Choice(["paper", "calibrated"], case_sensitive=False),
    default="paper",
    show_default=True,
    help="Whose R-graph the certainty objective works on: the map's, or the one repaired by evidence.",
)
@options.any_length_option
@options.seed_option
@options.format_option
def command(
    config_path: Path,
    prefix: str | None,
    count: int | None,
    credits: int | None,
    probes_path: Path | None,
    candidates: Path | None,
    objective: Objective,
    kinds: tuple[str, ...],
    observations: tuple[Path, ...],
    model: Model,
    any_length: bool,
    seed: int,
    output_format: str,
) -> None:
    """Choose what to measure, best first. Nothing is ordered and no credit is spent."""
    found = load_prefix(config_path, prefix).select(
        count,
        observations,
        credits=credits,
        probes=probes_path,
        candidates=candidates,
        objective=objective,
        kinds=kinds,
        model=model,
        any_length=any_length,
        seed=seed,
    )
    styles = {"asn": "d", "probe_id": "d", "gain": ",.2f", "kind": "", "cost": "g", "name": ""}
    if is_for_reading():
        ases = len({one.asn for one in found.selected})
        cost = f", for {found.cost:,.0f} credits a round" if credits else ""
        say(f"Chose {len(found.selected):,} measurements in {ases:,} ASes{cost}.", bold=True)
        say(f"Gain is {_GAINS[objective]}, and cost is in credits.", gap=True)
        if not any(one.probe_id for one in found.selected):
            del styles["probe_id"]
    columns = [Column(name, style, shorten=name == "name") for name, style in styles.items()]
    rows = ([row[name] for name in styles] for row in found.rows())
    report(output_format, found.to_dict, Table(columns=columns, rows=rows))
