"""Each worst case is worked out by hand. Most are not what the longest times give, or are too rare to be sampled."""

import pytest
from support.modelling import MS, US
from support.searching import WORST_CASE, highest

from rtsdsl.base.defaults import DEFAULT_BUDGET
from rtsdsl.language.loading import load_model

CASES = {
    # The first part of `low` must take 2ms to the nanosecond, so that all its section falls after the release.
    "a lock taken just before an urgent release": (
        """semaphore bus(protocol = inherit);
        task high(priority = 1, period = 10ms, offset = 2ms) { take(bus); execute 500us; give(bus); }
        task low(priority = 2, period = 10ms) { execute uniform(1ms, 3ms); take(bus); execute 1ms; give(bus); }""",
        "high.response",
        1500 * US,
    ),
    # As above, where three draws must add up to the urgent release, and the section is a thousandth of their range.
    "a short section after several draws": (
        """semaphore bus(protocol = inherit);
        task high(priority = 1, period = 20ms, offset = 4321us) { take(bus); execute uniform(1us, 50us); give(bus); }
        task middle(priority = 2, period = 20ms) { execute uniform(500us, 3ms); }
        task low(priority = 3, period = 20ms) {
            execute uniform(1ms, 3ms); execute normal(1ms, 200us, min = 100us, max = 2ms);
            take(bus); execute uniform(1us, 5us); give(bus);
        }""",
        "high.response",
        55 * US,
    ),
    # `first` must end a nanosecond before the urgent release, to let `long` begin.
    "a job that cannot be preempted": (
        """task urgent(priority = 1, period = 10ms, offset = 3ms) { execute 1ms; }
        task first(priority = 2, period = 10ms) { execute uniform(2ms, 4ms); }
        task long(priority = 3, period = 10ms, preemptible = false) { execute uniform(1ms, 4ms); }""",
        "urgent.response",
        5 * MS - 1,
    ),
    # A quick sender lands its burst on `victim`: after 2ms, at the earliest, `burst` still has all its 3ms to run.
    "an early message from another CPU": (
        """cpu near; cpu far; queue q;
        task sender(cpu = far, period = 20ms) { execute uniform(2ms, 9ms); send(q); }
        task burst(cpu = near, priority = 1, trigger = q) { execute 3ms; }
        task victim(cpu = near, priority = 2, period = 20ms) { execute uniform(1ms, 2001us); }""",
        "victim.response",
        5001 * US,
    ),
    # Only a job that is released late and one that is released early can be 10ms - 4ms apart: 7 + 7 - 6.
    "late, then early": (
        "task t(period = 10ms, jitter = 4ms) { execute uniform(1ms, 7ms); }",
        "t.response",
        8 * MS,
    ),
    "a rare branch, either way round": (
        """task t(period = 10ms) {
            if (chance(0.000001)) { execute 2ms; } else { execute 100us; }
            if (chance(0.999999)) { execute 100us; } else { execute 3ms; }
        }""",
        "t.response",
        5 * MS,
    ),
    "a rare option in the middle, and one value in a thousand": (
        """task t(period = 10ms) {
            if (weighted(0: 1000000, 1: 1, 2: 1000000) == 1) {
                if (uniform(0, 999) == 437) { execute uniform(1ms, 4ms); }
            }
            execute 1ms;
        }""",
        "t.response",
        5 * MS,
    ),
    "a rare branch after a rare order of events": (
        """var state = 0;
        task t(period = 10ms) {
            var fails = chance(0.001);
            state = fails == (state != 2) ? state + 1 : 0;
            if (state == 5) { state = 0; execute uniform(1ms, 6ms); }
            execute 1ms;
        }""",
        "t.response",
        7 * MS,
    ),
    # The producer ends at 1ms at the soonest, and at 9ms at the latest. A reader that starts at 5ms and misses it
    # by a nanosecond, on the other CPU, reads at 15ms and takes up to 2ms.
    "the latency of a chain": (
        """cpu a; cpu b; chain path = producer -> reader;
        task producer(cpu = a, period = 10ms) { execute uniform(1ms, 9ms); }
        task reader(cpu = b, period = 10ms, offset = 5ms) { execute uniform(1ms, 2ms); }""",
        "path.latency",
        17 * MS,
    ),
    # The drain comes at 0 and, with all its jitter, at 15ms; the sends at 1, 3, ... 13ms and 15ms go before it.
    "the length of a queue": (
        """queue q;
        environment source(period = 2ms, offset = 1ms) { repeat (uniform(0, 3)) { send(q); } }
        task drain(period = 10ms, jitter = 5ms) { while (recv(q, timeout = 0)) { } }""",
        "q.length",
        24,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_auto_finds_the_known_worst_case(case):
    text, series, worst = CASES[case]
    found = [highest(text, series, DEFAULT_BUDGET, bound=worst, seed=seed) for seed in range(1, 6)]
    assert found == [worst] * 5


def test_auto_finds_6200_in_model_2_for_every_seed():
    model = load_model(WORST_CASE / "model2.rts")
    assert {highest(model, "swcC_et1.response", 20, seed=seed) for seed in range(1, 101)} == {6200 * US}
