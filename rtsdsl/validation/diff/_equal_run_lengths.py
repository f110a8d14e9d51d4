"""Cuts the runs of two recordings to one length, since the maximum of a run grows with its length."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.units import format_time
from rtsdsl.observation import (
    MISSING,
    Observation,
    cut_to_windows,
    keep_first_jobs,
    lacks_timestamps,
    listed_rows,
    offsets_of,
    split_into_blocks,
)
from rtsdsl.validation.conditions._conditions import block_counts
from rtsdsl.validation.results._remarks import Remarks

# Runs whose typical lengths differ by more than this are cut to one length.
_LIKE_LENGTHS = 1.1


def cut_to_equal_lengths(
    old: Observation, new: Observation, tasks: list[str], may_cut: bool, remarks: Remarks
) -> list[tuple[Observation, np.ndarray]]:
    """Gives each side in runs of one length, with the recorded run that each of those is from."""
    sides = (old, new)
    cuts = [block_counts(side, tasks) if may_cut else None for side in sides]
    parts = [1 if cut is None else cut for cut in cuts]
    is_cut = any(cut is not None for cut in cuts)
    if lacks_timestamps(old) or lacks_timestamps(new):
        return _of_like_count(sides, parts, tasks, remarks)
    spans = [side.runs["end"] - side.runs["begin"] for side in sides]
    typical = [float(np.median(span / part)) for span, part in zip(spans, parts, strict=True)]
    length = max(int(min(typical)), 1)
    if not is_cut and max(typical) <= _LIKE_LENGTHS * length:
        return [(side, np.arange(len(side))) for side in sides]
    remarks.notes.append(f"The runs are cut into blocks of about {format_time(length)}, to compare like with like.")
    result = []
    for side, span in zip(sides, spans, strict=True):
        counts = np.maximum(span / length + 0.05, 1).astype(np.int64)
        source = np.repeat(np.arange(len(side)), counts)
        position, end = np.arange(len(source)) - offsets_of(counts)[source], side.runs["end"][source]
        begin = side.runs["begin"][source] + position * length
        is_whole = (position + 1 == counts[source]) & (end - begin <= _LIKE_LENGTHS * length)
        cut = cut_to_windows(side, source, begin, np.where(is_whole, end, begin + length))
        _remark_on_loss(side, cut, tasks, remarks)
        result.append((cut, source))
    return result


def _of_like_count(
    sides: tuple[Observation, Observation], parts: list[int | np.ndarray], tasks: list[str], remarks: Remarks
) -> list[tuple[Observation, np.ndarray]]:
    """Without points in time, a run's length is its number of jobs."""
    sizes = {
        task: max(min(int(np.median(listed_rows(s, task).counts / p)) for s, p in zip(sides, parts, strict=True)), 1)
        for task in tasks
    }
    result = []
    for side in sides:
        fits = [listed_rows(side, task).counts // size for task, size in sizes.items()]
        counts = np.maximum(np.min(fits, axis=0), 1) if fits else np.ones(len(side), np.int64)
        cut = split_into_blocks(keep_first_jobs(side, {task: counts * size for task, size in sizes.items()}), counts)
        _remark_on_loss(side, cut, tasks, remarks)
        result.append((cut, np.repeat(np.arange(len(side)), counts)))
    return result


def _remark_on_loss(whole: Observation, cut: Observation, tasks: list[str], remarks: Remarks) -> None:
    """What is left over is not compared, which must not hide the worst job."""
    for task in tasks:
        longest, kept = (
            max(piece["response"].max(initial=MISSING) for piece in side.rows("jobs", task).pieces())
            for side in (whole, cut)
        )
        if len(cut.rows("jobs", task)) and longest > kept:
            worst = format_time(longest)
            remarks.warnings.append(
                f"The longest response of '{task}', {worst}, lies in the rest of a run that was cut."
            )
