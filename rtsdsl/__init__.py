"""Tells whether a timing model of a real-time system can be trusted.

The names in `__all__` are the public API. Every subpackage, and every name with a leading underscore, is private.
"""

from rtsdsl._api._classes import Answer, Bound, Estimate, Extraction, Finding, Model, Runs, Verdict
from rtsdsl._api._functions import (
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
from rtsdsl._version import VERSION as __version__
from rtsdsl.base.errors import ModelError, RtsdslError, SimulationError, StoreError, TraceError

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
    "StoreError",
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
