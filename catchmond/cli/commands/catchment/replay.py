import logging
from collections.abc import Sequence
from pathlib import Path

import click
from pydantic import ValidationError

from catchmond.base.errors import UsageError
from catchmond.base.values import format_time, quoted
from catchmond.catchment.problem import Problem
from catchmond.cli import options
from catchmond.cli.inputs import load_inputs, load_probes
from catchmond.cli.options import DURATION
from catchmond.cli.output import Column, Table, note, progress, report, warn
from catchmond.cli.render.tables import SHARE
from catchmond.config.evidence import FileRule
from catchmond.config.shifts import ShiftsConfig
from catchmond.evidence.formats.read import read_records
from catchmond.evidence.records import Probe, Record
from catchmond.evidence.report import ReadReport
from catchmond.evidence.scope import Scope
from catchmond.monitor.events import tracker
from catchmond.monitor.events.event import Event
from catchmond.monitor.events.replay import in_steps, in_turn, replay_steps


@click.command("replay")
@click.argument("files", type=options.FILE, nargs=-1)
@options.config_option
@options.prefix_option
@options.observations_option
@options.probes_option
@click.option("--threshold", metavar="SHARE", help="In place of shifts.threshold, such as 5%.")
@click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, help="Any key of shifts. Repeatable.")
@click.option(
    "--step", type=DURATION, default="1m", show_default=True, help="Records this close count as one batch."
)
@click.option(
    "--every", type=DURATION, help="Ignore the records' times: the files arrive in turn, this far apart."
)
@click.option("--timeline", is_flag=True, help="Also list the moved share after each step.")
@options.format_option
def command(
    files: tuple[Path, ...],
    config_path: Path,
    prefix: str | None,
    observations: tuple[Path, ...],
    probes_path: Path | None,
    threshold: str | None,
    settings: tuple[str, ...],
    step: float,
    every: float | None,
    timeline: bool,
    output_format: str,
) -> None:
    """Run recorded files through the shift detector."""
    if not (paths := (*observations, *files)):
        raise UsageError("give the files to replay")
    if step == 0 or every == 0:
        raise UsageError("--step and --every must be above zero")
    inputs, probes = load_inputs(config_path, prefix), {probe.id: probe for probe in load_probes(probes_path)}
    rules = _overridden(inputs.config.shifts, [*settings, *([f"threshold={threshold}"] if threshold else [])])
    recorded = [
        records
        for path in paths
        if (records := _read(path, inputs.problem, probes, inputs.config.evidence.files))
    ]
    steps = in_turn(recorded, every) if every else list(in_steps([r for f in recorded for r in f], step))
    if len(steps) == 1 and len(recorded) > 1:
        warn("all records are of one time, so nothing can change; use --every to replay the files in turn")

    logging.getLogger(tracker.__name__).addHandler(logging.NullHandler())
    config = inputs.config.model_copy(update={"shifts": rules})
    with progress("Replaying") as tell:
        found = replay_steps(config, inputs.problem, probes, steps, tell)
    if not found.had_evidence:
        warn(f"the files gave no evidence about {found.prefix}")
    paging = sum(event.pages for event in found.events)
    note(
        f"steps: {len(steps):,}, events: {len(found.events):,} ({paging:,} would alert), "
        f"largest moved share: {found.peak_moved_share:.1%}"
    )
    over_time = Table(
        columns=[Column("time"), Column("moved_share", SHARE)],
        rows=((format_time(time), share) for time, share in found.timeline),
    )
    report(output_format, found.document, _events_table(found.events), *[over_time] * timeline)


def _overridden(rules: ShiftsConfig, settings: Sequence[str]) -> ShiftsConfig:
    given = {
        key.strip().removeprefix("shifts."): value for key, _, value in (s.partition("=") for s in settings)
    }
    if unknown := given.keys() - ShiftsConfig.model_fields.keys():
        raise UsageError(
            f"shifts has no key {quoted(min(unknown))}; it has {', '.join(ShiftsConfig.model_fields)}"
        )
    try:
        return ShiftsConfig.model_validate(rules.model_dump() | given)
    except ValidationError as error:
        problems = (f"{one['loc'][0]}: {one['msg'].removeprefix('Value error, ')}" for one in error.errors())
        raise UsageError("\n".join(problems)) from None


def _read(path: Path, problem: Problem, probes: dict[int, Probe], rules: Sequence[FileRule]) -> list[Record]:
    scope, found = Scope.of([problem.config], {problem.config.prefix.version: problem.topology}), ReadReport()
    with progress(f"Reading {path.name}"):
        records = [record for batch in read_records(path, scope, found, rules) for record in batch]
    probes |= {probe.id: probe for probe in found.probes}
    for warning in found.warnings:
        warn(warning)
    if not records and not found.probes:
        warn(f"{path}: it holds nothing about {problem.config.name}")
    return records


def _events_table(events: Sequence[Event]) -> Table:
    return Table(
        columns=[
            Column("started"),
            Column("ended"),
            Column("kind"),
            Column("peak_moved", SHARE, optional=True),
            Column("summary"),
        ],
        rows=[
            (
                format_time(event.started),
                None if event.ended is None else format_time(event.ended),
                event.kind,
                event.peak_moved_share or None,
                event.summary,
            )
            for event in events
        ],
    )
