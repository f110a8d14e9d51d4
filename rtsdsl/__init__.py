"""Tells whether a timing model of a real-time system can be trusted.

The names in `__all__` are the public API. Every subpackage, and every name with a leading underscore, is private.
"""

from rtsdsl._api import (
    Answer,
    Bound,
    Estimate,
    Extraction,
    Finding,
    Model,
    Runs,
    Verdict,
    bound,
    diff,
    estimate,
    extract,
    load_model,
    parse_model,
    read_traces,
    search,
    simulate,
    validate,
)
from rtsdsl._errors import ModelError, RtsdslError, SimulationError, TraceError
from rtsdsl._version import VERSION as __version__

__all__ = [
    "Answer",
    "Bound",
    "Estimate",
    "Extraction",
    "Finding",
    "Model",
    "ModelError",
    "RtsdslError",
    "Runs",
    "SimulationError",
    "TraceError",
    "Verdict",
    "__version__",
    "bound",
    "diff",
    "estimate",
    "extract",
    "load_model",
    "parse_model",
    "read_traces",
    "search",
    "simulate",
    "validate",
]
