import threading

import pytest
from support.daemon_rig import HEADER, MODEL, banner, put, rows

from rtsdsl.daemon._background_explanation import _TURN


@pytest.fixture
def held(project, start):
    """A daemon on a wrong model, whose explanations wait for their turn; and a call that lets them end."""
    put(project / "m.rts", MODEL.replace("cost = 1ms", "cost = 3ms"))
    _TURN.acquire()

    def finish():
        _TURN.release()
        for thread in threading.enumerate():
            if thread.name == "explaining":
                thread.join()

    return start(project, explain=True), finish


def test_the_daemon_writes_the_verdict_first(held):
    rig, finish = held
    first = rig.page()
    finish()
    assert ("<title>Invalid" in first, "<ins>" in first) == (True, False)
    assert "<ins>+ param cost = 1ms;</ins>" in rig.page()
    assert rig.lines[-1].startswith("m.rts: why: 'a' executes for 1ms")
    assert rig.history == [("invalid", 30)]


def test_the_daemon_drops_what_a_change_outdates(held, project):
    rig, finish = held
    put(project / "traces/first.csv", HEADER + rows(range(30), cost=3000))
    rig.wait(3)
    finish()
    assert ("<title>Valid" in rig.page(), "<ins>" in rig.page()) == (True, False)


def test_the_daemon_keeps_the_mark_of_an_error(held, project):
    rig, finish = held
    put(project / "m.rts", "task")
    rig.wait(3)
    finish()
    assert "m.rts:1" in banner(project / "reports/m.html")
