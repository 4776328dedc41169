"""A catchment as the JSON that the command line and the API share."""

import json
from math import isnan
from typing import Any

import numpy as np

from catchmond.base.arrays import Floats, Ints
from catchmond.catchment.places.answers import Answers
from catchmond.catchment.result import Catchment
from catchmond.inference.places.sparse import SparseRows

_NEGLIGIBLE = 1e-4  # left out of `p` in the calibrated model, where hardly anything is exactly zero
_DIGITS, _CLIENT_DIGITS = 9, 7


def as_json(document: dict[str, Any]) -> dict[str, Any]:
    """As a reader of the JSON gets it: with lists for tuples, and text for keys."""
    return dict(json.loads(json.dumps(document)))


def catchment_document(catchment: Catchment, *, per_as: bool = False) -> dict[str, Any]:
    document: dict[str, Any] = {
        "prefix": catchment.prefix,
        "model": catchment.model,
        "sites": {site: _site_document(catchment, site) for site in catchment.sites},
        "certain_share": catchment.certain_share,
        "routed_ases": int(np.count_nonzero(catchment.routed)),
        "contradictions": len(catchment.contradictions),
        "repairs": len(catchment.repairs),
        "reliability": dict(catchment.reliability),
    }
    return document | {"ases": _ases_document(catchment)} if per_as else document


def _site_document(catchment: Catchment, site: str) -> dict[str, Any]:
    load = catchment.loads[site]
    document = {
        "certain": _plain(load.certain),
        "expected": load.expected,
        "possible": _plain(load.possible),
        "share": load.share,
        "certain_share": load.certain_share,
        "possible_share": load.possible_share,
    }
    interval = catchment.share_intervals.get(site)
    return {**document, "share_interval": list(interval)} if interval else document


def _plain(weight: float) -> float:
    return int(weight) if weight.is_integer() else weight


def _ases_document(catchment: Catchment) -> dict[str, Any]:
    sites, routed = catchment.sites, np.flatnonzero(catchment.routed)
    entries: list[dict[str, Any]] = [
        {"certain": sites[column] if column >= 0 else None, "p": {}}
        for column in catchment.certain_sites[routed].tolist()
    ]
    chances = catchment.probabilities[routed]
    rows, columns = np.nonzero(chances > (0 if catchment.model == "paper" else _NEGLIGIBLE))
    values = chances[rows, columns].astype(np.float64).round(_DIGITS)
    for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
        entries[row]["p"][sites[column]] = value
    return dict(zip(map(str, catchment.asns[routed].tolist()), entries, strict=True))


def clients_document(answers: Answers) -> list[dict[str, Any]]:
    """An entry for each client, in their order. Clients with the same answer share one entry."""
    found, order = answers.probabilities, _likeliest_first(answers.probabilities)
    names = np.array(answers.sites, object)[found.columns[order]].tolist()
    values, starts = (
        found.values[order].astype(np.float64).round(_CLIENT_DIGITS).tolist(),
        found.starts.tolist(),
    )
    entries = [
        {
            "p": dict(zip(names[first:end], values[first:end], strict=True)),
            "rtt_ms": None if isnan(rtt) else rtt,
        }
        for first, end, rtt in zip(
            starts, starts[1:], answers.distinct_rtt_ms.round(2).tolist(), strict=False
        )
    ]
    return [entries[row] for row in answers.index.tolist()]


def client_rows(answers: Answers) -> list[dict[str, Any]]:
    """For each client what was asked, its likeliest site, and its round trip."""
    found, places = answers.probabilities, answers.clients.places
    order = np.append(_likeliest_first(found), -1)
    has_route = np.diff(found.starts) > 0
    best = np.where(has_route, order[found.starts[:-1]], -1)[answers.index]
    chances = np.append(found.values.astype(np.float64), np.nan)[best].round(_CLIENT_DIGITS)
    columns = {
        "asn": [asn or None for asn in answers.clients.asns.tolist()],
        "country": [country or None for country in places.country.tolist()],
        "latitude": _numbers(places.latitude),
        "longitude": _numbers(places.longitude),
        "weight": answers.weights.tolist(),
        "site": np.array([*answers.sites, None], object)[np.append(found.columns, -1)[best]].tolist(),
        "probability": _numbers(chances),
        "rtt_ms": _numbers(answers.rtt_ms.round(2)),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _likeliest_first(found: SparseRows) -> Ints:
    """The order of the entries, row by row. The bits of positive floats sort as they do, and one key is fastest."""
    bits = found.values.astype(np.float32, copy=False).view(np.int32)
    return np.argsort((found.owners() << 32) - bits, kind="stable")


def _numbers(values: Floats) -> list[float | None]:
    return [None if isnan(value) else value for value in values.tolist()]
