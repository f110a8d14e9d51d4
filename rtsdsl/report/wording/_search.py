"""What a search found, in sentences. The terminal and the page say the same."""

from __future__ import annotations

from rtsdsl.base.phrases import counted
from rtsdsl.prediction.search import (
    BEFORE_STAGE,
    EARLIER,
    HELD,
    IN_STAGE,
    OWN,
    RAN,
    READY,
    SLEEPING,
    WAITING,
    SearchResult,
    Share,
)
from rtsdsl.report.wording._figures import amount, exact_amount
from rtsdsl.report.wording._headlines import Headline

_STATES = {
    OWN: "its own work",
    EARLIER: "earlier jobs of {by}",
    READY: "ready, while {by} ran",
    WAITING: "waiting for {object}, while {by} ran",
    SLEEPING: "asleep, while {by} ran",
    HELD: "suspended or out of budget, while {by} ran",
    RAN: "{by} ran",
    IN_STAGE: "in {by}",
    BEFORE_STAGE: "waiting for {by} to start",
}


def search_headline(finding: SearchResult) -> Headline:
    series, best = finding.options.maximize, exact_amount(finding.best, finding.is_time)
    if finding.is_worst_case:
        return Headline(
            f"The worst case of {series} is {best}.", "The run that was found meets the analytic bound.", ""
        )
    sentence = f"{series} can reach {best}."
    if finding.bound is not None:
        reason = f"The worst case lies between that and the analytic bound of {exact_amount(finding.bound, True)}."
    elif finding.analysis and (refusal := finding.analysis.refusal):
        reason = f"The worst case may be higher. There is no analytic bound: {refusal.place}: {refusal.cause}."
    else:
        reason = "The worst case may be higher: only a task's response has an analytic bound."
    is_climbing = 2 * finding.found_at > finding.simulations
    return Headline(sentence, reason, "The search was still gaining: raise --budget." * is_climbing)


def search_facts(finding: SearchResult) -> dict[str, str]:
    def shown(value: float | None) -> str:
        return "no data" if value is None else amount(value, finding.is_time)

    facts = {
        "Found": f"by {finding.options.method}, in simulation {finding.found_at:,} of {finding.simulations:,}",
        "Plain runs": f"at most {shown(finding.plain_best)} in {counted(finding.plain_runs, 'run')}",
    }
    if (tail := finding.tail) and tail.interval:
        low, high = map(shown, tail.interval)
        facts["Tail"] = (
            f"a run exceeds about {shown(tail.value)} with probability {tail.probability:g} (95% interval: {low} to"
            f" {high}; fit p = {tail.p:.2f}). This is an estimate: it knows only what the plain runs showed."
        )
    elif tail:
        facts["Tail"] = f"no estimate: {tail.refusal}"
    return facts


def share_in_words(share: Share) -> str:
    if share.state == READY and share.by is None:
        return "ready, during context switches"
    return _STATES[share.state].format(by=share.by or "no task", object=share.object)
