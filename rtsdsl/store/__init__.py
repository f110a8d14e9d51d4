"""Private. The DuckDB store of parsed traces and past verdicts."""
