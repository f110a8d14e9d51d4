"""Ctrl-C is no fault, also while DuckDB works."""

import _thread
import signal
import threading

import pytest

from rtsdsl.store import Store


def test_ctrl_c_during_a_query(tmp_path, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    store, timer = Store(tmp_path / "store.duckdb"), threading.Timer(0.1, _thread.interrupt_main)
    store.select("SELECT 1")
    with store.snapshot(), pytest.raises(KeyboardInterrupt):
        timer.start()
        store.select("SELECT sum(hash(i)) FROM range(100_000_000) AS numbers(i)")
        timer.join()
    assert store.select("SELECT 2").rows == [(2,)]
