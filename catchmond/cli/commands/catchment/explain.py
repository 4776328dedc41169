from itertools import islice
from pathlib import Path

import click

from catchmond.base.values import format_time
from catchmond.catchment.explain import Explanation
from catchmond.catchment.places.by_place import parse_subject
from catchmond.cli import options
from catchmond.cli.inputs import load_prefix
from catchmond.cli.output import Column, Table, report, say
from catchmond.cli.render.tables import SHARE, conflicts_table, some
from catchmond.config.schema import Model
from catchmond.evidence.observation import GAP

_MOST_ROWS = 8


@click.command("explain")
@click.argument("asn", metavar="AS_OR_ADDRESS")
@click.option("--country", help="Answer for the AS's clients in this country.")
@click.option("--city", help="Answer for its clients in this city, by name or airport code.")
@options.config_option
@options.prefix_option
@options.observations_option
@options.model_option
@options.any_length_option
@click.option("--paths", type=click.IntRange(1, 1000), default=5, show_default=True, help="How many to show.")
@options.all_option
@options.format_option
def command(
    asn: str,
    country: str | None,
    city: str | None,
    config_path: Path,
    prefix: str | None,
    observations: tuple[Path, ...],
    model: Model | None,
    any_length: bool,
    paths: int,
    output_format: str,
) -> None:
    """Show why an AS or an address goes where it does."""
    try:
        parse_subject(asn)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="AS_OR_ADDRESS") from None
    found = load_prefix(config_path, prefix).explain(
        asn, observations, model=model, any_length=any_length, paths=paths, country=country, city=city
    )
    if output_format == "table":
        say(" ".join(filter(None, (f"AS{found.asn}", found.name, found.country))), bold=True)
        say(found.reason, gap=True)
    report(output_format, found.to_dict, *_tables(found))


def _tables(found: Explanation) -> list[Table]:
    probability = Column("probability", SHARE)
    tables = [
        Table(
            columns=[Column("site"), probability],
            rows=list(found.p.items()),
            most=_MOST_ROWS,
            noun="sites",
            summed="probability",
        ),
        Table(
            title="Place by place",
            columns=[
                *(Column("place"), Column("share", SHARE), Column("site"), probability, Column("or_else")),
                *(Column("rtt_ms", ".0f"), Column("seen_nearby", ",d")),
            ],
            rows=[
                (
                    one.name,
                    one.share,
                    *next(iter(one.p.items())),
                    next(islice(one.p, 1, None), None),
                    one.rtt_ms,
                    one.observed,
                )
                for one in found.places
                if one.p and (len(found.places) > 1 or one.rtt_ms)
            ],
        ),
        Table(
            columns=[Column("next_hop"), Column("name"), probability],
            rows=[
                (
                    f"AS{hop.asn}" if hop.asn else f"site {hop.site}",
                    found.names.get(str(hop.asn)),
                    hop.probability,
                )
                for hop in found.next_hops
            ],
            most=_MOST_ROWS,
            noun="next hops",
            summed="probability",
        ),
        Table(
            title=f"Evidence on the way: the nearest {len(found.evidence)} of {found.evidence_count:,}",
            columns=[Column(name) for name in ("about", "vantage", "time", "sites", "path")],
            rows=[
                (f"AS{one.about}", one.vantage, format_time(one.time), some(one.sites), _path(one.path))
                for one in found.evidence
            ],
        ),
        conflicts_table(found.repairs, found.contradictions),
    ]
    paths = Table(
        title="Likeliest paths",
        columns=[Column("path"), Column("site"), probability, Column("observed")],
        rows=[(_path(p.ases), p.site, p.probability, "yes" if p.observed else "no") for p in found.paths],
    )
    return [table for table in (*tables, paths) if table.rows or (table is paths and not found.places)]


def _path(ases: tuple[int, ...]) -> str:
    return " ".join("*" if asn == GAP else str(asn) for asn in ases)
