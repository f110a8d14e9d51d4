"""Short ways from a model's text to a search of it."""

import math
from pathlib import Path

from support.paths import EXAMPLES

from rtsdsl.language.loading import load_model
from rtsdsl.prediction.search import objective_of
from rtsdsl.prediction.search.methods._evaluator import Search
from rtsdsl.prediction.search.methods._restarts import run_search

WORST_CASE = EXAMPLES / "worst-case"


def search_of(model, maximize, **options):
    """`model` is a text, a path or a checked model."""
    if isinstance(model, str | Path):
        model = load_model(model) if isinstance(model, Path) else load_model(Path("model.rts"), text=model)
    return Search(model.system(), objective_of(*model.quantity(maximize, None, "maximize")), **options)


def highest(model, maximize, budget, ceiling=math.inf, **options):
    return run_search(search_of(model, maximize, ceiling=ceiling, **options), budget, 1).best
