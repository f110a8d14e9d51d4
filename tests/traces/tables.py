"""Small traces for tests, and observations as plain lists."""

from pathlib import Path

from rtsdsl.observation import Observation
from rtsdsl.traces.reading import read_traces


def event_table(log: str) -> str:
    """A table from 'time event task object value cpu' entries between semicolons, with '.' for an empty cell."""
    entries = [entry.split() for entry in log.replace("\n", ";").split(";") if entry.strip()]
    rows = [",".join("" if cell == "." else cell for cell in [*entry, *["."] * (6 - len(entry))]) for entry in entries]
    return "\n".join(["time_ns,event,task,object,value,cpu", *rows, ""])


def read(folder: Path, content: str | bytes, **options) -> Observation:
    path = folder / "trace.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_traces([path], **options)


def rows(observation: Observation, *key: str) -> list[tuple]:
    return list(zip(*(column.tolist() for column in observation.rows(*key).columns.values()), strict=True))


def plain(observation: Observation) -> dict:
    """All of an observation, in a form that `==` compares."""
    tables = {key: (table.offsets.tolist(), rows(observation, *key)) for key, table in observation.tables.items()}
    return {"runs": observation.runs.tolist(), "quality": dict(observation.quality), **tables}
