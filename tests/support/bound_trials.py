"""Sets the bounds of a model beside the longest responses that simulations of it give."""

from pathlib import Path
from typing import NamedTuple

from support.searching import highest

from rtsdsl.language.loading import load_model
from rtsdsl.prediction.bounds import bounds_of
from rtsdsl.simulation import Plan, simulate_batches


class Trial(NamedTuple):
    """Holds a task's bound and its longest response. A task with no bound is not simulated."""

    task: str
    bound: int | None
    longest: int

    @property
    def is_unsafe(self):
        return self.bound is not None and self.longest > self.bound


def trials_of(text, runs, budget=0):
    """Tries each task's bound in plain runs, and in a search that does not know of it.

    A job that is unfinished at the end of a plain run counts with its age.
    """
    model = load_model(Path("model.rts"), text=text)
    system = model.system()
    bounds = {each.name: each.bound for each in bounds_of(system)}
    longest = {name: 0 for name, bound in bounds.items() if bound is not None}
    plan = Plan(runs, (system.duration,), workers=1)
    for seen in simulate_batches(system, plan, lambda batch: batch.observation) if longest else ():
        for name in longest:
            ages = system.duration - seen.rows("unfinished", name)["release"]
            longest[name] = max(longest[name], seen.rows("jobs", name)["response"].max(initial=0), ages.max(initial=0))
    for name in longest if budget else ():
        longest[name] = max(longest[name], highest(model, f"{name}.response", budget))
    return [Trial(name, bound, int(longest.get(name, 0))) for name, bound in bounds.items()]
