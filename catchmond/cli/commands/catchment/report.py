import sys
from pathlib import Path

import click

from catchmond.base.errors import UsageError
from catchmond.cli import options
from catchmond.cli.inputs import load_prefix
from catchmond.cli.output import note, warn
from catchmond.config.schema import Model


@click.command("report")
@options.config_option
@options.prefix_option
@options.observations_option
@click.option(
    "--at",
    type=options.MOMENT,
    help="In place of --observations: a time in the daemon's history, an age such as 6h, or now.",
)
@click.option(
    "--period",
    type=options.DURATION,
    help="With --at: how far back its chart and its events go. Default: 24h.",
)
@options.model_option
@options.any_length_option
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    default="catchment.html",
    show_default=True,
    help="The file to write, or - for standard output.",
)
def command(
    config_path: Path,
    prefix: str | None,
    observations: tuple[Path, ...],
    at: float | None,
    period: float | None,
    model: Model | None,
    any_length: bool,
    output: Path,
) -> None:
    """Write the map, shares, detours and accuracy as one HTML file."""
    if any(
        output.resolve() == given.resolve() for given in (config_path, *observations) if given.name != "-"
    ):
        raise UsageError(f"{output} is an input, and would be overwritten")
    if not output.parent.is_dir():
        raise UsageError(f"cannot write {output}: there is no folder {output.parent}")
    loaded = load_prefix(config_path, prefix)
    found = loaded.report(observations, at=at, period=period, model=model, any_length=any_length)
    if not observations and at is None:
        warn("this rests on the AS map alone; give --observations, or --at now for the daemon's evidence")
    content = found.html().encode(errors="replace")
    if output == Path("-"):
        sys.stdout.buffer.write(content)
        return
    try:
        output.write_bytes(content)
    except OSError as error:
        raise UsageError(f"cannot write {output}: {error.strerror}") from None
    note(f"Wrote {output} ({len(content) / 1000:,.0f} kB). {found.latency.headline}")
