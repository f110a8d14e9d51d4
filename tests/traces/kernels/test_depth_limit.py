"""A trace with more under way at once than the compiled readers have room for is refused."""

from contextlib import nullcontext

import pytest
from traces.encoders import percepio, systemview

from rtsdsl.base.errors import TraceError

TASK, QUEUE = 11, 20
# Its return shows that the port is that to V11, with returns.
TICK = (2, 15), (219,), (28, 219, 0), (3,)


def view(events, description="O=FreeRTOS"):
    events = (9, TASK, 1, "a"), (4, TASK), *events, (17,)
    return systemview.stream([(time, *event) for time, event in enumerate(events)], description=description)


def recorder(ids, platform):
    events = (0x37, TASK, 1), *((0x33, id) for id in ids), (0x37, 1, 0)
    return percepio.Target(platform=platform).stream([(time, *event) for time, event in enumerate(events)])


def hooks(ids):
    rows = "0,switch,a,0,", *(f"{id},enter,,,{id}" for id in ids), "9999,switch,,0,"
    return "\n".join(["time_ns,freertos_hook,subject,detail,value", *rows, ""]).encode()


def senders(ids):
    sends = [event for id in ids for event in ((4, id), (161, QUEUE, 5, 0, 0))]
    return view([(152, 9999, 4, 0), (28, 152, QUEUE), *sends, (4, TASK), (164, QUEUE, 5, 0), (28, 164, 1)])


TRACES = {
    "TraceRecorder": lambda ids: recorder(ids, 0x1AA1),
    "TraceRecorder on Zephyr": lambda ids: recorder(ids, 0x9AA9),
    "hooks": hooks,
    "ESP-IDF": lambda ids: view([(2, id) for id in ids], "D=esp32,O=FreeRTOS"),
    "calls in interrupts": lambda ids: view([*TICK, *((163, QUEUE, 0) for _ in ids)]),
    "preempted senders": senders,
    "late wake-ups": lambda ids: view([*TICK, (207,), *TICK, (208,), (219,), *((6, id) for id in [*ids, *ids])]),
}


@pytest.mark.parametrize("trace", TRACES)
@pytest.mark.parametrize("count", [1024, 1025])
def test_the_limit_is_read_and_one_more_is_refused(read, trace, count):
    with pytest.raises(TraceError, match="limit of 1,024 interrupts") if count > 1024 else nullcontext():
        read(TRACES[trace](range(100, 100 + count)))
