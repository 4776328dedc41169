"""Whether notifications could be delivered. None is sent."""

from urllib.parse import urlsplit

from catchmond.base.errors import ConfigError
from catchmond.config.schema import Config
from catchmond.daemon.doctor.findings import Findings
from catchmond.daemon.doctor.host import SECRET_ADVICE
from catchmond.serve.delivery.receivers import Target, post, read_address
from catchmond.sources import web


async def check_receiver(found: Findings, config: Config, target: Target) -> None:
    try:
        address = read_address(target)
    except ConfigError as error:
        found.fail("secrets", error, SECRET_ADVICE)
        return
    timeout = config.notify.timeout
    with found.requesting("delivery", f"notify.{target.style}"):
        if target.style == "alertmanager":
            await post(address, [], timeout)
            found.connected(address.url)
            found.ok("delivery", "it accepts an empty list of alerts")
            return
        # Any request to the webhook itself could pass for a notice, so only its server gets `HEAD /`.
        server = f"{urlsplit(address.url).scheme}://{web.host_of(address.url)}/"
        async with web.client(server, timeout) as session, session.head(server):
            found.connected(server)
        found.skip("delivery", "only a notice can test the path and the token", "Run `catchmond test-alert`.")
