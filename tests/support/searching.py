"""Searches a model in one call, without the plain runs and the files of a whole search."""

import math
from pathlib import Path

from support.paths import EXAMPLES

from rtsdsl.language.loading import load_model
from rtsdsl.prediction.search import objective_of
from rtsdsl.prediction.search.methods._evaluator import SearchProblem
from rtsdsl.prediction.search.methods._restarts import run_search

WORST_CASE = EXAMPLES / "worst-case"


def problem_of(model, maximize, **options):
    """`model` is a text, a path or a checked model."""
    if isinstance(model, str | Path):
        model = load_model(model) if isinstance(model, Path) else load_model(Path("model.rts"), text=model)
    return SearchProblem(model.system(), objective_of(*model.quantity(maximize, None, "maximize")), **options)


def highest(model, maximize, budget, bound=math.inf, **options):
    return run_search(problem_of(model, maximize, bound=bound, **options), budget, 1).best
