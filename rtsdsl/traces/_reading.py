"""Reads trace files into an observation, without a store."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from rtsdsl._errors import Place, Problem, TraceError
from rtsdsl._jit import announcing_compilation
from rtsdsl._progress import SILENT, Progress
from rtsdsl.observation._observation import Observation
from rtsdsl.traces._assembly import assembled
from rtsdsl.traces._finding import Found, find_traces
from rtsdsl.traces._formats import decode
from rtsdsl.traces._options import DEFAULT_OPTIONS, ReadOptions
from rtsdsl.traces._pieces import Piece, Summary, merged
from rtsdsl.traces._source import opened, unreadable

# Is told of each file that counts: its path, its SHA-256 and its number of runs.
Note = Callable[[Path, str, int], None]


def read_traces(
    paths: Sequence[Path], options: ReadOptions = DEFAULT_OPTIONS, progress: Progress = SILENT, note: Note | None = None
) -> Observation:
    """The runs of files and of folders, each folder in name order. Files of the same content count once."""
    files = [found for path in paths for found in _found(path)]
    summaries: dict[str, Summary] = {}
    by_table: defaultdict[str, list[tuple[int, Piece]]] = defaultdict(list)
    with (
        announcing_compilation(progress),
        progress.stage("Reading traces", sum(file.size for file in files)) as advance,
    ):
        for file in files:
            pieces: list[Piece] = []
            with opened(file.path, advance) as source:
                summary = decode(source, options, pieces.append)
                sha256 = source.sha256()
            if sha256 not in summaries:
                for piece in pieces:
                    by_table[piece.table].append((len(summaries), piece))
                summaries[sha256] = summary
                if note:
                    note(file.path, sha256, len(summary.runs))
            pieces.clear()
    joined = ((table, *merged(by_table.pop(table))) for table in list(by_table))
    tables = ((table, trace, list(cells)) for table, trace, cells in joined)
    return assembled(list(summaries.values()), tables, duplicates=len(files) - len(summaries))


def _found(path: Path) -> list[Found]:
    files = find_traces(path)
    if not files:
        raise TraceError(Problem(Place(str(path)), "the folder holds no traces", "put a trace file into it"))
    for file in files:
        if isinstance(file.status, OSError):
            raise unreadable(file.path, file.status)
    return files
