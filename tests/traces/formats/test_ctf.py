"""CTF 2, and the CTF of perf. The figures were worked out by hand; times are in microseconds."""

import struct

import pytest
from support.paths import SHARED
from traces.encoders import ctf, ctf2
from traces.formats.test_binary import lttng_events, read
from traces.formats.test_contract import PLAIN, assert_plain, jobs
from traces.stories import Thread, story

from rtsdsl.base.errors import TraceError
from rtsdsl.traces.reading import read_traces

__all__ = ["read"]


def case(name):
    if not (path := SHARED / "cases/reading" / name).exists():
        pytest.skip("the folder ../shared is not there")
    return read_traces([path])


def plain_trace(metadata, order="<"):
    return {"metadata": metadata, "channel_0": ctf.lttng_packet(lttng_events(PLAIN), 0, order=order)}


def test_ctf_1_may_be_big_endian(read):
    assert_plain(read(plain_trace(ctf.lttng_metadata(">"), ">")))


@pytest.mark.parametrize("header", [37, 44], ids=["as LTTng writes it", "as the standard has it"])
@pytest.mark.parametrize("order", "<>")
def test_the_metadata_of_ctf_2_may_come_in_packets(read, header, order):
    text = ctf2.metadata(order).encode()
    parts = [text[at : at + 700] for at in range(0, len(text), 700)]
    heads = (struct.pack(f"{order}I20xII3xBB3xI", 0x75D11D57, 8 * (header + len(p)), 6400, 2, 0, 352) for p in parts)
    packets = b"".join((head[:header] + part).ljust(800, b"\0") for head, part in zip(heads, parts, strict=True))
    assert_plain(read(plain_trace(packets, order)))


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize(
    ("before", "size", "value"), [(3, 5, -13), (7, 27, 2**25 + 1), (1, 63, -(2**62)), (5, 64, 2**62), (5, 64, -3)]
)
def test_an_integer_may_lie_at_any_bit(read, order, before, size, value):
    """The probe's id has the low bits of a switch's, so that the two share a place in the decoder's cache."""
    probe, after = 16 + 2**12, 80 - before - size
    layout = f"integer {{ size = {before}; align = 8; }} a; integer {{ size = {size}; align = 1; signed = 1; }} arg0;"
    layout += f"integer {{ size = {after}; align = 1; }} b;"
    layout = layout.replace("align", f"byte_order = {order}; align")
    event = f"event {{ name = named_event; id = {probe}; fields := struct {{ text name[2]; {layout} }}; }};"
    shift = before if order == "le" else after
    # Its neighbours are all ones.
    bits = 2**80 - 1 - (2**size - 1 - value % 2**size << shift)
    field = bits.to_bytes(10, "little" if order == "le" else "big")
    switches = ((10, "thread_switched_in"), (30, "thread_switched_out"), (40, "thread_switched_in"))
    first, *rest = (ctf.zephyr_stream([(time, name, Thread(11, "a"))]) for time, name in switches)
    stream = first + struct.pack("<IH2s", 20, probe, b"p") + field + b"".join(rest)
    observation = read({"metadata": ctf.ZEPHYR + event, "channel0_0": stream})
    assert observation.rows("probes", "p")["value"].tolist() == [value]


@pytest.mark.parametrize("encoder", ctf.ENCODERS, ids=lambda encoder: encoder.name)
def test_a_stream_is_decoded_in_batches(encoder, tmp_path, monkeypatch):
    monkeypatch.setattr("rtsdsl.traces.formats.ctf._decoder._BATCH", 2)
    assert_plain(encoder.read(encoder.written(tmp_path, story(PLAIN))))


def test_fields_of_ctf_2_that_depend_on_others(read):
    byte, boolean = ctf2.integer(8), ctf2.integer(8) | {"type": "fixed-length-boolean"}
    payload = ctf2.structure(
        size={"type": "variable-length-unsigned-integer"},
        # A namesake stands between the length and its blob.
        inner=ctf2.structure(
            size=byte, data={"type": "dynamic-length-blob", "length-field-location": {"path": [None, "size"]}}
        ),
        has=boolean,
        absent={
            "type": "optional",
            "selector-field-location": {"origin": "event-record-payload", "path": ["has"]},
            "field-class": "i32",
        },
        present={
            "type": "optional",
            "selector-field-location": {"path": ["inner", "size"]},
            "selector-field-ranges": [[5, 9]],
            "field-class": {"type": "static-length-array", "length": 2, "element-field-class": "i32"},
        },
        wide={"type": "null-terminated-string", "encoding": "utf-16le"},
        comm={"type": "static-length-string", "length": 16},
        tid="i32",
    )
    before = b"\x82\x01" + b"\7" + b"x" * 130 + b"\0" + b"y" * 8 + "a\u0100\0".encode("utf-16le")
    events = [(time, name, *[before] * (name == "sched_wakeup"), *rest) for time, name, *rest in lttng_events(PLAIN)]
    metadata = ctf2.metadata(payloads={"sched_wakeup": payload})
    assert_plain(read({"metadata": metadata, "channel_0": ctf.lttng_packet(events, 0)}))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 2', '"version": 3', "later version of CTF"),
        ('"version": 2', '"version": 2, "extensions": {"x": {"y": 1}}', "extension"),
        ('"frequency": 1000000', '"frequency": ', "line 6: it is not JSON"),
        ('"frequency": 1000000', '"frequency": "fast"', "line 6: 'frequency' is missing, or is not a whole number"),
        ('["_rest_length"]', '["rest"]', "line 13: 'length-field-location' names no earlier number"),
        ('"name": "i32"', '"name": "i33"', "the type 'i32' is not declared"),
        ('"length": 27', '"length": 27, "bit-order": "last-to-first"', "reverse order"),
        ('"version": 2', '"version": ' + "[" * 100_000, "nests too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_faulty_metadata_of_ctf_2(read, old, new, message):
    with pytest.raises(TraceError, match=message):
        read(plain_trace(ctf2.metadata().replace(old, new)))


PERF = """/* CTF 1.8 */
typealias integer { size = 32; align = 1; signed = true; byte_order = le; } := i32;
trace { byte_order = le; };
clock { name = perf_clock; freq = 1000000; };
stream { event.header := struct { i32 id; integer { size = 64; map = clock.perf_clock.value; } timestamp; } align(8); };
event { id = 0; name = "sched:sched_wakeup"; fields := struct { i32 perf_cpu; string comm; i32 pid; } align(8); };
event { id = 1; name = "sched:sched_switch"; fields := struct {
    i32 perf_cpu; string prev_comm; i32 prev_pid; i32 prev_state; string next_comm; i32 next_pid;
} align(8); };
"""


def test_perf_may_write_all_cores_into_one_stream(read):
    def named(thread):
        thread = thread or Thread(0, "swapper")
        return thread.name.encode() + b"\0" + struct.pack("<i", thread.id)

    stream = b""
    for step in story("100 wake b; 110 ->b; 130 wake a; 135 ->a @2; 155 b>- sleep; 175 a>- sleep @2"):
        stream += struct.pack("<iQi", step.what == "switch", step.time, step.cpu)
        stream += (named(step.before) + struct.pack("<i", step.why == "sleep")) * (step.what == "switch")
        stream += named(step.task)
    observation = read({"metadata": PERF, "perf_stream_0": stream})
    assert (jobs(observation, "a"), jobs(observation, "b")) == ([(45, 40)], [(55, 45)])
    assert observation.runs["cores"].tolist() == [2]


def test_perf_with_a_stream_for_each_core():
    assert jobs(case("perf-ctf/ctf"), "ctl") == [(1100, 1000)] * 3
