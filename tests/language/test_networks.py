import pytest
from support.modelling import MS, runs_of, system_of

import rtsdsl

NET = "node a; node b; node c; link l(between = a and b, rate = 1Mbps);\n"
M = "message m(from = a, to = b, size = 1, period = 1ms);"
PLANT = "include ethernet_ip; switch lan; instance io = RemoteIO(lan); instance plc = Controller(lan);\n"
UP = "instance up = Connection(io, plc, 10ms);"

# The fault is on the second line, and begins where the first text does.
MISTAKES = [
    (NET + "message m(from = a, to = c, size = 1, period = 1ms);", "c, size", "no way from 'a' to 'c'"),
    (NET + "message m(from = a, to = bb, size = 1, period = 1ms);", "bb", "did you mean 'b'?"),
    (NET + "message m(from = a, to = b, period = 1ms);", "m(", "has no size, but crosses 'l'"),
    (NET + "message m(to = b, period = 1ms);", "m(", "has no 'from'"),
    (NET + "message m(from = a, to = b, size = 1);", "m(", "nothing sends 'm'"),
    (NET + "message m(from = a, to = b and b, size = 1, period = 1ms);", "and", "named twice"),
    (NET + "message m(from = a, period = 1ms, interarrival = 2ms);", "2ms", "both period and interarrival"),
    (NET + "message m(from = l, period = 1ms);", "l, period", "'l' is a link, but a node belongs here"),
    (NET + "queue q; message m(from = a, to = q, period = 1ms);", "q;", "it is on no node"),
    (NET + "link k(between = a and c, rate = 100);" + M, "100", "with its unit, as in 100Mbps"),
    (NET + "link k(between = a and c, rate = 100mbps);" + M, "100", "bps, kbps, Mbps or Gbps"),
    (NET + "link k(between = a and a);" + M, "and a", "two different ends"),
    (NET + "link k(between = a and c, loss = 2);" + M, "2", "out of range"),
    (NET + "link k(between = a and c, buffer = 9);" + M, "9", "never queues"),
    (NET + "link k(between = a and c, dely = 1ms);" + M, "dely", "did you mean 'delay'?"),
    (NET + "bus x(slot = 2ms, cycle = 3ms); node d(bus = x); node e(bus = x);" + M, "3ms", "needs 2 slots of 2ms"),
    (NET + "switch(delay = 1us);", "switch", "has no name"),
    (NET + M + "task t(period = 1ms) { if (send(m)) execute 1us; }", "send", "does not learn"),
    (NET + M + "message n(from = c, period = 1ms); chain x = m -> n; // ", "n; //", "has come to 'b'"),
    (NET + M + "chain x = m -> c;", "c;", "does not go to 'c'"),
    (NET + M + "chain x = m -> x;", "x;", "contains itself"),
    (NET + "message m(from = a, to = a and b, size = 1, period = 1ms); chain x = m -> t; task t;", "m ->", "several"),
    ("\ninclude ethernetip;", "ethernetip", "did you mean 'ethernet_ip'?"),
    ('\ninclude "ethernet-ip.rts";', '"', "include ethernet_ip;"),
    (PLANT + "instance up = Connection(io, plc, 10);", "10", "has no unit"),
    (PLANT + "instance up = Connection(io, plc, rpi = 0);", "0)", "out of range"),
    (PLANT + "instance up = Connection(io, plc);", "Connection", "needs the argument 'rpi'"),
    (PLANT + "instance up = Connection(io, plc, rip = 1ms);", "rip", "did you mean 'rpi'?"),
    (PLANT + "instance up = Connection(oi, plc, 1ms);", "oi", "'oi'"),
    (PLANT + "instance up = Connection(io, plc and plk, 1ms);", "plk", "did you mean 'plc'?"),
    (PLANT + "instance up = Connection(lan, plc, 1ms);", "lan", "is a switch, but a node belongs here"),
    (PLANT + "instance up = Connection(io, plc, uniform(1ms, 2ms));", "uniform", "is random"),
    (PLANT + "instance far = RemoteIO(lan, rate = 100);" + UP, "100", "not a data rate"),
    (PLANT + "instance far = RemoteIO(lan, delay = normal(150, 50));" + UP, "normal", "has no unit"),
    (PLANT + "instance far = RemoteIO(5ms);" + UP, "5ms", "belongs here"),
    (PLANT + "instance t = ControllerTask(io, 10ms, 1ms);" + UP, "io,", "no cpu"),
    (
        PLANT + UP + "instance x = Controller(lan, table = 1us); instance y = Connection(io, x, 1ms);",
        "1us",
        "do not fit its cycle",
    ),
    (PLANT + "switch s; instance far = RemoteIO(s); instance c = Connection(io, far, 1ms);", "far, 1ms", "no way"),
]


@pytest.mark.parametrize(("text", "where", "words"), MISTAKES)
def test_a_mistake_is_shown_once_at_the_users_own_text(text, where, words):
    with pytest.raises(rtsdsl.ModelError) as raised:
        rtsdsl.parse_model(text)
    (problem,) = raised.value.problems
    assert words in str(problem)
    assert (problem.place.file, problem.place.line) == ("model.rts", 2)
    assert problem.place.text[problem.place.column - 1 :].startswith(where)


def test_the_new_keywords_stay_free_as_names():
    text = """param link = 1ms; var node = 0; semaphore bus; queue switch;
        task t(period = 10ms) { node = node + 1; node++; take(bus); execute link; give(bus); send(switch); }
        scenario s { link = 2ms; link *= 2; bus.count = 2; remove switch; queue switch(capacity = 50); }"""
    assert runs_of(text, "20ms", scenario="s").query("Max(t.execution)").value == 4 * MS


def test_a_parameter_may_have_a_default_and_take_a_draw():
    text = """module M(period, work = period / 2) { cpu c; task t(period = period) { execute work; } }
        instance plain = M(10ms); instance drawn = M(10ms, work = choice(1ms, 2ms));"""
    runs = runs_of(text, "1s")
    assert [set(runs.jobs(task)["execution"] // MS) for task in runs.tasks] == [{5}, {1, 2}]


def test_a_scenario_changes_a_part_and_adds_a_consumer():
    text = f"{PLANT}{UP} instance spare = Controller(lan); scenario s {{ up.consumers = plc and spare; up.rpi *= 2; }}"
    assert list(system_of(text, "s").messages[0].ends) == ["plc.logic", "spare.logic"]
    assert runs_of(text, "100ms", scenario="s").query("Count(up.latency)").value == 5
