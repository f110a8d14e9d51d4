"""Keeps a project's traces, each read once, and its past verdicts, in a DuckDB file. `Store` does all of it."""

from rtsdsl.store._files import stamp
from rtsdsl.store._ingest import Hold
from rtsdsl.store._store import Store, TraceFile

__all__ = ["Hold", "Store", "TraceFile", "stamp"]
