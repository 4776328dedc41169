import asyncio
import time
from dataclasses import replace
from pathlib import Path

import click

from catchmond.base.errors import CatchmondError, ConfigError, ServiceError
from catchmond.cli import options, output
from catchmond.cli.options import DURATION
from catchmond.config.load import load_config
from catchmond.config.schema import Config
from catchmond.serve.delivery.notices import Notice, trial_notice
from catchmond.serve.delivery.receiver_client import send
from catchmond.serve.delivery.receivers import Target, targets


@click.command("test-alert")
@options.config_option
@click.option(
    "--lasts",
    type=DURATION,
    default="2m",
    show_default=True,
    help="How long the alert fires in Alertmanager. Keep it above the route's group_wait.",
)
@options.format_option
def command(config_path: Path, lasts: float, output_format: str) -> None:
    """Send a test alert to the configured receivers.

    Alertmanager gets CatchmondTest, which resolves by itself. A webhook gets a firing and a resolved notice.
    The daemon need not be running. The exit status is 69 if any receiver fails.
    """
    config = load_config(config_path)
    if not (receivers := targets(config.notify)):
        raise ConfigError(
            f"{config_path}: no receiver is configured; set notify.alertmanager or notify.webhook"
        )
    errors = asyncio.run(_send_to_all(receivers, config, lasts))
    results = [
        {"receiver": target.name, "delivered": error is None, "error": error}
        for target, error in zip(receivers, errors, strict=True)
    ]
    table = output.Table(
        columns=[output.Column("receiver"), output.Column("result")],
        rows=[(target.name, error or "delivered") for target, error in zip(receivers, errors, strict=True)],
    )
    output.report(output_format, lambda: {"receivers": results}, table)
    if failed := sum(map(bool, errors)):
        raise ServiceError(f"the test alert did not reach {failed} of {len(errors)} receivers")


async def _send_to_all(receivers: list[Target], config: Config, lasts: float) -> list[str | None]:
    now = time.time()
    notice = trial_notice(config.prefixes[0].name, now)
    return await asyncio.gather(*(_send_to(target, notice, config, lasts) for target in receivers))


async def _send_to(target: Target, notice: Notice, config: Config, lasts: float) -> str | None:
    now = notice.event["started"]
    if target.style == "alertmanager":
        notices = [replace(notice, resolved_at=now + lasts, reason="resolved")]
    else:
        notices = [notice, replace(notice, resolved_at=now, reason="resolved")]
    try:
        await send(target, notices, config, now)
    except CatchmondError as error:
        return str(error)
    return None
