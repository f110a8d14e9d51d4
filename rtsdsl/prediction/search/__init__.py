"""Steers a model's draws to provoke a worst case, and keeps a witness that replays it.

`find_worst` searches for the highest value of an objective (`objective_of`), as `SearchOptions` ask, and gives a
`SearchResult`. `witness_text` and `parse_witness` write and read a `Witness`, which `check_model` and `checked_script`
make ready for a replay. `methods/` has the search algorithms.
"""

from rtsdsl.prediction.search._breakdown import TimeShare, TimeShareKind
from rtsdsl.prediction.search._fingerprint import digest, fingerprint_of
from rtsdsl.prediction.search._objective import objective_of
from rtsdsl.prediction.search._search import SearchResult, find_worst
from rtsdsl.prediction.search._tail import TAIL_RUNS
from rtsdsl.prediction.search._witness import Witness, check_model, checked_script, parse_witness, witness_text

__all__ = [
    "TAIL_RUNS",
    "SearchResult",
    "TimeShare",
    "TimeShareKind",
    "Witness",
    "check_model",
    "checked_script",
    "digest",
    "find_worst",
    "fingerprint_of",
    "objective_of",
    "parse_witness",
    "witness_text",
]
