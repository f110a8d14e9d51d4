"""Short ways from a model's text to a search of it."""

import math
from pathlib import Path

from rtsdsl.analysis.search._goals import goal_of
from rtsdsl.analysis.search._restarts import run_search
from rtsdsl.analysis.search._trials import Search
from rtsdsl.language._loading import load_model

WORST_CASE = Path(__file__).parent.parent / "examples" / "worst-case"


def search_of(model, maximize, **options):
    """`model` is a text, a path or a checked model."""
    if isinstance(model, str | Path):
        model = load_model(model) if isinstance(model, Path) else load_model(Path("model.rts"), text=model)
    return Search(model.system(), goal_of(*model.quantity(maximize, None, "maximize")), **options)


def highest(model, maximize, budget, ceiling=math.inf, **options):
    return run_search(search_of(model, maximize, ceiling=ceiling, **options), budget, 1).best
