"""What a search found, in sentences. The terminal and the page say the same."""

from __future__ import annotations

from rtsdsl._units import counted
from rtsdsl.analysis.search import _accounting as accounting
from rtsdsl.analysis.search._finding import Finding
from rtsdsl.report._headlines import Headline
from rtsdsl.report._wording import amount, exact_amount

_STATES = {
    accounting.OWN: "its own work",
    accounting.EARLIER: "earlier jobs of {by}",
    accounting.READY: "ready, while {by} ran",
    accounting.WAITING: "waiting for {object}, while {by} ran",
    accounting.SLEEPING: "asleep, while {by} ran",
    accounting.HELD: "suspended or out of budget, while {by} ran",
    accounting.RAN: "{by} ran",
    accounting.IN_STAGE: "in {by}",
    accounting.BEFORE_STAGE: "waiting for {by} to start",
}


def search_headline(finding: Finding) -> Headline:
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


def search_facts(finding: Finding) -> dict[str, str]:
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


def share_in_words(share: accounting.Share) -> str:
    if share.state == accounting.READY and share.by is None:
        return "ready, during context switches"
    return _STATES[share.state].format(by=share.by or "no task", object=share.object)
