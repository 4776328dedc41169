"""The `catchmond` command. Each subcommand is imported only when used, so that light ones start quickly."""

import gc
import importlib
import io
import os
import sys
from pathlib import Path
from typing import Any

import click

from catchmond.base.errors import CatchmondError
from catchmond.base.memory import share_one_heap
from catchmond.cli import completion
from catchmond.cli.version import version_option

COMMANDS = {
    "run": "Run the daemon.",
    "demo": "Run the daemon on a generated Internet, with no network or key.",
    "init": "Draft a configuration from routes or from probes' answers.",
    "check": "Validate a configuration and show what it will cost.",
    "doctor": "Check each source and receiver end to end, for free.",
    "inspect": "Show how a file of evidence is read.",
    "infer": "Infer the catchment once.",
    "explain": "Show why an AS or an address goes where it does.",
    "latency": "Show round trips, and who is sent far past a nearer site.",
    "report": "Write the map, shares, detours and accuracy as one HTML file.",
    "select": "Choose what to measure.",
    "export": "Write the R-graph as GraphML or DOT.",
    "evaluate": "Score the model against measured truth.",
    "diff": "Compare two stored times or two sets of observations.",
    "replay": "Run recorded files through the shift detector.",
    "whatif": "Predict a deployment that does not exist yet.",
    "resilience": "Show where load goes when a site, neighbour or link fails.",
    "rebalance": "Search for announcements that reach target shares.",
    "placement": "Rank cities for a new site, or sites by what closing them costs.",
    "study": "Repeat the paper's evaluation on a topology.",
    "sensor": "Report pings seen at a site to the daemon.",
    "test-alert": "Send a test alert to the configured receivers.",
    "compile": "Compile all kernels now, so that nothing waits for one later.",
    "completion": "Print the completion script for bash, zsh or fish.",
}


def _module_of(command: str) -> str:
    """A command is the module of its name in one of the folders under `commands`."""
    path = next((Path(__file__).parent / "commands").glob(f"*/{command.replace('-', '_')}.py"))
    return f"catchmond.cli.commands.{path.parent.name}.{path.stem}"


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        # Our arrays are too thin to gain from BLAS threads, and their idle spinning costs a core.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        share_one_heap()
        gc.disable()  # imports make many objects and no garbage
        command: click.Command = importlib.import_module(_module_of(cmd_name)).command
        gc.freeze()
        gc.enable()
        gc.set_threshold(10_000)  # rows hold no cycles, so frequent passes only cost time
        if ctx.resilient_parsing:
            completion.offer_configured_names(command)
        return command

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[Any]:
        return completion.commands(COMMANDS, incomplete) + click.Command.shell_complete(self, ctx, incomplete)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except CatchmondError as error:
            for line in str(error).splitlines():
                click.echo(f"error: {line}", err=True)
            ctx.exit(error.exit_code)
        except BrokenPipeError:  # `catchmond infer | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(141)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@version_option
def main() -> None:
    """Which networks enter your prefix at which site, how sure that is, and when it shifts."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # AS names are not ASCII, and some locales are
