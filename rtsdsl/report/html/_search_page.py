"""The page of a search."""

from __future__ import annotations

import math

import numpy as np

from rtsdsl.base.units import format_time
from rtsdsl.language.model import Type
from rtsdsl.prediction.search import SearchResult
from rtsdsl.report.context import Provenance
from rtsdsl.report.html._rendering import render
from rtsdsl.report.html.charts._geometry import Axis, Chart, axis, stairs
from rtsdsl.report.html.charts._over_time import timeline_chart
from rtsdsl.report.wording._figures import amount, exact_amount
from rtsdsl.report.wording._search import search_facts, search_headline, share_in_words


def search_page(finding: SearchResult, provenance: Provenance, replay: str, seed: int) -> str:
    return render(
        "search.html",
        finding=finding,
        headline=search_headline(finding),
        facts=search_facts(finding),
        convergence=_convergence(finding),
        timeline=_timeline(finding),
        provenance=provenance,
        replay=replay,
        seed=seed,
        share_in_words=share_in_words,
        exact_amount=exact_amount,
    )


def _convergence(finding: SearchResult) -> Chart:
    """Most is gained early, so simulations are on a logarithmic scale."""
    at, values = np.array(finding.records, float).T
    decades = max(math.log10(finding.simulations), 1)
    x = Axis(-0.02 * decades, 1.02 * decades, tuple((power, f"{10**power:,}") for power in range(int(decades) + 1)))
    levels = [each for each in (*values[[0, -1]], finding.bound, finding.plain_best) if each is not None]
    unit = {Type.TIME: "time", Type.INTEGER: "count"}.get(finding.goal.type, "")
    chart = Chart("The highest value so far, by simulation", x, axis(min(levels), max(levels), unit), height=170)
    for style, level, name in (("model", finding.plain_best, "plain runs"), ("limit", finding.bound, "analytic bound")):
        if level is not None:
            chart.line(style, (x.low, x.high), (level, level), f"{name}: {amount(level, finding.is_time)}")
    name = f"{finding.options.method}: {amount(finding.best, finding.is_time)}"
    chart.line("target", *stairs(np.log10([*at, finding.simulations]), values), name)
    chart.dots("target", np.log10(at), values)
    return chart


def _timeline(finding: SearchResult) -> Chart | None:
    timeline, goal = finding.account.timeline, finding.goal
    if timeline is None:
        return None
    chart = timeline_chart(timeline, "Who ran when", [lane.task for lane in timeline.lanes])
    if (goal.function, goal.anchor.kind) != ("Max", "task"):
        chart.legend["bars focus"] = f"the {format_time(timeline.job.response)} in which the value came about"
    chart.caption = f"Time counts from {exact_amount(finding.account.begin, True)} into the run. {chart.caption}"
    return chart
