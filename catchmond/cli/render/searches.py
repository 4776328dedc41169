"""The three searches of `rebalance`, each as a JSON document and a table."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from catchmond.base.errors import UsageError
from catchmond.cli.output import Column, Table, note, progress, say, warn
from catchmond.cli.planning import first_cause
from catchmond.cli.render.plan_reports import plans_table, write_playbook
from catchmond.cli.render.tables import SHARE
from catchmond.config.prefix import SiteName
from catchmond.config.scenario import Scenario
from catchmond.evidence.candidates import read_candidates
from catchmond.planning.forecast.forecaster import Forecaster
from catchmond.planning.search import levers
from catchmond.planning.search.documents import (
    heading,
    miss_of,
    playbook_document,
    providers_document,
    search_document,
)
from catchmond.planning.search.goal import Goal
from catchmond.planning.search.plans import Plan, plan_of
from catchmond.planning.search.playbook import playbook
from catchmond.planning.search.providers import largest_providers, rank_providers, untried_providers
from catchmond.planning.search.rebalance import Search, rebalance

LARGEST_PROVIDERS = 25


def site_or_new(forecaster: Forecaster, name: str) -> str:
    if site := forecaster.problem.config.site_named(name):
        return site
    try:
        site = TypeAdapter(SiteName).validate_python(name)
    except ValidationError as invalid:
        raise UsageError(first_cause(invalid)) from None
    note(f"{site} is taken as a new site")
    return site


def plans_report(
    forecaster: Forecaster, today: Plan, search: Search, count: int, executor: Executor, output_format: str
) -> tuple[dict[str, Any], Table]:
    goal = search.goal
    with progress("Searching") as advance:
        plans = rebalance(forecaster, search, count, executor, advance)
    if not plans:
        met = miss_of(goal, today) <= search.tolerance
        hint = "more --tries, a larger --max-prepend or other --allow may find one"
        note("the goal is met already" if met else f"no plan that was tried comes clearly nearer; {hint}")
    elif output_format == "table":
        say(
            f"The best plan is to {plans[0].scenario.summary()}. It misses the goal by "
            f"{miss_of(goal, plans[0]):.1%}, against {miss_of(goal, today):.1%} today.",
            bold=True,
            gap=True,
        )
    document = search_document(goal, today, plans)
    rows = [((rank or "today", miss_of(goal, plan)), plan) for rank, plan in enumerate([today, *plans])]
    title = "Predicted plans, the best first. The miss is the share that would still have to move."
    return document, plans_table(title, [Column("plan"), Column("miss", SHARE)], rows, today, output_format)


def providers_report(
    forecaster: Forecaster,
    site: str,
    path: Path | None,
    goal: Goal | None,
    executor: Executor,
    output_format: str,
) -> tuple[dict[str, Any], Table]:
    problem = forecaster.problem
    asns = (
        [row.asn for row in read_candidates(path)] if path else largest_providers(problem, LARGEST_PROVIDERS)
    )
    offered = untried_providers(problem, site, asns, warn)
    with progress("Trying providers") as advance:
        ranked = rank_providers(forecaster, site, offered, goal, executor, advance)
    names = problem.topology.organizations
    document = providers_document(problem, site, ranked, goal)
    rows = [((asn, names.name(asn), goal and miss_of(goal, plan)), plan) for asn, plan in ranked]
    columns = [Column("asn", "d"), Column("name", shorten=True), Column("miss", SHARE)]
    today = plan_of(forecaster, Scenario())
    return document, plans_table(f"Providers for {site}, the best first", columns, rows, today, output_format)


def playbook_report(
    forecaster: Forecaster, usable: levers.Levers, path: Path, executor: Executor, output_format: str
) -> tuple[dict[str, Any], Table]:
    with progress("Working out the playbook") as advance:
        by_site = playbook(forecaster, usable, executor, advance)
    document = playbook_document(by_site)
    write_playbook(path, heading(forecaster) | document)
    loads = forecaster.before.loads
    sites = (
        sorted(by_site, key=lambda site: -loads[site].share) if output_format == "table" else list(by_site)
    )
    rows = [((site,), plan) for site in sites for plan in by_site[site]]
    title = "How each site can shed load, the mildest way first"
    return document, plans_table(
        title, [Column("site")], rows, plan_of(forecaster, Scenario()), output_format
    )
