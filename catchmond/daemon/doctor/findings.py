"""What a check found, and the advice that goes with each way in which a request can fail."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from urllib.parse import urlsplit

from catchmond.base.errors import CatchmondError, ServiceError
from catchmond.base.values import first_few, printable
from catchmond.sources import web

_CLOCK_WARNING_SECONDS, _CLOCK_FAILURE_SECONDS = 30, 600
_MOST_LISTED = 5
_BY_STAGE: dict[web.Stage, str] = {
    "name lookup": "Check the host in {key} and this machine's resolver. Behind a proxy, set https_proxy.",
    "proxy": "Check the address and password in https_proxy, and that the proxy allows this host and port.",
    "connection": "Check {key} and the firewall. Behind a proxy, set https_proxy.",
    "TLS": "Check {key}, this machine's clock and its ca-certificates. If a proxy inspects TLS, name its CA "
    "in both SSL_CERT_FILE and REQUESTS_CA_BUNDLE.",
}


class Status(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass(frozen=True, kw_only=True)
class Finding:
    """No field holds a secret, or more of a URL than its host."""

    source: str
    check: str
    status: Status
    detail: str
    advice: str = ""


class Findings:
    """Of one source, in the order of the checks."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.items: list[Finding] = []

    def add(self, status: Status, check: str, detail: object, advice: str = "") -> None:
        self.items.append(
            Finding(source=self.source, check=check, status=status, detail=printable(detail), advice=advice)
        )

    def ok(self, check: str, detail: str) -> None:
        self.add(Status.OK, check, detail)

    def warn(self, check: str, detail: object, advice: str) -> None:
        self.add(Status.WARNING, check, detail, advice)

    def fail(self, check: str, detail: object, advice: str) -> None:
        self.add(Status.FAILED, check, detail, advice)

    def skip(self, check: str, detail: str, advice: str = "") -> None:
        self.add(Status.SKIPPED, check, detail, advice)

    def connected(self, url: str) -> None:
        proxy = web.proxy_for(url)
        way = f"through the proxy {web.proxy_host(proxy)}" if proxy else "directly"
        tls = "with a valid certificate" if urlsplit(url).scheme in ("https", "wss") else "without TLS"
        self.ok("connection", f"reached {web.host_of(url)} {way}, {tls}")

    def clock(self, ahead: float, of: str) -> None:
        if abs(ahead) <= _CLOCK_WARNING_SECONDS:
            self.ok("clock", f"agrees with that of {of}")
            return
        self.add(
            Status.FAILED if abs(ahead) > _CLOCK_FAILURE_SECONDS else Status.WARNING,
            "clock",
            f"this machine is {abs(ahead):,.0f} s {'ahead of' if ahead > 0 else 'behind'} {of}",
            "Turn on NTP, as with `timedatectl set-ntp true`. Evidence is dated and expired by this clock.",
        )

    @contextmanager
    def requesting(self, check: str, key: str, status: Status = Status.FAILED) -> Iterator[None]:
        """A ServiceError ends the block and becomes a finding. `key` is the setting with the URL."""
        try:
            yield
        except web.ConnectError as error:
            self.add(status, error.stage, error, _BY_STAGE[error.stage].format(key=key))
        except ServiceError as error:
            self.add(status, check, error, _advice(error, key))

    @contextmanager
    def reading(self, check: str, advice: str) -> Iterator[None]:
        """The same for the errors of local files, with a finding for each line."""
        try:
            yield
        except CatchmondError as error:
            for line in str(error).splitlines():
                self.fail(check, line, advice)


def listed(items: Iterable[object]) -> str:
    return first_few(map(str, items), _MOST_LISTED)


def _advice(error: ServiceError, key: str) -> str:
    if isinstance(error, web.SilenceError):
        return "A firewall may be dropping the traffic. Behind a proxy, set https_proxy."
    match error.status if isinstance(error, web.StatusError) else 0:
        case 401 | 403:
            return f"Check {key} and its credentials. A proxy or filter on the way can refuse it too."
        case 407:
            return _BY_STAGE["proxy"]
        case 429:
            return "Wait and try again. Other clients behind the same address count towards the limit."
        case status if status >= 500:
            return "The service is in trouble. Try again later, and look at its status page."
        case status if status >= 300:
            return f"Check the scheme and the path in {key}."
    return (
        f"Check {key}, and that no proxy or portal answers in the service's place. If that is all right, try "
        "again later, and then file a bug with the output of --format json."
    )
