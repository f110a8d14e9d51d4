"""Why the analysis can give no number."""

from __future__ import annotations

from rtsdsl.base.errors import Place, Problem

SEARCH = "use `rtsdsl search`"


class Refusal(Exception):
    """The model breaks an assumption. That is a result, and not a fault in the model."""

    def __init__(self, place: Place, cause: str, remedy: str = "") -> None:
        super().__init__(cause)
        self.problem = Problem(place, cause, remedy)
