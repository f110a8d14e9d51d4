"""The logs in which the readers of binary traces keep their records."""

from contextlib import closing

import numpy as np

from rtsdsl.observation import records
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding import _scratch
from rtsdsl.traces.decoding._core_logs import CoreLog
from rtsdsl.traces.files import open_trace


def test_arrays_of_records_give_the_same_batches_as_single_records():
    singly, at_once = [], []
    one, other = (CoreLog(3, lambda rows, kept=kept: kept.append(rows.tolist())) for kept in (singly, at_once))
    time = 0
    for count, lost in [(5, None), (0, 2), (8184, None), (9000, 7), (3, None)]:
        if lost:
            one.lose(lost)
            other.lose(lost)
        times = time + np.arange(count)
        for time in times.tolist():
            one.add(time, RecordKind.WAKE, task=time % 5)
        other.extend(records.records(times, RecordKind.WAKE, task=times % 5))
        if count == 8184:
            one.add(time, RecordKind.SWITCH)
            other.add(time, RecordKind.SWITCH)
    one.flush()
    other.flush()
    assert at_once == singly
    assert len(singly) == 3
    assert other.kinds == {RecordKind.WAKE: 17192, RecordKind.LOST: 2, RecordKind.SWITCH: 1}


def test_a_spool_gives_back_what_has_gone_to_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(_scratch, "_IN_MEMORY", 0)
    (path := tmp_path / "trace").write_text("any")
    items = [(number, [None] * (number % 3)) for number in range(100)]
    with open_trace(path) as source, closing(_scratch.Scratch(source)) as scratch:
        spool = _scratch.Spool(scratch)
        for item in items:
            spool.append(item, weight=300)
        assert list(spool) == list(spool) == items
