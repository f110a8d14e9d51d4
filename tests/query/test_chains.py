import pytest
from support.modelling import MS, one_run, runs_of, system_of

from rtsdsl.query import hops_of
from rtsdsl.query._chains import chain_rows

LINKED = "node a; node b; link l(between = a and b, delay = 1ms); cpu one; cpu two;"
SAMPLED = f"""{LINKED}
    message change(from = a, period = 25ms, offset = 3ms);
    message up(from = a, to = b, period = 10ms);
    message down(from = b, to = a, period = 20ms, offset = 5ms);
    chain c = change -> up -> down;
"""


def values(text, metric, duration=100):
    series = system_of(f"{text} compare c.{metric};").compares[0].anchor
    return [value / MS for value in chain_rows(one_run(text, duration * MS).observation, series)["value"] if value >= 0]


def hops(text, duration=100):
    found = hops_of(one_run(text, duration * MS).observation, system_of(text).chains[0])
    return [(hop.stage, hop.part, (hop.times / MS).tolist()) for hop in found if hop.times.any()]


def test_a_change_waits_for_each_cyclic_message():
    """Changes at 3, 28, 53 and 78ms go up at 10, 30, 60 and 80, and down at 25, 45, 65 and 85."""
    assert values(SAMPLED, "latency") == [23, 18, 13, 8]
    assert hops(SAMPLED) == [
        ("up", None, [7, 2, 7, 2]),
        ("up", "l", [1, 1, 1, 1]),
        ("down", None, [14, 14, 4, 4]),
        ("down", "l", [1, 1, 1, 1]),
    ]


def test_an_output_is_as_old_as_the_change_that_it_reflects():
    """The output at 6ms reflects none; those at 26, 46, 66, 86 and 106 reflect 3, 28, 53, 78 and 78."""
    assert values(SAMPLED, "age", 110) == [23, 18, 13, 8, 28]


def test_a_change_that_is_overwritten_counts_until_a_later_one_comes_out():
    text = f"""{LINKED} message change(from = a, period = 4ms, offset = 1ms);
        message up(from = a, to = b, period = 10ms); chain c = change -> up;"""
    assert values(text, "latency", 22) == [10, 6, 2, 8, 4]


def test_the_data_of_a_lost_message_goes_with_the_next():
    """The queue is emptied every 30ms, so the messages that come at 1, 31 and 61ms get in."""
    text = f"""{LINKED} queue q(node = b, capacity = 1); message m(from = a, to = q, period = 10ms);
        task t(cpu = two, period = 30ms, offset = 25ms) {{ recv(q, timeout = 0); execute 2ms; }}
        chain c = m -> t;"""
    assert values(text, "latency", 90) == [27, 47, 37, 27, 47, 37, 27]


def test_a_chain_goes_from_a_task_over_the_network_to_the_job_that_it_triggers():
    """`other` comes at the same instant and ahead, so its job runs first."""
    text = f"""{LINKED} queue q(node = b); message m(from = a, to = q); message other(from = a, to = q);
        task sense(cpu = one, period = 50ms) {{ execute 2ms; send(other); send(m); execute 9ms; }}
        task act(cpu = two, trigger = q) {{ execute 3ms; }}
        chain c = sense -> m -> act;"""
    assert values(text, "latency") == [9, 9]
    assert hops(text) == [("sense", "sense", [2, 2]), ("m", "l", [1, 1]), ("act", None, [3, 3]), ("act", "act", [3, 3])]


@pytest.mark.parametrize(("rest", "latency"), [("b", 3), ("far", 11), ("t", 12), ("back", 21)])
def test_what_follows_a_multicast_tells_its_destination(rest, latency):
    text = f"""node a; node b; node far; switch s; queue q(node = far);
        link la(between = a and s, delay = 1ms); link lb(between = b and s, delay = 2ms);
        link lf(between = far and s, delay = 10ms);
        message m(from = a, to = b and q, period = 100ms);
        message back(from = b, to = a, period = 100ms, offset = 18ms);
        task t(trigger = q) {{ execute 1ms; }}
        chain c = m -> {rest};"""
    assert values(text, "latency") == [latency]
    assert runs_of(text, "100ms").query("Max(m.latency)").value == 11 * MS


def test_chains_nest_and_go_with_what_a_scenario_removes():
    text = f"{SAMPLED} chain half = change -> up; chain whole = half -> down; scenario cut {{ remove down; }}"
    assert runs_of(text, "100ms").query("Max(whole.latency)").value == 23 * MS
    assert [chain.subject for chain in system_of(text, "cut").chains] == ["half"]


def test_a_chain_that_never_gets_through_has_no_data():
    runs = runs_of(SAMPLED.replace("delay = 1ms", "loss = 100%"), "100ms")
    assert (runs.query("Max(c.latency)").value, runs.query("Probability(up.lost)").value) == (None, 1)
