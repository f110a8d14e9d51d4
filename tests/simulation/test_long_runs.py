"""A run that overflows the kernel's buffers goes on into scratch files, and must be the run that it is in memory."""

from pathlib import Path

import numpy as np
import pytest

from rtsdsl.base.errors import SimulationError
from rtsdsl.language.loading import load_model
from rtsdsl.simulation import Plan, _batches, simulate_batches

MODEL = """
bus body(protocol = can, rate = 1Mbps); node a(bus = body);
message status(from = a, id = 1, size = 1, period = 1ms, jitter = 100us);
queue work(capacity = 4);
task feed(priority = 1, period = 1ms, jitter = 300us) { execute 50us; send(work, timeout = 0); probe(fed, 0.5); }
task late(priority = 2) { loop { sleep_until(2ms); execute uniform(100us, 2500us); recv(work, timeout = 0); } }
"""
SYSTEM = load_model(Path("model.rts"), text=MODEL).systems["baseline"]


def test_a_long_run_is_stored_as_it_would_be_held(monkeypatch):
    plan = Plan(1, (130 * 10**9,), with_events=True, with_records=True)
    batches = []
    for most in (0, 10**9):
        monkeypatch.setattr(_batches, "MOST_ROWS_HELD", most)
        batches += simulate_batches(SYSTEM, plan, lambda batch: batch)
    stored, held = batches
    assert stored.observation.rows("messages", "status").is_stored and not held.record_log.is_stored
    assert list(stored.observation.tables) == list(held.observation.tables)
    for key, rows in held.observation.tables.items():
        np.testing.assert_equal(dict(stored.observation.tables[key].columns), rows.columns, str(key))
    assert np.array_equal(stored.records, held.records)
    parts = list(stored.events_in_parts(0))
    assert len(parts) > 1
    for name in ("time", "kind", "task", "object", "value", "cpu"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        assert np.array_equal(joined, getattr(held.events[0], name), equal_nan=True), name


def test_a_plan_sets_the_limit_on_a_run():
    with pytest.raises(SimulationError, match="the limit is 1,000 jobs and events"):
        list(simulate_batches(SYSTEM, Plan(1, (10**10,), most_rows=1000), lambda batch: None))
