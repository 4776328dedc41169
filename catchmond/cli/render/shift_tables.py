"""A shift as tables."""

from collections.abc import Sequence

from catchmond.cli.output import Column, Table
from catchmond.cli.render.tables import NO_ROUTE, SHARE, most_shown
from catchmond.monitor.events.event import Event, Flow

_MOST_ASES, _MOST_CHURN = 10, 5


def flows_table(shift: Event, most: int | None = None) -> Table:
    return _flows_table("Weight that moved", shift.flows, most)


def churn_table(churn: Sequence[Flow]) -> Table:
    return _flows_table("Ordinary churn, not counted above", churn, _MOST_CHURN)


def _flows_table(title: str, flows: Sequence[Flow], most: int | None) -> Table:
    return Table(
        title=title,
        columns=[Column("from"), Column("to"), Column("share", SHARE)],
        rows=[(flow.from_site or NO_ROUTE, flow.to_site or NO_ROUTE, flow.share) for flow in flows],
        most=most and most_shown((flow.share for flow in flows), most),
        noun="flows",
        summed="share",
    )


def largest_table(shift: Event) -> Table:
    return Table(
        title="Largest ASes that moved",
        columns=[
            Column("asn", "d"),
            Column("name", shorten=True),
            Column("from"),
            Column("to"),
            Column("chance", ".0%"),
            Column("basis"),
        ],
        rows=[
            (
                one.asn,
                one.name,
                one.from_site or NO_ROUTE,
                one.to_site or NO_ROUTE,
                one.chance,
                "observed" if one.observed else "inferred",
            )
            for one in shift.largest[:_MOST_ASES]
        ],
    )


def causes_table(shift: Event) -> Table:
    return Table(
        title="No path shows the cause"
        if all(cause.inferred for cause in shift.causes)
        else "Likeliest causes",
        columns=[Column("cause"), Column("explains", ".0%")],
        rows=[(cause.summary, cause.explains) for cause in shift.causes],
    )


def distant_table(events: Sequence[Event]) -> Table:
    return Table(
        title="Moves between continents",
        columns=[Column("share", SHARE), Column("summary")],
        rows=[(event.moved_share, event.summary) for event in events],
    )
