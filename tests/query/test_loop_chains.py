import pytest
from support.modelling import MS, runs_of


@pytest.mark.parametrize(
    ("declaration", "signal", "wait"),
    [
        ("queue o;", "send(o)", "recv(o)"),
        ("semaphore o(count = 0);", "give(o)", "take(o)"),
        ("flags o;", "set(o, 1)", "wait_any(o, 1)"),
        ("stream_buffer o(capacity = 8);", "send(o, 4)", "recv(o)"),
        ("", "notify(b)", "wait_notify()"),
        ("", "resume(b)", "suspend()"),
    ],
)
def test_data_goes_with_what_ends_a_loops_wait(declaration, signal, wait):
    """The reader preempts the writer, so it starts before that job has finished."""
    text = f"""{declaration} chain path = a -> b;
        task a(priority = 2) {{ loop {{ execute 1ms; {signal}; execute 1ms; sleep_until 10ms; }} }}
        task b(priority = 1) {{ loop {{ {wait}; execute 2ms; }} }}"""
    runs = runs_of(text, "50ms")
    assert [runs.query(f"Max(path.{metric})").value for metric in ("latency", "age")] == [3 * MS, 3 * MS]
