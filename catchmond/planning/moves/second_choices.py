"""Next choices that were seen. A client that is at site a today, and was at b while a took little, prefers b next.

    next'(client) ~ next(client) * seen / expected at each site + regression of (seen site - that)

The regression is the place model's, so what one client showed carries over to similar networks nearby. The same
corrects the draw of a planned site that has been announced before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from catchmond.base.arrays import Flags, Floats
from catchmond.catchment.places.client_model import ClientModel
from catchmond.catchment.scoring import LocatedTruth
from catchmond.evidence.observation import Observation
from catchmond.inference.places.attraction import normalised
from catchmond.inference.places.regression import Regression, Targets
from catchmond.inference.places.vantages import Presences
from catchmond.planning.moves.changed_clients import Change
from catchmond.planning.moves.next_choice import Leavers, NextChoice

_MOST_CLIENTS = 20_000
_LIKELY, _PRIOR_VOTES, _LEAST_KEPT = 0.3, 2.0, 0.03
# A site took less then if it had at most this part of today's clients, and that many standard deviations fewer.
_KEEPS_AT_MOST, _DEVIATIONS = 0.75, 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class EarlierAnswers:
    """What clients, sorted by AS, were `seen` to do under one deployment, and their probabilities `today`.

    The columns of `seen` are today's sites and then the planned ones.
    """

    clients: Presences
    seen: Floats
    today: Floats

    @classmethod
    def of(cls, model: ClientModel, observations: Sequence[Observation], sites: Sequence[str]) -> Self:
        truth = LocatedTruth.of(observations[:: 1 + len(observations) // _MOST_CLIENTS], sites)
        answers = model.answers(truth.clients)
        seen = np.zeros((len(answers.distinct), len(sites)), np.float32)
        np.add.at(seen, answers.index, truth.mixes)
        order = np.argsort(answers.distinct.nodes, kind="stable")
        today = answers.probabilities.dense(len(answers.sites))
        return cls(clients=answers.distinct[order], seen=normalised(seen)[order], today=today[order])

    @property
    def announced(self) -> Flags:
        return np.asarray(self.seen.any(axis=0))

    def took_less(self, site: int) -> bool:
        then, today = self.seen[:, site].sum(), self.today[:, site].sum()
        return bool(then <= min(_KEEPS_AT_MOST * today, max(today - _DEVIATIONS * np.sqrt(today), 0)))


class SecondChoices:
    """A next choice that is corrected by earlier deployments. Each site is fitted when first left."""

    def __init__(self, model: NextChoice, earlier: Sequence[EarlierAnswers]) -> None:
        self._model, self._earlier = model, earlier
        self._fitted: dict[int, list[tuple[Floats, Regression]]] = {}

    def __call__(self, leavers: Leavers) -> Floats:
        found = self._model(leavers)
        for site in np.unique(leavers.sites).tolist() if self._earlier else ():
            rows = np.flatnonzero(leavers.sites == site)
            for factors, regression in self._corrections(site):
                found[rows] = _corrected(found[rows], factors, regression, leavers.clients[rows])
        return found

    def _corrections(self, site: int) -> list[tuple[Floats, Regression]]:
        """One for each deployment, each fitted to what those before it still miss."""
        if site in self._fitted:
            return self._fitted[site]
        corrections: list[tuple[Floats, Regression]] = []
        for one in self._earlier:
            width = one.today.shape[1]
            rows = np.flatnonzero((one.today[:, site] > _LIKELY) & (one.seen[:, site] < 1))
            if not len(rows) or not one.took_less(site):
                continue
            leavers = Leavers(one.clients[rows], np.full(len(rows), site), one.today[rows])
            expected = self._model(leavers)
            for factors, regression in corrections:
                expected = _corrected(expected, factors, regression, leavers.clients)
            seen = one.seen[rows, :width] * (np.arange(width) != site)
            # A client may have been at its earlier site all along.
            moved = leavers.today[:, site, None] * (expected + 0.1)
            weights = (seen * moved / (moved + leavers.today)).sum(axis=1) + 1e-3
            offered = one.announced[:width]
            # A site that was missing then may still come first, so it keeps its part.
            part = (expected * offered).sum(axis=1, keepdims=True)
            seen = normalised(seen) * part
            factors = np.where(
                offered, (weights @ seen + _PRIOR_VOTES) / (weights @ expected + _PRIOR_VOTES), 1
            ).astype(np.float32)
            residuals = (seen - normalised(expected * factors) * offered) * seen.any(axis=1, keepdims=True)
            corrections.append((factors, _regression(self._model, leavers.clients, residuals, weights)))
        self._fitted[site] = corrections
        return corrections


def with_trial(model: NextChoice, change: Change, trial: EarlierAnswers, seen_at: int, column: int) -> Change:
    """`change`, where the added site in `column` draws as it did in the trial, in which it is site `seen_at`."""
    seen, expected = trial.seen[:, seen_at], change(trial.clients, trial.today)[:, column]
    factor = (seen.sum() + _PRIOR_VOTES) / (expected.sum() + _PRIOR_VOTES)

    def scaled(drawn: Floats) -> Floats:
        return np.asarray(drawn * factor / (1 + drawn * (factor - 1)))

    regression = _regression(model, trial.clients, (seen - scaled(expected))[:, None], np.ones(len(seen)))

    def corrected(clients: Presences, today: Floats) -> Floats:
        found = change(clients, today)
        drawn = scaled(found[:, column])
        # Far from the site a small correction is only noise, which must not add up to a share.
        more = _predicted(regression, clients, 1)[:, 0]
        trust = np.minimum(np.maximum(drawn / _LEAST_KEPT, np.abs(more) / _LIKELY), 1)
        drawn = np.clip(drawn + trust * more, 0, 1) * found.any(axis=1)
        found[:, column] = 0
        found = normalised(found) * (1 - drawn[:, None])
        found[:, column] = drawn
        return normalised(found)

    return corrected


def _regression(model: NextChoice, at: Presences, residuals: Floats, weights: Floats) -> Regression:
    places = model.places
    targets = Targets(residuals.astype(np.float32), places.constants.noise / weights)
    return Regression(places.networks, at, [targets], places.constants)


def _predicted(regression: Regression, clients: Presences, width: int) -> Floats:
    found = np.zeros((len(clients), width), np.float32)
    for cell, rows in regression.chunks(clients):
        found[rows] = regression.predict(cell, clients[rows])
    return found


def _corrected(choices: Floats, factors: Floats, regression: Regression, clients: Presences) -> Floats:
    choices = normalised(choices * factors)
    moved = choices + _predicted(regression, clients, choices.shape[1])
    return normalised(np.maximum(moved, _LEAST_KEPT * choices) * (choices > 0))
