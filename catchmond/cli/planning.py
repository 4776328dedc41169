"""What the planning commands share."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import click
from pydantic import TypeAdapter, ValidationError

from catchmond.api.prediction import PlanningInputs
from catchmond.base.values import first_few, quoted
from catchmond.cli import options
from catchmond.cli.inputs import load_inputs
from catchmond.config.schema import Model


class Assignment(click.ParamType):  # type: ignore[type-arg]  # generic only in recent versions
    """NAME=VALUE, where the value is read as in a YAML file."""

    def __init__(self, name: str, kind: Any) -> None:
        self.name, self._kind = name, kind

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[str, Any]:
        name, _, text = (part.strip() for part in str(value).partition("="))
        if not name or not text:
            self.fail(f"{quoted(value)} is not {self.name.upper()}", param, ctx)
        try:
            return name, TypeAdapter(self._kind).validate_python(text)
        except ValidationError as invalid:
            self.fail(f"{quoted(value)}: {first_cause(invalid)}", param, ctx)


def first_cause(invalid: ValidationError) -> str:
    return invalid.errors()[0]["msg"].removeprefix("Value error, ").replace("Input should", "it must")


def with_planning_inputs(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that all planning commands have, and passes what they name as the first argument."""

    @options.config_option
    @options.prefix_option
    @options.observations_option
    @click.option(
        "--learn-from",
        type=options.FILE,
        multiple=True,
        help="Evidence of any kind from one earlier deployment. Repeatable.",
    )
    @click.option(
        "--learn-from-history",
        is_flag=True,
        help="Also learn from the outages and changes that the daemon has stored.",
    )
    @options.model_option
    @options.any_length_option
    @wraps(command)
    def loading(
        config_path: Path,
        prefix: str | None,
        observations: tuple[Path, ...],
        learn_from: tuple[Path, ...],
        learn_from_history: bool,
        model: Model | None,
        any_length: bool,
        **others: Any,
    ) -> None:
        inputs = load_inputs(config_path, prefix, observations)
        command(PlanningInputs.of(inputs, model, any_length, learn_from, learn_from_history), **others)

    return loading


jobs_option = click.option(
    "--jobs", type=click.IntRange(1, 256), help="Threads to use. Default: one per core."
)


@contextmanager
def threads(jobs: int | None) -> Iterator[Executor]:
    executor = ThreadPoolExecutor(jobs or os.cpu_count())
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


def listed(values: Mapping[str, float], style: str, most: int = 3) -> str:
    """The first few as "ams 12.0%, fra 3.5%"."""
    return first_few((f"{name} {value:{style}}" for name, value in values.items()), most)
