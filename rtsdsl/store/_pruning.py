"""Takes old data out of the store."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

from rtsdsl.store import _traces
from rtsdsl.store._database import Connection


@dataclass(frozen=True)
class PruneResult:
    """Pruning dropped so many verdicts and traces. The fields are the keys of `prune --json`."""

    verdicts: int
    traces: int
    bytes_before: int
    bytes_after: int


def drop_old_verdicts(connection: Connection, before: datetime) -> int:
    """Drops old entries and counts them. Each model's last verdict stays, and so does any error since."""
    statement = """
        DELETE FROM verdicts AS old WHERE time < ? AND number < (
            SELECT coalesce(max(number) FILTER (verdict <> 'error'), max(number)) FROM verdicts WHERE model = old.model
        )
    """
    return connection.execute(statement, [before]).fetchall()[0][0]


def drop_old_traces(connection: Connection, before: datetime, folder: str) -> int:
    """Drops the traces that are no longer in use, and counts them.

    They are those of other folders that have had nothing new since `before`, and old ones that were read with options
    that no file uses now.
    """
    statement = """
        DELETE FROM files WHERE folder <> $folder AND folder NOT IN (
            SELECT folder FROM files JOIN traces USING (trace) WHERE ingested >= $before
        )
    """
    connection.execute(statement, {"folder": folder, "before": before})
    query = """
        SELECT trace FROM traces ANTI JOIN files USING (trace)
        WHERE ingested < ? OR sha256 NOT IN (SELECT sha256 FROM files WHERE sha256 IS NOT NULL)
    """
    unused = [trace for (trace,) in connection.execute(query, [before]).fetchall()]
    _traces.drop_traces(connection, unused)
    return len(unused)
