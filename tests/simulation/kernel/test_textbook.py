"""Cases worked by hand. Times are milliseconds."""

import numpy as np
import pytest
from support.modelling import MS, column, log_of, runs_of

import rtsdsl

INVERSION = """
settings(unit = ms);
semaphore s(protocol = {protocol});
task high(priority = 1, period = 1000, offset = 2) {{ execute 1; take(s); execute 1; give(s); }}
task middle(priority = 2, period = 1000, offset = 4) {{ execute {middle}; }}
task low(priority = 3, period = 1000) {{ execute 1; take(s); execute 4; give(s); execute 1; }}
"""


@pytest.mark.parametrize("middle", [10, 100])
@pytest.mark.parametrize(
    ("protocol", "start", "blocking"),
    [
        # High blocks at 3. Low has 3 left inside, and does 1 of it before middle comes, 2 after.
        ("none", 2, lambda middle: 3 + middle),
        # Low does those 3 at high's priority.
        ("inherit", 2, lambda middle: 3),
        # Low runs at the ceiling from 1 to 5, so high starts late and never blocks.
        ("ceiling", 5, lambda middle: 0),
    ],
)
def test_priority_inversion_and_its_cures(protocol, start, blocking, middle):
    runs = runs_of(INVERSION.format(protocol=protocol, middle=middle), 500 * MS)
    assert column(runs, "high", "start") == [start]
    assert column(runs, "high", "blocking") == [blocking(middle)]
    assert column(runs, "high", "finish") == [start + 2 + blocking(middle)]
    assert column(runs, "low", "finish") == [8 + middle]


def test_inheritance_passes_along_a_chain_of_holders():
    model = """
    settings(unit = ms);
    semaphore a(protocol = inherit); semaphore b(protocol = inherit);
    task high(priority = 1, period = 100, offset = 2) { take(a); execute 1; give(a); }
    task noise(priority = 2, period = 100, offset = 3) { execute 20; }
    task middle(priority = 3, period = 100, offset = 1) { take(a); take(b); execute 1; give(b); give(a); }
    task low(priority = 4, period = 100) { take(b); execute 5; give(b); }
    """
    assert column(runs_of(model, 50 * MS), "high", "finish") == [7]


TWO_LOCKS = """
settings(unit = ms);
semaphore a(protocol = {0}); semaphore b(protocol = {0});
task first(priority = 1, period = 100, offset = 1) {{ take(a); execute 1; take(b); execute 1; give(b); give(a); }}
task second(priority = 2, period = 100) {{ take(b); execute 2; take(a); execute 1; give(a); give(b); }}
"""


@pytest.mark.parametrize("protocol", ["none", "inherit"])
def test_two_locks_taken_in_opposite_order_deadlock(protocol):
    runs = runs_of(TWO_LOCKS.format(protocol), 250 * MS)
    assert runs.query("Count(deadlocks)").value == 1
    assert runs.query("Probability(first.response <= 100)").value == 0
    assert (
        "1 deadlock, the first at 3ms: 'first' wants 'b', which 'second' holds; "
        "'second' wants 'a', which 'first' holds."
    ) in runs.summary()["warnings"]


def test_a_ceiling_prevents_that_deadlock():
    runs = runs_of(TWO_LOCKS.format("ceiling"), 50 * MS)
    assert runs.query("Count(deadlocks)").value == 0
    assert column(runs, "first", "finish") == [5]


def test_a_queue_refilled_while_it_is_drained():
    model = """
    settings(unit = ms);
    queue q(capacity = 8);
    task producer(priority = 1, period = 4) { execute 1; send(q); }
    task consumer(priority = 2, period = 100, offset = 10) { while (recv(q, timeout = 0)) { execute 2; } }
    """
    # Three are waiting at 10. Each four milliseconds bring one more and leave time for one and a half.
    log = log_of(model, 40)
    assert [line for line in log if " recv " in line] == [
        "10 recv consumer q 2",
        "12 recv consumer q 1",
        "15 recv consumer q 1",
        "18 recv consumer q 1",
        "20 recv consumer q 0",
        "23 recv consumer q 0",
        "26 recv consumer q 0",
    ]
    assert "28 finish consumer" in log


def test_an_mm1_queue_agrees_with_theory():
    """At load 0.8, a response averages 1 / (1 - 0.8) service times, and 0.8² / (1 - 0.8) messages wait.

    One interval in twenty misses by design, so twenty are taken: five misses or more have a chance of 0.3%.
    """
    model = rtsdsl.parse_model("""
    settings(duration = 11s, warmup = 1s);
    queue waiting;
    environment arrivals(interarrival = exponential(1250us)) { send(waiting); }
    task server(trigger = waiting) { execute exponential(1ms); }
    """)
    samples = [rtsdsl.simulate(model, runs=30, seed=seed) for seed in range(20)]
    for query, theory in (("Mean(server.response)", 5 * MS), ("Mean(waiting.length)", 3.2)):
        answers = [runs.query(query) for runs in samples]
        assert sum(answer.interval[0] <= theory <= answer.interval[1] for answer in answers) >= 16
        assert np.mean([answer.value for answer in answers]) == pytest.approx(theory, rel=0.02)
