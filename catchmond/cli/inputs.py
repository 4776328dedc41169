"""Loads a command's inputs, with warnings and progress on the terminal."""

from collections.abc import Sequence
from pathlib import Path

from catchmond.api.inputs import Inputs, Reporter, probes_in
from catchmond.api.prefix import Prefix
from catchmond.cli.output import note, progress, warn
from catchmond.cli.reading import with_given_rules
from catchmond.config.load import load_config
from catchmond.evidence.records import Probe


def load_prefix(config_path: Path, prefix: str | None) -> Prefix:
    return Prefix(
        with_given_rules(load_config(config_path)), prefix, Reporter(warn=warn, note=note, progress=progress)
    )


def load_inputs(
    config_path: Path, prefix: str | None, observations: Sequence[Path] = (), probes: Sequence[Probe] = ()
) -> Inputs:
    return load_prefix(config_path, prefix).inputs(observations, probes)


def load_probes(path: Path | None) -> list[Probe]:
    return probes_in(path, warn)
