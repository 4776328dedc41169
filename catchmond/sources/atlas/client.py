"""RIPE Atlas through cousteau, which builds each request. Sending it is done here, because cousteau has
no timeout, hides the status, speaks only https and takes a cut-off reply for success. All calls block.
"""

import json
import logging
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import requests
from ripe.atlas import cousteau
from urllib3.exceptions import MaxRetryError

from catchmond import __version__
from catchmond.base.clock import Clock
from catchmond.base.errors import ServiceError
from catchmond.base.limits import MIB
from catchmond.base.values import printable
from catchmond.config.atlas import AtlasConfig
from catchmond.evidence.observation import Kind
from catchmond.sources.atlas.prices import PACKET_BYTES
from catchmond.sources.atlas.server_time import ServerTime
from catchmond.sources.web import SilenceError, StatusError, connect_error, host_of, retry_after

log = logging.getLogger(__name__)

Json = dict[str, Any]
Query = Mapping[str, str | int]

PAGE_SIZE = 500
MOST_PAGES = 400
_REPLY_BYTES = 256 * MIB
_SILENCES_IN_ALL = 20  # a reply that trickles may take this many timeouts
_FORMAT_REFUSED = (400, 404, 406)
_TARGET_FULL = "concurrent measurements to the same target"


class Refusal(StatusError):
    """Atlas turned the request down with a 4xx status, so it had no effect."""

    def __init__(self, url: str, status: int, detail: str, retry_after: float) -> None:
        super().__init__(url, status, retry_after)
        self.detail = detail

    @property
    def is_target_full(self) -> bool:
        """The limit for one target counts the measurements of all users."""
        return _TARGET_FULL in self.detail

    def __str__(self) -> str:
        return f"{super().__str__()}: {self.detail}" if self.detail else super().__str__()


@dataclass(frozen=True, kw_only=True)
class Order:
    """A measurement to create: a one-off if it has no `interval`. Without `start` it starts at once."""

    kind: Kind
    target: str
    description: str
    probes: Sequence[int]
    interval: int | None
    spread: int
    start: int | None
    stop: int | None


class AtlasClient:
    """For one thread at a time. Every failure is a ServiceError; all but a Refusal may have had an effect.

    `warning` is what Atlas added to the last order or change that it accepted.
    """

    def __init__(self, config: AtlasConfig, clock: Clock, closed: threading.Event) -> None:
        self.key: str | None = None
        self.warning = ""
        self._asks_for_lines = True
        self.time = ServerTime(clock)
        self._config, self._closed, self._host = config, closed, host_of(config.url)
        self._session = requests.Session()
        self._session.trust_env = not config.is_loopback
        self._session.auth = lambda request: request  # or ~/.netrc would replace the key

    def close(self) -> None:
        self._session.close()

    def page(self, path: str, query: Query, *, keyed: bool = False) -> tuple[list[Json], Query | None]:
        """The entries of one page, and the query of the next. Only that is taken from the link, not its host."""
        reply = self._json(self._ready(cousteau.AtlasRequest, keyed, url_path=f"/api/v2/{path}").get(**query))
        if not isinstance(reply, dict) or not isinstance(entries := reply.get("results"), list):
            raise self._nonsense("a list")
        following = dict(parse_qsl(str(reply.get("next") or "").partition("?")[2])) or None
        return [entry for entry in entries if isinstance(entry, dict)], following

    def everything(self, path: str, query: Query, *, keyed: bool = False) -> list[Json]:
        found: list[Json] = []
        following: Query | None = {**query, "page_size": PAGE_SIZE}
        for _ in range(MOST_PAGES):
            if following is None:
                return found
            entries, following = self.page(path, following, keyed=keyed)
            found += entries
        raise self._nonsense("a list that ends")

    def balance(self) -> float:
        reply = self._json(self._ready(cousteau.AtlasRequest, True, url_path="/api/v2/credits/").get())
        if not isinstance(reply, dict) or not isinstance(reply.get("current_balance"), int | float):
            raise self._nonsense("a balance")
        return float(reply["current_balance"])

    def measurement(self, measurement: int, *, keyed: bool = False) -> Json:
        path = f"/api/v2/measurements/{measurement}/"
        reply = self._json(self._ready(cousteau.AtlasRequest, keyed, url_path=path).get())
        if not isinstance(reply, dict) or "id" not in reply:
            raise self._nonsense("a measurement")
        return reply

    def offers_creation(self) -> bool:
        """Whether the API's description of itself shows this key a POST. Nothing is created."""
        request = self._ready(cousteau.AtlasRequest, True, url_path="/api/v2/measurements/")
        match _json_or_none(self._send(request, "OPTIONS")):
            case {"actions": {"POST": _}}:
                return True
        return False

    def create(self, order: Order) -> int:
        """The new measurement's id."""
        request = self._ready(
            cousteau.AtlasCreateRequest,
            True,
            measurements=[self._definition(order)],
            sources=[cousteau.AtlasSource(**_probe_set(order.probes))],
            is_oneoff=order.interval is None,
            start_time=_date(order.start),
            stop_time=_date(order.stop),
            bill_to=self._config.bill_to,
        )
        match self._accepted(request.create()):
            case {"measurements": [int(number)]}:
                return number
        raise self._nonsense("a measurement's id")

    def swap_probes(self, measurement: int, remove: Sequence[int], add: Sequence[int]) -> None:
        changes = [
            cousteau.AtlasChangeSource(action=action, **_probe_set(probes))
            for action, probes in (("remove", remove), ("add", add))
            if probes
        ]
        request = self._ready(cousteau.AtlasChangeRequest, True, msm_id=measurement, sources=changes)
        if not isinstance(self._accepted(request.create()), dict | list):
            raise self._nonsense("a confirmation")

    def stop(self, measurement: int) -> None:
        """Only the measurement's status proves that it has stopped: a proxy can say 200 too."""
        self._ready(cousteau.AtlasStopRequest, True, msm_id=measurement).create()

    def results(self, measurement: int, start: int, *, keyed: bool = False) -> Iterator[object]:
        """Asks for one result a line, because decoding one huge array would hold up every thread."""
        ready = partial(
            self._ready, cousteau.AtlasResultsRequest, keyed, msm_id=measurement, start=_date(start)
        )
        try:
            # cousteau accepts only JSON, to which a server may answer 406 when asked for text.
            as_lines = partial(ready(headers={"Accept": "*/*"}).get, format="txt")
            body: bytes = as_lines() if self._asks_for_lines else ready().get()
        except Refusal as refusal:
            if not (self._asks_for_lines and refusal.status in _FORMAT_REFUSED):
                raise
            body, self._asks_for_lines = ready().get(), refusal.status == 404  # that one may pass
        lines = [line for line in body.splitlines() if line.strip()]
        if lines and not (lines[0].startswith(b"{") and lines[-1].rstrip().endswith(b"}")):
            return iter(self._flat(self._json(body)))
        return map(_json_or_none, lines)

    def latest(self, measurement: int, days: int, *, keyed: bool = False) -> Iterator[object]:
        """Each probe's newest result of the past days. Atlas caches this for five minutes."""
        request = self._ready(cousteau.AtlasLatestRequest, keyed, msm_id=measurement, lookback_days=days)
        return iter(self._flat(self._json(request.create())))

    def _definition(self, order: Order) -> Any:
        config = self._config
        common: Json = {
            "af": 6 if ":" in order.target else 4,
            "target": order.target,
            "description": order.description,
            "tags": ["catchmond"],
            "is_public": config.public,
        }
        if order.interval:
            common |= {"interval": order.interval, "spread": order.spread}
        if order.kind is Kind.DNS:
            query = {"query_class": "CHAOS", "query_type": "TXT", "query_argument": config.dns_name}
            bits = {"set_nsid_bit": True, "set_rd_bit": config.dns_recursion_desired}
            return cousteau.Dns(**common, **query, **bits, protocol="UDP", include_abuf=True)
        common |= {"packets": config.packets, "size": PACKET_BYTES}
        if order.kind is Kind.PING:
            return cousteau.Ping(**common)
        return cousteau.Traceroute(**common, protocol=config.traceroute_protocol.upper(), paris=16)

    def _ready(self, request_type: Any, keyed: bool, **arguments: object) -> Any:
        request = request_type(
            key=self.key if keyed else None, user_agent=f"catchmond/{__version__}", **arguments
        )
        request.http_method = partial(self._send, request)
        return request

    def _send(self, request: Any, method: str) -> bytes:
        if self._closed.is_set():
            raise ServiceError("the source is stopping")
        url = self._config.url + request.url_path.removeprefix("/api/v2/").rstrip("/") + "/"
        given, timeout = request.http_method_args, self._config.timeout
        deadline, body = time.monotonic() + _SILENCES_IN_ALL * timeout, bytearray()
        try:
            # A redirect could take the key to another host, or repeat a request that spends.
            with self._session.request(
                method,
                url,
                **{name: given.get(name) for name in ("params", "headers", "json")},
                timeout=timeout,
                stream=True,
                allow_redirects=False,
            ) as reply:
                self._note_time(reply)
                for chunk in reply.iter_content(1 << 14):
                    body += chunk
                    if len(body) > _REPLY_BYTES or time.monotonic() > deadline or self._closed.is_set():
                        raise ServiceError(f"the reply of {self._host} is too long or too slow")
        except requests.Timeout:
            raise SilenceError(url, timeout) from None
        except OSError as error:
            if error.args and isinstance(error.args[0], MaxRetryError):  # which only connecting raises
                at_proxy = isinstance(error, requests.exceptions.ProxyError)
                raise connect_error(url, error, at_proxy=at_proxy) from None
            raise ServiceError(f"the connection to {self._host} failed ({type(error).__name__})") from None
        # 408 and 499 come from a proxy that gave up, and say nothing about what Atlas did.
        if 400 <= reply.status_code < 499 and reply.status_code != 408:
            raise Refusal(url, reply.status_code, self._detail(body), retry_after(reply.headers))
        if reply.status_code >= 300:
            raise StatusError(url, reply.status_code, retry_after(reply.headers))
        return bytes(body)

    def _note_time(self, reply: requests.Response) -> None:
        """An error page or a cached copy may come from a machine with another clock."""
        headers = reply.headers
        if reply.ok and "html" not in headers.get("Content-Type", "") and "Age" not in headers:
            with suppress(ValueError, OverflowError):
                if not urlsplit(reply.url).path.endswith("/latest/"):
                    self.time.note(parsedate_to_datetime(headers.get("Date", "")).timestamp())

    def _detail(self, body: bytearray) -> str:
        reply = _json_or_none(body)
        error = reply.get("error", reply) if isinstance(reply, dict) else None
        if not isinstance(error, dict):
            return ""
        return self._details_text(
            [error, *(error["errors"] if isinstance(error.get("errors"), list) else ())]
        )

    def _accepted(self, body: bytes) -> object:
        reply = self._json(body)
        given = (reply.get("warnings") or reply.get("warning") or []) if isinstance(reply, dict) else []
        listed = given if isinstance(given, list) else [given]
        self.warning = self._details_text(
            [one if isinstance(one, dict) else {"detail": one} for one in listed]
        )
        if self.warning:
            log.warning("Atlas accepted a request with a warning: %s", printable(self.warning))
        return reply

    def _details_text(self, remarks: Sequence[object]) -> str:
        """Each detail, after the field that it is about."""
        texts = []
        for remark in remarks:
            match remark:
                case {"detail": detail, "source": {"pointer": str(field)} | {"parameter": str(field)}} if (
                    field
                ):
                    texts.append(f"{field}: {detail}")
                case {"detail": detail}:
                    texts.append(str(detail))
        text = "; ".join(texts)
        return (text.replace(self.key, "(the key)") if self.key else text)[:400]

    def _json(self, body: bytes) -> object:
        if (reply := _json_or_none(body)) is None:
            raise self._nonsense("complete JSON")
        return reply

    def _flat(self, reply: object) -> list[object]:
        """The manual shows results by probe id, and the service sends a plain list."""
        if isinstance(reply, dict) and all(isinstance(some, list) for some in reply.values()):
            return [result for some in reply.values() for result in some]
        if not isinstance(reply, list):
            raise self._nonsense("results")
        return reply

    def _nonsense(self, wanted: str) -> ServiceError:
        return ServiceError(f"the reply of {self._host} is not {wanted}")


def _json_or_none(text: bytes | bytearray) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _probe_set(probes: Sequence[int]) -> Json:
    return {"type": "probes", "value": ",".join(map(str, probes)), "requested": len(probes)}


def _date(seconds: int | None) -> datetime | None:
    """cousteau drops the zone of a date, so it has to be UTC."""
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
