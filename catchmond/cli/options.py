"""Options that mean the same in every command."""

import math
import time
from contextlib import suppress
from pathlib import Path

import click

from catchmond.base.values import parse_asn, parse_duration, parse_time
from catchmond.cli.output import SHOW_ALL
from catchmond.cli.reading import F, reading_options


def _parse_moment(value: str) -> float:
    text = value.strip().lower().removesuffix("ago").removeprefix("-").strip()
    if text == "now":
        return math.inf
    if text.endswith(tuple("smhdw")):
        with suppress(ValueError):
            return time.time() - parse_duration(text)
    try:
        return parse_time(value)
    except ValueError as error:
        raise click.BadParameter(f"{error}, or as an age such as 6h") from None


ASN = click.types.FuncParamType(parse_asn)
DURATION = click.types.FuncParamType(parse_duration)
MOMENT = click.types.FuncParamType(_parse_moment)
ASN.name, DURATION.name, MOMENT.name = "asn", "duration", "time"
FILE = click.Path(dir_okay=False, path_type=Path)

config_option = click.option(
    "-c", "--config", "config_path", type=FILE, required=True, help="The configuration file."
)
prefix_option = click.option("--prefix", help="Which prefix, where several are configured.")
format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "json", "csv"], case_sensitive=False),
    default="table",
    show_default=True,
)
_files_option = click.option(
    "--observations",
    type=FILE,
    multiple=True,
    help="A file of evidence in any format, or - for standard input. Repeatable.",
)
clients_option = click.option(
    "--clients",
    "clients_path",
    type=FILE,
    help="A table of ASes, addresses or prefixes, perhaps with places and weights, to answer for. Not evidence.",
)
probes_option = click.option("--probes", "probes_path", type=FILE, help="A list of RIPE Atlas probes.")
model_option = click.option(
    "--model",
    type=click.Choice(["paper", "calibrated"], case_sensitive=False),
    help="'paper' is Algorithms 1-5. Default: the configuration's model, which is 'calibrated' unless set.",
)
any_length_option = click.option(
    "--any-length", is_flag=True, help="Leave out Algorithm 5, so that path length breaks no ties."
)
per_as_option = click.option("--per-as", is_flag=True, help="Also list every AS.")
all_option = click.option(
    "--all",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, value: context.meta.update({SHOW_ALL: value}),
    help="Show every row of long tables. CSV and JSON always do.",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    default=0,
    show_default=True,
    help="Makes sampling repeatable.",
)


def observations_option(command: F) -> F:
    return _files_option(reading_options(command))
