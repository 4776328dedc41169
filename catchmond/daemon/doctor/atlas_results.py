"""Whether the Atlas results that exist already can be read and name the configured sites. All calls block."""

from collections.abc import Sequence
from contextlib import suppress

from catchmond.base.values import quoted
from catchmond.config.schema import Config
from catchmond.daemon.doctor.findings import Findings, Status, listed
from catchmond.evidence.attribution.sites import SiteIndex
from catchmond.evidence.outcome import Outcome
from catchmond.monitor.atlas.budget.allowance import divide
from catchmond.monitor.atlas.following import overdue, worth_following
from catchmond.monitor.atlas.result_summary import ResultSummary, summarize
from catchmond.sources.atlas.client import AtlasClient, Json, Refusal
from catchmond.sources.atlas.kinds import unusable_kinds, usable_kinds
from catchmond.sources.atlas.public import MeasurementInfo, describe, last_round, probes_by_id, search

_URL_KEY = "sources.atlas.url"
_SAMPLE = 800
_POLL_SECONDS = 60
_TARGET_LIMIT = 25
_INTERCEPTED_SHARE = 0.05  # a few probes always get their DNS answers from a middlebox
_ADVICE = {
    Outcome.UNKNOWN_IDENTITY: "Correct the sites' identify.dns_id, or add the sites that are missing.",
    Outcome.NO_ANSWER: "Check that the target answers this kind of measurement, and for DNS that it gives its "
    "NSID or answers sources.atlas.dns_name.",
}
_USUAL_ADVICE = "See docs/site-identification.md for what this kind of measurement needs."


class ResultChecks:
    def __init__(
        self, found: Findings, config: Config, client: AtlasClient, indexes: Sequence[SiteIndex]
    ) -> None:
        assert config.sources.atlas
        self._found, self._config, self._atlas = found, config, config.sources.atlas
        self._client, self._indexes = client, indexes
        self._allowances, self._left_out = divide(config, {})
        self._judged: set[str] = set()

    def followed(self, number: int) -> None:
        found, advice = self._found, "Correct sources.atlas.follow, or set follow_public."
        try:
            info, keyed = self._describe(number)
        except Refusal as refusal:
            if refusal.status == 429:
                raise
            found.fail("follow", f"measurement {number} is private or does not exist: {refusal}", advice)
            return
        if not any(info.target and info.target in prefix.prefix for prefix in self._config.prefixes):
            detail = (
                f"measurement {number} goes to {info.target or 'no one address'}, in no configured prefix"
            )
            found.fail("follow", detail, advice)
        for index in (one for one in self._indexes if info.target and info.target in one.prefix.prefix):
            self._judge(info, index, Status.FAILED, keyed=keyed, empty_advice=advice)

    def prefix(self, index: SiteIndex, own: list[Json]) -> None:
        """The plan, the room at the target, and the answers of our own or else of a public measurement."""
        found, prefix = self._found, index.prefix
        if self._atlas.budget and prefix.name in self._left_out:
            lacking = "".join(
                f"; no {kind}: {why}" for kind, why in unusable_kinds(prefix, self._config).items()
            )
            detail = (
                f"{prefix.name} is not measured: {self._left_out[prefix.name]}{lacking * bool(prefix.target)}"
            )
            found.warn("plan", detail, "`catchmond check` shows the plan.")
        is_paid = prefix.name in self._allowances
        if not (is_paid or self._atlas.follow_public):
            return
        public = search(self._client, prefix)
        ours = [info for info in _parsed(own) if info.target == prefix.target and info.interval]
        if is_paid:
            self._check_room(index, [one for one in public if one.id not in {info.id for info in ours}])
        candidates = worth_following(public, prefix, self._config)
        if self._atlas.follow_public:
            detail = f"{prefix.name}: {len(candidates)} of {len(public)} running public measurements can name a site"
            if candidates:
                found.ok("follow_public", detail)
            else:
                advice = "Check `target` and the sites' identify.dns_id, or order measurements with a key."
                found.add(Status.WARNING if is_paid else Status.FAILED, "follow_public", detail, advice)
        # The newest of each kind that has had the time for a result.
        started = {one.type: one for one in ours if (one.start or 0) < self._client.time.now() - 600}
        for info in started.values():
            self._judge(info, index, Status.FAILED, keyed=True, may_have_ended=True)
        if candidates and not started:
            # Another user's measurement may ask differently from ours.
            status = Status.WARNING if is_paid or len(candidates) > 1 else Status.FAILED
            self._judge(next(one for one in public if one.id == candidates[0]), index, status)
        if is_paid and prefix.name not in self._judged:
            detail = f"{prefix.name}: there are no results yet to compare with the sites"
            found.skip("answers", detail, "Run this again ten minutes after the daemon has started.")

    def _check_room(self, index: SiteIndex, others: list[MeasurementInfo]) -> None:
        count = sum(bool(one.interval) for one in others)
        detail = f"{index.prefix.target} has {count} public periodic measurements by others"
        if count < _TARGET_LIMIT:
            self._found.ok("target", f"{detail}; the usual limit is {_TARGET_LIMIT}, with private ones")
        else:
            advice = (
                "Orders will probably be refused. Set follow_public: true, or ask RIPE to raise the limit."
            )
            self._found.warn("target", detail, advice)

    def _describe(self, number: int) -> tuple[MeasurementInfo, bool]:
        try:
            return describe(self._client, number), False
        except Refusal:
            if not self._client.key:
                raise
        return describe(self._client, number, keyed=True), True

    def _judge(
        self,
        info: MeasurementInfo,
        index: SiteIndex,
        if_useless: Status,
        *,
        keyed: bool = False,
        may_have_ended: bool = False,
        empty_advice: str = "Look the measurement up on Atlas's site, and try again later.",
    ) -> None:
        found, client, what = self._found, self._client, f"measurement {info.id} ({info.type})"
        self._judged.add(index.prefix.name)
        with found.requesting("results", _URL_KEY):
            now = client.time.now()
            client.results(info.id, now - _POLL_SECONDS, keyed=keyed)  # as the daemon polls
            results, malformed = last_round(client, info, keyed=keyed)
            if malformed > len(results):
                detail = f"{what}: {malformed:,} of {malformed + len(results):,} results cannot be read"
                found.add(if_useless, "results", detail, "File a bug with the output of --format json.")
                return
            newest = results[-1].time if results else 0
            if not (may_have_ended and results) and (why := overdue(info, newest, now)):
                found.add(if_useless, "results", f"{what}: {why}", empty_advice)
            elif not results:
                found.skip("results", f"{what} has none yet", "Try again in ten minutes.")
            else:
                sample = results[:: 1 + (len(results) - 1) // _SAMPLE]
                probes = {one.id: one for one in probes_by_id(client, {one.probe_id for one in sample})}
                uses = usable_kinds(index.prefix, self._config)
                by_sensors = any(use.by_sensors and use.kind == info.type for use in uses)
                self._judge_answers(what, summarize(sample, probes, index, by_sensors=by_sensors), if_useless)

    def _judge_answers(self, what: str, summary: ResultSummary, if_useless: Status) -> None:
        detail = f"{what}: {len(summary.usable):,} of {summary.total:,} recent results are usable"
        unknown = summary.unusable[Outcome.UNKNOWN_IDENTITY]
        if not summary.usable:
            commonest = max(summary.unusable, key=summary.unusable.__getitem__, default=Outcome.INCONCLUSIVE)
            self._found.add(
                if_useless, "answers", f"{detail}: {summary.cause}", _ADVICE.get(commonest, _USUAL_ADVICE)
            )
        elif unknown > _INTERCEPTED_SHARE * summary.total:
            names = listed(quoted(name) for name, _ in summary.identities.most_common())
            self._found.warn(
                "answers", f"{detail}; {unknown:,} fit no site: {names}", _ADVICE[Outcome.UNKNOWN_IDENTITY]
            )
        else:
            rest = f"; for most of the rest, {summary.cause}" if summary.unusable else ""
            self._found.ok("answers", detail + rest)


def _parsed(entries: list[Json]) -> list[MeasurementInfo]:
    infos = []
    for entry in entries:
        with suppress(ValueError):
            infos.append(MeasurementInfo.parse(entry))
    return infos
