"""Offers probes and kinds to Algorithm 6, which picks by gain per credit. No I/O."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from catchmond.base.progress import Progress
from catchmond.catchment.choose import DEFAULT_OBJECTIVE, Candidate, choose
from catchmond.config.schema import Config
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.observation import Kind
from catchmond.evidence.records import Probe
from catchmond.inference.selection.greedy import Budget
from catchmond.monitor.atlas.budget.allowance import Allowance
from catchmond.monitor.atlas.plan.sentinels import by_as, one_per_region
from catchmond.monitor.snapshot import Snapshot
from catchmond.sources.atlas.kinds import Use, nearby_site

MOST_PICKS = 300  # later ones gain little and are slow to find
_CANDIDATES_PER_AS = 3
_CLEAR_GAIN = 2.0  # how much more a newcomer must gain per credit than a working probe
_SHORT_PATH_PROBABILITY = 0.7  # that the way to a site nearby is direct enough; a guess
_LEAST_PROBABILITY = 0.25


@dataclass(frozen=True, kw_only=True)
class History:
    """The probes that are at work, and whether one has proved useless for a kind."""

    sentinels: Sequence[int] = ()
    picks: Mapping[int, Kind] = field(default_factory=dict)
    is_benched: Callable[[int, Kind], bool] = lambda probe, kind: False


@dataclass(frozen=True, kw_only=True)
class Picker:
    config: Config
    allowance: Allowance
    snapshot: Snapshot
    history: History
    index: SiteIndex
    interval: int
    progress: Progress

    def picks(
        self,
        offered: Mapping[Use, list[Probe]],
        watched: set[int | None],
        credits: float,
        sentinels: Sequence[Probe] = (),
    ) -> dict[Use, list[int]]:
        """`watched` holds the ASes of the `sentinels`. One without a sentinel listed is watched everywhere."""
        options = self._options(offered, watched, sentinels)
        if not options or credits < min(self._cost(use) for use, _ in options):
            return {}
        working = [option for option in options if self._is_working(*option)]
        chosen: dict[Use, list[int]] = defaultdict(list)
        taken: set[int] = set()
        for use, probe in (*self._best_first(options, credits), *working):
            has_room = (
                len(chosen[use]) < self.allowance.most_probes(self.interval) and len(taken) < MOST_PICKS
            )
            if has_room and probe.id not in taken and self._cost(use) <= credits:
                credits -= self._cost(use)
                chosen[use].append(probe.id)
                taken.add(probe.id)
        return {use: probes for use, probes in chosen.items() if probes}

    def _options(
        self, offered: Mapping[Use, list[Probe]], watched: set[int | None], sentinels: Sequence[Probe]
    ) -> list[tuple[Use, Probe]]:
        family, options = self.allowance.prefix.prefix.version, []
        sentinels_in = by_as(sentinels, family)
        for use, probes in offered.items():
            likely = (probe for probe in probes if self._probability(use, probe) >= _LEAST_PROBABILITY)
            at_work_first = sorted(likely, key=lambda probe: not self._is_working(use, probe))
            for asn, some in by_as(at_work_first, family).items():
                # A sentinel names the site of its AS in its region already. Only a path adds to that.
                if asn not in watched or use.kind is Kind.TRACEROUTE:
                    new = one_per_region(some)
                else:
                    new = one_per_region(some, sentinels_in[asn]) if asn in sentinels_in else []
                wanted = {probe.id for probe in new[:_CANDIDATES_PER_AS]}
                options += [
                    (use, probe) for probe in some if probe.id in wanted or self._is_working(use, probe)
                ]
        return options

    def _best_first(self, options: list[tuple[Use, Probe]], credits: float) -> list[tuple[Use, Probe]]:
        """The picks' own results are left out: with them, a working probe would seem to gain nothing."""
        family, picks = self.allowance.prefix.prefix.version, self.history.picks
        candidates = [
            Candidate(
                asn=probe.asn(family) or 0,
                probe_id=probe.id,
                country=probe.country,
                latitude=probe.place[0],
                longitude=probe.place[1],
                cost=self._cost(use)
                / self._probability(use, probe)
                / (_CLEAR_GAIN if self._is_working(use, probe) else 1),
                traces=use.kind is Kind.TRACEROUTE,
            )
            for use, probe in options
        ]
        choices = choose(
            self.snapshot.problem,
            [one for one in self.snapshot.evidence.observations if picks.get(one.probe_id or 0) != one.kind],
            candidates,
            Budget(count=MOST_PICKS, cost=credits / min(self._probability(*option) for option in options)),
            objective=self.allowance.atlas.objective or DEFAULT_OBJECTIVE,
            progress=self.progress,
            **self.snapshot.estimator.settings,
        )
        return [options[choice.index] for choice in choices]

    def _probability(self, use: Use, probe: Probe) -> float:
        """That its result names a site. A round trip does only if the probe reaches the site next to it."""
        if not use.nearby_only or self._is_working(use, probe):
            return 1.0
        row = self.snapshot.catchment.row(probe.asn(self.allowance.prefix.prefix.version) or 0)
        by_site = {} if row is None else self.snapshot.catchment.site_probabilities(row)
        return _SHORT_PATH_PROBABILITY * by_site.get(nearby_site(probe, self.index) or "", 0.0)

    def _is_working(self, use: Use, probe: Probe) -> bool:
        return self.history.picks.get(probe.id) is use.kind

    def _cost(self, use: Use) -> float:
        return self.allowance.cost(use.price, self.interval)
