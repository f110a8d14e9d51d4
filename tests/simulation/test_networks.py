"""Every expected time is worked by hand. At 8Mbps a byte takes 1us."""

import numpy as np
import pytest
from support.modelling import MS, US, column, one_run, runs_of, system_of

from rtsdsl import SimulationError

PAIR = "node a; node b;"
STAR = """
node a; node b; node c; node d;
switch s(delay = 10us);
link la(between = a and s, rate = 8Mbps, delay = 5us);
link lb(between = b and s, rate = 8Mbps, delay = 5us);
link lc(between = c and s, rate = 8Mbps, delay = 5us);
link ld(between = d and s, rate = 4Mbps, delay = 5us);
"""


def arrivals(text, duration=1000):
    """For each message and destination, when each sending arrived, in us; 'lost' for one that did not."""
    tables, found = one_run(text, duration * US).observation.tables, {}
    for message in system_of(text).messages:
        for end in message.ends:
            times = tables["messages", message.name][f"arrival at {end}"].tolist()
            found[f"{message.name} {end}"] = ["lost" if time == -1 else time / US for time in times if time >= -1]
    return found


def test_a_link_takes_size_over_rate_and_then_its_delay():
    link = "link l(between = a and b, rate = 100Mbps, overhead = 38, delay = 150us);"
    assert arrivals(f"{PAIR} {link} message m(from = a, to = b, size = 1462, period = 500us);") == {"m b": [270, 770]}


def test_messages_queue_for_one_direction_and_not_for_the_other():
    assert arrivals(f"""{PAIR} link l(between = a and b, rate = 8Mbps, delay = 7us);
        message long(from = a, to = b, size = 100, period = 1ms);
        message short(from = a, to = b, size = 10, period = 1ms, offset = 30us);
        message back(from = b, to = a, size = 50, period = 1ms);
    """) == {"long b": [107], "short b": [117], "back a": [57]}


def test_at_one_instant_cyclic_messages_go_in_the_order_of_declaration():
    assert arrivals(f"""{PAIR} link l(between = a and b, rate = 8Mbps);
        message fast(from = a, to = b, size = 10, period = 250us);
        message slow(from = a, to = b, size = 20, period = 500us);
    """) == {"fast b": [10, 260, 510, 760], "slow b": [30, 530]}


def test_a_job_sends_in_the_order_of_its_statements():
    assert arrivals(f"""{PAIR} link l(between = a and b, rate = 8Mbps);
        message one(from = a, to = b, size = 10);
        message two(from = a, to = b, size = 20);
        task t(period = 1ms) {{ execute 100us; send(two); send(one); }}
    """) == {"one b": [130], "two b": [120]}


def test_a_switch_stores_and_forwards_and_its_ports_queue():
    """Both are at the switch at 105us and ready at 115us. The second waits 100us for c's port."""
    assert arrivals(f"""{STAR}
        message m(from = a, to = c, size = 100, period = 1ms);
        message n(from = b, to = c, size = 100, period = 1ms);
        message other(from = c, to = a, size = 100, period = 1ms);
    """) == {"m c": [220], "n c": [320], "other a": [220]}


def test_a_multicast_crosses_a_shared_link_once_and_contends_at_each_port():
    """`all` leaves a at 100us, so `next` does at 110us. `rival` holds c's port from 95 to 175us."""
    assert arrivals(f"""{STAR}
        message all(from = a, to = b and c and d, size = 100, period = 1ms);
        message next(from = a, to = d, size = 10, period = 1ms);
        message rival(from = b, to = c, size = 80, period = 1ms);
    """) == {"all b": [220], "all c": [280], "all d": [320], "next d": [340], "rival c": [180]}


def test_a_service_is_one_at_a_time_and_a_delay_is_not():
    assert arrivals("""node a; node b(service = 20us, delay = 100us); link l(between = a and b);
        message m(from = a, to = b, period = 1ms);
        message n(from = a, to = b, period = 1ms, delay = 5us);
    """) == {"m b": [120], "n b": [140]}


def test_the_way_is_over_the_fewest_links_and_never_through_a_node():
    assert arrivals("""node a; node b; node c; switch s; switch t; switch u;
        link l1(between = a and c, delay = 1us); link l2(between = c and b, delay = 1us);
        link l3(between = a and s, delay = 10us); link l4(between = s and u, delay = 1us);
        link l5(between = u and t, delay = 1us); link l6(between = s and t, delay = 100us);
        link l7(between = t and b, delay = 20us);
        message m(from = a, to = b, period = 1ms);
    """) == {"m b": [130]}


def test_on_a_bus_a_node_sends_one_message_in_each_of_its_slots():
    """Slots begin at 0, 100 and 200us of each 300us. `n` misses b's first by 1us."""
    assert arrivals("""bus x(slot = 100us); node a(bus = x); node b(bus = x); node c(bus = x);
        message m(from = a, to = b and c, period = 1ms);
        message second(from = a, to = b, period = 1ms);
        message n(from = b, to = a, period = 1ms, offset = 101us);
        message o(from = c, to = a, period = 1ms, offset = 200us);
    """) == {"m b": [100], "m c": [100], "second b": [400], "n a": [500], "o a": [300]}


def test_slots_that_messages_own_are_spread_over_the_cycle():
    assert arrivals("""bus x(slot = 10us, cycle = 400us, owners = messages); node a(bus = x); node b(bus = x);
        message m(from = a, to = b, period = 500us);
        message n(from = a, to = b, period = 500us);
    """) == {"m b": [10, 810], "n b": [210, 610]}


def test_a_simplified_bus_draws_the_wait():
    runs = runs_of("""bus x(slot = 10us, exact = false); node a(bus = x); node b(bus = x); node c(bus = x);
        message m(from = a, to = b, period = 100us);""", "1s")  # fmt: skip
    found = [runs.query(f"{function}(m.latency)").value / US for function in ("Min", "Mean", "Max")]
    assert found == pytest.approx([10, 25, 40], abs=0.4)


def test_a_full_buffer_drops():
    """It holds two. At 150us half of the second is still to go, so one more fits."""
    assert arrivals(f"""{PAIR} link l(between = a and b, rate = 8Mbps, buffer = 200);
        message m(from = a, to = b, size = 100);
        environment e(period = 1ms) {{ repeat (3) send(m); sleep 150us; repeat (2) send(m); }}
    """) == {"m b": [100, 200, "lost", 300, "lost"]}


def test_a_loss_before_the_switch_hits_every_destination_and_one_after_it_only_one():
    text = """node a; node b; node c; switch s;
        link la(between = a and s, loss = 20%); link lb(between = s and b); link lc(between = s and c, loss = 50%);
        message m(from = a, to = b and c, period = 10us);"""
    b, c = (np.array([time == "lost" for time in times]) for times in arrivals(text, 100_000).values())
    assert (b.mean(), c.mean()) == pytest.approx((0.2, 0.6), abs=0.02)
    assert c[b].all()
    assert runs_of(text, "100ms").query("Probability(m.lost)").value == c.mean()


def test_a_drawn_delay_lets_nothing_overtake_on_a_link():
    found = arrivals(f"""{PAIR} link l(between = a and b, delay = uniform(0, 100us));
        message m(from = a, to = b, period = 20us); message n(from = a, to = b, period = 20us, offset = 10us);""")
    in_order = [time for pair in zip(*found.values(), strict=False) for time in pair]
    assert len(set(in_order)) > 20 and in_order == sorted(in_order)


def test_a_link_is_an_md1_queue():
    """Pollaczek and Khinchine at a load of a half: a mean wait of half a service."""
    runs = runs_of(f"""{PAIR} link l(between = a and b, rate = 8Mbps);
        message m(from = a, to = b, size = 100, interarrival = exponential(200us));""", "20s")  # fmt: skip
    assert runs.query("Mean(m.latency)").value == pytest.approx(150 * US, rel=0.02)


def test_a_message_brings_its_value_to_a_queue_and_is_lost_if_that_is_full():
    runs = runs_of(f"""{PAIR} link l(between = a and b, delay = 1ms);
        queue inbox(node = b, capacity = 2);
        message work(from = a, to = inbox);
        environment e(period = 100ms) {{ send(work, 2ms); send(work, 3ms); send(work, 4ms); }}
        task t(trigger = inbox) {{ execute message; }}""", "100ms")  # fmt: skip
    assert (column(runs, "t", "release"), column(runs, "t", "execution")) == ([1, 1], [2, 3])
    assert runs.query("Count(work.lost)").value == 1


def test_jitter_delays_each_sending():
    sent = one_run("node a; message m(from = a, period = 1ms, jitter = 100us);", 100 * MS).observation
    late = sent.tables["messages", "m"]["time"] - np.arange(100) * MS
    assert 0 <= late.min() < 10 * US and 90 * US < late.max() <= 100 * US


def test_an_overloaded_link_ends_the_run_at_a_message_on_it():
    text = f"{PAIR}\nlink l(between = a and b, rate = 1kbps);\nmessage m(from = a, to = b, size = 100, period = 1us);"
    with pytest.raises(SimulationError, match=r"model.rts:3:9: more than 1,048,576 messages are on their way"):
        runs_of(text, "2s")
