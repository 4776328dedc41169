"""Clients and their answers, in pieces: a million at once would take gigabytes."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from catchmond.catchment.documents import client_rows, clients_document
from catchmond.catchment.places.answers import Answers
from catchmond.cli.output import FOLD, Column, Table
from catchmond.cli.render.tables import SHARE
from catchmond.topology.clients import Clients

PIECE = 20_000
_STYLES = {"asn": "d", "country": "", "latitude": ".2f", "longitude": ".2f", "weight": ",.6g", "site": ""}


def clients_table(answers: Answers) -> Table:
    styles = _STYLES | {"probability": SHARE, "rtt_ms": ".0f"}
    rows = map(itemgetter(*styles), (row for piece in _pieces(answers) for row in client_rows(piece)))
    columns = [Column(name, style, optional=name.endswith("itude")) for name, style in styles.items()]
    return Table(
        title="Clients", columns=columns, rows=rows, largest_first="weight", most=2 * FOLD, noun="clients"
    )


def with_clients(document: dict[str, Any], answers: Answers | None) -> dict[str, Any]:
    """For `report`."""
    return document if answers is None else document | {"clients": map(clients_document, _pieces(answers))}


def _pieces(answers: Answers) -> Iterator[Answers]:
    asked, weights = answers.clients, answers.weights
    for first in range(0, len(answers), PIECE):
        some = np.arange(first, min(first + PIECE, len(answers)))
        rows, index = np.unique(answers.index[some], return_inverse=True)
        yield replace(
            answers,
            clients=Clients(asns=asked.asns[some], places=asked.places[some], weights=weights[some]),
            index=index,
            distinct=answers.distinct[rows],
            probabilities=answers.probabilities.take(rows),
            delays=answers.delays[rows],
        )
