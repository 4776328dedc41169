"""What the daemon needs on this machine, and what a daemon that is already running says of itself."""

import json
import os
import socket
from pathlib import Path
from typing import Any

from catchmond.base.errors import ServiceError
from catchmond.base.limits import MIB
from catchmond.config.fields import Endpoint
from catchmond.config.schema import Config
from catchmond.daemon.doctor.findings import Findings, listed
from catchmond.serve.guards import read_api_token
from catchmond.sources import web
from catchmond.sources.sensors.credentials import read_credentials
from catchmond.sources.sensors.exclusions import read_exclusions
from catchmond.sources.sensors.hitlist import read_hitlist
from catchmond.topology.reference import Topology

SECRET_ADVICE = (
    "Correct the file, or run this as a user who may read it. For systemd's credentials, set "
    "CREDENTIALS_DIRECTORY to the folder that holds them."
)
_TIMEOUT_SECONDS = 5
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


async def check_daemon(found: Findings, config: Config) -> dict[str, Any] | None:
    """If it is running, the details of its sources by name."""
    check_folder(found, "state_dir", config.state_dir)
    with found.reading("token", SECRET_ADVICE):
        if read_api_token(config.api):
            found.ok("token", "api.token_file can be read")
    if not (obstacle := _obstacle(config.listen)):
        found.ok("listen", f"no daemon is running, and {config.listen} is free")
        return None
    local = Endpoint(_ANY_ADDRESS.get(config.listen.host, config.listen.host), config.listen.port)
    try:
        async with web.get(f"http://{local}/api/v1/sources", _TIMEOUT_SECONDS) as reply:
            sources = json.loads(await web.body(reply, 16 * MIB))["sources"]
        down = {one["name"]: one["last_error"] or "it has not worked yet" for one in sources if not one["up"]}
    except (ServiceError, ValueError, KeyError, TypeError):
        detail = f"cannot listen on {config.listen} ({obstacle}), and no catchmond answers there"
        found.fail("listen", detail, "Choose another address or port in `listen`.")
        return None
    found.ok(
        "listen", f"a daemon answers on {config.listen}; {len(sources) - len(down)} of its sources are up"
    )
    for name, error in down.items():
        advice = "If its checks pass here, compare the service's user and environment with this shell's."
        found.warn("sources", f"{name} is down: {error}", advice)
    return {one["name"]: one.get("details") for one in sources}


def check_folder(found: Findings, key: str, folder: Path) -> None:
    """Without creating it, since this may run as another user than the daemon."""
    nearest = next(one for one in (folder, *folder.parents) if os.path.lexists(one))
    if not os.path.isdir(nearest):  # noqa: PTH112 - never raises
        found.fail(key, f"{nearest} is not a folder", f"Correct {key}.")
    elif not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        found.warn(key, f"this user may not write to {nearest}", "Make sure that the daemon's user may.")
    else:
        found.ok(key, f"{folder} {'is writable' if nearest == folder else 'can be created'}")


def check_files(found: Findings, config: Config) -> None:
    assert config.sources.files
    folder = config.sources.files.directory
    if os.access(folder, os.R_OK | os.X_OK) and folder.is_dir():
        count = sum(len(names) for _, _, names in os.walk(folder))
        found.ok(
            "directory", f"{folder} holds {count:,} file(s); `catchmond inspect FILE` shows how one is read"
        )
    else:
        check_folder(found, "directory", folder)


def check_sensors(
    found: Findings, config: Config, topologies: dict[int, Topology], running: dict[str, Any] | None
) -> None:
    sensors = config.sources.sensors
    assert sensors
    with found.reading("secrets", SECRET_ADVICE):
        credentials = read_credentials(config)
        certificate = ", and so can the certificate" if credentials.tls else ""
        found.ok("secrets", f"the tokens of {listed(credentials.tokens)} can be read{certificate}")
    if sites := ((running or {}).get("sensors") or {}).get("sites"):
        if silent := [name for name, site in sites.items() if not site["up"]]:
            advice = (
                "Read the log of `catchmond sensor` there, and check its URL, its token and the firewall."
            )
            found.warn("reports", f"the daemon does not hear from {listed(silent)}", advice)
        else:
            found.ok("reports", f"the daemon hears from all {len(sites)} sensors")
    elif obstacle := _obstacle(sensors.listen):
        found.fail(
            "listen", f"cannot listen on {sensors.listen}: {obstacle}", "Change sources.sensors.listen."
        )
    else:
        found.skip("reports", "only the daemon hears the sensors", "Run this again while it is running.")
    if sweeps := sensors.sweeps:
        with found.reading("hitlist", "Correct the file, or sources.sensors.sweeps."):
            exclusions = read_exclusions(sweeps.exclude, [prefix.prefix for prefix in config.prefixes])
            for family, topology in topologies.items():
                hitlist = read_hitlist(sweeps.hitlist, family, topology.prefix_to_as, exclusions, 1)
                detail = f"IPv{family} addresses in {len(hitlist.addresses):,} ASes; {hitlist.left_out}"
                if hitlist.addresses:
                    found.ok("hitlist", detail)
                else:
                    found.fail("hitlist", detail, "Add an `asn` column, or set topology.prefix_to_as.")


def _obstacle(listen: Endpoint) -> str | None:
    """Why the address cannot be listened on."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in listen.host else socket.AF_INET) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind(listen)
    except OSError as error:
        return error.strerror
    return None
