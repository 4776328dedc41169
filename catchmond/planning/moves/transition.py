"""Today's probabilities p [clients, sites] under a changed deployment, in two steps.

First clients leave the sites that they hear less well. With h and h' the hearing before and after:

    stay(a) = min(1, h'(a) / h(a))        a leaver goes to b ~ next choice(b) * max(0, h'(b) - stay(a) * h(b))

Then each site n that is new, or announced better, draws from every other site a:

    draw(a, n) = alone(n) + (h'(n) - h(n) - alone(n)) * logistic(drawn + terms of the distances to a and n)

`alone` is the gain at neighbours that have no other site, whose clients come whatever the distance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catchmond.base.arrays import Flags, Floats, Ints
from catchmond.catchment.places.client_model import ClientModel
from catchmond.inference.places.attraction import Attraction, normalised
from catchmond.inference.places.locations import Locations
from catchmond.inference.places.vantages import Presences
from catchmond.planning.moves.constants import MoveConstants
from catchmond.planning.moves.hearing import Hearing
from catchmond.planning.moves.new_sites import NewSites
from catchmond.planning.moves.next_choice import Leavers, log_km

_SMALL_FLOW = 0.01  # less than this follows the client's other probabilities, which saves most of the work
_CLOSENESS_POWER, _CHOICE_POWER = 0.25, 0.25


@dataclass(frozen=True, kw_only=True, eq=False)
class Transition:
    """`prepends` holds the extra hops before and after, by new site, of those that list no neighbours.

    `routes` holds the hearing before and after, unless it is the same at every site. `improved` is by new site,
    and `held` by AS.
    """

    model: ClientModel
    sites: NewSites
    next_choice: Callable[[Leavers], Floats]
    prepends: tuple[Floats, Floats]
    routes: tuple[Hearing, Hearing] | None
    improved: Flags
    held: Callable[[], Floats]
    constants: MoveConstants

    def __call__(self, clients: Presences, today: Floats) -> Floats:
        """A row becomes zero where the client loses its route."""
        sites, kept = self.sites, ~self.sites.added
        old, new, alone, lost = self._hearing(clients)
        staying = np.zeros((len(new), today.shape[1]), np.float32)
        staying[:, sites.origins[kept]] = np.minimum(new[:, kept] / old[:, kept], 1)
        found = self._left(clients, today, staying, old, new)
        if self.routes:
            found = self._released(clients, found, new)
        if self.improved.any():
            found = self._drawn(clients.locations, clients.where, found, new - old * kept, alone)
        if (unrouted := ~found.any(axis=1) & ~lost).any():  # it had no route, or no other site
            found[unrouted] = np.broadcast_to(self._if_unrouted(clients, today, new), found.shape)[unrouted]
        found[lost] = 0
        return found

    @cached_property
    def touched(self) -> Flags | None:
        """Today's sites whose clients may move, if the others are sure to stay."""
        if self.routes or self.improved.any():
            return None
        touched, kept = np.ones(len(self.model.places.live), np.bool_), ~self.sites.added
        touched[self.sites.origins[kept]] = (self.prepends[1] > self.prepends[0])[kept]
        return touched

    def draw_terms(self, points: Floats, site: int) -> dict[str, Floats]:
        """By the name of their weights, [points, new sites]."""
        attraction = self.sites.attraction
        logs = log_km(attraction.km(points))
        nearest = np.where(attraction.live & ~self.improved, logs, logs.max()).min(axis=1, keepdims=True)
        return {
            "drawn": np.ones_like(logs),
            "drawn_if_nearer": logs - logs[:, site, None],
            "drawn_if_passing": logs - nearest,
        }

    def _hearing(self, clients: Presences) -> tuple[Floats, Floats, Floats, Flags]:
        """h, h' and `alone`, by new site and in one row if all clients are alike. Last, who loses the route."""
        sites, leak = self.sites, np.float32(self.model.places.constants.leak)
        old: Floats = np.ones((1, len(sites.names)), np.float32)
        new: Floats = old
        alone: Floats = np.zeros_like(old)
        lost: Flags = np.zeros(len(clients), np.bool_)
        if self.routes:
            asns = self._asns[clients.nodes]
            old, new = (hearing.heard(asns) for hearing in self.routes)
            lost, old = np.asarray(old.any(axis=1) & ~new.any(axis=1)), sites.of_today(old)
            if self.improved.any():
                before, after = (hearing.heard_alone(asns) for hearing in self.routes)
                alone = np.maximum(after - sites.of_today(before), 0) * self.improved
                new = (new - alone) / np.maximum(1 - alone.sum(axis=1, keepdims=True), leak)
            # An AS that the map has no route for is taken to hear what the others hear on the whole.
            unknown = ~old.any(axis=1) & ~new.any(axis=1) & ~alone.any(axis=1)
            old, new = old + leak, new + leak * ~sites.added
            if unknown.any():
                old[unknown], new[unknown] = self._usual_hearing
        if any(prepends.any() for prepends in self.prepends):
            before, after = self._after_prepends(clients)
            old, new = old * before, new * after
        return old, new * sites.attraction.live, alone, lost

    @cached_property
    def _asns(self) -> Ints:
        """By node, and last 0 for an AS that the map lacks."""
        return np.append(self.model.presence.asns, 0)

    @cached_property
    def _usual_hearing(self) -> tuple[Floats, Floats]:
        assert self.routes
        asns = self.model.presence.asns[:: 1 + len(self.model.presence.asns) // 2000]
        old, new = (hearing.heard(asns).mean(axis=0) for hearing in self.routes)
        leak = self.model.places.constants.leak
        return self.sites.of_today(old) + leak, new + leak * ~self.sites.added

    def _after_prepends(self, clients: Presences) -> list[Floats]:
        attraction, locations = self.sites.attraction, clients.locations
        logs = log_km(attraction.km(locations.points))
        first, second = np.sort(np.where(attraction.live, logs, logs.max()), axis=1)[
            :, [0, min(1, len(logs.T) - 1)]
        ].T
        others = np.where(logs <= first[:, None], second[:, None], first[:, None])
        closeness = np.minimum(np.exp(_CLOSENESS_POWER * (logs - others)), 1)
        steps = self.model.places.constants.per_prepend * by_flow(attraction, locations, closeness)
        held = self.held()[clients.nodes, None]
        return [held + (1 - held) * np.exp(-steps * extra)[clients.where] + 1e-9 for extra in self.prepends]

    def _left(self, clients: Presences, today: Floats, staying: Floats, old: Floats, new: Floats) -> Floats:
        sites, leaving = self.sites, today * (1 - staying)
        rows, columns = np.nonzero(leaving > _SMALL_FLOW)
        amounts, found = leaving[rows, columns], sites.of_today(today * staying)
        if len(rows):
            at = rows if len(new) > 1 else np.zeros_like(rows)
            stay = staying[at, columns, None]
            choices = sites.of_today(self.next_choice(Leavers(clients[rows], columns, today[rows])))
            gains = choices * np.maximum(new[at] - stay * old[at] - 1e-6 * old[at], 0)
            gained = gains.sum(axis=1)
            prepended = np.zeros(today.shape[1], np.bool_)
            prepended[sites.origins[~sites.added]] = (self.prepends[1] > self.prepends[0])[~sites.added]
            # If its next choices were prepended too, a client has less reason to leave.
            willing = np.minimum(gained / ((1 - stay[:, 0]) * (choices * old[at]).sum(axis=1) + 1e-30), 1)
            moving = amounts * np.where(prepended[columns], willing**_CHOICE_POWER, gained > 0)
            firsts = np.flatnonzero(np.diff(rows, prepend=-1))
            found[rows[firsts]] += np.add.reduceat(gains * (moving / (gained + 1e-30))[:, None], firsts)
            remaining = np.zeros_like(today)
            remaining[rows, columns] = amounts - moving
            found += sites.of_today(remaining)
        return normalised(found)

    def _released(self, clients: Presences, found: Floats, new: Floats) -> Floats:
        """A client that loses a site's own neighbour, but still hears the site among others, chooses anew by place."""
        assert self.routes
        asns, (before, after) = self._asns[clients.nodes], self.routes
        heard, was_heard = after.heard(asns), self.sites.of_today(before.heard(asns))
        gone = self.sites.of_today(before.heard_alone(asns)) - after.heard_alone(asns)
        released = found * np.clip(np.minimum(gone, heard - was_heard + gone) / (heard + 1e-9), 0, 1)
        if not len(rows := np.flatnonzero(released.any(axis=1))):
            return found
        some = clients[rows]
        anew = normalised(
            self.sites.attraction.of(some.locations)[some.where] * new[rows] * ~self.sites.added
        )
        found[rows] += anew * released[rows].sum(axis=1, keepdims=True) - released[rows]
        return found

    def _drawn(
        self, locations: Locations, where: Ints, found: Floats, gains: Floats, alone: Floats
    ) -> Floats:
        attraction, improved = self.sites.attraction, np.flatnonzero(self.improved).tolist()

        def odds(site: int) -> Floats:
            terms = self.draw_terms(locations.points, site)
            logs = sum(np.float32(getattr(self.constants, name)) * term for name, term in terms.items())
            chances = by_flow(attraction, locations, 1 / (1 + np.exp(-np.asarray(logs))), ~self.sites.added)
            chances = chances[where] * np.clip(gains[:, site, None], 0, 1)
            chances[:, site] = 0
            return np.asarray(chances / (1 - chances + 1e-6))

        total = np.asarray(sum(map(odds, improved))) + 1
        staying = found / total
        found = staying.copy()
        for site in improved:
            found[:, site] += np.einsum("ij,ij->i", staying, total - 1 if len(improved) == 1 else odds(site))
        return normalised(found * (1 - np.minimum(alone.sum(axis=1, keepdims=True), 1)) + alone)

    def _if_unrouted(self, clients: Presences, today: Floats, new: Floats) -> Floats:
        leak = self.model.places.constants.leak
        heard = np.where(today.any(axis=1, keepdims=True), new + 1e-9, np.maximum(new - 1.01 * leak, 0))
        return normalised(self.sites.attraction.of(clients.locations)[clients.where] * heard)


def by_flow(
    attraction: Attraction, locations: Locations, values: Floats, rivals: Flags | bool = True
) -> Floats:
    """From [points, sites] to [locations, sites], weighted by what each point sends to the site."""
    pulls = normalised(attraction.at(attraction.km(locations.points)) * rivals) + 1e-12
    return np.asarray(locations.mean(pulls * values) / locations.mean(pulls), np.float32)
