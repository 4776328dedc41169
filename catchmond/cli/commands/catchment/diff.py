from pathlib import Path

import click

from catchmond.cli import options
from catchmond.cli.inputs import load_prefix
from catchmond.cli.options import MOMENT
from catchmond.cli.output import Column, Table, is_for_reading, note, report, say, warn
from catchmond.cli.reading import reading_options
from catchmond.cli.render.shift_tables import (
    causes_table,
    churn_table,
    distant_table,
    flows_table,
    largest_table,
)
from catchmond.cli.render.tables import LEAST_SHOWN, SHARE, most_shown, some
from catchmond.config.schema import Model
from catchmond.monitor.events.detect.compare import Difference

_MOST_ROWS = 15


@click.command("diff")
@options.config_option
@options.prefix_option
@click.option(
    "--before", type=options.FILE, multiple=True, help="A file of the earlier evidence. Repeatable."
)
@click.option("--after", type=options.FILE, multiple=True, help="A file of the later evidence. Repeatable.")
@click.option(
    "--from", "start", type=MOMENT, help="In place of --before: a stored time, or an age such as 6h."
)
@click.option("--to", "end", type=MOMENT, help="In place of --after: the same. Default: the latest.")
@reading_options
@options.probes_option
@options.model_option
@options.any_length_option
@options.all_option
@options.format_option
def command(
    config_path: Path,
    prefix: str | None,
    before: tuple[Path, ...],
    after: tuple[Path, ...],
    start: float | None,
    end: float | None,
    probes_path: Path | None,
    model: Model | None,
    any_length: bool,
    output_format: str,
) -> None:
    """Compare two stored times or two sets of observations."""
    loaded = load_prefix(config_path, prefix)
    difference = loaded.diff(
        before, after, start=start, end=end, probes=probes_path, model=model, any_length=any_length
    ).difference
    _note_coverage(difference)
    shift = difference.shift
    if is_for_reading():
        say(_headline(difference), bold=True, gap=True)
    tables = [_shares_table(difference)]
    tables += (
        [flows_table(shift, _MOST_ROWS), causes_table(shift), largest_table(shift)] if shift.flows else []
    )
    tables += [distant_table(difference.distant_moves)] if difference.distant_moves else []
    tables += [churn_table(difference.churn)] if difference.churn else []
    report(output_format, difference.document, *([flows_table(shift)] if output_format == "csv" else tables))


def _headline(difference: Difference) -> str:
    text = f"{difference.after.prefix}: {difference.shift.moved_share:.1%} of the weight moved"
    if difference.within_metro_share >= LEAST_SHOWN:
        text += f", {difference.within_metro_share:.1%} within metros"
    if difference.churn_share >= LEAST_SHOWN:
        text += f", besides {difference.churn_share:.1%} of ordinary churn"
    news = {"Lost": difference.lost_sites, "Newly reached": difference.gained_sites}
    return " ".join([f"{text}.", *(f"{what}: {some(sites)}." for what, sites in news.items() if sites)])


def _note_coverage(difference: Difference) -> None:
    if not difference.compared:
        warn("no vantage point is on both sides, so no move can be seen")
        return
    changed = difference.changed
    note(
        f"{changed:,} of the {difference.compared:,} vantage points on both sides changed site "
        f"({changed / difference.compared:.1%}); {difference.only_before:,} were there only before, "
        f"and {difference.only_after:,} only after"
    )


def _shares_table(difference: Difference) -> Table:
    rows = [
        (site, old, new, new - old) for site in difference.sites for old, new in [difference.shares(site)]
    ]
    most = None
    if len(rows) > _MOST_ROWS:
        rows.sort(key=lambda row: (-abs(row[3]), -row[1]))
        most = most_shown((row[3] for row in rows), _MOST_ROWS)
    columns = [Column("site"), Column("before", SHARE), Column("after", SHARE), Column("change", "+z.1%")]
    return Table(columns=columns, rows=rows, most=most, noun="sites")
